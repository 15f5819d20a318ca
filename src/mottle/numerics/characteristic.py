"""The rightmost roots of det(z - sum of A exp(-z lag)) = 0, which decide the stability of a delay equation.

Chebyshev collocation of the past gives them roughly (Breda, Maset and Vermiglio, 2005), and Newton's method exactly.
Many small equations are solved at once, such as one for each wavenumber.
"""

from collections.abc import Mapping

import numpy as np

from mottle.errors import SolverError
from mottle.numerics.arrays import Array, BoolArray, ComplexArray, InexactArray
from mottle.numerics.delay import ChebyshevPast

Matrices = Mapping[float, InexactArray]  # for each lag, a stack of matrices; that of the present has the lag 0

_EXTRA_ROOTS = 4
_POINTS = (12, 18, 28, 44, 70, 110)  # to choose from, so that many equations share one collocation
_BATCH = 64  # equations whose generators are held at once
_MOST_NEWTON_STEPS = 40
_SETTLED = 1e-14  # a relative step after which a root is left alone
# A double root is found only to the square root of the rounding. Roots are accepted, and told apart, to this share.
_ROOT_PRECISION = 1e-7
_STEPS_LEFT = 10  # Newton's method crawls to a multiple root, and stops short of it by up to so many of its last steps
_ROUNDING = 1e-14  # of each term of the characteristic matrix
_PART_WAY = 0.14**0.5  # from 0 to a root; it is irrational, so as not to land on another root


