"""`sweep`: its rows, its grids, its processes, and its figures."""

import json
import math
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import command, model
from hypothesis import given, settings
from hypothesis import strategies as st

import mottle
from mottle.studies.execution import local
from mottle.studies.ranges import read_values

DECAY = model("du/dt = -k*u", {"u": "a"}, parameters={"k": {"value": 1, "range": [0, 2]}, "a": 1}, run={"until": 1})
LOGISTIC = model("q[t+1] = r*q*(1 - q)", {"q": 0.3}, parameters={"r": 3}, run={"until": 300})
WALK = model("du/dt = s*noise()", {"u": 0}, parameters={"s": 1}, run={"until": 1, "dt": 0.25})


def sweep(*given, **options):
    return mottle.sweep(*given, **{"threads": 1} | options)


def test_rows_follow_the_closed_form_in_the_order_of_the_grid():
    answer = sweep(DECAY, {"k": "0:2:5", "a": [1, 3]})
    assert [tuple(row.varied.values()) for row in answer.rows[:3]] == [(0, 1), (0, 3), (0.5, 1)]
    for row in answer.rows:
        assert row.answer.final["u"].max == pytest.approx(row.varied["a"] * math.exp(-row.varied["k"]), rel=1e-5)
    data = answer.data
    np.testing.assert_allclose(data["final.u.mean"], np.exp(-data.k) * data.a, rtol=1e-5)
    assert data["final.u.mean"].dims == ("k", "a") and data["method"].values[0, 0] == "adaptive"


def test_a_row_is_the_answer_of_the_question_asked_alone():
    [row] = sweep("hill", {"a": [9.87]}, of=mottle.floquet, count=1).to_dict()["rows"]
    assert row["answer"] == mottle.floquet(mottle.load("hill").set(a=9.87), count=1).to_dict()
    chaotic = LOGISTIC.set(r=3.9)
    assert sweep(LOGISTIC, {"r": [3.9]}).rows[0].answer.final == mottle.run(chaotic).to_dict()["final"]


def test_a_point_that_fails_is_a_row_and_the_rest_go_on():
    answer = sweep(LOGISTIC, {"r": [2, 5, "nonsense", 2.5]})
    assert [(row.answer is None, row.failure is None) for row in answer.rows] == [(0, 1), (1, 0), (1, 0), (0, 1)]
    assert "blew up" in answer.rows[1].failure and "unknown name" in answer.rows[2].failure
    assert answer.rows[3].answer.final.q.max == pytest.approx(0.6)
    assert "2 failed" in str(answer) and np.isnan(answer.data["final.q.max"].values[1])


def test_an_ensemble_has_the_variance_of_brownian_motion():
    answer = sweep(WALK, {"s": [1, 2], "run.seed": range(400)})
    np.testing.assert_allclose(answer.data["final.u.mean"].var("run.seed"), [1, 4], rtol=3 * math.sqrt(2 / 400))
    assert "± 0.05" in str(answer) or "± 0.04" in str(answer)


def test_a_function_of_the_users_own_is_a_question():
    def half_life(built, share):
        return {"time": math.log(share) / -built.parameters["k"].value, "root": 2j}

    rows = sweep(DECAY, {"k": [0, 2]}, of=half_life, share=0.5).rows
    assert "ZeroDivisionError" in rows[0].failure and rows[1].answer == {"time": math.log(2) / 2, "root": [0, 2]}
    assert sweep(DECAY, {"k": [1]}, of=lambda built: 7).rows[0].answer.value == 7


def test_a_warning_is_given_once_and_kept_with_its_rows():
    built = model("du/dt = -k*u", {"u": 1}, parameters={"k": 1}, measures={"m": "log(u - 0.5)"}, run={"until": 1})
    with pytest.warns(mottle.ModelWarning, match="at k = 1 and 2 other points: .*'m' ends as nan") as told:
        answer = sweep(built, {"k": [0, 1, 2, 3]})
    assert len(told) == 1 and [len(row.warnings) for row in answer.rows] == [0, 1, 1, 1]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=0:0.3:4", [0, 0.1, 0.2, 0.3]),
        ("k=-.1:.2:4", [-0.1, 0, 0.1, 0.2]),
        ("k=1e-3:1:4:log", [0.001, 0.01, 0.1, 1]),
        ("k = 3:1:3", [3, 2, 1]),
        ("k=1, 2.5,max(a, 2)", [1, 2.5, "max(a, 2)"]),
        ("k", [n / 10 for n in range(21)]),
        ("run.seed=1:5:3", [1, 3, 5]),
        ("run.method=euler,rk4", ["euler", "rk4"]),
        ("space.cells=[4,4],[8,8]", [[4, 4], [8, 8]]),
        ('k={file = "c:/a,b.csv"},none', [{"file": "c:/a,b.csv"}, None]),
    ],
)
def test_values_are_read_as_written(text, values):
    assert list(read_values(DECAY, [text]).values()) == [values]


