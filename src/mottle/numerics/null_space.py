"""Which weighted sums of some functions are always 0, judged from samples of their values."""

import numpy as np

from mottle.numerics.arrays import Array, IndexArray

_VANISHES = 1e-13  # a sum this small beside its terms is rounding
_NO_WEIGHT = 1e-8  # a smaller weight, in the functions' own units, is the rounding of the decomposition


def vanishing_sums(values: Array, sizes: Array) -> tuple[Array, IndexArray]:
    """A row of weights for each independent sum, in reduced echelon form; and the column in which each has its 1.

    `values` has a row for each sample and a column for each function. `sizes` says how large the terms of each value
    were, by which its rounding is judged. So the answer does not depend on the units of the functions.
    """
    count = values.shape[1]
    usable = (np.isfinite(values) & np.isfinite(sizes)).all(1) & sizes.any(1)
    if not usable.any():
        all_vanish = not np.any(values)
        pivots = np.arange(count if all_vanish else 0)
        return np.eye(count)[pivots], pivots
    values, sizes = values[usable], sizes[usable]
    units = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T])
    scaled = values / units / (sizes / units).max(1, keepdims=True)
    padded = np.vstack([scaled, np.zeros((count, count))])  # so that there is a singular value for every column
    _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
    weights, pivots = _reduced_echelon_form(directions[singular_values < _VANISHES])
    return np.where(np.abs(weights) > _NO_WEIGHT, weights, 0) / units * units[pivots, None], pivots


def _reduced_echelon_form(rows: Array) -> tuple[Array, IndexArray]:
    """Gauss–Jordan elimination of independent rows, with the pivot column of each."""
    rows = rows.copy()
    pivots = np.zeros(len(rows), np.intp)
    for row in range(len(rows)):
        pivot = pivots[row] = np.argmax(np.abs(rows[row:]).max(0) > _NO_WEIGHT)
        best = row + int(np.abs(rows[row:, pivot]).argmax())
        rows[[row, best]] = rows[[best, row]]
        lead = rows[row] / rows[row, pivot]
        rows -= np.outer(rows[:, pivot], lead)
        rows[row] = lead
    return rows, pivots
