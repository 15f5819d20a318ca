"""`report`: its answers, its page, and what it says of the questions that it could not answer."""

import json
import re
import shlex
import threading
from dataclasses import fields
from html import unescape
from types import SimpleNamespace

import pytest
from helpers import command, model
from pytest import approx

import mottle
from mottle.analysis.registry import QUESTIONS
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.execution.worker import WorkerLost
from mottle.studies.report import scheduler
from mottle.studies.report.answer import Report
from mottle.studies.report.description import model_section

RICKER = """
name = "Fish <script>alert(1)</script>"
description = "Stock & <b>recruitment</b>"
equations = "n[t+1] = n*exp(r*(1 - n))  # <i>spawners</i>"
parameters.r = { value = 1.5, about = "<u>fertility</u>" }
initial.n = 0.1
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def fish(folder):
    (folder / "my fish.toml").write_text(RICKER, "utf-8")
    built = mottle.load(folder / "my fish.toml").set(r=2.2)
    return mottle.report(built, out=folder / "fish.html", seconds=900, threads=1)


def test_every_question_is_answered_or_accounted_for(fish):
    keys = json.loads(json.dumps(fish.to_dict(), allow_nan=False))
    assert sorted([*keys.keys() & QUESTIONS, *keys["skipped"]]) == sorted(QUESTIONS)
    assert {field.name for field in fields(Report)} >= set(QUESTIONS)
    assert fish.equilibria.states[1].eigenvalues == approx([-1.2])
    assert keys["floquet"]["period"] == 2 and keys["persistence"]["rates"] == approx({"n": 2.2})
    assert fish.turing is None and fish.skipped["turing"].reason.startswith("a Turing instability needs space")


def test_the_command_under_an_answer_gives_that_answer(fish, folder, capsys):
    lines = re.findall('class="command"><code>(.*?)<', (folder / "fish.html").read_text("utf-8"))
    commands = {words[1]: words[1:] for words in map(shlex.split, map(unescape, lines))}
    assert commands.keys() == QUESTIONS.keys() - fish.skipped.keys()
    for name in ("run", "equilibria"):
        assert command(capsys, *commands[name], "--json").json == fish.to_dict()[name]


def test_the_page_stands_alone_and_keeps_text_as_text(fish):
    page = fish.html()
    sources = re.findall(r'(?:src|href)="(.{1,22})', page)
    assert all(source.startswith(("#", "data:image/png")) for source in sources)
    assert page.count("<img") == len(QUESTIONS) - len(fish.skipped)
    assert set(re.findall('href="#(.*?)"', page)) <= set(re.findall('id="(.*?)"', page))
    assert "<math" in page and "parameters.r = 2.2" in page and "needs space" in page
    assert not re.search("<(script|b|i|u)>", page) and "&lt;i&gt;spawners" in page


def test_it_can_check_each_answer(fish, capsys, scratch, monkeypatch):
    (scratch / "decay.toml").write_text(
        'equations = "du/dt = -u"\ninitial.u = 1\nrun = { until = 2, method = "euler", dt = 0.1 }'
    )
    monkeypatch.setattr(scheduler, "WorkerProcess", Inline)
    keys = command(capsys, "report", "decay.toml", "--verify", "--seconds", 900, "--out", "r.html", "--json").json
    assert keys["verify"]["run"]["at_fault"] == ["step"] and keys["verify"]["equilibria"]["why"] == "declined"
    page = (scratch / "r.html").read_text("utf-8")
    assert page.count(">not trusted<") == 2 and "mottle verify decay.toml --of run" in page
    assert "verify" not in fish.to_dict() and "trusted" not in fish.html()


class Inline:
    """A worker in this process. To save time, it answers only 'run' and 'equilibria', and checks only the first."""

    def __init__(self):
        self.process = SimpleNamespace(kill=lambda: None, poll=lambda: None)
        self.close = lambda: None

    def load(self, packed):
        self.job = Job.unpacked(packed)

    def answer(self, tasks, threads):
        [(_, point)] = tasks
        wanted = ["run"] if callable(self.job.question) else ["run", "equilibria"]
        return [self.job.answer(point, 1) if point["question"] in wanted else PointOutcome(None, "no.", refused=True)]


def test_it_tells_the_space_and_the_values():
    boundary = {"all": "periodic", "bottom": "absorbing", "top": {"value": 1}}
    built = model(
        "du/dt = K*laplace(u)", parameters={"K": [[1, 2, 3]] * 4}, cells=[4, 3], size=[2, 1.5], boundary=boundary
    )
    assert "size 2 × 1.5, on 4 × 3 cells, with absorbing, periodic and prescribed edges" in model_section(built)
    assert "Every 5, u becomes u/2." in model_section(built.set({"events": [{"every": 5, "set": {"u": "u/2"}}]}))
    assert "one value a cell, from 1 to 3" in model_section(built)


class Puppet:
    """A worker that hangs on 'steady', dies on 'front', and declines all else."""

    def __init__(self):
        self.ended = threading.Event()
        self.process = SimpleNamespace(kill=self.ended.set, poll=lambda: self.ended.is_set() or None)
        self.close, self.load = self.ended.set, lambda job: None

    def answer(self, tasks, threads):
        question = tasks[0][1]["question"]
        if question == "front":
            self.ended.set()
        if self.ended.wait(None if question == "steady" else 0):
            raise WorkerLost("exit code 9")
        return [PointOutcome(None, "no.", refused=True)]


def test_a_question_that_hangs_or_dies_does_not_take_the_others_with_it(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(scheduler, "WorkerProcess", Puppet)
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    gaps = scheduler.ask_in_time(mottle.load("fisher"), ["steady", "front", "sync"], cores=1, seconds=60)
    assert {name: gap.why for name, gap in gaps.items()} == {
        "steady": "out of time",
        "front": "failed",
        "sync": "declined",
    }


def test_without_any_answer_there_is_no_page(capsys, scratch):
    outcome = command(capsys, "report", "fisher", "--seconds", 0.01)
    assert outcome.code == 1 and "allow more with --seconds" in outcome.err
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    "arguments",
    [["--out", "r.txt"], ["--out", "missing/r.html"], ["--seconds", "nan"], ["--set", "initial.u=log(0 - x)"]],
)
def test_bad_input_is_refused_before_any_work(arguments, capsys, scratch, monkeypatch):
    monkeypatch.setattr(scheduler, "WorkerProcess", None)
    assert command(capsys, "report", "fisher", *arguments).code == 2