@settings(max_examples=150)
@given(st.text("k=:,0123.-e[]{}'logna ", max_size=14))
def test_any_range_gives_values_or_an_explanation(text):
    try:
        assert len(read_values(DECAY, [f"k={text}"])["k"]) >= 1
    except mottle.ModelError as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "nothing is varied"),
        ("--vary bet=1,2", "Did you mean 'beta'"),
        ("--vary beta=1:2", "LOW:HIGH:COUNT"),
        ("--vary beta=0:1:0.1", "not the step"),
        ("--vary beta=0:1:5:log", "above 0"),
        ("--vary beta=0:inf:5", "finite"),
        ("--vary beta=1,,2", "missing"),
        ("--vary beta=1,2 --vary parameters.beta=3", "varied twice"),
        ("--vary run.seed=0:3:9", "only 4 values"),
        ("--vary run.sed=1,2", "unknown key 'sed'"),
        ("--vary beta=1:2:1e12", "the most is 1,000,000"),
        ("--vary beta=1:2:2000 --vary gamma=1:2:2000", "4,000,000 points"),
        ("--vary beta=1,2 --of lyapunof", "Did you mean 'lyapunov'"),
        ("--vary beta=1,2 --count 2", "run has no option 'count'"),
        ("--vary beta=1,2 --of turing --period 1", "none of its own"),
        ("--vary beta=1,2 --of front", "a front needs"),
        ("--vary beta=1,2 --show final.J.max", "no key 'final.J.max'"),
        ("--vary beta=1,2 --show final", "such as final.S.min"),
        ("--vary beta=1,2 --plot a.png --figure orbit", "discrete time"),
        ("--vary beta=1,2 --figure map", "Add --plot"),
        ("--vary beta=1,2 --out a.xlsx", ".nc or .csv"),
        ("--vary beta=1,2 --out nowhere/a.csv", "no folder"),
        ("--vary beta=1,2 --resume", "with --out"),
        ("--vary run.until=1,2 --until 3", "both varied and fixed"),
        ("--vary beta=1,2 --threads 0", "1 or more"),
    ],
)
def test_bad_input_is_explained(capsys, scratch, arguments, message):
    outcome = command(capsys, "sweep", "school-flu", "--threads", 1, *arguments.split())
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err
    assert not list(scratch.iterdir())


def test_the_command_passes_options_on_and_prints_strict_json(capsys, scratch):
    (scratch / "map.toml").write_text(LOGISTIC.set(r=2).text.replace("0.3", "0.5"))
    asked = ["sweep", "map.toml", "--threads", 1, "--json", "--vary"]
    rows = command(capsys, *asked, "r=2.5,3.2", "--of", "floquet", "--period", 2).json["rows"]
    assert rows[1]["answer"]["largest"] == pytest.approx(4 + 2 * 3.2 - 3.2**2)
    hopeless = command(capsys, *asked, "r=5,6")
    assert hopeless.code == 1 and [row["answer"] for row in hopeless.json["rows"]] == [None, None]
    endless = sweep(DECAY, {"k": [1]}, of=lambda built: -math.inf)
    assert json.loads("".join(endless.json_lines())) == endless.to_dict()
    assert endless.to_dict()["rows"][0]["answer"] == {"value": None} and endless.data.value == -math.inf


def test_other_processes_give_the_same_rows_and_a_point_that_kills_them_is_a_failure(scratch):
    def ask(built, parent):
        k = built.parameters["k"].value
        if os.getpid() == parent:  # leave the rest to the worker
            while not os.path.exists("last") and k == 0:  # noqa: PTH110
                time.sleep(0.02)
        elif k == 2:
            os._exit(9)
        print("this must not reach the pipe")
        answer = mottle.run(built)
        if k == 4:
            open("last", "w").close()  # noqa: PTH123
        return answer

    vary = {"k": [0, 1, 2, 3, 4]}
    shared = mottle.sweep(DECAY, vary, of=ask, parent=os.getpid(), threads=2, out="s.csv").rows
    alone = sweep(DECAY, vary, of=ask, parent=os.getpid()).rows
    assert [mine == theirs for mine, theirs in zip(shared, alone, strict=True)] == [True, True, False, True, True]
    assert "died (exit code 9)" in shared[2].failure
    assert sweep(DECAY, vary, of=ask, parent=os.getpid(), out="s.csv", resume=True).rows == alone


def test_threads_give_the_same_rows_and_keep_their_warnings_apart(monkeypatch):
    monkeypatch.setattr(local, "_SECONDS_BEFORE_HELP", 0)
    monkeypatch.setattr(local, "_QUICK_SECONDS", 600)
    monkeypatch.setattr(local, "_LEAST_BUSY", 0)
    built = model(
        "du/dt = laplace(u) - k*u", {"u": 1}, parameters={"k": 1}, measures={"m": "log(mean(u) - 0.5)"}, cells=[9]
    )
    with pytest.warns(mottle.ModelWarning):
        one, three = (mottle.sweep(built, {"k": [0, 1] * 60}, threads=threads).rows for threads in (1, 3))
    assert one == three and [len(row.warnings) for row in three] == [0, 1] * 60


