"""`verify`: its orders, limits and errors against closed forms, its advice, and what it declines to judge."""

import json
import math
import pickle
import warnings

import numpy as np
import pytest
from helpers import command, model
from pytest import approx
from scipy.special import erf, jn_zeros

import mottle
from mottle.analysis.registry import QUESTIONS
from mottle.model import memory
from mottle.studies.execution.job import Job
from mottle.studies.verify import verify as study
from mottle.studies.verify.richardson import limit_of_halvings

HEAT_DECAY = math.exp(-0.2 * math.pi**2)


@pytest.fixture
def three_levels(monkeypatch):
    """No levels beyond the usual three, each of which would compile."""
    monkeypatch.setattr(study, "_SECONDS_FOR_MORE_LEVELS", 0)


def verify(built, **options):
    return mottle.verify(built, threads=1, **options)


def row_of(answer, key):
    [row] = [row for row in answer.rows if row.key == key]
    return row


def covers(answer, key, exact, within=2.0):
    """Check that the error covers the truth, even by way of `refined`, and is at most `within` times the true one."""
    row = row_of(answer, key)
    assert abs(row.value - exact) <= row.error <= within * abs(row.value - exact)
    assert abs(row.refined - exact) <= row.error - abs(row.refined - row.value)
    return row


def unjudged(answer):
    return {each.key for each in answer.unjudged}


def heat(**run):
    start = {"u": "sin(pi*x)"}
    return model("du/dt = laplace(u)", start, cells=[8], size=[1], boundary="absorbing", run={"until": 0.2, **run})


def decay(**run):
    return model("du/dt = -u", {"u": 1}, run={"until": 2, **run})


# Orders, limits and advice


def test_the_cells_of_the_heat_equation_are_of_second_order(three_levels):
    answer = verify(heat())
    assert covers(answer, "final.u.mean", 2 / math.pi * HEAT_DECAY, within=1.1).order == approx(2, abs=0.03)
    covers(answer, "final.u.max", HEAT_DECAY, within=1.1)
    assert not answer.trusted and answer.at_fault == ["cells"] and list(answer.advice) == ["space.cells"]
    assert unjudged(answer) == {"final.u.min"}  # it only tends to the 0 of the edge
    assert verify(heat().set(answer.advice)).trusted
    again = pickle.loads(pickle.dumps(answer))
    assert again.to_dict() == json.loads(json.dumps(answer.to_dict(), allow_nan=False))
    cells = again.plot().axes[1]
    assert cells.get_xlabel() == "cells" and "order 2.0" in cells.get_legend().get_texts()[0].get_text()


def test_finer_cells_stay_stable_and_errors_that_cancel_still_count(three_levels):
    built = heat(method="euler", dt=0.0025)  # near h²/6, where the two errors all but cancel
    answer = verify(built, show="final.u.mean - 0")
    row = covers(answer, "final.u.mean - 0", 2 / math.pi * HEAT_DECAY, within=10)
    assert row.orders == approx({"step": 1, "cells": 2}, abs=0.05) and not answer.failures
    assert sorted(answer.at_fault) == ["cells", "step"] and "partly cancel" in str(answer)
    assert verify(built.set(answer.advice), show="final.u.mean").trusted


def test_diffusion_that_speeds_up_gets_a_shorter_step_still(three_levels):
    run = {"until": 1, "dt": 0.002, "method": "euler"}
    built = model("du/dt = div(u*grad(u))", cells=[10], size=[1], boundary={"left": {"inflow": 1}}, run=run)
    answer = verify(built)
    assert not answer.failures and answer.checked["cells"] == [[10], [20], [40]]
    assert row_of(answer, "final.u.mean").refined == approx(1)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_a_fixed_step_shows_its_order(method, order):
    built = decay(method=method, dt=0.125)
    answer = verify(built, accuracy=1e-6 if order == 4 else 0.01)
    assert covers(answer, "final.u.mean", math.exp(-2), within=1.3).order == approx(order, abs=0.1)
    assert answer.at_fault == ["step"] and verify(built.set(answer.advice), accuracy=answer.accuracy).trusted


