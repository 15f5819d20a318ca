"""Linear operators that can be applied and solved. Those for sparse matrices are in `sparse.py` and `bordered.py`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mottle.errors import SolverError
from mottle.numerics.arrays import Array

_KRYLOV_VECTORS = 80
_KRYLOV_RESTARTS = 2


class SingularMatrix(SolverError):
    """A linear system has no unique solution."""

    def __init__(
        self, message: str = "a linear system is singular. Change a parameter slightly, or [initial]."
    ) -> None:
        super().__init__(message)


class Operator(Protocol):
    """A square matrix A, however it is held."""

    def apply(self, vector: Array) -> Array:
        """A times the vector."""

    def solve(self, right_side: Array) -> Array:
        """The x for which A x is the right side."""


class DenseOperator:
    """A small matrix, held whole.

    A singular value under `neutral` is taken for 0. Its left vector w is then a quantity that no A x can change, such
    as a conserved total. The row w·x = 0 is added to the system, so that the solution leaves that quantity alone. Only
    the first `constrained` unknowns take part in such rows.
    """

    def __init__(self, matrix: Array, neutral: float = 0.0, constrained: int | None = None) -> None:
        self.matrix = matrix
        try:
            left_vectors, singular_values, _ = np.linalg.svd(matrix)
            rows = left_vectors[:, singular_values < neutral].T
            if constrained is not None:
                rows[:, constrained:] = 0
            self._inverse = np.linalg.pinv(np.vstack([matrix, rows]), 1e-14)[:, : len(matrix)]
        except np.linalg.LinAlgError:  # an entry is not finite
            raise SingularMatrix from None

    def apply(self, vector: Array) -> Array:
        return self.matrix @ vector

    def solve(self, right_side: Array) -> Array:
        """The least-squares solution, if there is no exact one."""
        return self._inverse @ right_side


@dataclass(frozen=True)
class MatrixFreeOperator:
    """A matrix that is known only by its `product` with a vector.

    It is solved by GMRES (Saad and Schultz, 1986), until what is left of the right side is under the `relative` or the
    `absolute` tolerance. The number of products is limited, and at the limit the best solution so far is given.
    """

    product: Callable[[Array], Array]
    size: int
    relative: float = 1e-10
    absolute: float = 0.0

    def apply(self, vector: Array) -> Array:
        return self.product(vector)

    def solve(self, right_side: Array) -> Array:
        """The best solution that GMRES finds."""
        from scipy.sparse.linalg import LinearOperator, gmres  # slow to import

        operator = LinearOperator((self.size, self.size), self.product, dtype=float)
        solution, _ = gmres(
            operator,
            right_side,
            rtol=self.relative,
            atol=self.absolute,
            restart=_KRYLOV_VECTORS,
            maxiter=_KRYLOV_RESTARTS,
        )
        return np.asarray(solution)


def as_matrix(product: Callable[[Array], Array], size: int) -> Array:
    """The dense matrix of a linear function, from its product with each unit vector."""
    return np.transpose([product(unit) for unit in np.eye(size)])
