import io
import pickle
import subprocess
import sys

import pytest
from helpers import command

import mottle
from mottle.results import progress

pytestmark = pytest.mark.usefixtures("scratch")


def test_json_is_one_object_and_set_takes_toml_or_bare_text(capsys):
    changes = ["D=.02", "space.cells=[50]", "run.method=rk4", "u0=2*a12*10", "space.boundary.left=absorbing"]
    outcome = command(
        capsys, "run", "epidemic", "--until", 5, "--json", "--out", "m.csv", *(f"--set={c}" for c in changes)
    )
    same = {"space.cells": [50], "run.method": "rk4", "space.boundary.left": "absorbing"}
    assert outcome.code == 0
    assert outcome.json == mottle.run(mottle.load("epidemic").set(same, D=0.02, u0=2), until=5).to_dict()
    assert (outcome.json["time"], outcome.json["steps"], outcome.json["method"]) == (5, 5, "rk4")
    assert outcome.err == "Wrote 6 frames to m.csv\n"


def test_setting_a_parameter_keeps_its_range_and_a_model_can_be_pickled():
    original = mottle.load("epidemic")
    changed = pickle.loads(pickle.dumps(original.set(a12=0.05)))
    assert (changed.parameters["a12"].value, changed.parameters["a12"].range) == (
        0.05,
        original.parameters["a12"].range,
    )


@pytest.mark.parametrize("options", [[], ["--from", "fisher"]])
def test_a_new_model_runs_as_it_is_and_is_never_overwritten(capsys, options):
    assert command(capsys, "new", 'my "first"', *options).code == 0
    outcome = command(capsys, "run", 'my "first".toml', "--until", 1)
    assert (outcome.code, outcome.err) == (0, "")
    assert "already exists" in command(capsys, "new", 'my "first"').err


def test_models_lists_the_catalogue(capsys):
    assert {"zebrafish", "fisher"} <= {entry["name"] for entry in command(capsys, "models", "--json").json["models"]}
    assert "gray-scott" in command(capsys, "models").out
    assert "Did you mean 'zebrafish'?" in command(capsys, "run", "zebra-fish").err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--plot", "no/p.png"], "no folder"),
        (["--plot", "p.txt"], "End its name in"),
        (["--movie", "m.avi"], ".mp4 or .gif"),
        (["--out", "r.h5"], ".nc or .csv"),
        (["--resume"], "--out R.nc"),
        (["--skin", "1"], "Add --plot"),
        (["--plot", "p.png", "--species", "U"], "Did you mean 'u'?"),
        (["--threads", "0"], "1 or more"),
    ],
)
def test_a_bad_option_is_refused_before_the_work(capsys, options, words):
    outcome = command(capsys, "run", "fisher", "--until", "1e15", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


def test_help_loads_no_numerical_library_and_a_run_no_heavy_one():
    script = """
import sys
from mottle.cli.main import main
for arguments in (["--help"], ["run", "epidemic"]):
    try:
        main(arguments)
    except SystemExit:
        print([m for m in ("numpy", "scipy", "xarray", "matplotlib") if m in sys.modules], file=sys.stderr)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == "[]\n['numpy']\n"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: terminal)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    mottle.run("epidemic")
    assert ("left" in stream.getvalue()) == terminal == bool(stream.getvalue())


def test_every_public_name_exists():
    assert all(hasattr(mottle, name) for name in mottle.__all__)
