"""Which weighted sums of some functions are always 0, judged from samples of their values."""

import numpy as np

from mottle.numerics.arrays import Array, IndexArray

_VANISHES = 1e-13  # a sum this small beside its terms is rounding
_NO_WEIGHT = 1e-8  # a smaller weight, in the functions' own units, is the rounding of the decomposition
_LEAST_WEIGHTS = (_NO_WEIGHT, 1e-11, 1e-14)  # that are kept, in turn, until a sum vanishes
_HOLDS = 1e-10  # of its terms: the most that a true sum may leave in any one sample
_UNDERFLOW = 1e-200  # of their usual size: terms this small may have lost digits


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
    weights, pivots = _null_space(values / units, sizes / units)
    return np.where(np.abs(weights) > _NO_WEIGHT, weights, 0) / units * units[pivots, None], pivots


def exact_vanishing_sums(values: Array, sizes: Array, usual_sizes: Array) -> Array:
    """The rows of `vanishing_sums`, for samples that are spread over very many decades. Each begins with a 1.

    `usual_sizes` are those of the functions at some one place. A slow function may have a tiny weight in these units,
    so each sum is fitted again in its own, and is kept only if it vanishes in every sample.
    """
    units = np.where(np.isfinite(usual_sizes) & (usual_sizes > 0), usual_sizes, 1.0)
    with np.errstate(all="ignore"):
        values, sizes = values / units, sizes / units
    usable = (np.isfinite(values) & np.isfinite(sizes)).all(1) & (sizes.max(1) > _UNDERFLOW)
    if not usable.any():
        return vanishing_sums(values, sizes)[0]
    values, sizes = values[usable], sizes[usable]
    found = []
    for rough in _null_space(values, sizes)[0]:
        for least in _LEAST_WEIGHTS:
            weights = _refitted(np.where(np.abs(rough) > least * np.abs(rough).max(), rough, 0), values, sizes)
            if (np.abs(values @ weights) <= _HOLDS * sizes @ np.abs(weights) + _UNDERFLOW).all():
                found.append(weights / units / (weights / units)[np.flatnonzero(weights)[0]])
                break
    return np.reshape(found, (-1, len(units)))


def _null_space(values: Array, sizes: Array) -> tuple[Array, IndexArray]:
    """The weights that cancel the values to within rounding, in reduced echelon form, and their pivot columns."""
    count = values.shape[1]
    scaled = values / sizes.max(1, keepdims=True)
    padded = np.vstack([scaled, np.zeros((count, count))])  # so that there is a singular value for every column
    _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
    return _reduced_echelon_form(directions[singular_values < _VANISHES])


def _refitted(weights: Array, values: Array, sizes: Array) -> Array:
    """The weights after a relative correction by least squares, with each sample in units of this sum's own terms."""
    terms = sizes @ np.abs(weights)
    shares = (values * weights)[terms > _UNDERFLOW] / terms[terms > _UNDERFLOW, None]
    is_free = (weights != 0) & (np.arange(len(weights)) != np.abs(weights).argmax())
    refitted = weights.copy()
    refitted[is_free] *= 1 + np.linalg.lstsq(shares[:, is_free], -shares.sum(1))[0]
    return refitted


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
