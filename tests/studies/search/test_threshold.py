"""`threshold`, and the tests that it reads."""

import math

import pytest
from helpers import command, model
from hypothesis import given, settings
from hypothesis import strategies as st

import mottle
from mottle.analysis.questions.persistence.community import Community
from mottle.analysis.registry import QUESTIONS
from mottle.results.answer import plain
from mottle.studies.criterion import Criterion

SINE = model("u[t+1] = sin(p)*sqrt(q)", parameters={"p": 1, "q": 1}, run={"until": 1})
KEYS = {
    "final": {"u": {"max": 2.0}, "β": {"max": 3}},
    "kind": "spots",
    "stable": False,
    "exponents": [0.5, -math.inf],
    "leading": [3.0, -4.0],
    "states": [{"values": {"u": 7}}],
    "period": None,
    "odd": math.nan,
}


def threshold(*given, **options):
    return mottle.threshold(*given, threads=1, **options)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("final.u.max > 1", True),
        ("1 < final.β.max <= 2", False),
        ('final["u"].max^2 - 2*-1.5e0', 7),
        ("-final.u.max^2", -4),
        ("kind == \"spots\" and not stable and kind != 'a # b'", True),
        ("stable == false and stable != True", True),
        ("exponents[1] < -1e308 and exponents[-1] == -inf", True),
        ("max(exponents) + len(states) + abs(leading) + min(3, 4, 5)", 9.5),
        ("states[0].values.u + states.0.values.u", 14),
        ("where(stable, kind, sqrt(4))", 2),
        ("period == null and states[3] == null and odd == null", True),
        ("period > 1", None),
        ("not states[1].values.u > odd", None),
        ("period > 1 or kind == 'spots'", True),
        ("period > 1 and stable", False),
        ("1/0 > 10^300", True),
    ],
)
def test_an_expression_reads_the_keys(text, value):
    assert Criterion(text, "--when")(KEYS) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("final.u.mx > 1", "Did you mean 'final.u.max'"),
        ("u.max > 1", "Did you mean 'final.u.max'"),
        ("kind == spots", "no key 'spots'"),
        ("kind > 1", "this is text"),
        ("leading > 1", r"such as leading\[0\]"),
        ("final.u.max = 1", r"Write == instead.\n    final.u.max = 1"),
        ("exponents[len(states)]", "an index is"),
        ("__import__('os').system('true')", "not expected|unknown function"),
        ("kind.__class__", "no key"),
        ("open('x')", "unknown function 'open'"),
        ("(" * 500 + "1" + ")" * 500, "nested"),
    ],
)
def test_a_bad_expression_is_explained(text, message):
    with pytest.raises(mottle.ModelError, match=message):
        Criterion(text, "--when")(KEYS)


PARTS = [*KEYS, *"()[].,-^<'\"01 ", "==", " and ", " not ", "u", "max", "len", "abs", "where", "sum", "null", "mod"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PARTS), max_size=8))
def test_any_text_gives_a_value_or_an_explanation(parts):
    try:
        assert isinstance(Criterion("".join(parts), "--when").single(KEYS), int | float | str | None)
    except mottle.ModelError as error:
        assert str(error).startswith("--when: ")


def test_every_flip_is_listed_within_the_tolerance():
    answer = threshold(SINE, {"p": (1, 10)}, when="final.u.max > 0", tolerance=1e-9)
    assert [flip.holds for flip in answer.flips] == ["below", "above", "below"]
    for n, flip in enumerate(answer.flips, 1):
        assert flip.bracket[0] < n * math.pi < flip.bracket[1] <= flip.bracket[0] + 1e-9
    assert (answer.value, answer.holds, answer.ends) == (answer.flips[0].value, "below", (True, False))
    assert [line.get_xdata()[0] for line in answer.plot().axes[0].lines[1:]] == [flip.value for flip in answer.flips]


def test_the_least_outbreak_of_the_thesis(capsys):
    asked = ["--vary", "u0=0.05:3", "--until", 3000, "--when", "final.u.max > 1", "--threads", 1, "--json"]
    answer = command(capsys, "threshold", "epidemic", *asked).json
    assert answer["value"] == pytest.approx(0.3324, abs=5e-5) and answer["holds"] == "above"
    assert answer["bracket"][1] - answer["bracket"][0] <= 2.95e-5


def test_the_first_tongue_of_hills_equation():
    answer = threshold(mottle.load("hill").set(b=1), {"a": (8, 12)}, of=mottle.floquet, when="stable", scan=5)
    assert [flip.value for flip in answer.flips] == pytest.approx([8.857099, 10.856778], abs=4e-5)


def test_with_no_flip_it_says_what_held():
    answer = threshold(SINE, ["p=1:3"], when="final.u.max > 0")
    assert (answer.value, answer.bracket, answer.holds, answer.flips) == (None, None, None, ())
    assert "holds at both ends" in str(answer) and "at p = 3: final.u.max = 0.14112" in str(answer)


