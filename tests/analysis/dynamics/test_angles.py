"""The periods of angles, against those that can be read off the equations."""

from math import pi, tau

import pytest
from respelling import SEEDS, respell

import mottle
from mottle.analysis.dynamics.angles import species_periods
from mottle.discrete.assembly import discretise

RING = 'space = { cells = [6], boundary = "periodic" }'
NETWORK = "space = { matrix = [[0, 1, 0], [1, 0, 2], [1, 1, 0]] }"
WRAP = '[[events]]\nwhen = "a > {}"\nset = {{ {} }}'


def model_of(equations: str, rest: str) -> mottle.Model:
    return mottle.loads(f'equations = """\n{equations.replace("; ", chr(10))}\n"""\ninitial = {{}}\n{rest}')


ANGLES = [
    ("da/dt = 2 - sin(a)", "", {"a": tau}),
    ("da/dt = 1000 + 1e-6*sin(pi*a/180)", "", {"a": 360}),
    ("da/dt = 1 + sin(2*pi*a/24) + cos(4*pi*a/24)", "", {"a": 24}),
    ("da/dt = 3 + sin(4*a) + sin(6*a) + sin(9*a)", "", {"a": tau}),
    ("da/dt = 2 + sin(a)^2", "", {"a": pi}),
    ("da/dt = 2 + sin(a)^4 + cos(a)^4", "", {"a": pi / 2}),
    ("da/dt = 2 + 4*cos(a)^3 - 3*cos(a)", "", {"a": tau / 3}),
    ("da/dt = 1/(2 + tan(3*a)^2)", "", {"a": pi / 3}),
    ("da/dt = 2 + sin(a + 0.3*sin(2*a))", "", {"a": tau}),
    ("da/dt = 2 + sin(2*a) + where(cos(a) > 0.9999, 1, 0)", "", {"a": tau}),
    ("da/dt = 1 + a - floor(a)", "", {"a": 1}),
    ("da/dt = 1 + mod(3*a, 2)", "", {"a": 2 / 3}),
    ("da/dt = 1 + K*(sin(a) + sin(2*a))", "parameters = { K = 0 }", {"a": tau}),
    ("da/dt = v; dv/dt = 1.2 - 0.1*v - sin(a) + cos(t)", "", {"a": tau}),
    ("da/dt = 1 + sin(3*b - 2*a); db/dt = 2 + sin(2*a - 3*b)", "", {"a": pi, "b": tau / 3}),
    ("da/dt = 1 + sin(delay(a, 2) - a)", "", {"a": tau}),
    ("da/dt = 1 + sin(a) + 0.1*noise()", "run = { dt = 0.1 }", {"a": tau}),
    ("da/dt = 1 + sin(shift(a, 1) - shift(a, -1))", RING, {"a": tau}),
    ("da/dt = 1 + sin(shift(a, 1) - a)^2", RING, {"a": pi}),
    ("da/dt = w + sin(atan2(mean(sin(a)), mean(cos(a))) - a)", RING + '\nparameters = { w = "randn()" }', {"a": tau}),
    ("da/dt = 2 + sin(n*a)", RING + '\nparameters = { n = "2 + mod(i, 2)" }', {"a": tau}),
    ("da/dt = cos(2*pi*a)*couple(sin(2*pi*a)) - sin(2*pi*a)*couple(cos(2*pi*a))", NETWORK, {"a": 1}),
    ("a[t+1] = a[t] + 0.3 - 0.1*sin(2*pi*a[t])", "", {"a": 1}),
    ("a[t+1] = mod(a[t] + 0.3 - 0.1*sin(4*pi*a[t]), 1)", "", {"a": 1}),
    ("a[t+1] = mod(2*a[t] + pi, 2*pi) - pi", "", {"a": tau}),
    ("a[t+1] = a[t] + 0.3 - floor(a[t] + 0.3)", "", {"a": 1}),
    ("p[t+1] = p[t] + sin(a[t]); a[t+1] = a[t] + p[t] + sin(a[t])", "", {"p": tau, "a": tau}),
    ("p[t+1] = p[t] + sin(a[t])^2; a[t+1] = a[t] + 2*p[t]", "", {"p": pi / 2, "a": pi}),
    ("p[t+1] = 0.5*p[t] + sin(a[t]); a[t+1] = mod(a[t] + p[t], 2*pi)", "", {"a": tau}),
    ("da/dt = 2 - cos(a)", WRAP.format("pi", 'a = "-pi"'), {"a": tau}),
    ("da/dt = 2 - cos(2*a) + s; ds/dt = -s", WRAP.format("2*pi", 'a = "a - 2*pi", s = "s + 1"'), {"a": tau}),
    ("da/dt = 0.3", WRAP.format(24, "a = 0"), {"a": 24}),
    ("da/dt = 2 - cos(a)", "[[events]]\nevery = 3\nset = { a = 0 }", {"a": tau}),
    ("da/dt = 1", '[[events]]\nevery = 3\nset = { a = "a + 0.1*sin(2*pi*a)" }', {"a": 1}),
]
NOT_ANGLES = [
    ("da/dt = sin(a) - 1e-6*a", ""),
    ("da/dt = 3 + sin(a) + sin(sqrt(2)*a)", ""),
    ("da/dt = sin(a*t) + sin(a^2)", ""),
    ("da/dt = sin(a) + where(a > 1000, 0, 2)", ""),
    ("da/dt = 2 + sin(a); db/dt = a - b", ""),
    ("da/dt = -a + 3*sin(delay(a, 1))", ""),
    ("a[t+1] = 0.9*sin(pi*a[t])", ""),
    ("a[t+1] = floor(2*a[t])", ""),
    ("a[t+1] = 0.7*mod(2*a[t], 1) + 0.3*mean(mod(2*a[t], 1))", RING),
    ("da/dt = 2 - a", WRAP.format(1, "a = 0")),
    ("da/dt = 2 + sin(a)", WRAP.format(5, "a = 0")),
    ("da/dt = v; dv/dt = 1", WRAP.format(0, 'a = -1e-9, v = "-0.9*v"')),
]


@pytest.mark.parametrize(("equations", "rest", "periods"), ANGLES + [(*each, {}) for each in NOT_ANGLES])
def test_periods_in_any_unit(equations, rest, periods):
    model = model_of(equations, rest)
    assert species_periods(discretise(model), cell_by_cell=True) == pytest.approx(periods, rel=1e-14)
    for seed in SEEDS:
        other = respell(model, seed)
        scaled = {other.names[name]: period * other.units[name] for name, period in periods.items()}
        assert species_periods(discretise(other.model)) == pytest.approx(scaled, rel=1e-13, abs=0)


def test_the_past_of_a_map_has_the_period_of_its_angle():
    system = discretise(model_of("a[t+1] = 2*a[t] - a[t-1] + sin(a[t])", ""))
    assert species_periods(system) == pytest.approx(dict.fromkeys(system.rates, tau))


def test_an_angle_that_diffuses_has_its_period_only_in_all_cells_at_once():
    system = discretise(model_of("da/dt = 2 - sin(a)^2 + laplace(a)", RING))
    assert species_periods(system) == pytest.approx({"a": pi})
    assert species_periods(system, cell_by_cell=True) == {}
