"""The leading eigenvalues of a linear system: those furthest right for a flow, and largest for a map."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from mottle.errors import SolverError
from mottle.numerics.delay_roots import leading_roots
from mottle.numerics.linear import balance, norm, rescaled, solver, within_loops
from mottle.numerics.linear_system import Linear

_COUNT = 6
_MOST_DENSE = 500
_SURVEY, _MOST_SEARCHES = 60, 6


def leading(linear: Linear) -> Any:
    """Up to `_COUNT` eigenvalues, the leading one first. With delays they are roots of the characteristic equation."""
    if linear.past:
        return leading_roots(linear, lambda matrix, frequency: _eigenvalues(matrix, False, frequency))[:_COUNT]
    matrix, _ = within_loops(linear.now)
    return _eigenvalues(rescaled(matrix, balance(matrix, linear.cells)), linear.discrete)[:_COUNT]


def _eigenvalues(matrix: Any, discrete: bool, frequency: float | None = None) -> Any:
    height = np.abs if discrete else np.real
    if matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()):
        values = matrix.diagonal().astype(complex)
    elif matrix.shape[0] <= _MOST_DENSE:
        values = np.linalg.eigvals(matrix.toarray()).astype(complex)
    else:
        values = _search(matrix, height, *(_survey_map(matrix) if discrete else _survey_flow(matrix, frequency)))
    values = values[np.argsort(-height(values))]
    # Of those that are level to rounding, as the modes of a damped string are, the slowest to turn comes first.
    levels = np.cumsum(-np.diff(height(values), prepend=np.inf) > 1e-12 * np.abs(values))
    return values[np.lexsort((-values.real, -values.imag, np.abs(values.imag), levels))]


def _survey_map(matrix: Any) -> tuple[Any, Any]:
    return _ritz(matrix.dot, matrix.shape[0], 2 * _SURVEY)


def _survey_flow(matrix: Any, frequency: float | None) -> tuple[Any, Any]:
    """Look from the right, from as far as an eigenvalue can be above the axis, so that oscillations are seen too."""
    if frequency is None:
        symmetric, frequency = (matrix + matrix.T) / 2, norm(matrix - matrix.T) / 2
        edge = float((abs(symmetric).sum(1) + 2 * np.minimum(symmetric.diagonal(), 0)).max())
    else:
        edge = frequency
    shift = edge + frequency + 1e-9 * norm(matrix)
    values, doubts = _ritz(solver(matrix, shift), matrix.shape[0], _SURVEY)
    return shift - 1 / values, doubts / np.abs(values) ** 2


def _ritz(apply: Callable[[Any], Any], size: int, steps: int) -> tuple[Any, Any]:
    """Arnoldi's estimates of an operator's outer eigenvalues, and how far out each may be."""
    basis, projected = np.empty((steps + 1, size)), np.zeros((steps + 1, steps))
    basis[0] = _start(size)
    for n in range(steps):
        vector = apply(basis[n])
        for _ in range(2):
            parts = basis[: n + 1] @ vector
            vector, projected[: n + 1, n] = vector - parts @ basis[: n + 1], projected[: n + 1, n] + parts
        projected[n + 1, n] = np.linalg.norm(vector)
        if projected[n + 1, n] <= 1e-13 * np.abs(projected[:, n]).max():
            break
        basis[n + 1] = vector / projected[n + 1, n]
    values, vectors = np.linalg.eig(projected[: n + 1, : n + 1])
    kept = (values != 0) & np.isfinite(values)
    return values[kept].astype(complex), projected[n + 1, n] * np.abs(vectors[-1, kept])


def _search(matrix: Any, height: Callable[[Any], Any], guesses: Any, doubts: Any) -> Any:
    """Find the eigenvalues just beyond the best guess, then beyond any other that could still be ahead of them."""
    guesses = guesses.real + 1j * np.abs(guesses.imag)
    found, open_ = np.empty(0, complex), np.ones(len(guesses), bool)
    for _ in range(_MOST_SEARCHES):
        best = np.flatnonzero(open_)[height(guesses[open_]).argmax()]
        guess = guesses[best]
        outward = guess / abs(guess) if height is np.abs else 1
        centre = guess + outward * (doubts[best] / 4 + 1e-9 * norm(matrix))
        near = _nearest(matrix, centre if centre.imag else centre.real)
        radius = np.abs(near - centre).max() * (1 + 1e-6) if len(near) else -1.0
        near = np.append(near, near[np.abs(near.conj() - centre) > radius].conj())
        inside = np.minimum(np.abs(found - centre), np.abs(found.conj() - centre)) <= radius
        found = np.append(found[~inside], near)
        if len(near):
            open_ &= np.abs(guesses - centre) > max(radius, abs(guess - centre) * 1.01)
            open_ &= height(guesses) + doubts / 4 > height(found).max()
        open_[best] = False
        if not open_.any():
            break
    if not len(found) or (open_ & (height(guesses) - doubts > height(found).max())).any():
        raise SolverError("the leading eigenvalues did not converge. Try fewer cells.")
    return found


def _nearest(matrix: Any, centre: Any) -> Any:
    size, kind = matrix.shape[0], type(centre)
    inverse = LinearOperator(matrix.shape, solver(matrix, centre), dtype=kind)
    try:
        values = eigs(inverse, _COUNT, v0=_start(size).astype(kind), tol=1e-10, maxiter=40, ncv=30)[0]
    except ArpackNoConvergence as partly:
        values = partly.eigenvalues
    except ArpackError:
        values = np.empty(0, complex)
    return centre - 1 / values


def _start(size: int) -> Any:
    vector = np.random.default_rng(0).normal(size=size)
    return vector / np.linalg.norm(vector)


def mode(matrix: Any, eigenvalue: complex, cells: int) -> Any:
    """The size of each entry of an eigenvector, the largest being 1, by inverse iteration."""
    logs = balance(matrix, cells)
    scaled = rescaled(matrix, logs)
    for margin in (1e-11, 1e-4, 1.0):  # along a one-way chain, a narrow margin overflows
        solve = solver(sparse.csr_array(scaled), eigenvalue + margin * (norm(scaled) or 1.0))
        vector = np.ones(len(logs), type(eigenvalue))
        with np.errstate(all="ignore"):
            for _ in range(6):
                vector = solve(vector)
                vector /= np.abs(vector).max()
            sizes = np.log(np.abs(vector)) + logs
        if not np.isnan(sizes).any():
            break
    return np.exp(sizes - sizes.max())
