"""The principal eigenvalue of a matrix with no negative entry off its diagonal, by Noda's iteration (1971)."""

import numpy as np
from scipy import sparse

from mottle.errors import SolverError
from mottle.numerics.arrays import ROUND_OFF, Array, IndexArray, Sparse
from mottle.numerics.balancing import irreducible_part, rescaled
from mottle.numerics.sparse import norm, resolvent

_MOST_FACTORISATIONS = 300
_SOLVES = 12  # for each factorisation
_LEAST_ENTRY = 1e-250  # of the vector, which must stay positive


def is_metzler(matrix: Sparse) -> bool:
    """Whether no entry off the diagonal is negative, so that more of one unknown never lowers the rate of another."""
    entries = sparse.coo_array(matrix)
    return bool((entries.data[entries.row != entries.col] >= 0).all())


def principal_eigenvalue(matrix: Sparse, log_guess: Array | None = None) -> tuple[float, Array]:
    """The eigenvalue, and the logarithms of the eigenvector of each irreducible block, which serve as the next guess.

    For any positive x, the eigenvalue of a block lies between the least and the greatest (A x) / x (Collatz and
    Wielandt). The iteration ends when these bounds meet. It works in units of x, so it does not mind if x spans
    hundreds of powers of ten.
    """
    matrix, blocks = irreducible_part(matrix)
    logs = np.zeros(len(blocks)) if log_guess is None else log_guess
    for _ in range(_MOST_FACTORISATIONS):
        scaled = rescaled(matrix, logs)
        ratios = scaled.sum(1)
        upper_bound = float(ratios.max())
        lower_bound = float(-_largest_in_each(-ratios, blocks).min())
        # Logarithms far from 0 hold fewer digits of x.
        precision = ROUND_OFF * norm(scaled) * (16 + 4 * np.abs(logs).max())
        if upper_bound - lower_bound <= precision:
            return (upper_bound + lower_bound) / 2, logs
        inverse = resolvent(scaled, upper_bound + precision, pivoting=0.0)
        vector = np.ones(len(blocks))
        for _ in range(_SOLVES):
            vector = inverse.solve(vector)
            vector = np.maximum(vector / _largest_in_each(vector, blocks)[blocks], _LEAST_ENTRY)
        logs = logs + np.log(vector)
        logs = logs - _largest_in_each(logs, blocks)[blocks]
    raise SolverError("the principal eigenvalue did not converge. Try fewer cells, or a smaller domain.")


def _largest_in_each(values: Array, blocks: IndexArray) -> Array:
    largest = np.full(blocks.max() + 1, -np.inf)
    np.maximum.at(largest, blocks, values)
    return largest