def characteristic_roots(matrices: Matrices) -> ComplexArray:
    """For each of the equations, a few more roots than it has unknowns, rightmost first. Missing ones are -inf."""
    *shape, _, size = matrices[0.0].shape
    matrices = {lag: matrix.reshape(-1, size, size) for lag, matrix in matrices.items()}
    points = _points_needed(matrices)
    roots = np.empty((len(points), size + _EXTRA_ROOTS), complex)
    for count in np.unique(points):
        collocation = ChebyshevPast(max(matrices), int(count))
        alike = np.flatnonzero(points == count)
        for rows in np.array_split(alike, len(alike) // _BATCH + 1):
            batch = {lag: matrix[rows] for lag, matrix in matrices.items()}
            guesses = np.hstack([_rough_roots(batch, collocation), np.linalg.eigvals(batch[0.0])])
            roots[rows] = _distinct(*_polished(batch, guesses), batch)
    if np.isneginf(roots[:, 0].real).any():
        raise SolverError("no characteristic root of the delay equation was found. Try a shorter or a gamma delay.")
    return roots.reshape(*shape, -1)


def are_zero(matrices: Matrices, roots: ComplexArray) -> BoolArray:
    """Which roots of one equation are 0 but for rounding: on the way there, the determinant is lost in its terms."""
    is_zero = np.asarray(np.abs(roots) * max(matrices) < 1)  # rounding moves none further
    z = _PART_WAY * roots[is_zero, None, None]
    terms = [z * np.eye(len(matrices[0.0])), *(-matrix * np.exp(-z * lag) for lag, matrix in matrices.items())]
    value, size = np.sum(terms, 0), np.abs(terms).sum(0)
    # By Jacobi's formula, the inverse says by what share each entry moves the determinant.
    regular = np.isfinite(np.linalg.slogdet(value)[1])
    condition = np.full(len(z), np.inf)
    condition[regular] = np.einsum("nji,nij->n", np.abs(np.linalg.inv(value[regular])), size[regular])
    is_zero[is_zero] = _ROUNDING * condition > 1
    return is_zero


def _points_needed(matrices: Matrices) -> Array:
    """For each equation, about one point for each radian that a growing root can turn within the longest delay."""
    now = matrices[0.0]
    couplings = sum(np.abs(matrix) for lag, matrix in matrices.items() if lag)
    couplings = couplings + np.where(np.eye(now.shape[-1]), np.abs(now.imag), np.abs(now))
    radians = np.abs(np.linalg.eigvals(couplings)).max(-1) * max(matrices)
    return np.asarray(np.take(_POINTS, np.searchsorted(_POINTS, 9 + 0.7 * radians), mode="clip"))


def _rough_roots(matrices: Matrices, collocation: ChebyshevPast) -> ComplexArray:
    """The rightmost eigenvalues of the collocation, which is made about a bound on the roots."""
    size = matrices[0.0].shape[-1]
    shift = _bound_on_the_left(matrices)[:, None, None]
    shifted = {lag: matrix * np.exp(-shift * lag) for lag, matrix in matrices.items()}
    shifted[0.0] = matrices[0.0] - shift * np.eye(size)
    roots = np.linalg.eigvals(_generator(shifted, collocation)) + shift[:, 0] + 0j
    # Roots that turn too fast for the points are artefacts, wherever they lie.
    heights = np.where(np.abs(roots.imag) * collocation.span < 2 * collocation.points, roots.real, -np.inf)
    return np.take_along_axis(roots, np.argsort(-heights)[:, : size + 2 * _EXTRA_ROOTS], 1)


def _bound_on_the_left(matrices: Matrices) -> Array:
    """A bound on the roots, if they all lie far to the left, else 0. Collocation is accurate only near its origin.

    No root lies to the right of the one that the equation would have if all its couplings were positive.
    """
    now, longest = matrices[0.0], max(matrices)
    positive = np.where(np.eye(now.shape[-1]), now.real, np.abs(now))

    def is_a_bound(rate: Array) -> Array:
        past = sum(np.abs(matrix) * np.exp(-rate * lag)[:, None, None] for lag, matrix in matrices.items() if lag)
        return np.asarray(np.linalg.eigvals(positive + past).real.max(-1) < rate)

    rate = np.zeros(len(now))
    if is_a_bound(rate - 1 / longest).any():
        for step in 2.0 ** np.arange(6, -1, -1) / longest:
            rate = np.where(is_a_bound(rate - step), rate - step, rate)
    return rate


def _generator(matrices: Matrices, collocation: ChebyshevPast) -> InexactArray:
    """The equation as an ordinary one: the present, then the past of each delayed unknown at Chebyshev points."""
    now, points = matrices[0.0], collocation.points
    size = now.shape[-1]
    delayed = np.flatnonzero(np.any([matrix.any((0, 1)) for lag, matrix in matrices.items() if lag], 0))
    total = size + points * len(delayed)
    generator = np.zeros((len(now), total, total), np.result_type(*matrices.values()))
    generator[:, :size, :size] = now
    for count, unknown in enumerate(delayed):
        past = np.append(unknown, size + count * points + np.arange(points))
        generator[:, past[1:, None], past] = collocation.differentiation[1:]
        for lag in matrices.keys() - {0.0}:
            generator[:, :size, past] += matrices[lag][:, :, unknown, None] * collocation.interpolation(lag)
    return generator


@np.errstate(all="ignore")
def _polished(matrices: Matrices, guesses: ComplexArray) -> tuple[ComplexArray, Array]:
    """Newton's method on the determinant, from each guess: the roots, and the length of the last step to each.

    A guess that does not settle becomes -inf.
    """
    identity, longest = np.eye(matrices[0.0].shape[-1]), max(matrices)
    roots = guesses.copy()
    last_steps = np.full(roots.shape, np.inf)
    moving = np.ones(roots.shape, bool)
    for _ in range(_MOST_NEWTON_STEPS):
        rows = np.nonzero(moving)[0]
        z = roots[moving][:, None, None]
        safe = np.maximum(z.real, -300 / longest) + 1j * z.imag  # 0 times an overflow must stay 0
        terms = {lag: matrix[rows] * np.exp(-safe * lag) for lag, matrix in matrices.items()}
        value = z * identity - sum(terms.values())
        slope = identity + sum(lag * term for lag, term in terms.items())
        log_determinant = np.linalg.slogdet(value)[1]
        regular = np.isfinite(log_determinant)
        # By Jacobi's formula, the derivative of the determinant's logarithm is a trace.
        step = np.where(np.isneginf(log_determinant), 0j, np.nan)
        step[regular] = 1 / np.trace(np.linalg.solve(value[regular], slope[regular]), axis1=1, axis2=2)
        roots[moving] -= step
        last_steps[moving] = np.abs(step) / (np.abs(z.ravel()) + 1 / longest)
        moving = last_steps > _SETTLED
        if not moving.any():
            break
    return np.where(last_steps < _ROOT_PRECISION, roots, -np.inf), last_steps * (np.abs(roots) + 1 / longest)


def _distinct(roots: ComplexArray, last_steps: Array, matrices: Matrices) -> ComplexArray:
    """The best copy of each root, rightmost first. Those of a real equation are made exact conjugate pairs."""
    best_first = np.argsort(last_steps, kind="stable")
    roots = np.take_along_axis(roots, best_first, 1)
    last_steps = np.take_along_axis(last_steps, best_first, 1)
    is_real = not any(map(np.iscomplexobj, matrices.values()))
    with np.errstate(invalid="ignore"):
        margins = _ROOT_PRECISION * (np.abs(roots) + 1e-3 / max(matrices)) + _STEPS_LEFT * last_steps
        if is_real:
            roots = roots.real + 1j * np.where(np.abs(roots.imag) > margins, np.abs(roots.imag), 0)
        repeated = np.tril(np.abs(roots[:, :, None] - roots[:, None]) <= margins[:, :, None], -1).any(-1)
    roots = np.where(repeated, -np.inf, roots)
    if is_real:
        roots = np.hstack([roots, np.where(roots.imag > 0, roots.conj(), -np.inf)])
    order = np.argsort(-roots.real, kind="stable")[:, : matrices[0.0].shape[-1] + _EXTRA_ROOTS]
    return np.take_along_axis(roots, order, 1)
