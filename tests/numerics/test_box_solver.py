"""The solution by transforms, against the stencil applied through the table of paddings."""

import numpy as np
import pytest

from mottle.discrete.padding import continuation
from mottle.numerics.box_solver import BoxSolver, angles, phase_count, symbol

RING, CLOSED, FIXED = ("wrap", "wrap"), ("mirror", "slope"), ("value", "value")
EDGES = [RING, CLOSED, FIXED, ("mirror", "value"), ("value", "mirror"), ("outside", "outside")]


def mean_at_reach(values, reach, edges):
    for axis, (steps, kinds) in enumerate(zip(reach, edges, strict=True)):
        along = np.moveaxis(values, axis, -1)
        rules = [continuation(np.arange(along.shape[-1]) + step, along.shape[-1], kinds) for step in (steps, -steps)]
        values = np.moveaxis(sum(rule.sign * along[..., rule.source] for rule in rules) / 2, -1, axis)
    return values


def solved(solver, right, weights, threads):
    values = right.copy()
    for phase in range(phase_count(right.shape)):
        for thread in range(threads):
            solver.solve(values, weights, 0.7, phase, thread, threads)
    return values


@pytest.mark.parametrize(
    ("shape", "edges"),
    [
        *(((cells,), [edges]) for cells in (1, 7) for edges in EDGES),
        *(((6, 5), [first, second]) for first in EDGES for second in (RING, FIXED)),
        ((3, 4, 5), [RING, CLOSED, RING]),
        ((4, 5, 3), [FIXED, RING, CLOSED]),
        ((331, 301), [CLOSED, RING]),
        ((2, 50_000), [RING, FIXED]),
    ],
)
def test_it_inverts_the_stencil_on_any_number_of_threads(shape, edges):
    random = np.random.default_rng(0)
    depth = 1 if ("outside", "outside") in edges else 2  # no image stands for a second cell outside
    reaches = list(np.ndindex(*[depth + 1] * len(shape)))
    weights, right = random.normal(size=len(reaches)).tolist(), random.normal(size=shape)
    solver = BoxSolver(shape, edges, reaches)
    solved(solver, right, [1.0] * len(reaches), 1)  # whose eigenvalues must not be used again
    x = solved(solver, right, weights, 1)
    highest = symbol(reaches, weights, list(map(angles, shape, edges))).max()
    applied = sum(w * mean_at_reach(x, reach, edges) for reach, w in zip(reaches, weights, strict=True))
    np.testing.assert_allclose(x - 0.7 * (applied - highest * x), right, atol=1e-12)
    np.testing.assert_array_equal(solved(solver, right, weights, 3), x)
