"""The command that is shown beside an answer gives that answer."""

import shlex

import numpy as np
import pytest
from helpers import command
from hypothesis import given
from hypothesis import strategies as st

import mottle
from mottle.cli import options
from mottle.studies.command_line import command_line


def test_it_reads_as_a_person_would_type_it():
    model = mottle.load("epidemic").set({"space.cells": [200], "run.method": "auto", "run.dt": None}, D=0.02, u0=2.0)
    assert command_line("r0", model, {"infected": ["u", "v"], "until": 5.0, "threads": None, "json": True}) == (
        "mottle r0 epidemic --set 'space.cells=[200]' --set run.method=auto --set run.dt=none --set D=0.02 "
        "--set u0=2 --infected u,v --until 5 --json"
    )


@pytest.mark.parametrize("name", ["my model.toml", "-x.toml", "$(odd) 'name'.toml"])
def test_it_gives_the_same_answer(name, scratch, capsys):
    (scratch / name).write_text(mottle.load("patches-delay").text)
    changes = {"space.boundary": {"value": 0.5}, "initial.q": "0.5 + 0.1*rand()"}
    model = mottle.load(name).set(changes, r=np.linspace(2, 3, 32), D=1e-7)
    _, *words = shlex.split(command_line("run", model, {"until": 9, "json": True}))
    assert command(capsys, *words).json == mottle.run(model, until=9).to_dict()


@given(st.text(st.characters(codec="utf-8"), max_size=12) | st.sampled_from(["true", "none", "1", "inf", "Infinity"]))
def test_text_stays_text(text):
    *_, change = shlex.split(command_line("run", mottle.load("lorenz").set(description=text)))
    assert options.load("lorenz", [change]).description == text
