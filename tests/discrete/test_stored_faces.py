"""Each flux once for a face, against the stencils in which both cells compute it."""

import numpy as np
import pytest
from helpers import last, model

from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import EULER_STEP, STEP
from mottle.discrete.linear import linearised
from mottle.language.tree import substitute, walk

CHEMOTAXIS = "du/dt = div((1 + x/9)*grad(u) - 4*u*grad(c)) + u*(1 - u)\ndc/dt = laplace(c) + u - c"
START = {"u": "rand()", "c": "rand()"}


@pytest.mark.parametrize(
    ("equations", "space", "is_shorter"),
    [
        (CHEMOTAXIS, {"boundary": "periodic"}, True),
        (CHEMOTAXIS, {"boundary": {"value": "y"}, "mask": "rand() < 0.8"}, True),
        (CHEMOTAXIS, {"boundary": {"u": "no-flux", "c": "periodic"}}, True),
        (CHEMOTAXIS, {"boundary": {"u": "periodic", "c": "absorbing"}}, False),
        ("du/dt = -div(u*(1 - u)*vector(dy(c), -dx(c)))\ndc/dt = 0", {"boundary": {"u": "outflow"}}, True),
        ("du/dt = -dx(c)\ndc/dt = -dx(c^2/(1 + u) + u^2)", {"boundary": "periodic"}, True),
    ],
)
def test_stored_faces_change_no_rate_and_no_tangent(equations, space, is_shorter):
    system = linearised(discretise(model(equations, START, cells=[7, 9], size=[5, 6], **space)))
    rates = list(system.rates.values())
    stored = substitute(rates, system.stored_faces)
    assert (len(walk(stored)) < 0.8 * len(walk(rates))) == is_shorter
    state = system.given(dict(zip(system.rates, np.random.default_rng(0).random((4, 7, 9)), strict=True)))
    for found, expected in zip(*(evaluate(roots, system.inputs, state) for roots in (stored, rates)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("space", [{"boundary": "periodic"}, {"mask": "sin(i/7) + sin(j/9) > -0.4"}])
def test_on_a_large_grid_they_give_numpys_steps_on_any_number_of_threads(space):
    run = {"method": "euler", "dt": 1e-5, "until": 1e-5, "frames": 2}
    built = model(
        CHEMOTAXIS.replace("+ u*(1 - u)", "+ noise()"), START, run=run, cells=[181, 171], size=[9, 9], **space
    )
    system = discretise(built)
    start = system.initial_state()
    [rate] = evaluate([system.rates["u"]], system.inputs, system.given(start) | {STEP: 1e-5, EULER_STEP: 1e-5})
    np.testing.assert_allclose(np.nan_to_num(last(built)), start["u"] + 1e-5 * rate, rtol=0, atol=1e-14)
    np.testing.assert_array_equal(last(built, until=1e-4, threads=1), last(built, until=1e-4, threads=3))