def test_a_step_that_events_cut_short_is_still_refined():
    built = decay(method="euler", dt=1).set({"events": [{"every": 0.125, "set": {"u": "u"}}]})
    assert covers(verify(built), "final.u.mean", math.exp(-2)).order == approx(1, abs=0.1)


def test_a_delay():
    built = model("du/dt = -delay(u, 1)", {"u": 1}, run={"until": 3, "method": "euler", "dt": 0.1})
    covers(verify(built), "final.u.mean", -1 / 6)  # by the method of steps


def test_a_firing_may_be_a_step_late_though_no_level_moves_it():
    built = model("du/dt = 1", events=[{"when": "u > 0.98", "stop": True}], run={"until": 3, "dt": 0.125})
    answer = verify(built)
    assert covers(answer, "events[0].first", 0.98).values["step"][:3] == [1, 1, 1] and answer.at_fault == ["step"]


def test_levels_that_all_misplace_a_jump_alike_are_not_believed():
    switch = model("du/dt = where(u < 1, 2, 1)", run={"until": 1.3, "dt": 0.6, "method": "euler"})
    assert covers(verify(switch), "final.u.mean", 1.8).values["step"][:3] == approx([1.9] * 3)
    step = model("du/dt = 0", {"u": "x < 2.11"}, cells=[4], size=[4])
    assert covers(verify(step), "final.u.mean", 2.11 / 4, within=4).values["cells"][:3] == [0.5] * 3


def test_a_table_that_jumps_within_a_step_is_not_believed_either(scratch):
    (scratch / "rate.csv").write_text("day,rate\n0,2\n0.47,0\n")
    rate = {"file": "rate.csv", "column": "rate", "time": "day", "between": "step"}
    built = model("du/dt = rate", parameters={"rate": rate}, run={"until": 1, "dt": 0.25, "method": "euler"})
    assert covers(verify(built), "final.u.mean", 0.94).values["step"][:3] == [1, 1, 1]


def test_a_question_is_not_thought_to_ignore_cells_that_misplace_a_jump_alike():
    answer = verify(model("du/dt = 0", {"u": "x < 2.11"}, cells=[4], size=[4]), of="equilibria")
    assert covers(answer, "conserved[0].total", 2.11 / 4, within=4).values["cells"][:3] == [0.5] * 3


def test_a_loose_tolerance_is_at_fault():
    built = decay(tolerance=0.1)
    answer = verify(built, accuracy=1e-4)
    assert covers(answer, "final.u.mean", math.exp(-2), within=1.01).order is None
    assert answer.at_fault == ["tolerance"] and verify(built.set(answer.advice), accuracy=1e-4).trusted


def test_single_precision_is_at_fault():
    run = {"until": 1000, "dt": 0.5, "precision": "single"}
    answer = verify(model("du/dt = 1e-8", {"u": 1}, measures={"gain": "u - 1"}, run=run), accuracy=1e-6)
    covers(answer, "final.u.mean", 1 + 1e-5, within=1.01)
    assert answer.at_fault == ["precision"] and answer.advice == {"run.precision": "double"}


def test_poissons_problem_in_a_ball_sized_by_a_parameter(three_levels):
    space = {"geometry": "ball", "cells": [12], "size": ["R"], "boundary": "absorbing"}
    built = model("du/dt = laplace(u) + 1", parameters={"R": 2}, **space)
    answer = verify(built, of="steady")
    assert covers(answer, "final.u.mean", 4 / 15).order == approx(2, abs=0.05)
    covers(answer, "growth_rate", -(math.pi**2) / 4)
    assert "residual" not in {row.key for row in answer.rows}


