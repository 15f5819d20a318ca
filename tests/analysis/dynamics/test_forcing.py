"""The period of the forcing, as read from the equations."""

import math

import pytest
from scipy.special import ellipk

import mottle
from mottle.analysis.dynamics.forcing import forcing_period
from mottle.discrete.assembly import discretise

LINE = "[space]\ncells = [8]\nsize = [8]"


def period_of(equations: str, rest: str = "") -> float | None:
    return forcing_period(discretise(mottle.loads(f'equations = """\n{equations}\n"""\n[initial]\nu = 1\n{rest}')))


@pytest.mark.parametrize(
    ("equations", "rest", "period"),
    [
        ("du/dt = -u", "", None),
        ("du/dt = cos(2*pi*(t - 30)/365) - u", "", 365),
        ("du/dt = sin(t)^2 - u", "", math.pi),
        ("du/dt = sin(t)^3 - u", "", 2 * math.pi),
        ("du/dt = u*sin(t)*cos(t)", "", math.pi),
        ("du/dt = abs(sin(t)) - u", "", math.pi),
        ("du/dt = cos(2*t) + (cos(t) > 0.999999)", "", 2 * math.pi),
        ("du/dt = sin(2*t) + cos(3*t)", "", 2 * math.pi),
        ("du/dt = sin(t + sin(t/2) - u)", "", 4 * math.pi),
        ("du/dt = (mod(t, 7) < 5) * sin(2*pi*t/365)", "", 7 * 365),
        ("du/dt = t/3 - floor(t/3)", "", 3),
        ("du/dt = mod(floor(t/7), 2)", "", 14),
        ("du/dt = sn(t, 0.5)", "", 4 * ellipk(0.5)),
        ("du/dt = u*sn(t, 0.5)^2", "", 2 * ellipk(0.5)),
        ("du/dt = b*cos(2*pi*t)", "[parameters]\nb = 0", 1),
        ("du/dt = cos(t) + b*cos(pi*t) + b*exp(t)", "[parameters]\nb = 0", 2 * math.pi),
        ("du/dt = -u*b", '[parameters]\nb = "1 + cos(t/2)"', 4 * math.pi),
        ("du/dt = -u", '[[events]]\nevery = 2.5\nset = { u = "u + 1" }', 2.5),
        ("du/dt = sin(pi*t)^2", '[[events]]\nevery = 1.5\nset = { u = "u/2" }', 3),
        ("du/dt = laplace(u*cos(x - t))", LINE, 2 * math.pi),
        ("K(r) = exp(-r^2)\ndu/dt = convolve(u, K) - u", LINE, None),
        ("K(r) = exp(-r^2*(2 + sin(t)))\ndu/dt = convolve(u, K) - u", LINE, 2 * math.pi),
        ("u[t+1] = u*(2 + (-1)^t)", "", 2),
        ("u[t+1] = u + sin(2*pi*t/2.5)", "", 5),
    ],
)
def test_period(equations, rest, period):
    assert period_of(equations, rest) == (period and pytest.approx(period, rel=1e-13))


def test_a_table_has_a_period_only_if_it_repeats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "terms.csv").write_text("day,contact\n0,1\n100,2\n")
    table = '[parameters]\nb = { file = "terms.csv", column = "contact", time = "day"'
    assert period_of("du/dt = -b*u", table + ", repeat = 365 }") == 365
    with pytest.raises(mottle.ModelError, match="repeat"):
        period_of("du/dt = -b*u", table + " }")


@pytest.mark.parametrize(
    ("equations", "rest"),
    [
        ("du/dt = t*u", ""),
        ("du/dt = sin(t^2)", ""),
        ("du/dt = sin(u*t)", ""),
        ("du/dt = sin(t) + (t > 1e6)", ""),
        ("du/dt = sin(t) + sin(sqrt(2)*t)", ""),
        ("du/dt = sn(t, 1)", ""),
        ("u[t+1] = sin(t)", ""),
        ("du/dt = sin(t)", "[[events]]\nat = 3\nset = { u = 0 }"),
    ],
)
def test_no_period(equations, rest):
    with pytest.raises(mottle.ModelError, match="no period"):
        period_of(equations, rest)
