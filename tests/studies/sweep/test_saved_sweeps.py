"""Sweeps on disk: nothing finished is lost, and nothing foreign is mixed in."""

import csv
import errno
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import FIXTURES, command, model

import mottle
from mottle.results.claim import claimed
from mottle.studies.execution.job import Job
from mottle.studies.sweep.saving import SweepStore

GROWTH = model("u[t+1] = β*u", {"u": 1}, parameters={"β": 1}, run={"until": 2})
VARY = {"β": [1, 2, 1e200, 3, 4]}


def sweep(built=GROWTH, vary=VARY, **options):
    return mottle.sweep(built, vary, threads=1, **options)


def table(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stopped(monkeypatch, after, **options):
    """A sweep that Ctrl-C ends after so many points."""
    answer, left = Job.answer, iter(range(after))

    def interrupted(*given):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return answer(*given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(Job, "answer", interrupted)
        sweep(**options)
    return stop.value.partial


def test_other_programs_read_both_files(scratch):
    answer = sweep(out=["s.nc", "s.csv"])
    assert sorted(path.name for path in scratch.iterdir()) == ["s.csv", "s.nc"]
    assert [row["final.u.max"] for row in table("s.csv")] == ["1.0", "4.0", "", "9.0", "16.0"]
    assert "blew up" in table("s.csv")[2]["failure"]
    with xarray.open_dataset("s.nc") as data:
        np.testing.assert_array_equal(data["final.u.max"], [1, 4, np.nan, 9, 16])
        assert data.attrs["mottle_format"] == 1 and data["method"].values.tolist() == ["map", "map", "", "map", "map"]
    assert mottle.open("s.nc").rows == answer.rows


@pytest.mark.parametrize("out", ["s.csv", "s.nc"])
def test_resuming_computes_only_what_is_missing(scratch, monkeypatch, out):
    assert len(stopped(monkeypatch, 3, out=out).rows) == len(mottle.open(out).rows) == 3
    with pytest.raises(mottle.ModelError, match="already exists"):
        sweep(out=out)
    resumed = sweep(out=out, resume=True)
    assert resumed.computed == 2 and resumed.rows == sweep().rows == mottle.open(out).rows
    assert sweep(out=out, resume=True).computed == 0 and sweep(out=out, force=True).computed == 5


def test_a_journal_cut_at_any_byte_keeps_its_whole_rows(scratch):
    whole, journal = sweep(out="s.csv"), Path("s.csv.journal")
    content = journal.read_bytes()
    for length in range(content.index(b"\n") + 1, len(content), 53):
        journal.write_bytes(content[:length])
        resumed = sweep(out="s.csv", resume=True)
        assert resumed.computed == 6 - content[: length + 1].count(b"\n")
        assert resumed.rows == whole.rows and journal.read_bytes() == content


def test_a_killed_sweep_loses_no_row_and_leaves_no_lock_or_worker(scratch):
    script = (
        "import mottle, os, time\n"
        "def ask(model):\n"
        "    if model.run.seed == 0 or model.run.seed == 4:\n"
        "        os.write(2, b'waiting\\n')\n"
        "        time.sleep(600 * (not os.path.exists('go')))\n"
        "    return model.run.seed\n"
        "again = os.path.exists('go')\n"
        "print(mottle.sweep('lorenz', ['run.seed=0:5:6'], of=ask, threads=2, out='s.csv', resume=again).computed)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        try:
            assert process.stderr.readline() == process.stderr.readline() == b"waiting\n"
            with pytest.raises(mottle.ModelError, match="being written by another process"):
                sweep(out="s.csv", force=True)
        finally:
            process.kill()
        assert process.communicate(timeout=60)[1] == b""  # it ends only when the worker, too, has let go of the pipe
    assert [row.answer.value for row in mottle.open("s.csv").rows] == [1, 2, 3]
    Path("go").touch()
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120).stdout.strip() == b"3"
    assert [row["value"] for row in table("s.csv")] == list("012345")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"until": 3}, r"another model \(run.until differs"),
        ({"built": GROWTH.set({"initial.u": 2})}, r"another model \(initial.u differs"),
        ({"vary": {"β": [1, 2, 1e200, 3, 5]}}, "another grid"),
        ({"of": "equilibria"}, "another question"),
    ],
)
def test_resuming_something_else_is_refused(scratch, monkeypatch, change, message):
    stopped(monkeypatch, 2, out="s.nc")
    before = {path: path.read_bytes() for path in scratch.iterdir()}
    with pytest.raises(mottle.ModelError, match=message):
        sweep(out="s.nc", resume=True, **change)
    assert {path: path.read_bytes() for path in scratch.iterdir()} == before


