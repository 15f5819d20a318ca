"""Solving with a singular Jacobian, whose roots are not isolated but lie along a family."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mottle.numerics.arrays import Array, Sparse
from mottle.numerics.bordered import BorderedOperator
from mottle.numerics.sparse import norm

# Pivots stay on the diagonal almost always. That keeps the fill low, and leaves an unknown that nothing feeds at 0.
_PIVOTING = 1e-6
_PROJECTIONS = 3  # each shrinks what is left along the null space by the share that rounding gives it


class ConstrainedOperator:
    """A matrix that acts on the vectors x with `rows` x = 0, such as the changes that keep some totals.

    It solves the bordered system [[matrix - shift, columns], [rows, 0]], whose columns take up the equations that the
    rows make redundant. The `shift` must be tiny. It only lets a singular matrix be factorised.
    """

    direct = True

    def __init__(self, matrix: Sparse, shift: float, rows: Sparse | None = None, columns: Sparse | None = None) -> None:
        self.matrix, self.shift = matrix, shift
        size = matrix.shape[0]
        rows = sparse.csr_array((0, size)) if rows is None else rows
        columns = rows.T if columns is None else columns
        # As large as the matrix, the rows are chosen as pivots before the tiny ones that the shift leaves.
        rows = (norm(matrix) or 1.0) * rows
        self._totals = np.zeros(rows.shape[0])
        self._bordered = BorderedOperator(matrix - shift * sparse.eye_array(size), columns, rows, _PIVOTING)

    def apply(self, vector: Array) -> Array:
        return np.asarray(self.matrix @ vector)

    def solve(self, right_side: Array) -> Array:
        return self._bordered.solve(np.concatenate([right_side, self._totals]))[: len(right_side)]

    def null_part(self, vector: Array) -> Array:
        """The part of a vector along the eigenvectors whose eigenvalues are smaller than the shift."""
        return -self.shift * self.solve(vector)

    def is_singular(self) -> bool:
        """Whether it has such an eigenvector, besides those that the rows rule out."""
        probe = self.null_part(np.random.default_rng(0).uniform(1, 2, self.matrix.shape[0]))
        return bool(np.abs(self.null_part(probe)).max() > 0.5 * np.abs(probe).max())


@dataclass(frozen=True)
class GroupInverse:
    """Solves with a singular operator on all but its null space, so that Newton's method does not slide along a family.

    The Jacobian at a fold has a null vector too, and this would hide it. So never use it to follow a branch.
    """

    operator: ConstrainedOperator
    direct = True

    def apply(self, vector: Array) -> Array:
        return self.operator.apply(vector)

    def solve(self, right_side: Array) -> Array:
        solution = self.operator.solve(right_side)
        for _ in range(_PROJECTIONS):
            solution = solution - self.operator.null_part(solution)
        return solution
