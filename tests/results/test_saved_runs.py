"""Saving, opening, stopping and resuming."""

import csv
import os
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
import xarray
from helpers import command, last, model

import mottle
from mottle.results import recorder, recording

pytestmark = pytest.mark.usefixtures("scratch")


def test_a_saved_run_is_plain_netcdf_and_opens_to_the_same_answer(scratch):
    built = model(
        "w = 2*x\ndx/dt = -x\ndtime/dt = 1",
        {"x": "cell.x"},
        measures={"m": "total(x)"},
        run={"save": ["w"], "until": 2},
        cells=[3, 2],
        size=[6, 1],
    )
    in_memory, on_disk = mottle.run(built), mottle.run(built, out="r.nc")
    assert (scratch / "r.nc").read_bytes()[:4] == b"CDF\x02"
    assert mottle.open("r.nc").to_dict() == on_disk.to_dict() == in_memory.to_dict()
    xarray.testing.assert_equal(on_disk.data, in_memory.data)
    with xarray.open_dataset("r.nc") as data:
        assert data.w.dims == ("cell_time", "cell_x", "y")
        assert (data.attrs["mottle_format"], data.attrs["mottle_model"]) == (1, built.text)
        assert data.cell_x.values.tolist() == [1, 3, 5]


def test_a_saved_run_holds_all_that_is_needed_to_repeat_it(scratch):
    np.save("k.npy", np.arange(5))
    built = model("du/dt = -k*u", parameters={"k": {"file": "k.npy"}}, run={"until": 1}, cells=[5])
    first = last(built.set({"initial.u": np.arange(5.0), "run.dt": 0.1}), out="r.nc")
    (scratch / "k.npy").unlink()
    np.testing.assert_array_equal(last(mottle.open("r.nc").model), first)


def test_csv_holds_measures_and_means(scratch):
    mottle.run(
        model("du/dt = i", measures={"top": "highest(u)"}, run={"until": 2, "frames": 3, "dt": 1}, cells=[3]),
        out="m.csv",
    )
    header, *rows = csv.reader((scratch / "m.csv").read_text().splitlines())
    assert header == ["time", "top", "u"]
    np.testing.assert_allclose(np.array(rows, float), [[0, 0, 0], [1, 2, 1], [2, 4, 2]])


def test_memory_does_not_grow_with_frames_on_disk_and_is_capped_in_memory(monkeypatch):
    built = model("du/dt = 1", run={"until": 300, "dt": 1, "frames": 301}, cells=[100, 100])
    mottle.run(built, out="warm.nc", until=1)
    tracemalloc.start()
    assert mottle.run(built, out="r.nc").frames == 301
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * 80_000
    monkeypatch.setattr(recording, "MEMORY_FOR_FRAMES", 11 * 81_000)
    with pytest.warns(mottle.ModelWarning, match="only 11 frames fit"):
        assert mottle.run(built).data.time.values.tolist() == list(range(0, 301, 30))


def test_an_existing_file_is_replaced_only_by_force(scratch):
    built = model("du/dt = 1")
    mottle.run(built, out="r.nc")
    before = (scratch / "r.nc").read_bytes()
    with pytest.raises(mottle.ModelError, match="--force"):
        mottle.run(built, out="r.nc")
    with pytest.raises(mottle.ModelError, match="initial.u differs"):
        mottle.run(built.set({"initial.u": 1}), out="r.nc", resume=True)
    with pytest.raises(mottle.ModelError, match="not a finite"):
        mottle.run(built.set({"initial.u": "log(0)"}), out="r.nc", force=True)
    assert (scratch / "r.nc").read_bytes() == before
    assert mottle.run(built, out="r.nc", force=True, until=3).time == 3


RICH = "du/dt = D*laplace(u) + u*(1 - delay(u, 1.7)) + "
STIFF_POINT = "du/dt = u*(1 - delay(u, 1.7) - w/9)\ndw/dt = D*(u - w) + 100*v\ndv/dt = -9*(w - u) - v/99"
RUNS = {
    "noise": (RICH + "u*noise()/9", 1, {"dt": 0.03}),
    "adaptive": (RICH + "0", 1, {}),
    "chebyshev": (RICH + "0", 1, {"method": "chebyshev", "tolerance": 1e-4}),
    "implicit": (RICH + "0", 1, {"method": "implicit", "tolerance": 1e-4}),
    "fourier": (RICH + "0", 1, {"method": "fourier", "tolerance": 1e-4}),
    "switching": (RICH + "0", 1e6, {"tolerance": 1e-4}),
    "at a point": (STIFF_POINT, 1e6, {}),
    "map": ("u[t+1] = poisson(9 + D*u[t-2]/2)", 1, {}),
}