def test_an_end_time_is_passed_to_a_question_that_reads_it():
    def end(built, until=None):
        return {"asked": until, "own": built.run.until}

    assert sweep(DECAY, {"k": [1]}, of=end, until=3).rows[0].answer == {"asked": 3, "own": 3}
    assert sweep(DECAY, {"k": [1]}, of=end).rows[0].answer == {"asked": None, "own": 1}


def test_a_script_needs_no_main_guard(scratch):
    (scratch / "script.py").write_text(
        "import os, time, mottle\n"
        "print('started')\n"
        "def pid(model):\n"
        "    open(f'pid {os.getpid()}', 'w').close()\n"
        "    while len(os.listdir()) < 3: time.sleep(0.02)\n"
        "    return os.getpid()\n"
        "rows = mottle.sweep('lorenz', {'rho': [1, 2]}, of=pid, threads=2).rows\n"
        "print(len({row.answer.value for row in rows}))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert (done.stdout.split(), done.stderr) == (["started", "2"], "")


def test_the_orbit_diagram_shows_the_cycle_of_two():
    answer = sweep(LOGISTIC, {"r": [2.5, 3.2, 5]})
    across, values = answer.plot(kind="orbit").axes[0].lines[0].get_data()
    cycle = (4.2 + np.array([-1, 1]) * math.sqrt(0.2 * 4.2)) / 6.4
    np.testing.assert_allclose(np.unique(values[across == 3.2].round(9)), cycle)
    assert set(values[across == 2.5].round(9)) == {0.6} and 5 not in across


def test_the_branches_of_a_pitchfork():
    pitchfork = model("du/dt = r*u - u^3", {"u": -1}, parameters={"r": 1})
    stable, unstable = sweep(pitchfork, {"r": [-1, 4]}, of="equilibria").plot().axes[0].lines
    assert stable.get_xydata()[0] == pytest.approx([-1, 0]) and abs(stable.get_xydata()[-1]) == pytest.approx([4, 2])
    np.testing.assert_allclose(unstable.get_xydata(), [[4, 0]], atol=1e-9)


def test_a_map_lies_as_its_axes_say():
    answer = sweep(DECAY, {"k": np.geomspace(2, 0.02, 9), "a": "1:2:10"}, show="final.u.max")
    [axes] = answer.plot().axes
    expected = np.outer(np.linspace(1, 2, 10), np.exp(-np.geomspace(0.02, 2, 9)))
    np.testing.assert_allclose(axes.collections[0].get_array(), expected, rtol=1e-5)
    assert (axes.get_xlabel(), axes.get_xscale(), axes.get_ylabel()) == ("k", "log", "a")
    assert len(answer.plot(kind="curves").axes[0].lines) == 9


def test_a_contact_sheet_holds_each_final_field_without_running_again(monkeypatch):
    plane = model("u[t+1] = k*u", {"u": "i + 10*j"}, parameters={"k": 1}, run={"until": 1}, cells=[3, 2])
    answer = sweep(plane, {"k": [1, 2, 1e308 / 9]})
    monkeypatch.setattr("mottle.studies.execution.job.Job.answer", None)
    first, second, failed, *_ = answer.plot().axes
    np.testing.assert_array_equal(second.images[0].get_array(), [[0, 2, 4], [20, 22, 24]])
    assert first.images[0].colorbar and not failed.images and "no answer" in failed.get_title()


def test_bands_are_the_quantiles_of_the_ensemble():
    answer = sweep(WALK, {"run.seed": range(21)})
    times, median = answer.plot().axes[0].lines[-1].get_data()
    assert (times[-1], median[-1]) == (1, answer.data["final.u.mean"].median())
    both = sweep(WALK, {"run.seed": range(5), "s": [1, 2]}, show=["final.u.max", "final.u.max > 0"])
    bands, shares = both.plot().axes
    np.testing.assert_allclose(bands.lines[0].get_ydata(), both.data["final.u.max"].median("run.seed"))
    np.testing.assert_allclose(shares.lines[0].get_ydata(), (both.data["final.u.max"] > 0).mean("run.seed"))


def test_a_tuple_that_may_be_meant_as_a_range_is_not_taken_in_silence():
    with pytest.warns(mottle.ModelWarning, match="For a range, write '0:0.5:11'"):
        assert read_values(DECAY, {"k": (0, 0.5, 11)}) == {"k": [0, 0.5, 11]}
    assert read_values(DECAY, [("k", (1, 100, 3, "log")), "a=1,2"]) == {"k": [1, 10, 100], "a": [1, 2]}