def test_a_failure_is_never_taken_for_false():
    answer = threshold(SINE, {"q": (-1, 1.1)}, when="final.u.max > 0.05", scan=4)
    assert answer.value == pytest.approx((0.05 / math.sin(1)) ** 2, abs=2.1e-5)  # found beside the failures
    assert answer.ends == (None, True) and answer.gaps[0].range == pytest.approx((-1, 0), abs=2.1e-5)
    holed = model("u[t+1] = p + 1e-9*sqrt(p^2 - 1)", parameters={"p": 1}, run={"until": 1})
    across = threshold(holed, {"p": (-2, 2)}, when="final.u.max > 0")
    assert across.bracket == pytest.approx((-1, 1), abs=4e-5) and "known only to its bracket" in str(across)


def test_log_ranges_whole_numbers_and_the_finest_tolerance():
    small = threshold(SINE, {"q": "1e-12:1:log"}, when="final.u.max > 1e-5*sin(p)")
    assert small.value == pytest.approx(1e-10, rel=3e-4)
    doubling = model("u[t+1] = 2*u", {"u": 1})
    assert threshold(doubling, {"run.until": (0, 100)}, when="final.u.max > 1000").bracket == (9, 10)
    finest = threshold(SINE, {"p": (3, 4)}, when="final.u.max > 0", tolerance=1e-300, scan=2)
    assert finest.bracket == pytest.approx((math.pi, math.pi), abs=3e-14)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"when": None}, mottle.ModelError, "no test"),
        ({"when": "final.u.max"}, mottle.ModelError, "not a test"),
        ({"when": "method"}, mottle.ModelError, "this is text"),
        ({"when": "log(-final.u.max) > 0"}, mottle.ModelError, "no point gave a value"),
        ({"vary": {"p": (2, 1)}}, mottle.ModelError, "lower end first"),
        ({"vary": {"p": (1, 2), "q": (1, 2)}}, mottle.ModelError, "one setting"),
        ({"vary": ["p"]}, mottle.ModelError, "no range"),
        ({"vary": {"p": (1, 2, 3)}}, mottle.ModelError, "LOW:HIGH"),
        ({"tolerance": 0}, mottle.ModelError, "above 0"),
        ({"scan": 1}, mottle.ModelError, "from 2"),
        ({"vary": {"q": (-2, -1)}}, mottle.SolverError, "blew up"),
    ],
)
def test_what_cannot_be_answered_is_explained(options, kind, message):
    with pytest.raises(kind, match=message):
        threshold(SINE, **{"vary": {"p": (1, 2)}, "when": "final.u.max > 0"} | options)


def test_the_test_may_be_a_function_of_the_answer():
    found = mottle.threshold(SINE, {"p": (0, 1)}, when=lambda answer: answer.final["u"].max > 0.5, threads=1)
    assert found.bracket[0] < math.pi / 6 < found.bracket[1]
    with pytest.raises(mottle.ModelError, match="not a test"):
        mottle.threshold(SINE, {"p": (0, 1)}, when=lambda answer: answer.final["u"].max, threads=1)
    with pytest.raises(mottle.ModelError, match="must return a truth value or a number"):
        mottle.threshold(SINE, {"p": (0, 1)}, when=lambda answer: answer.final, threads=1)


def test_a_range_for_a_list_points_to_its_entry():
    rod = model("du/dt = 0", {"u": 1}, measures={"mass": "total(u)"}, cells=[4], size=[1])
    with pytest.raises(mottle.ModelError, match=r"space\.size\.0"):
        mottle.threshold(rod, {"space.size": (1, 5)}, when="measures.mass > 2.2")
    found = mottle.threshold(rod, {"space.size.0": (1, 5)}, when="measures.mass > 2.2", scan=2, threads=1)
    assert found.value == pytest.approx(2.2, abs=1e-4)


def flips_of(function, span=(0.1, 3), when="value > 0", **options):
    """The threshold of a plain function of p, with the values of p at which it was asked."""
    asked = []

    def question(point):
        asked.append(point.parameters["p"].value)
        return {"value": function(asked[-1])}

    return threshold(SINE, {"p": span}, of=question, when=when, **options), asked


@pytest.mark.parametrize(
    ("function", "when", "root"),
    [
        (lambda p: 1 - 2 / p**2, "value > 0", math.sqrt(2)),
        (math.exp, "not (9 <= value) and p > 0", math.log(9)),
        (lambda p: min(p - 1.2, 3 * p - 3), "value > 0", 1.2),
        (lambda p: max(0.0, p - 1), "value > 0.5*p - 0.3", 1.4),
    ],
)
@pytest.mark.parametrize(("span", "tolerance"), [((0.7, 3), 1e-5), ("0.7:3:log", 1e-12)])
def test_a_smooth_number_takes_a_few_points(function, when, root, span, tolerance):
    answer, asked = flips_of(function, span, when, tolerance=tolerance)
    low, high = answer.bracket
    assert low <= root <= high <= low + tolerance and {low, high} <= set(asked)
    assert answer.points == len(asked) <= 33 + (3 if tolerance > 1e-9 else 5)


