"""Sparse matrices: factorising them, and making their eigenvalues safe to compute."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from mottle.errors import SolverError
from mottle.numerics.arrays import Array

ROUND_OFF = float(np.finfo(float).eps)
# A wide kernel on a plane fills the factors anyway, and LAPACK is then several times faster.
_FEW, _MOST_FULL, _WIDE = 1000, 10_000, 0.08


def solver(matrix: Any, shift: complex, pivoting: float = 1e-3) -> Callable[[Any], Any]:
    """Solves (shift - matrix) x = b. Stencils are nearly symmetric in shape, and that ordering halves the fill."""
    shifted = sparse.csc_array(shift * sparse.eye_array(matrix.shape[0]) - matrix)
    size = shifted.shape[0]
    try:
        if _FEW < size <= _MOST_FULL and shifted.nnz > _WIDE * size**2:
            with warnings.catch_warnings(action="error", category=LinAlgWarning):
                return partial(lu_solve, lu_factor(shifted.toarray(), True, False), check_finite=False)
        factors = splu(shifted, "MMD_AT_PLUS_A", pivoting, options={"SymmetricMode": True})
    except (RuntimeError, LinAlgWarning):
        raise SolverError("a linear system is singular. Change a parameter slightly, or [initial].") from None
    except MemoryError:
        raise SolverError("there is not enough memory to factorise the Jacobian. Use fewer cells.") from None
    solve: Callable[[Any], Any] = factors.solve
    return solve


def norm(matrix: Any) -> float:
    return float(abs(matrix).sum(1).max())


def within_loops(matrix: Any) -> tuple[Any, Any]:
    """The matrix without its one-way links, which do not affect eigenvalues; and the loop that each row is in."""
    _, loops = csgraph.connected_components(matrix != 0, connection="strong")
    entries = sparse.coo_array(matrix)
    kept = (loops[entries.row] == loops[entries.col]) & (entries.data != 0)
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape), loops


def rescaled(matrix: Any, logs: Array) -> Any:
    """The same operator, with each unknown measured in units of exp(logs)."""
    entries = sparse.coo_array(matrix)
    factors = np.exp((logs[entries.col] - logs[entries.row]).clip(-300, 300))
    return sparse.csr_array((entries.data * factors, (entries.row, entries.col)), matrix.shape)


def balance(matrix: Any, cells: int) -> Array:
    """Logs of the units that make a matrix most nearly symmetric in size, by least squares.

    With drift an eigenvector spans many powers of ten, and without this, rounding alone moves its eigenvalue far.
    """
    sizes = abs(matrix - sparse.diags_array(matrix.diagonal()))
    pairs = sparse.coo_array(sizes.multiply(sizes.T))
    pairs.eliminate_zeros()
    unchanged = np.zeros(matrix.shape[0])
    if not pairs.nnz:
        return unchanged
    weights = np.sqrt(pairs.data)
    tilts = np.log(sparse.csr_array(sizes)[pairs.row, pairs.col] / weights)
    # Without drift, one unit for each species will do, and that saves a factorisation.
    drifts = (np.abs(tilts[pairs.row // cells == pairs.col // cells]) > 1e-9).any()
    units = np.arange(len(unchanged)) // (1 if drifts else cells)
    rows, columns, count = units[pairs.row], units[pairs.col], units[-1] + 1
    weights = weights * (rows != columns)
    degrees = np.bincount(rows, weights, count)
    links = sparse.csr_array((weights, (rows, columns)), (count, count))
    laplacian = links - sparse.diags_array(degrees * (1 + 1e-12) + (degrees == 0))
    logs: Array = solver(laplacian, 0.0, 0.0)(np.bincount(rows, weights * tilts, count))[units]
    return logs if rescaled(sizes, logs).sum() < sizes.sum() else unchanged
