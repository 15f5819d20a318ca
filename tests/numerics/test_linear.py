"""Linear solves on plain matrices, against LAPACK on the same matrix held whole."""

import numpy as np
import pytest
from scipy import sparse

from mottle.numerics.bordered import BorderedOperator
from mottle.numerics.linear import DenseOperator, MatrixFreeOperator, SingularMatrix
from mottle.numerics.null_space import vanishing_sums
from mottle.numerics.singular import ConstrainedOperator, GroupInverse
from mottle.numerics.sparse import SparseOperator


def closed_diffusion(size):
    """The second difference with no flux at either end. Its rows and its columns add up to 0."""
    diagonal = np.r_[-1.0, np.full(size - 2, -2.0), -1.0]
    return sparse.diags_array([np.ones(size - 1), diagonal, np.ones(size - 1)], offsets=[-1, 0, 1], format="csr")


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_operator_solves_and_applies_alike(seed):
    random = np.random.default_rng(seed)
    matrix, right_side = random.normal(size=(30, 30)) + 12 * np.eye(30), random.normal(size=30)
    operators = [DenseOperator(matrix), SparseOperator(sparse.csr_array(matrix)), MatrixFreeOperator(matrix.dot, 30)]
    for operator in operators:
        np.testing.assert_allclose(operator.solve(right_side), np.linalg.solve(matrix, right_side), atol=1e-10)
        np.testing.assert_allclose(operator.apply(right_side), matrix @ right_side, atol=1e-12)


def test_a_singular_sparse_matrix_is_an_error():
    with pytest.raises(SingularMatrix):
        SparseOperator(sparse.csr_array(np.ones((2, 2))))


def test_a_dense_solve_leaves_a_neutral_total_alone():
    exchange = np.array([[-1.0, 3.0], [1.0, -3.0]])
    np.testing.assert_allclose(DenseOperator(exchange, neutral=1e-8).solve(np.array([2.0, -2.0])), [-0.5, 0.5])


@pytest.mark.parametrize("size", [40, 1200], ids=["short border", "long border"])
def test_a_border_makes_a_singular_matrix_solvable(size):
    matrix = closed_diffusion(size) - 1e-12 * sparse.eye_array(size)
    ones = sparse.csr_array(np.ones((1, size)))
    bordered = BorderedOperator(matrix, ones.T, ones)
    expected = np.random.default_rng(0).normal(size=size + 1)
    whole = np.block([[matrix.toarray(), np.ones((size, 1))], [np.ones((1, size)), 0]])
    np.testing.assert_allclose(bordered.solve(whole @ expected), expected, atol=1e-8)


@pytest.mark.parametrize("size", [40, 1200])
def test_a_constrained_solve_keeps_the_total_and_is_regular(size):
    wave = np.cos(np.pi * (np.arange(size) + 0.5) / size)
    eigenvalue = -4 * np.sin(np.pi / (2 * size)) ** 2
    constrained = ConstrainedOperator(closed_diffusion(size), 1e-14, sparse.csr_array(np.ones((1, size))))
    np.testing.assert_allclose(constrained.solve(eigenvalue * wave), wave, atol=1e-8)
    assert not constrained.is_singular()


def test_the_group_inverse_ignores_the_null_space():
    unconstrained = ConstrainedOperator(closed_diffusion(20), 1e-12)
    wave = np.cos(np.pi * (np.arange(20) + 0.5) / 20)
    assert unconstrained.is_singular()
    np.testing.assert_allclose(GroupInverse(unconstrained).solve(unconstrained.apply(wave + 5)), wave, atol=1e-9)


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e9, 1e-9, 1, 1e4]])
def test_the_totals_of_enzyme_kinetics_are_found_in_any_units(units):
    enzyme, substrate, bound = np.random.default_rng(0).uniform(0.1, 2, (3, 12))
    binding, turnover = enzyme * substrate - 0.5 * bound, 2 * bound
    rates = np.transpose([turnover - binding, -binding, binding - turnover, turnover]) * units
    weights, pivots = vanishing_sums(rates, np.abs(rates))
    assert list(pivots) == [0, 1]
    np.testing.assert_allclose(
        weights * units / np.array(units)[pivots, None], [[1, 0, 1, 0], [0, 1, 1, 1]], atol=1e-12
    )


def test_a_slow_leak_is_no_total():
    first, second = np.random.default_rng(0).uniform(0.1, 2, (2, 12))
    rates = np.transpose([second - first, first - second - 1e-9 * second])
    assert len(vanishing_sums(rates, np.abs(rates))[0]) == 0