def test_a_patch_that_lasts_only_on_the_grid(three_levels):
    length = math.pi * (1 - 1e-4)
    built = model("du/dt = laplace(u) + u", cells=[16], size=[length], boundary="absorbing")
    answer = verify(built, of="steady", show=["growth_rate", "stable"])
    row = covers(answer, "growth_rate", 1 - (math.pi / length) ** 2)
    assert min(row.values["cells"]) > 0 > row.refined and row.size == approx(0.1, rel=0.5)
    assert [(each.key, each.values) for each in answer.changed] == [("growth_rate > 0", [True, False])]
    assert not answer.trusted and mottle.steady(built.set(answer.advice)).stable


def test_the_rim_of_a_mask(three_levels):
    space = {"cells": [9, 9], "size": [2.4, 2.4], "mask": "(x - 1.2)^2 + (y - 1.2)^2 < 1", "boundary": "absorbing"}
    answer = verify(model("du/dt = laplace(u) + 1", **space), of="steady", show=["final.u.mean", "growth_rate"])
    covers(answer, "final.u.mean", 1 / 8, within=10)
    covers(answer, "growth_rate", -(jn_zeros(0, 1)[0] ** 2), within=50)  # on these cells it is nearly right by luck


def test_drift_smears_a_jump_at_about_first_order(three_levels):
    space = {"cells": [30], "size": [10], "boundary": "periodic"}
    settings = {"measures": {"square": "total(u^2)"}, "run": {"until": 3, "dt": 0.1}}
    answer = verify(model("du/dt = -div(u*vector(1))", {"u": "2 < x < 4"}, **settings, **space))
    assert 0.6 < covers(answer, "measures.square", 2).order < 1.2 and answer.at_fault[0] == "cells"


def test_the_speed_of_fishers_exact_wave(three_levels):
    start = {"u": "(1 + exp((x - 40)/sqrt(6)))^-2"}  # Ablowitz and Zeppetella's, of speed 5/√6
    settings = {"measures": {"speed": "total(u*(1 - u))"}, "run": {"until": 2}}
    answer = verify(model("du/dt = laplace(u) + u*(1 - u)", start, cells=[50], size=[100], **settings))
    assert covers(answer, "measures.speed", 5 / math.sqrt(6), within=1.1).order == approx(2, abs=0.1)


def test_levels_outside_the_asymptotic_range_are_not_relied_on():
    def ladder(error):
        return [1 + error(2.0**-n) for n in range(3)]

    cancelling = limit_of_halvings(ladder(lambda h: h * h - 0.6 * h), 0, highest_order=2)
    assert not cancelling.firm and abs(cancelling.value - 1) < cancelling.uncertainty
    assert not limit_of_halvings(ladder(math.log), 0, highest_order=2).settled
    assert limit_of_halvings([1 + 2.0 ** (-1.5 * n) for n in range(4)], 0, highest_order=2).firm


# Verdicts, failures and a question's own error


def test_a_verdict_that_changes_is_shown():
    answer = verify(decay(method="euler", dt=0.5), show="final.u.mean > 0.09")  # 0.0625, then 0.100
    assert answer.changed[0].values[:2] == [False, True] and answer.advice == {"run.dt": 0.25}
    assert not answer.trusted and "final.u.mean > 0.09 is false, then true" in str(answer)


def test_a_level_that_fails_is_reported():
    answer = verify(model("du/dt = u^2", {"u": 1}, run={"until": 1.2, "dt": 0.1, "method": "euler"}))
    assert not answer.trusted and "blew up" in answer.failures[0].reason and "blew up" in str(answer)


def test_a_question_that_chooses_its_own_steps_is_judged_by_its_own_error():
    built = model("dS/dt = 1 - S - 2*S*I\ndI/dt = new(2*S*I) - I", {"S": 1, "I": 0.1})
    own_error = mottle.r0(built).error
    answer = verify(built, of="r0", accuracy=own_error / 10, infected="I")
    assert row_of(answer, "r0").error == approx(own_error) and row_of(answer, "r0").refined == approx(2)
    assert answer.at_fault == ["question"] and not answer.advice and unjudged(answer) == {"growth_rate"}


