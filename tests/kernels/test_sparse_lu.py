"""The compiled sparse factorisation, against LAPACK."""

import numpy as np
import pytest

from mottle.discrete.inputs import Inputs
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import Factorise, Solve
from mottle.language.tree import field, scalar
from mottle.numerics.elimination import elimination

SHIFT = scalar("shift")


@pytest.mark.parametrize(("size", "density"), [(1, 1), (7, 0.4), (24, 0), (25, 1), (43, 0.08)])
def test_it_solves_as_lapack_does_even_after_a_failure(size, density):
    random = np.random.default_rng(size)
    present = (random.random((size, size)) < density) | np.eye(size, dtype=bool)
    matrix, rights = random.normal(size=(size, size)) * present, random.normal(size=(2, size))
    pattern = tuple(map(tuple, np.argwhere(present).tolist()))
    entries = tuple(field(f"entry {place}") for place in pattern)
    vectors = tuple(tuple(field(f"vector {n} {row}") for row in range(size)) for n in range(2))
    machine = Machine(Layout.fitting((), []), Inputs(()))
    routine = machine.compile([Factorise(pattern, entries, SHIFT), Solve(pattern, vectors)])
    for shift in (np.nan, 9.0):
        machine[SHIFT] = shift
        for leaf, value in zip([*entries, *vectors[0], *vectors[1]], [*matrix[present], *rights.flat], strict=True):
            machine[leaf] = value
        machine.run(routine)
    expected = np.linalg.solve(9 * np.eye(size) - matrix, rights.T).T
    np.testing.assert_allclose([machine.numbers(vector) for vector in vectors], expected, rtol=1e-9, atol=1e-13)


def test_a_hub_is_eliminated_last_so_that_nothing_fills_in():
    star = np.eye(30, dtype=bool)
    star[0] = star[:, 0] = True
    order, filled = elimination(star)
    assert 0 in order[-2:]
    assert filled.sum() == star.sum()
