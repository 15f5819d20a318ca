"""The order in which to eliminate the unknowns of a sparse matrix, and the entries that this fills in."""

import numpy as np

from mottle.numerics.arrays import BoolArray, IndexArray


def elimination(pattern: BoolArray) -> tuple[IndexArray, BoolArray]:
    """An order of the diagonal pivots that keeps the factors sparse, and the pattern of L + U in that order.

    Each pivot is the one that changes the fewest entries (Markowitz, 1957).
    """
    filled = pattern | np.eye(len(pattern), dtype=bool)
    remaining = np.ones(len(pattern), bool)
    in_row, in_column = filled.sum(1) - 1, filled.sum(0) - 1  # the entries that remain, beside the diagonal
    order = np.empty(len(pattern), np.intp)
    for turn in range(len(pattern)):
        order[turn] = pivot = np.where(remaining, in_row * in_column, pattern.size).argmin()
        remaining[pivot] = False
        rows, columns = np.flatnonzero(filled[:, pivot] & remaining), np.flatnonzero(filled[pivot] & remaining)
        new = ~filled[np.ix_(rows, columns)]
        filled[np.ix_(rows, columns)] = True
        in_row[rows] += new.sum(1) - 1
        in_column[columns] += new.sum(0) - 1
    return order, filled[np.ix_(order, order)]
