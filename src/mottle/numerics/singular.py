"""Solving with a singular Jacobian, whose roots are not isolated but lie along a family."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mottle.numerics.arrays import Array, Sparse
from mottle.numerics.bordered import BorderedOperator
from mottle.numerics.linear import Operator
from mottle.numerics.sparse import SparseOperator, norm

# Pivots stay on the diagonal almost always. That keeps the fill low, and leaves an unknown that nothing feeds at 0.
_PIVOTING = 1e-6
_LEAST_SHARE = 1e-10  # of a row's noise that each of its equations takes, so that the columns stay independent
_PROJECTIONS = 3  # each shrinks what is left along the null space by the share that rounding gives it


class ConstrainedOperator:
    """A matrix that acts on the vectors x with `rows` x = 0, such as the changes that keep some totals.

    It solves the bordered system [[matrix - shift, columns], [rows, 0]]. The `shift` must be tiny, and only lets a
    singular matrix be factorised. Each row makes one equation redundant, but for the rounding errors of the right side.
    The columns take those up, sharing them among the equations in proportion to their own `noise`.
    """

    def __init__(self, matrix: Sparse, shift: float, rows: Sparse | None = None, noise: Array | None = None) -> None:
        self.matrix, self.shift = matrix, shift
        size = matrix.shape[0]
        shifted = matrix - shift * sparse.eye_array(size)
        self._totals = np.zeros(0 if rows is None else rows.shape[0])
        self._operator: Operator
        if rows is None or not rows.shape[0]:
            self._operator = SparseOperator(shifted, _PIVOTING)
            return
        columns = rows.T if noise is None else _columns_by_noise(rows, noise)
        # As large as the matrix, the rows are chosen as pivots before the tiny ones that the shift leaves.
        self._operator = BorderedOperator(shifted, columns, (norm(matrix) or 1.0) * rows, _PIVOTING)

    def apply(self, vector: Array) -> Array:
        return np.asarray(self.matrix @ vector)

    def solve(self, right_side: Array) -> Array:
        return self._operator.solve(np.concatenate([right_side, self._totals]))[: len(right_side)]

    def null_part(self, vector: Array) -> Array:
        """The part of a vector along the eigenvectors whose eigenvalues are smaller than the shift."""
        return -self.shift * self.solve(vector)

    def is_singular(self) -> bool:
        """Whether it has such an eigenvector, besides those that the rows rule out."""
        probe = self.null_part(np.random.default_rng(0).uniform(1, 2, self.matrix.shape[0]))
        return bool(np.abs(self.null_part(probe)).max() > 0.5 * np.abs(probe).max())


def _columns_by_noise(rows: Sparse, noise: Array) -> Sparse:
    """The transpose of the rows, with each equation weighted so that it takes a share like its own noise.

    Otherwise the rounding of abundant species would swamp the equation of a scarce one.
    """
    row_noise = abs(rows) @ noise
    rows = sparse.diags_array(1 / np.where(row_noise > 0, row_noise, 1.0)) @ rows
    weights = abs(rows).max(0).toarray().ravel()
    weights[weights == 0] = 1.0  # of the equations that are in no row
    shares = np.maximum(weights * noise, _LEAST_SHARE)
    columns = sparse.diags_array(shares / weights) @ sparse.diags_array(1 / weights) @ rows.T
    return columns @ sparse.diags_array(1 / abs(columns).max(0).toarray().ravel())


@dataclass(frozen=True)
class GroupInverse:
    """Solves with a singular operator on all but its null space, so that Newton's method does not slide along a family.

    The Jacobian at a fold has a null vector too, and this would hide it. So never use it to follow a branch.
    """

    operator: ConstrainedOperator

    def apply(self, vector: Array) -> Array:
        return self.operator.apply(vector)

    def solve(self, right_side: Array) -> Array:
        solution = self.operator.solve(right_side)
        for _ in range(_PROJECTIONS):
            solution = solution - self.operator.null_part(solution)
        return solution
