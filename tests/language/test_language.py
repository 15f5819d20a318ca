import math

import numpy as np
import pytest
from helpers import last, model, value_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import Inputs
from mottle.language.derivative import derivative
from mottle.language.functions import FUNCTIONS, jacobi_sn
from mottle.language.tree import ONE, field, node


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-u^2", -9),
        ("2^u^2", 512),
        ("2**-u", 0.125),
        ("u - 1 - 1", 1),
        ("12/u/2", 2),
        ("1 + 2*u", 7),
        ("(u > 2) + (u >= 3) + (u == 3) + (u != 3) + (u < 3) + (u <= 3)", 4),
        ("1 < u < 2", 0),
        ("not u > 5 and u > 1 or 0", 1),
        ("mod(-u, 2) + mod(u, -2)*10", -9),
        ("min(u, 5, 2) + max(u, 1)", 5),
        ("clamp(u, 0, 2) + where(u - 3, 10, 20)", 22),
        ("sign(-u) + floor(-u/2) + abs(-u)", 0),
        ("atan2(u, -u)", 3 * math.pi / 4),
        ("erf(u/u/2)", math.erf(0.5)),
        ("erfc(6*u/u)/erfc(5)", math.erfc(6) / math.erfc(5)),
        ("expm1(1e-20*u)*1e20/u", 1),
        ("log1p(1e-20*u)*1e20/u", 1),
        ("log10(u) + u^1.5 + u^-0.3", math.log10(3) + 3**1.5 + 3**-0.3),
        ("1e-1 + .5 + 2. + pi", 2.6 + math.pi),
        ("(u +  # a comment, with a (\n 1)", 4),
    ],
)
def test_arithmetic(expression, expected):
    assert value_of(expression, {"u": 3}) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("k2", [0, 0.1, 0.5, 0.99, 1 - 1e-8, 1])
def test_sn_matches_scipy(k2):
    u = np.linspace(-6, 6, 25)
    found = value_of("sn(u, k2)", {"u": u}, parameters={"k2": k2}, cells=[25])
    np.testing.assert_allclose(found, special.ellipj(u, k2)[0], atol=1e-11)


SMOOTH = {name: lambda *args, name=name: node(name, *args) for name in FUNCTIONS if name != "quantile"}


@pytest.mark.parametrize("name", [*SMOOTH, "sn"])
def test_each_derivative_matches_finite_differences(name):
    leaves = [field(letter) for letter in "abc"[: FUNCTIONS[name].arity if name in SMOOTH else 2]]
    expr, point = SMOOTH.get(name, jacobi_sn)(*leaves), dict(zip(leaves, (0.83, 0.37, 0.55), strict=False))
    for leaf in leaves:
        above, below = (evaluate([expr], Inputs(()), point | {leaf: point[leaf] + h})[0] for h in (1e-6, -1e-6))
        [slope] = evaluate(derivative([expr], {leaf: ONE}), Inputs(()), point)
        assert slope == pytest.approx((above - below) / 2e-6, abs=1e-8)


def test_declared_names_win_over_given_ones():
    names = dict.fromkeys(["S", "E", "I", "N", "e", "lambda", "β", "x", "k", "pi", "delay", "exp"], 2)
    found = value_of(" + ".join(names) + " + cell.x + cell.i + exp(0)", parameters=names, cells=[2], size=[4])
    assert found.tolist() == [26, 29]


def test_bare_greek_keys_are_accepted():
    text = 'equations = "dθ/dt = -β*θ"\n[parameters]\nβ = { value = 2, about = "β = rate" }\n[initial]\nθ = 1'
    assert mottle.run(mottle.loads(text), until=1).final["θ"].mean == pytest.approx(math.exp(-2), rel=1e-5)


def test_lines_come_in_any_order_and_functions_nest():
    equations = "du/dt = f(w, 2)\nf(a, b) = g(a)*b\nw = c + 1\ng(u) = u^2\nc = 2"
    assert last(model(equations, run={"until": 1})) == pytest.approx(18)


def test_sums_keep_the_order_typed():
    assert value_of("u + 1 - u", {"u": 1e20}) == 0
    assert value_of("u - u + 1", {"u": 1e20}) == 1


def test_a_very_long_sum_needs_no_recursion():
    assert value_of(" + ".join(["u"] * 3000), {"u": 2}) == 6000


PIECES = [*"uD()+-*/^,<[]t1 ", "\n", "laplace(", "div(", "grad(", "f(", "delay(", "at(", "shift(", "not ", "0", "="]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES) | st.characters(codec="utf-8"), max_size=9).map("".join))
def test_any_equation_gives_a_system_or_a_model_error(text):
    try:
        system = discretise(model(f"f(w) = w\ndu/dt = D*{text}", parameters={"D": 1}, cells=[3]))
    except mottle.ModelError as error:
        assert str(error).startswith("<model>")
    except mottle.ModelWarning:
        pass
    else:
        assert "u" in system.rates
