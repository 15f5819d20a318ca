"""The rightmost characteristic roots of a large, sparse delay equation.

They are eigenvalues of the ordinary equation that holds the past at Chebyshev points. Small equations go to
`characteristic.py`, which also polishes each root.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from mottle.errors import SolverError
from mottle.numerics.arrays import ComplexArray, Sparse
from mottle.numerics.balancing import irreducible_part, rescaled, symmetrising_units
from mottle.numerics.characteristic import characteristic_roots
from mottle.numerics.delay import ChebyshevPast
from mottle.numerics.eigen import frequency_bound, gershgorin_bound, sorted_eigenvalues
from mottle.numerics.linear_system import LinearSystem
from mottle.numerics.sparse import norm

_MOST_DENSE = 8  # unknowns
_FEWEST_POINTS = 16  # and one more for each radian that a growing root can turn within the delay
_MOST_POINTS = 48
_MOST_CANDIDATES = 60
_RESOLVED = 1e-7  # how closely the points must hold a root's own past for it to count as true


def rightmost_roots(system: LinearSystem, count: int) -> ComplexArray:
    """Up to `count` roots, the rightmost first."""
    now, past = _balanced(system)
    frequency = frequency_bound(now) + sum(map(norm, past.values()))
    if not past:
        return sorted_eigenvalues(now, count, discrete=False, bound=max(frequency, gershgorin_bound(now)))[:count]
    if now.shape[0] <= _MOST_DENSE:
        roots = characteristic_roots({lag: matrix.toarray() for lag, matrix in {0.0: now, **past}.items()})
        roots = roots[np.isfinite(roots)]
        return np.asarray(roots[np.lexsort((-roots.imag, -roots.real))][:count])
    bound = max(frequency, gershgorin_bound(now) + frequency)
    likely_points = min(_FEWEST_POINTS + math.ceil(frequency * max(past)), _MOST_POINTS)
    for points in sorted({likely_points, _MOST_POINTS}):
        collocation = ChebyshevPast(max(past), points)
        generator = _generator(now, past, collocation)
        roots = sorted_eigenvalues(generator, count, discrete=False, bound=bound)[:_MOST_CANDIDATES]
        resolved = np.array([_is_resolved(root, collocation) for root in roots])
        # An unresolved eigenvalue in the lead may stand for a true root, which matters only if it grows.
        if resolved.any() and (resolved[0] or roots[0].real < 0):
            return np.asarray(roots[resolved][:count])
    raise SolverError("the delay is too long, beside the model's rates, for its stability to be resolved.")


def _balanced(system: LinearSystem) -> tuple[Sparse, dict[float, Sparse]]:
    """The matrices in balanced units, without the links and the lags that cannot affect a root."""
    links, _ = irreducible_part(system.magnitudes)
    log_units = symmetrising_units(links, system.block)
    now = rescaled(system.now.multiply(links != 0), log_units)
    past = {lag: rescaled(matrix.multiply(links != 0), log_units) for lag, matrix in system.past.items()}
    return now, {lag: matrix for lag, matrix in past.items() if matrix.count_nonzero()}


def _generator(now: Sparse, past: Mapping[float, Sparse], collocation: ChebyshevPast) -> Sparse:
    """The matrix of the ordinary equation. Its unknowns are the present, then the delayed ones at each point."""
    delayed = np.flatnonzero(sum(abs(matrix).sum(0) for matrix in past.values()))
    select = sparse.eye_array(now.shape[0], format="csr")[delayed]
    weights = {lag: collocation.interpolation(lag) for lag in past}
    slopes = collocation.differentiation
    present_on_present = sum((weights[lag][0] * matrix for lag, matrix in past.items()), now)
    past_on_present = sum(sparse.kron(weights[lag][None, 1:], matrix @ select.T, "csr") for lag, matrix in past.items())
    present_on_past = sparse.kron(slopes[1:, :1], select, "csr")
    past_on_past = sparse.kron(slopes[1:, 1:], sparse.eye_array(len(delayed)), "csr")
    return sparse.block_array([[present_on_present, past_on_present], [present_on_past, past_on_past]], format="csr")


@np.errstate(all="ignore")
def _is_resolved(root: complex, collocation: ChebyshevPast) -> bool:
    """Whether the points hold exp(root t) well. The other eigenvalues belong to the points, not to the equation."""
    slopes = collocation.differentiation
    oldest = np.linalg.lstsq(root * np.eye(collocation.points) - slopes[1:, 1:], slopes[1:, 0])[0][-1]
    exact = np.exp(-root * collocation.span)
    return bool(abs(oldest - exact) < _RESOLVED * max(abs(exact), 1) and np.isfinite(exact))
