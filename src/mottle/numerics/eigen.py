"""The leading eigenvalues of a sparse matrix: those furthest right for a flow, and the largest for a map.

The matrix is first balanced. A small one is then solved whole. For a large one, a short Arnoldi run shows roughly where
the outer eigenvalues lie, and shift-and-invert iteration finds them exactly near each place that could hold the leader.
"""

from collections.abc import Callable

import numpy as np

from mottle.errors import SolverError
from mottle.numerics.arnoldi import largest_eigenpairs, random_direction, ritz_values
from mottle.numerics.arrays import ROUND_OFF, Array, ComplexArray, InexactArray, Sparse
from mottle.numerics.balancing import irreducible_part, rescaled, symmetrising_units
from mottle.numerics.sparse import norm, resolvent
from mottle.numerics.spectrum import Spectrum

# An eigenvalue of a balanced matrix is trusted to this share of the matrix's norm.
EIGENVALUE_ROUNDING = 300 * ROUND_OFF
_MOST_DENSE = 500  # unknowns
_SURVEY_STEPS = 60
_MOST_SHIFTS = 6
_LEVEL = 1e-12  # eigenvalues whose heights differ by less than this share of their size are equally stable
_CLEARANCE = 1e-9  # of the norm: a shift keeps this far from an eigenvalue, so that its matrix is not singular
_INVERSE_ITERATIONS = 6

Height = Callable[[ComplexArray], Array]


def leading(matrix: Sparse, count: int, *, discrete: bool, block: int = 1, vectors: bool = False) -> Spectrum:
    """Up to `count` eigenvalues with the least stable first, and if asked for, their eigenvectors.

    Of a large matrix, the first is the leader of all, and the others are the highest of those found on the way to it.
    The error is that of rounding alone. The unknowns come in runs of length `block` that share their units.
    """
    irreducible, _ = irreducible_part(matrix)
    balanced = rescaled(irreducible, symmetrising_units(irreducible, block))
    values = sorted_eigenvalues(balanced, count, discrete=discrete)[:count]
    error = EIGENVALUE_ROUNDING * norm(balanced)
    if not vectors:
        return Spectrum(values, error, discrete)
    # A start of its own for each, so that a repeated eigenvalue gets different vectors.
    starts = (random_direction(matrix.shape[0], seed) for seed in range(len(values)))
    columns = [eigenvector(matrix, complex(value), block, start) for value, start in zip(values, starts, strict=True)]
    return Spectrum(values, error, discrete, np.array(columns, complex).T)


def sorted_eigenvalues(matrix: Sparse, count: int, *, discrete: bool, bound: float | None = None) -> ComplexArray:
    """All the eigenvalues of a small balanced matrix, or about `count` of a large one, with the least stable first.

    For a flow, `bound` is one on the real and the imaginary part of those that grow. It is otherwise read from the
    matrix.
    """
    height: Height = np.abs if discrete else np.real
    if matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()):
        values = matrix.diagonal().astype(complex)
    elif matrix.shape[0] <= max(_MOST_DENSE, 4 * count):
        values = np.linalg.eigvals(matrix.toarray()).astype(complex)
    elif discrete:
        values = _search(matrix, count, discrete, *ritz_values(matrix.dot, matrix.shape[0], 2 * _SURVEY_STEPS))
    else:
        values = _search(matrix, count, discrete, *_survey_from_the_right(matrix, bound))
    values = values[np.argsort(-height(values))]
    # Of those that are level, as the modes of a damped string are, the slowest to turn comes first.
    levels = np.cumsum(-np.diff(height(values), prepend=np.inf) > _LEVEL * np.abs(values))
    return np.asarray(values[np.lexsort((-values.real, -values.imag, np.abs(values.imag), levels))])


