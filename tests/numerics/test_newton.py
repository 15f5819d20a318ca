"""Newton's method and the roots of one variable, on plain functions with known roots."""

import math

import numpy as np
import pytest
from scipy import sparse

from mottle.numerics.linear import DenseOperator, MatrixFreeOperator
from mottle.numerics.newton import NewtonLimits, NoConvergence, newton
from mottle.numerics.roots import bisect, expand_bracket, find_minimum, find_root
from mottle.numerics.sparse import SparseOperator

OPERATORS = {
    "dense": DenseOperator,
    "sparse": lambda matrix: SparseOperator(sparse.csr_array(matrix)),
    "matrix-free": lambda matrix: MatrixFreeOperator(matrix.dot, len(matrix), relative=1e-13),
}


class Plain:
    def __init__(self, residual, jacobian, operator=DenseOperator):
        self.residual, self._jacobian, self._operator = residual, jacobian, operator
        self.jacobians = 0

    def linearise(self, x):
        self.jacobians += 1
        return self._operator(np.atleast_2d(self._jacobian(x)))

    def scale(self, x):
        return np.ones(len(x))

    def noise(self, scale):
        return 1e-13 * scale


def bratu(cells, operator):
    """u'' + exp(u) = 0 with u = 0 at both ends, times the square of the spacing."""
    second = np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)
    square = (cells + 1.0) ** -2
    return Plain(lambda u: second @ u + square * np.exp(u), lambda u: second + square * np.diag(np.exp(u)), operator)


@pytest.mark.parametrize("kind", OPERATORS)
def test_bratus_problem_has_its_closed_form(kind):
    theta = find_root(lambda theta: theta - math.sqrt(2) * math.cosh(theta / 4), 0, 4, relative=1e-14)
    root = newton(bratu(49, OPERATORS[kind]), np.zeros(49), tolerance=1e-12)
    assert root.x[24] == pytest.approx(2 * math.log(math.cosh(theta / 4)), abs=1e-5)  # the error of the cells


@pytest.mark.parametrize("by_residual", [False, True])
@pytest.mark.parametrize("kind", OPERATORS)
def test_damping_reaches_a_root_that_full_steps_fly_past(kind, by_residual):
    problem = Plain(np.arctan, lambda x: 1 / (1 + x**2), OPERATORS[kind])
    root = newton(problem, np.array([10.0]), tolerance=1e-12, limits=NewtonLimits(by_residual))
    assert root.x == pytest.approx([0], abs=1e-12)
    with pytest.raises(NoConvergence, match="progress"):
        newton(problem, np.array([10.0]), tolerance=1e-12, limits=NewtonLimits(by_residual, least_damping=1))


def test_a_step_out_of_bounds_is_shortened():
    assert newton(Plain(np.log, lambda x: 1 / x), np.array([20.0]), tolerance=1e-12).x == pytest.approx([1])


def test_the_steps_do_not_depend_on_the_units_of_the_equations():
    def circle_and_parabola(weights):
        return Plain(
            lambda x: weights * np.array([x @ x - 4, x[0] ** 2 - x[1]]),
            lambda x: weights[:, None] * np.array([2 * x, [2 * x[0], -1]]),
            OPERATORS["sparse"],
        )

    start = np.array([0.1, 5.0])
    one, other = (newton(circle_and_parabola(np.array(w)), start, tolerance=1e-10) for w in ([1, 1], [2**-20, 2**-40]))
    assert one.steps == other.steps
    assert one.x[1] == other.x[1] == pytest.approx((math.sqrt(17) - 1) / 2)


def test_factors_are_kept_while_they_serve():
    problem = bratu(49, DenseOperator)
    assert newton(problem, np.zeros(49), tolerance=1e-12).steps > problem.jacobians == 1


def test_equations_without_a_root_are_not_solved_by_a_short_step():
    with pytest.raises(NoConvergence, match="no change"):
        newton(Plain(lambda x: 1 + 0 * x, lambda x: 0 * x), np.array([1.0]), tolerance=1e-10)
    with pytest.raises(NoConvergence):
        newton(Plain(lambda x: 1 + x**2, lambda x: 2 * x), np.array([0.7]), tolerance=1e-10)


def test_a_root_beyond_the_reach_is_refused():
    with pytest.raises(NoConvergence, match="nearby"):
        newton(Plain(lambda x: x - 5, np.ones_like), np.zeros(1), tolerance=1e-10, limits=NewtonLimits(reach=2))


def test_a_bracket_grows_until_it_holds_the_root_or_passes_its_limit():
    assert expand_bracket(lambda x: x < -20, -1.0, factor=4) == (-16, -64)
    assert expand_bracket(lambda x: False, 1.0, factor=4, limit=100) == (64, math.inf)


def test_a_minimum_between_two_ends():
    assert find_minimum(lambda s: s + 4 / s, 0.5, 9, absolute=1e-8) == pytest.approx((2, 4))


def test_many_brackets_are_halved_at_once():
    squares = np.array([2.0, 3.0, 5.0])
    inside, outside = bisect(lambda x: x * x < squares, np.zeros(3), np.full(3, 4.0), 40)
    assert (inside < np.sqrt(squares)).all() and (np.sqrt(squares) < outside).all()
    np.testing.assert_allclose(outside - inside, 4 * 2.0**-40)
