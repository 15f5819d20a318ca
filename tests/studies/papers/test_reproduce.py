"""The verdicts on the papers: that they are right, that they follow the computation, and that their commands run."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import DOCS, command
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import mottle
from mottle.studies import papers
from mottle.studies.papers import figures
from mottle.studies.papers.asker import Asker
from mottle.studies.papers.shelf import PAPERS

# The numbers are closed forms, or were found without mottle.
KNOWN = {
    "stable-or-oscillating": ("holds", "Oscillating: defaults, a = 0.1, e = 0.08, f = 0.2.", "saturating: g = 0.08."),
    "look-c-0.2": ("fails", "flat"),
    "look-defaults": ("unclear", "flat", "dark stripes"),
    "threshold-1d": ("holds", "0.3324"),
    "a22-2d": ("holds", "9.897, 0"),
    "a21-alike": ("fails", "9.899, 4.784, 0"),
    "endemic-threshold": ("holds", "0.208333", "1.263158"),
    "periodic-solutions": ("fails",),
    "front-speeds": ("partly", "2.073445", "2.000000"),
    "steady-states": ("holds", "4.1e-05"),
    "diffusion-calms-eq-7": ("fails", "0.0250"),
    "trapping-eq-3": ("holds",),
    "trapping-eq-7": ("fails", "1.08"),
    "local-exponents": ("partly", "0.57"),
    "salmon-steady-state": ("fails", "9.278", "99.505"),
    "salmon-stability": ("partly", "-4.83518"),
    "schistosomiasis-state": ("holds", "15.789474"),
    "chaos-control": ("holds", "-0.1076, -0.3488", "-0.1635"),
    "drift": ("fails", "0.6513"),
    "periodic-coefficients": ("fails", "-30.1687"),
    "hill": ("holds", "1.172"),
}


def judged(name):
    [row] = mottle.reproduce(claim=name, threads=1).claims
    return row


@pytest.mark.parametrize("name", KNOWN)
def test_known_verdicts_and_numbers(name):
    (verdict, *numbers), row = KNOWN[name], judged(name)
    assert row.verdict == verdict
    assert [number for number in numbers if number not in row.computed] == [], row.computed


def test_the_counter_example_to_eq_42_is_one_by_scipy():
    def year(start):
        def rates(t, state):
            p, v = state
            return [3.2 * p * (v - 1), (3.2 + 3 * np.sin(2 * np.pi * t)) * v * (1 - v / 50) - 3.2 * p * v]

        return solve_ivp(rates, (0, 1), start, rtol=1e-10, atol=1e-12).y[:, -1]

    cycle = fsolve(lambda start: year(start) - start, [1, 0.6])
    monodromy = [(year(cycle + step) - year(cycle - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    largest, row = np.abs(np.linalg.eigvals(monodromy)).max(), judged("seasonal-predator-prey")
    assert cycle.min() > 0.1 and largest > 1
    assert row.verdict == "fails" and f"{largest:.4g}" in row.computed


@pytest.mark.parametrize(
    ("name", "changes", "verdict"),
    [
        ("threshold-1d", {"a12": 0.12}, "partly"),
        ("front-speeds", {"D": 0.8}, "holds"),
        ("front-speeds", {"D": 2}, "fails"),
        ("trapping-eq-7", {"equations": "p = r*q*(1 - q)\nq[t+1] = p + D*laplace(p)"}, "holds"),
        ("drift", {"r": 2}, "holds"),
    ],
)
def test_a_verdict_changes_when_the_computation_does(monkeypatch, name, changes, verdict):
    load = mottle.load
    monkeypatch.setattr(mottle, "load", lambda model: load(model).set(changes))
    assert judged(name).verdict == verdict != KNOWN[name][0]


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("a21-alike", "4.78"),
        ("diffusion-calms-eq-7", "0.025"),
        ("periodic-coefficients", "30.1"),
        ("treat-all-at-once", "t = 100"),
    ],
)
def test_the_commands_give_the_evidence_again(capsys, name, shown):
    outcome = command(capsys, *shlex.split(judged(name).command)[1:], "--threads", 1)
    assert outcome.code == 0 and shown in outcome.out, outcome


def test_claims_reach_mottle_only_through_its_public_names():
    folder = Path(papers.__file__).parent
    for path in set(folder.glob("*.py")) - {folder / "reproduce.py"}:  # that is the command, and holds no claim
        tree = ast.parse(path.read_text("utf-8"))
        modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
        inner = {module for module in modules if module.startswith("mottle.")}
        assert all(module.startswith(("mottle.studies", "mottle.results")) for module in inner), path


def test_the_manual_lists_every_claim_once_with_its_criterion():
    manual = (DOCS / "papers.md").read_text("utf-8")
    claims = [claim for paper in PAPERS.values() for claim in paper.claims]
    assert len({claim.name for claim in claims}) == len(claims) == len(re.findall(r"\| \*\*\w+\*\* \|", manual))
    assert [claim.name for claim in claims if f"`{claim.name}`" not in manual or claim.criterion not in manual] == []
    for name, (verdict, *_) in KNOWN.items():
        assert f"`{name}` | **{verdict}**" in manual


def test_the_command_gives_json_a_page_and_a_figure(capsys, scratch):
    chosen = "--claim", "symbolic-dynamics", "--claim", "sirs-total"
    outcome = command(capsys, "reproduce", "ahmed", *chosen, "--json", "--out", "R.html", "--plot", "R.png")
    rows, page = outcome.json["claims"], (scratch / "R.html").read_text("utf-8")
    assert [(row["paper"], row["verdict"]) for row in rows] == [("ahmed", "holds")] * 2
    assert {"claim", "printed", "computed", "criterion", "command"} <= rows[0].keys()
    assert "For r &gt; 4" in page and rows[1]["computed"] in page and "://" not in page
    assert (scratch / "R.png").stat().st_size > 5000


def test_figures_are_drawn_from_the_computation():
    [(figure, _)] = figures.front(Asker(1))
    assert figure.axes[0].lines[0].get_ydata().max() == pytest.approx(1 / 4.8, rel=1e-3)
    line, caption = next(figures.epidemics(Asker(1)))
    assert len(line.axes) == 7 and line.axes[0].lines[1].get_ydata().max() == pytest.approx(9.89880711493), caption


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["turing"], "Choose bhaskaran, slavova or ahmed"),
        (["--claim", "drif"], "Did you mean 'drift'"),
        (["slavova", "--claim", "drift"], "no claim 'drift' in slavova"),
        (["--out", "R.txt"], "End its name in .html"),
        (["--out", "missing/R.html"], "no folder"),
    ],
)
def test_bad_input_is_told_before_the_work(capsys, scratch, arguments, message):
    outcome = command(capsys, "reproduce", *arguments)
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err