def eigenvector(matrix: Sparse, eigenvalue: complex, block: int = 1, start: Array | None = None) -> InexactArray:
    """The eigenvector of a known eigenvalue by inverse iteration, with its largest entry 1. The usual start is flat."""
    log_units = symmetrising_units(matrix, block)
    balanced = rescaled(matrix, log_units)
    first = np.ones(len(log_units)) if start is None else start
    for margin in (1e-11, 1e-4, 1.0):  # along a one-way chain, a narrow margin overflows
        inverse = resolvent(balanced, eigenvalue + margin * (norm(balanced) or 1.0))
        vector = first.astype(type(eigenvalue))
        with np.errstate(all="ignore"):
            for _ in range(_INVERSE_ITERATIONS):
                vector = inverse.solve(vector)
                vector /= np.abs(vector).max()
            log_sizes = np.log(np.abs(vector)) + log_units  # the units themselves may overflow
        if not np.isnan(log_sizes).any():
            break
    phases = np.sign(vector)
    return np.asarray(phases / phases[log_sizes.argmax()] * np.exp(log_sizes - log_sizes.max()))


def gershgorin_bound(matrix: Sparse) -> float:
    """A number that the real part of no eigenvalue exceeds: the rightmost point of Gershgorin's discs."""
    return float((abs(matrix).sum(1) + 2 * np.minimum(matrix.diagonal(), 0)).max())


def frequency_bound(matrix: Sparse) -> float:
    """A number that the imaginary part of no eigenvalue exceeds (Bendixson's theorem)."""
    return norm(matrix - matrix.T) / 2


def _survey_from_the_right(matrix: Sparse, bound: float | None) -> tuple[ComplexArray, Array]:
    """Rough eigenvalues of a flow, and their errors.

    The shift lies as far to the right of them all as they can be above the axis, so that oscillations are seen too.
    """
    rightmost = gershgorin_bound((matrix + matrix.T) / 2) if bound is None else bound
    highest = frequency_bound(matrix) if bound is None else bound
    shift = rightmost + highest + _CLEARANCE * norm(matrix)
    values, residuals = ritz_values(resolvent(matrix, shift).solve, matrix.shape[0], _SURVEY_STEPS)
    return shift - 1 / values, residuals / np.abs(values) ** 2


def _search(matrix: Sparse, count: int, discrete: bool, guesses: ComplexArray, errors: Array) -> ComplexArray:
    """Find the eigenvalues just beyond the best guess, then beyond any other that could still be ahead of them."""
    height: Height = np.abs if discrete else np.real
    guesses = guesses.real + 1j * np.abs(guesses.imag)
    found = np.empty(0, complex)
    untried = np.ones(len(guesses), bool)
    for _ in range(_MOST_SHIFTS):
        best = np.flatnonzero(untried)[height(guesses[untried]).argmax()]
        guess = guesses[best]
        outward = guess / abs(guess) if discrete else 1
        shift = guess + outward * (errors[best] / 4 + _CLEARANCE * norm(matrix))
        near = _nearest(matrix, shift if shift.imag else shift.real, count)
        untried[best] = False
        if len(near):
            radius = np.abs(near - shift).max() * (1 + 1e-6)
            found = _merged(found, near, shift, radius)
            untried &= np.abs(guesses - shift) > max(radius, abs(guess - shift) * 1.01)
            untried &= height(guesses) + errors / 4 > height(found).max()
        if not untried.any():
            break
    if not len(found) or (untried & (height(guesses) - errors > height(found).max())).any():
        raise SolverError("the leading eigenvalues did not converge. Try fewer cells.")
    return found


def _merged(earlier: ComplexArray, near: ComplexArray, shift: complex, radius: float) -> ComplexArray:
    """The eigenvalues within a disc and their conjugates, with the earlier ones that lie outside it and its mirror."""
    conjugates = near[np.abs(near.conj() - shift) > radius].conj()
    found_again = np.minimum(np.abs(earlier - shift), np.abs(earlier.conj() - shift)) <= radius
    return np.concatenate([earlier[~found_again], near, conjugates])


def _nearest(matrix: Sparse, shift: complex, count: int) -> ComplexArray:
    """The eigenvalues nearest to a shift; fewer than `count` if some did not converge."""
    start = random_direction(matrix.shape[0]).astype(type(shift))
    inverse = resolvent(matrix, shift)
    pairs = largest_eigenpairs(inverse.solve, start, count, tolerance=1e-10, basis=2 * count + 18, restarts=40)
    return shift - 1 / pairs.values