def test_a_changed_data_file_is_noticed_and_an_array_is_not_mistaken_for_one(scratch):
    Path("a.csv").write_text("K\n1\n2\n3\n4\n")
    line = model("u[t+1] = K*L", parameters={"K": 1, "L": 1}, run={"until": 1}, cells=[4]).set(L=np.arange(4.0))
    vary = {"K": [{"file": "a.csv", "column": "K"}, np.full(4, 2.0)]}
    assert [row.answer.final.u.max for row in sweep(line, vary, out="s.nc").rows] == [12, 6]
    assert sweep(line, vary, out="s.nc", resume=True).computed == 0
    Path("a.csv").write_text("K\n1\n2\n3\n5\n")
    with pytest.raises(mottle.ModelError, match="a.csv differs"):
        sweep(line, vary, out="s.nc", resume=True)


def test_bad_input_replaces_nothing_even_with_force(scratch):
    sweep(out="s.csv")
    with pytest.raises(mottle.ModelError, match="a front needs"):
        sweep(out="s.csv", force=True, of="front")
    assert len(table("s.csv")) == len(mottle.open("s.csv").rows) == 5


def test_a_full_disk_keeps_the_rows_so_far(scratch, monkeypatch):
    append = SweepStore._append

    class Full:
        def write(self, line):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(mottle.SolverError, match="No space left") as stop:
        patch.setattr(
            SweepStore, "_append", lambda own, file, line: append(own, Full() if own.outcomes else file, line)
        )
        sweep(out="s.csv")
    assert len(stop.value.partial.rows) == len(table("s.csv")) == 1
    assert sweep(out="s.csv", resume=True).computed == 4


def test_no_cell_is_a_formula(scratch):
    words = ["=1+1", " @SUM(A1)", "-x", "+x", "\t=x", "a;=x", "a\n=x", "plain"]
    sweep(vary={"β": ["-2", -3], "name": words}, of=lambda m: {"=key": m.name, "n": -np.inf}, out=["s.csv", "s.nc"])
    rows = table("s.csv")
    cells = [part.strip() for row in rows for cell in [*row, *row.values()] for part in cell.split(";")]
    assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} == {"-3"}
    assert (rows[0]["'=key"], rows[-1]["'=key"]) == ("'=1+1", "plain")


def test_a_key_and_a_setting_may_share_a_name(scratch):
    built = model("u[t+1] = time + failure", parameters={"time": 1, "failure": 0}, run={"until": 7})
    data = sweep(built, {"time": [2, 3], "failure": [0]}, out="s.nc").data
    assert data["answer.time"].values.tolist() == [[7], [7]] and data["time"].values.tolist() == [2, 3]


def test_a_run_too_has_one_writer(scratch, capsys):
    with claimed(Path("r.csv")):
        outcome = command(capsys, "run", "school-flu", "--out", "r.csv")
    assert outcome.code == 2 and "another process" in outcome.err and not list(scratch.iterdir())


@pytest.mark.parametrize("name", ["sweep-1.nc", "sweep-1.csv"])
def test_a_sweep_of_format_1_opens_and_goes_on(scratch, name):
    for path in FIXTURES.glob("sweep-1.*"):
        shutil.copy(path, scratch)
    saved = mottle.open(name)
    assert (saved.points, saved.failed) == (4, 1) and "blew up" in saved.rows[2].failure
    np.testing.assert_array_equal(saved.data["final.u.max"][:2], [1, 4])
    growth = model("u[t+1] = r*u", {"u": 1}, parameters={"r": 1}, run={"until": 2})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mottle.studies.sweep.saving.__version__", "0.1.0")
        resumed = sweep(growth, {"r": [1, 2, 1e200, 3]}, out=name, resume=True)
    assert resumed.computed == 1 and resumed.rows[3].answer.final.u.max == 9


def test_files_that_are_no_sweep_of_this_format_are_explained(scratch):
    sweep(out="s.csv")
    journal = Path("s.csv.journal")
    content = journal.read_text()
    for text, message in [
        (content.replace('format":1', 'format":2'), "newer mottle"),
        ("[]", "damaged"),
        ("", "damaged"),
    ]:
        journal.write_text(text)
        with pytest.raises(mottle.ModelError, match=message):
            mottle.open("s.csv")
    journal.unlink()
    mottle.run(GROWTH, out="run.nc")
    for out in ("s.csv", "run.nc"):
        with pytest.raises(mottle.ModelError, match="cannot be read as a sweep"):
            sweep(out=out, resume=True)
    assert mottle.open("run.nc").time == 2