@pytest.mark.parametrize(
    "shape",
    [
        lambda d: 100.0 if d > 0 else -1e-3,
        lambda d: d + math.copysign(0.01, d),
        lambda d: max(d, 0.0),
        lambda d: math.sqrt(d) if d > 0 else -1e-9,
        lambda d: d if d > 0 else -math.inf,
        lambda d: d if d > 0 else 1e-4 * d,
        lambda d: d**9,
        lambda d: math.copysign(abs(d) ** 0.1, d),
        lambda d: d * (1.1 + math.sin(1e7 * d)),
    ],
)
def test_a_rough_number_costs_little_more_than_bisection(shape):
    for root in (0.4321, 1.0, 1.55, 2.987):
        answer, asked = flips_of(lambda p, root=root: shape(p - root), tolerance=1e-7)
        low, high = answer.bracket
        assert low <= root <= high <= low + 1e-7 and {low, high} <= set(asked) and len(answer.flips) == 1
        assert answer.points <= 33 + 1.25 * 20 + 4  # bisection takes 20


def test_a_number_that_does_not_decide_the_test_cannot_move_it():
    answer, _ = flips_of(lambda p: p - 1.01, when="(value > 0 or true) and floor(p/1.02) == 1", span=(0.1, 2))
    assert answer.bracket[0] < 1.02 <= answer.bracket[1] <= answer.bracket[0] + 1.9e-5
    missing, _ = flips_of(lambda p: p - 1 if p > 1.02 else None, when="value != null and value > 0")
    assert missing.bracket[0] <= 1.02 < missing.bracket[1] and missing.points <= 33 + 12


@pytest.mark.parametrize(
    ("term", "vary", "when", "exact"),
    [
        ("p*u", {"L": (2.5, 4)}, "persistent", math.pi),
        ("p*dx(u)", {"p": (1, 2.5)}, "rates.u > 0", 2 * math.sqrt(1 - math.pi**2 / 100)),
        ("p*u", {"p": (0, 2)}, "not persistent", 1 - math.pi**2 / 100),
    ],
)
def test_the_critical_size_drift_and_death_rate(term, vary, when, exact):
    space = {"cells": [200], "size": ["L"], "boundary": {"value": 0}}
    river = model(f"du/dt = laplace(u) + u*(1 - u) - {term}", {"u": 0.1}, parameters={"L": 10, "p": 0}, **space)
    answer = threshold(river, vary, of="persistence", when=when, scan=4)
    assert answer.value == pytest.approx(exact, rel=5e-4)
    assert answer.points <= answer.scan + 4


PREDATOR = model(
    "dN/dt = N*(1 - N) - N*P\ndP/dt = N*P - m*P", {"N": 1, "P": 0.1}, parameters={"m": 0.5}, measures={"n": "N"}
)


def test_some_keys_are_those_of_the_whole_answer():
    asked = PREDATOR.set(m=1.5)
    for question in (each for each in QUESTIONS.values() if each.separable):
        whole = question.function(asked).to_dict()
        for key in question.separable:
            assert plain(question.some_keys(asked, wanted=[(key,)])[key]) == whole[key]


def test_what_the_test_does_not_read_is_not_computed(monkeypatch):
    taken_out = []
    take_out = Community._take_out
    monkeypatch.setattr(Community, "_take_out", lambda self, group: taken_out.append(group) or take_out(self, group))
    monkeypatch.setattr(Community, "floor", None)
    answer = threshold(PREDATOR, {"m": (0.3, 1.4)}, of="persistence", when="rates.P > 0*m", scan=3)
    assert answer.value == pytest.approx(1, abs=1e-5) and set(taken_out) == {frozenset("P")}


def test_a_part_of_an_answer_is_refused_and_explained_as_the_whole_is():
    with pytest.raises(mottle.ModelError, match=r"Did you mean 'floor.P'"):
        threshold(PREDATOR, {"m": (0.3, 1.4)}, of="persistence", when="rates.P > 0 and flor.P > 0", scan=2)
    spiral = model("du/dt = -u/9 - p*v\ndv/dt = u - v/9 - 1", {"u": 1, "v": 1}, parameters={"p": 1})
    with pytest.raises(mottle.ModelError, match="can be negative"):
        threshold(spiral, {"p": (1, 2)}, of="persistence", when="persistent", scan=2)


def test_the_answer_does_not_depend_on_the_workers():
    asked = {"vary": {"p": (1, 10)}, "when": "final.u.max > 0.3"}
    assert mottle.threshold(SINE, **asked, threads=3).to_dict() == threshold(SINE, **asked).to_dict()