def test_a_function_that_sets_its_own_tolerance_is_not_called_converged():
    answer = verify(decay(), of=lambda built: mottle.run(built.set({"run.tolerance": 0.1})).final["u"].mean)
    assert not answer.trusted and not answer.rows and unjudged(answer) == {"value"}
    assert not verify(decay(), show="log(-final.u.mean)").trusted  # it has no value at any level


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_the_registry_describes_only_keys_that_the_answer_has(question):
    keys = set(question.function.__annotations__["return"].__dataclass_fields__) | {"*"}
    guide = question.keys
    patterns = [*(each.keys for each in guide.quantities), *guide.left_out, *guide.of_cells, *guide.open_lists]
    assert {pattern.replace("[", ".").partition(".")[0] for pattern in patterns} <= keys


# Numbers near 0


def test_numbers_that_are_near_0_by_nature_are_trusted(three_levels):
    swinging = model("d2q/dt2 = -q", {"q_dot": 1}, run={"until": math.pi, "dt": 0.1})
    assert verify(swinging).trusted
    settings = {"measures": {"net": "total(u)"}, "run": {"until": 0.01}}
    assert verify(model("du/dt = laplace(u)", {"u": "cos(pi*x)"}, cells=[16], size=[1], **settings)).trusted


def test_a_population_that_has_just_crashed_does_not_swing_about_0():
    built = model("du/dt = -4*u*(t > 39)", {"u": 1}, run={"until": 40, "method": "euler", "dt": 1 / 64})
    answer = verify(built)
    assert covers(answer, "final.u.mean", math.exp(-4)).size == approx(math.exp(-4), rel=0.01) and not answer.trusted


def test_the_logarithm_of_a_tiny_number_is_judged_against_itself():
    answer = verify(decay(method="euler", dt=0.1, until=30), show="log(final.u.mean)")
    assert covers(answer, "log(final.u.mean)", -30).size == approx(30, rel=0.02) and not answer.trusted


# Chance and chaos


def test_the_end_of_a_chaotic_run_is_not_judged_but_a_long_average_is():
    built = model("q[t+1] = 3.99*q*(1 - q)\nc[t+1] = c", {"q": 0.3, "c": 2}, run={"until": 200_000})
    alone = verify(built)
    assert not alone.trusted and not alone.at_fault and "final.q.mean" in unjudged(alone)
    assert verify(built.set({"measures.average": "sofar(q)/t"})).trusted
    assert verify(built.set({"equations": "q[t+1] = 2.5*q*(1 - q)\nc[t+1] = c"})).trusted


def test_a_short_chaotic_run_needs_only_a_tighter_tolerance():
    answer = verify("lorenz", until=20)
    assert answer.at_fault == ["tolerance"] and verify(answer.model).trusted


def test_an_exponent_is_judged_within_its_standard_error():
    built = model("q[t+1] = 3.99*q*(1 - q)", {"q": 0.3})
    answer = verify(built, of="lyapunov", until=2000, show="largest")
    assert answer.at_fault == ["chance"] and answer.flags[0] == "--until"
    assert verify(built, of="lyapunov", until=float(answer.flags[1]), show="largest").trusted


def test_noise_is_judged_by_its_statistics(three_levels):
    settings = {"measures": {"variance": "sofar(u^2)/t"}, "run": {"until": 4000, "dt": 0.4}}
    built = model("du/dt = -u + 0.5*noise()", **settings)
    answer = verify(built, accuracy=0.1)
    covers(answer, "measures.variance", 0.125)  # Euler–Maruyama gives 0.125/(1 - dt/2)
    assert answer.at_fault == ["step"] and "final.u.mean" in unjudged(answer)
    assert answer.advice["run.dt"] <= 0.1  # where that is within 5%


