"""A sparse matrix with extra rows and columns, such as those that hold conserved totals to their values."""

import numpy as np
from scipy import sparse

from mottle.numerics.arrays import Array, Sparse
from mottle.numerics.linear import SingularMatrix
from mottle.numerics.sparse import SparseOperator

# SuperLU's ordering takes a time that grows as the square of the longest row. Longer borders are kept from it.
_LONGEST_SPARSE_BORDER = 1000
_REFINEMENTS = 2  # with a shift of 1e-12 of the norm, each gains about four digits


class BorderedOperator:
    """The matrix [[A, columns], [rows, 0]]. It can be regular though A is singular, as at a fold or with a total.

    Short borders are factorised with A. Long ones are eliminated by blocks, which needs A to have factors of its own.
    So a singular A must come with a tiny shift of its diagonal. It is then very ill-conditioned, but iterative
    refinement wins the digits back (Govaerts and Pryce, 1990).
    """

    def __init__(self, matrix: Sparse, columns: Sparse, rows: Sparse, pivoting: float = 1e-3) -> None:
        self.matrix = sparse.block_array([[matrix, columns], [rows, None]], format="csr")
        lengths = np.maximum(np.diff(sparse.csr_array(rows).indptr), np.diff(sparse.csc_array(columns).indptr))
        self._long = np.concatenate([np.zeros(matrix.shape[0], bool), lengths > _LONGEST_SPARSE_BORDER])
        if not self._long.any():
            self._core = SparseOperator(self.matrix, pivoting)
            return
        long, short = np.flatnonzero(self._long), np.flatnonzero(~self._long)
        self._core = SparseOperator(self.matrix[short][:, short], pivoting)
        self._long_rows = self.matrix[long][:, short]
        self._responses = self._core.solve(self.matrix[short][:, long].toarray())
        self._schur_complement = self._long_rows @ self._responses

    def apply(self, vector: Array) -> Array:
        return np.asarray(self.matrix @ vector)

    def solve(self, right_side: Array) -> Array:
        solution = self._eliminate(right_side)
        for _ in range(_REFINEMENTS):
            solution = solution + self._eliminate(right_side - self.apply(solution))
        return solution

    def _eliminate(self, right_side: Array) -> Array:
        """Solve without the long borders, then add as much of each long column as satisfies the long rows."""
        if not self._long.any():
            return self._core.solve(right_side)
        unbordered = self._core.solve(right_side[~self._long])
        try:
            amounts = np.linalg.solve(self._schur_complement, self._long_rows @ unbordered - right_side[self._long])
        except np.linalg.LinAlgError:
            raise SingularMatrix from None
        solution = np.empty(len(right_side))
        solution[self._long] = amounts
        solution[~self._long] = unbordered - self._responses @ amounts
        return solution
