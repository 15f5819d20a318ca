"""The principal eigenvalue of a matrix with no negative entry off its diagonal, by Noda's iteration."""

from typing import Any

import numpy as np
from scipy import sparse

from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.numerics.linear import ROUND_OFF, norm, rescaled, solver, within_loops

_SOLVES = 12  # for each factorisation


def cooperative(matrix: Any) -> bool:
    """Whether more of any unknown never lowers the rate of another."""
    entries = sparse.coo_array(matrix)
    return bool((entries.data[entries.row != entries.col] >= 0).all())


def principal(matrix: Any, logs: Array | None = None) -> tuple[float, Array]:
    """The eigenvalue, and the logs of its eigenvector on each loop of the matrix, which serve as a guess next time.

    For any positive x, the eigenvalue of a loop lies between the least and the greatest (A x) / x. The iteration ends
    when these bounds meet. It works in units of x, so it does not mind if x spans hundreds of powers of ten.
    """
    matrix, loops = within_loops(matrix)
    logs = np.zeros(len(loops)) if logs is None else logs
    for _ in range(300):
        scaled = rescaled(matrix, logs)
        ratios = scaled.sum(1)
        high, low = float(ratios.max()), float(-_highest(-ratios, loops).min())
        # Logs far from 0 hold fewer digits of x.
        precision = ROUND_OFF * norm(scaled) * (16 + 4 * np.abs(logs).max())
        if high - low <= precision:
            return (high + low) / 2, logs
        solve, vector = solver(scaled, high + precision, 0.0), np.ones(len(loops))
        for _ in range(_SOLVES):
            vector = solve(vector)
            vector = np.maximum(vector / _highest(vector, loops)[loops], 1e-250)
        logs = logs + np.log(vector)
        logs = logs - _highest(logs, loops)[loops]
    raise SolverError("the principal eigenvalue did not converge. Try fewer cells, or a smaller domain.")


def _highest(values: Array, loops: Any) -> Array:
    highest = np.full(loops.max() + 1, -np.inf)
    np.maximum.at(highest, loops, values)
    return highest