# Models that speak of their cells


def test_random_fields_and_lists_keep_their_places(three_levels):
    parameters = {"r": "1 + rand()", "K": [1, 2, 3, 4, 5, 6]}
    built = model("du/dt = r*K", {"u": "rand() + x^2"}, parameters=parameters, cells=[6], size=[1], run={"until": 1})
    answer = verify(built)
    mean = row_of(answer, "final.u.mean")
    assert mean.refined - mean.value == approx(1 / 12 / 6**2)  # the midpoint rule's error in x² alone
    assert "random fields" in str(answer) and "cell by cell (K)" in str(answer)


def test_a_seed_in_one_cell_keeps_its_width(three_levels):
    measures = {"centre": "at(u, 5)"}
    built = model("du/dt = laplace(u)", {"u": "i == 5"}, cells=[11], size=[11], measures=measures, run={"until": 2})
    answer = verify(built)
    covers(answer, "final.u.max", erf(0.5 / math.sqrt(8)))
    assert unjudged(answer) == {"measures.centre"}
    assert np.mean(answer.model.initial["u"].value) == approx(1 / 11)


@pytest.mark.parametrize("equation", ["du/dt = shift(u, 1) - u", "u[t+1] = u + noise()"])
def test_cells_that_are_part_of_the_equations_are_not_refined(equation):
    answer = verify(model(equation, {"u": "x"}, cells=[4], size=[4], run={"until": 2}))
    assert not answer.trusted and "cells" not in answer.checked and "could not be refined" in str(answer)


def test_a_lattice_has_no_finer_cells_and_a_declared_k_is_no_index(three_levels):
    built = model("du/dt = k*(shift(u, 1) - u)", {"u": "i"}, parameters={"k": 1}, cells=[4], run={"until": 2})
    answer = verify(built)
    assert answer.trusted and "cells" not in answer.checked and "no finer cells" in str(answer)
    assert "cells" in verify(built.set({"equations": "du/dt = -k*u", "space.size": [1]})).checked


# The command


def test_the_command_gives_flags_that_can_be_followed(capsys):
    arguments = ["verify", "school-flu", "--set", "run.method=euler", "--set", "run.dt=0.5", "--json"]
    first = command(capsys, *arguments)
    assert first.code == 0 and first.json["trusted"] is False
    assert list(first.json["rows"][0])[:5] == ["key", "value", "refined", "error", "order"]
    assert command(capsys, *arguments, *first.json["flags"]).json["trusted"] is True


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--of", "threshold"], "threshold is a study of many"),
        (["--of", "rnu"], "Did you mean 'run'"),
        (["--accuracy", "1"], "between 0 and 1"),
        (["--count", "2"], "run has no option 'count'"),
        (["--show", "final.Z.max"], "no key 'final.Z.max'"),
        (["--of", "turing"], "needs space"),
    ],
)
def test_bad_input_is_refused(arguments, message, capsys):
    outcome = command(capsys, "verify", "school-flu", *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_too_large_a_check_is_refused_and_a_long_one_announced_before_any_work(monkeypatch):
    monkeypatch.setattr(Job, "answer", None)
    monkeypatch.setattr(memory, "free_memory", lambda: 2**30)
    with pytest.raises(mottle.ModelError, match=r"256 × 256 × 256 cells would take .* space.cells=\[16,16,16\]"):
        verify(model("du/dt = laplace(u)", cells=[64] * 3, size=[1] * 3))
    with pytest.raises(mottle.ModelError, match="4,000 cells would take"):
        verify(model("du/dt = -delay(u, 50)", cells=[1000], size=[1], run={"dt": 0.001}))
    with warnings.catch_warnings(action="error"), pytest.raises(mottle.ModelWarning, match="long computation"):
        verify(decay(method="euler", dt=1e-10))
