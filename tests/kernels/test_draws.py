"""Normal draws: their law, their independence, and the same numbers from NumPy and from any vectors."""

import numpy as np
import pytest
from helpers import model
from scipy import stats

from mottle.discrete import randomness
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import SEED, STEPS, Inputs
from mottle.kernels import jit
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import Set, repeat
from mottle.language.tree import field, node, scalar


def normals(shape, name="u", seed=0, step=0):
    return evaluate([randomness.normal(name, STEPS)], Inputs(shape), {SEED: seed, STEPS: step})[0]


@pytest.mark.parametrize(
    ("cells", "vector_bytes", "single", "has_fma"),
    [
        ([3, 601], 32, False, True),
        ([9001], 64, True, True),
        ([5, 1], 32, False, True),
        ([2, 3, 7], 16, False, False),
    ],
)
def test_machine_code_draws_what_numpy_draws(monkeypatch, cells, vector_bytes, single, has_fma):
    monkeypatch.setattr(jit, "vector_bytes", lambda: vector_bytes)
    monkeypatch.setattr(jit, "has_fma", lambda: has_fma)
    system = discretise(
        model("n = randn()\nu[t+1] = n + rand() + laplace(u)", cells=cells, boundary={"u": {"outside": "n"}})
    )
    machine = Machine(Layout.fitting(system.shape, system.rates.values(), single), system.inputs)
    machine.run(machine.compile([Set({field("result"): system.rates["u"]})]))
    [expected] = evaluate([system.rates["u"]], system.inputs, {field("u"): 0.0})
    np.testing.assert_allclose(machine[field("result")], expected, rtol=0, atol=3e-6 if single else 2e-14)


def test_moments_and_tails_of_a_hundred_million_draws():
    cells, steps, levels = 4096, 25_000, [1, 2, 3, 4, 4.5, 5, 5.5, 6.5]
    draw = randomness.normal("u", STEPS)
    terms = [draw, draw**2, draw**3, draw**4, *(abs(draw) > level for level in levels)]
    totals = [scalar(f"total {n}") for n in range(len(terms))]
    machine = Machine(Layout.fitting((cells,), []), Inputs((cells,)))
    add = Set({total: total + node("sum", term) for total, term in zip(totals, terms, strict=True)})
    machine.run(machine.compile(repeat(STEPS, steps, add)))
    found, count = np.array([machine[total] for total in totals]), cells * steps
    assert (np.abs(found[:4] / count - [0, 1, 0, 3]) < 4 * np.sqrt(np.array([1, 2, 15, 96]) / count)).all()
    least, most = stats.binom.interval(1 - 1e-4, count, 2 * stats.norm.sf(levels))
    assert ((least <= found[4:]) & (found[4:] <= most)).all()


def test_cells_steps_streams_and_seeds_are_independent():
    shape = (400, 1001)
    own = normals(shape)
    pairs = [(own[:, :-1:2], own[:, 1::2]), (own[:, 1::2], own[:, 2::2]), (own[:, :-2], own[:, 2:])]
    pairs += [(own[:-1], own[1:]), (own, normals(shape, step=1)), (own, normals(shape, "v"))]
    pairs += [(own, normals(shape, seed=1)), (normals(shape, step=1), normals(shape, seed=1))]
    for pair in pairs:
        counts, _, _ = np.histogram2d(*(stats.norm.cdf(side).ravel() for side in pair), 16, [[0, 1]] * 2)
        assert stats.chisquare(counts.ravel()).pvalue > 1e-3
    power = np.abs(np.fft.rfft2(own)[:, 1:]) ** 2 / own.size  # exponential, if no two cells are correlated
    assert power.max() < np.log(power.size * 1e3)


def test_what_is_drawn_once_is_as_in_the_first_release():
    """A saved run draws its parameters again when it is resumed."""
    system = discretise(model("du/dt = K", {"u": "rand()"}, parameters={"K": "randn()"}, cells=[2, 3]))
    found = system.initial("u")[1, 2], system.inputs.fields["K"][1, 2]
    np.testing.assert_allclose(found, [0.06357400026958271, 0.3555688692709422], rtol=1e-14)
