"""The rightmost roots of det(z - sum of A exp(-z lag)) = 0, which decide the stability of a delay equation.

Chebyshev collocation of the past gives them roughly (Breda, Maset and Vermiglio, 2005), and Newton's method exactly.
"""

from typing import Any

import numpy as np

from mottle.errors import SolverError

_EXTRA_ROOTS = 4
_POINTS = (12, 18, 28, 44, 70, 110)


def characteristic_roots(matrices: dict[float, Any]) -> Any:
    """For stacks of matrices by lag, a few more roots than there are rows. Missing ones are -inf."""
    shape, size = matrices[0.0].shape[:-2], matrices[0.0].shape[-1]
    matrices = {lag: matrix.reshape(-1, size, size) for lag, matrix in matrices.items()}
    now = matrices[0.0]
    # No growing root turns faster than this, and the past needs about a point for each radian that it turns.
    coupling = sum(np.abs(matrix) for lag, matrix in matrices.items() if lag)
    coupling = coupling + np.where(np.eye(size), np.abs(now.imag), np.abs(now))
    turns = np.abs(np.linalg.eigvals(coupling)).max(-1) * max(matrices)
    levels = np.minimum(np.searchsorted(_POINTS, 9 + 0.7 * turns), len(_POINTS) - 1)
    roots = np.empty((len(now), size + _EXTRA_ROOTS), complex)
    for level in np.unique(levels):
        for rows in np.array_split(np.flatnonzero(levels == level), (levels == level).sum() // 64 + 1):
            some = {lag: matrix[rows] for lag, matrix in matrices.items()}
            shift = _damping(some)[:, None, None]
            shifted = {lag: m * np.exp(-shift * lag) if lag else m - shift * np.eye(size) for lag, m in some.items()}
            rough = np.linalg.eigvals(_generator(shifted, _POINTS[level])) + shift[:, 0] + 0j
            # Roots that turn too fast for the points are artefacts, wherever they lie.
            trusted = np.where(np.abs(rough.imag) * max(matrices) < 2 * _POINTS[level], rough.real, -np.inf)
            rough = np.take_along_axis(rough, np.argsort(-trusted)[:, : size + 2 * _EXTRA_ROOTS], 1)
            roots[rows] = _distinct(_polished(some, np.hstack([rough, np.linalg.eigvals(some[0.0])])), some)
    if np.isneginf(roots[:, 0].real).any():
        raise SolverError("no characteristic root of the delay equation was found. Try a shorter or a gamma delay.")
    return roots.reshape(*shape, -1)


def _damping(matrices: dict[float, Any]) -> Any:
    """A bound on the roots, if they all lie far to the left, else 0. Collocation is accurate only near its origin.

    No root lies to the right of the one that the equation would have if all its couplings were positive.
    """
    now, longest = matrices[0.0], max(matrices)
    now = np.where(np.eye(now.shape[-1]), now.real, np.abs(now))

    def bounds(rate: Any) -> Any:
        past = sum(np.abs(matrix) * np.exp(-rate * lag)[:, None, None] for lag, matrix in matrices.items() if lag)
        return np.linalg.eigvals(now + past).real.max(-1) < rate

    rate = np.zeros(len(now))
    if bounds(rate - 1 / longest).any():
        for step in 2.0 ** np.arange(6, -1, -1) / longest:
            rate = np.where(bounds(rate - step), rate - step, rate)
    return rate


def _generator(matrices: dict[float, Any], points: int) -> Any:
    """The equation as an ordinary one: the present, then the past of each delayed species at Chebyshev points."""
    now, longest = matrices[0.0], max(matrices)
    size, x = now.shape[-1], np.cos(np.pi * np.arange(points + 1) / points)
    basis = np.polynomial.chebyshev
    to_series = np.linalg.inv(basis.chebvander(x, points))
    slope = basis.chebvander(x, points - 1) @ basis.chebder(to_series) * 2 / longest
    delayed = np.flatnonzero(np.any([matrix.any((0, 1)) for lag, matrix in matrices.items() if lag], 0))
    whole = np.zeros((len(now), *[size + points * len(delayed)] * 2), np.result_type(*matrices.values()))
    whole[:, :size, :size] = now
    for count, species in enumerate(delayed):
        past = np.append(species, size + count * points + np.arange(points))
        whole[:, past[1:, None], past] = slope[1:]
        for lag in matrices.keys() - {0.0}:
            reading = basis.chebvander(1 - 2 * lag / longest, points) @ to_series
            whole[:, :size, past] += matrices[lag][:, :, species, None] * reading
    return whole


def _polished(matrices: dict[float, Any], roots: Any) -> Any:
    """Newton's method on the determinant. A guess that does not settle becomes -inf."""
    identity, roots = np.eye(matrices[0.0].shape[-1]), roots.copy()
    steps, moving = np.full(roots.shape, np.inf), np.ones(roots.shape, bool)
    with np.errstate(all="ignore"):
        for _ in range(40):
            rows, z = np.nonzero(moving)[0], roots[moving][:, None, None]
            safe = np.maximum(z.real, -300 / max(matrices)) + 1j * z.imag  # 0 times an overflow must stay 0
            terms = {lag: matrix[rows] * np.exp(-safe * lag) for lag, matrix in matrices.items()}
            value = z * identity - sum(terms.values())
            slope = identity + sum(lag * term for lag, term in terms.items())
            logarithm = np.linalg.slogdet(value)[1]
            step, regular = np.where(np.isneginf(logarithm), 0j, np.nan), np.isfinite(logarithm)
            step[regular] = 1 / np.trace(np.linalg.solve(value[regular], slope[regular]), axis1=1, axis2=2)
            roots[moving] -= step
            steps[moving] = np.abs(step) / (np.abs(z.ravel()) + 1 / max(matrices))
            moving = steps > 1e-14
            if not moving.any():
                break
    return np.where(steps < 1e-7, roots, -np.inf)


def _distinct(roots: Any, matrices: dict[float, Any]) -> Any:
    with np.errstate(invalid="ignore"):
        near = 1e-7 * (np.abs(roots) + 1e-3 / max(matrices))
        if not any(map(np.iscomplexobj, matrices.values())):  # then the roots come in exact conjugate pairs
            roots = roots.real + 1j * np.where(np.abs(roots.imag) > near, np.abs(roots.imag), 0)
        repeated = np.tril(np.abs(roots[:, :, None] - roots[:, None]) <= near[:, :, None], -1).any(-1)
    roots = np.where(repeated, -np.inf, roots)
    if not any(map(np.iscomplexobj, matrices.values())):
        roots = np.hstack([roots, np.where(roots.imag > 0, roots.conj(), -np.inf)])
    order = np.argsort(-roots.real, kind="stable")[:, : matrices[0.0].shape[-1] + _EXTRA_ROOTS]
    return np.take_along_axis(roots, order, 1)
