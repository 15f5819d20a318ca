"""The other tests here rest on `respell` giving the same model, so its rates are compared with the original's."""

import numpy as np
import pytest
from helpers import model
from respelling import respell

from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate

MODELS = {
    "transport": model(
        "f = u*v/(1 + u)\ndu/dt = div(2*grad(u) - u*grad(v)) + u*(1 + x - u) - f\ndv/dt = laplace(v) + f*cos(t) - v",
        {"u": "1 + x^2", "v": "2*u"},
        cells=[6],
        size=[3],
        boundary={"left": {"value": 1}, "u": {"right": {"inflow": "2 - u"}}},
    ),
    "kernel": model("K(d) = exp(-d^2)\nn[t+1] = integrate(n*(3 - n), K)", {"n": "x/9"}, cells=[20], size=[9]),
    "second order": model("d2p/dt2 = -p*(1 + p) - p_dot/3", {"p": 1, "p_dot": 2}),
}


def rates_at_start(built, time):
    system = discretise(built)
    rates = evaluate(system.rates.values(), system.inputs, system.given(system.initial_state(), time))
    return dict(zip(system.rates, rates, strict=True))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_a_respelt_model_has_the_same_rates_in_its_own_units(name, seed):
    other = respell(MODELS[name], seed)
    rates = rates_at_start(other.model, other.time)
    assert not set(rates) & set(MODELS[name].species)
    for species, rate in rates_at_start(MODELS[name], 1.0).items():
        np.testing.assert_allclose(rates[other.names[species]] * other.time / other.units[species], rate, rtol=1e-9)
