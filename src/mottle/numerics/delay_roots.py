"""The leading roots of a large, sparse delay equation. Its past is held at Chebyshev points, which makes it a flow."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator

from mottle.errors import SolverError
from mottle.numerics.characteristic import characteristic_roots
from mottle.numerics.linear import balance, norm, rescaled, within_loops
from mottle.numerics.linear_system import Linear

_MOST_DENSE = 8


def leading_roots(linear: Linear, eigenvalues: Callable[[Any, float], Any]) -> Any:
    """`eigenvalues` gives the sorted eigenvalues of a matrix, from a bound on the frequency of those that grow."""
    links, _ = within_loops(sum(map(abs, linear.past.values()), abs(linear.now)))
    logs = balance(links, linear.cells)
    now = rescaled(linear.now.multiply(links != 0), logs)
    past = {lag: rescaled(matrix.multiply(links != 0), logs) for lag, matrix in linear.past.items()}
    past = {lag: matrix for lag, matrix in past.items() if matrix.count_nonzero()}
    frequency = norm(now - now.T) / 2 + sum(map(norm, past.values()))
    edge = float((abs(now).sum(1) + 2 * np.minimum(now.diagonal(), 0)).max())
    if not past:
        return eigenvalues(now, max(frequency, edge))
    if now.shape[0] <= _MOST_DENSE:
        roots = characteristic_roots({lag: matrix.toarray() for lag, matrix in {0.0: now, **past}.items()})
        roots = roots[np.isfinite(roots)]
        return roots[np.lexsort((-roots.imag, -roots.real))]
    longest, most = max(past), 48
    for points in sorted({min(16 + math.ceil(frequency * longest), most), most}):
        times = longest * (np.cos(np.pi * np.arange(points + 1) / points) - 1) / 2
        curve = BarycentricInterpolator(times, np.eye(points + 1), rng=0)
        slopes = curve.derivative(times)
        roots = eigenvalues(_flow(now, past, curve, slopes), max(frequency, edge + frequency))[:60]
        true = np.array([_resolved(root, slopes, longest) for root in roots])
        if true.any() and (true[0] or roots[0].real < 0):
            return roots[true]
    raise SolverError("the delay is too long, beside the model's rates, for its stability to be resolved.")


def _flow(now: Any, past: dict[float, Any], curve: Any, slopes: Any) -> Any:
    remembered = np.flatnonzero(sum(abs(matrix).sum(0) for matrix in past.values()))
    pick = sparse.eye_array(now.shape[0], format="csr")[remembered]
    own = sum((curve(-lag)[0] * matrix for lag, matrix in past.items()), now)
    recalled = sum(sparse.kron(curve(-lag)[None, 1:], matrix @ pick.T, "csr") for lag, matrix in past.items())
    handed = sparse.kron(slopes[1:, 1:], sparse.eye_array(len(remembered)), "csr")
    return sparse.block_array([[own, recalled], [sparse.kron(slopes[1:, :1], pick, "csr"), handed]], format="csr")


@np.errstate(all="ignore")
def _resolved(root: complex, slopes: Any, longest: float) -> bool:
    """Whether the points hold exp(root t) well. The other eigenvalues belong to the points, not to the model."""
    held = np.linalg.lstsq(root * np.eye(len(slopes) - 1) - slopes[1:, 1:], slopes[1:, 0])[0][-1]
    exact = np.exp(-root * longest)
    return bool(abs(held - exact) < 1e-7 * max(abs(exact), 1) and np.isfinite(exact))