@pytest.mark.parametrize("kind", RUNS)
def test_a_resumed_run_has_the_same_bits_as_an_unbroken_one(monkeypatch, kind):
    equations, diffusion, run = RUNS[kind]
    built = model(
        equations,
        {"u": "rand()"},
        parameters={"D": diffusion},
        events=[{"every": 7, "set": {"u": "u*rand()"}}],
        measures={"area": "sofar(total(u))", "top": "mean(peak(u))"},
        run={"until": 20, "frames": 41, **run},
        **({} if kind == "at a point" else {"cells": [5]}),
    )
    whole, append = mottle.run(built), recording.CsvRecording.append

    def interrupt(self, row):
        append(self, row)
        if row["time"] > 11.2:
            raise KeyboardInterrupt

    monkeypatch.setattr(recorder, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(recorder, "_WORK_FOR_EACH_CHECKPOINT", 0)
    with monkeypatch.context() as patch:
        patch.setattr(recording.CsvRecording, "append", interrupt)
        with pytest.raises(KeyboardInterrupt):
            mottle.run(built, out=["r.nc", "r.csv"])
    assert 11 < mottle.open("r.nc").time < 13
    resumed = mottle.run(built, out=["r.nc", "r.csv"], resume=True)
    xarray.testing.assert_equal(resumed.data, whole.data)
    np.testing.assert_array_equal(np.loadtxt("r.csv", delimiter=",", skiprows=1)[:, 1], whole.data.area)


def test_a_finished_run_goes_on_to_a_later_end():
    built = model("du/dt = -delay(u, 3) + noise()", run={"dt": 0.1, "frames": 11}, cells=[4])
    mottle.run(built, until=1, out="r.nc")
    longer = mottle.run(built, until=10, out="r.nc", resume=True)
    np.testing.assert_array_equal(longer.data.u[-1], last(built, until=10))
    assert (longer.frames, longer.model.run.until) == (20, 10)
    assert mottle.run(built, until=10, out="r.nc", resume=True).to_dict() == longer.to_dict()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_ctrl_c_and_a_kill_keep_the_frames(scratch, stop):
    built = model("du/dt = laplace(u) + noise()", run={"dt": 0.1, "until": 1e7, "frames": 10**6 + 1}, cells=[99, 99])
    (scratch / "m.toml").write_text(built.text)
    arguments = [sys.executable, "-m", "mottle", "run", "m.toml", "--out", "r.nc"]
    # A test runner in the background may ignore Ctrl-C, and would hand that down.
    listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        try:
            while process.poll() is None and sum(path.stat().st_size for path in scratch.glob("r.nc")) < 10**6:
                time.sleep(0.02)
            process.send_signal(stop)
            told = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    if stop == signal.SIGINT:
        assert (process.returncode, "Add --resume" in told, "Traceback" in told) == (130, True, False)
    saved = mottle.open("r.nc")
    assert saved.frames >= 3
    resumed = last(built, until=saved.time + 5, out="r.nc", resume=True)
    np.testing.assert_array_equal(resumed, last(built.set({"run.frames": 2}), until=saved.time + 5))


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files, as a stand-in for a full disk")
def test_a_full_disk_is_an_error_and_keeps_the_frames(scratch):
    import resource

    built = model("du/dt = laplace(u) + noise()", run={"dt": 0.1, "until": 10}, cells=[50, 50])
    (scratch / "m.toml").write_text(built.text)
    outcome = subprocess.run(
        [sys.executable, "-m", "mottle", "run", "m.toml", "--out", "r.nc"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
    )
    assert (outcome.returncode, "Check the free space" in outcome.stderr, "Kept" in outcome.stderr) == (1, True, True)
    assert 30 < mottle.open("r.nc").frames < 50
    xarray.testing.assert_equal(mottle.run(built, out="r.nc", resume=True).data, mottle.run(built).data)


def test_a_blow_up_exits_1_and_keeps_the_frames(scratch, capsys):
    (scratch / "m.toml").write_text(model("du/dt = u^2", {"u": 1}, run={"until": 2, "dt": 0.01}).text)
    outcome = command(capsys, "run", "m.toml", "--out", "r.nc", "--plot", "p.png", "--json")
    assert (outcome.code, outcome.out) == (1, "")
    assert "'u' blew up" in outcome.err
    assert "Kept 52 frames" in outcome.err
    assert command(capsys, "show", "r.nc", "--json").json["time"] == pytest.approx(1.02)


def test_only_a_saved_run_opens(scratch):
    (scratch / "text.nc").write_text("hello")
    xarray.Dataset({"a": 1}).to_netcdf("other.nc")
    xarray.Dataset(attrs={"mottle_format": 2}).to_netcdf("newer.nc")
    xarray.Dataset(attrs={"mottle_format": 1}).to_netcdf("gutted.nc")
    for name, words in {
        "text": "not a NetCDF",
        "other": "not a run",
        "newer": "Upgrade",
        "gutted": "damaged",
        "none": "no file",
    }.items():
        with pytest.raises(mottle.ModelError, match=words):
            mottle.open(f"{name}.nc")


def test_an_event_at_the_old_end_does_not_act_again_on_resuming(scratch):
    built = model("du/dt = 0", events=[{"every": 0.1, "set": {"u": "u + 1"}}], run={"until": 0.55})
    mottle.run(built, until=0.3, out="run.nc")  # 3 × 0.1 is a hair more than 0.3
    assert mottle.run(built, out="run.nc", resume=True).final["u"].mean == 5
