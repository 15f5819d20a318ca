"""Direct solves with sparse matrices."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.sparse.linalg import splu

from mottle.errors import SolverError
from mottle.numerics.arrays import Sparse
from mottle.numerics.linear import SingularMatrix

Number = TypeVar("Number", bound=np.inexact[Any])

# A wide kernel on a plane fills the factors anyway, and LAPACK is then several times faster than SuperLU.
_WIDE = 0.08  # the share of entries that are not 0
_SIZES_FOR_LAPACK = range(1001, 10_001)


class SparseOperator:
    """A real or complex sparse matrix with its LU factors.

    The diagonal entry stays the pivot unless it is under `pivoting` times the largest in its column. Stencils are
    nearly symmetric in shape, so the unknowns are ordered as for a symmetric matrix, which halves the fill.
    """

    def __init__(self, matrix: Sparse, pivoting: float = 1e-3) -> None:
        self.matrix = sparse.csc_array(matrix)
        try:
            self._solve = _factorise(self.matrix, pivoting)
        except (RuntimeError, LinAlgWarning):
            raise SingularMatrix from None
        except MemoryError:
            raise SolverError("there is not enough memory to factorise the Jacobian. Use fewer cells.") from None

    def apply(self, vector: NDArray[Number]) -> NDArray[Number]:
        return np.asarray(self.matrix @ vector)

    def solve(self, right_side: NDArray[Number]) -> NDArray[Number]:
        return np.asarray(self._solve(right_side))


def _factorise(matrix: Sparse, pivoting: float) -> Callable[..., object]:
    size = matrix.shape[0]
    if size in _SIZES_FOR_LAPACK and matrix.nnz > _WIDE * size**2:
        with warnings.catch_warnings(action="error", category=LinAlgWarning):
            factors = lu_factor(matrix.toarray(), overwrite_a=True, check_finite=False)
        return partial(lu_solve, factors, check_finite=False)
    solve: Callable[..., object] = splu(matrix, "MMD_AT_PLUS_A", pivoting, options={"SymmetricMode": True}).solve
    return solve


def resolvent(matrix: Sparse, shift: complex, pivoting: float = 1e-3) -> SparseOperator:
    """The operator shift·I - matrix. Its solves magnify the eigenvectors whose eigenvalues are near the shift."""
    return SparseOperator(shift * sparse.eye_array(matrix.shape[0]) - matrix, pivoting)


def norm(matrix: Sparse) -> float:
    """The largest sum of sizes along a row, which no eigenvalue exceeds."""
    return float(abs(matrix).sum(1).max())
