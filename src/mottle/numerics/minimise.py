"""The lowest points of a function on the unit cube, found without derivatives.

1. The caller samples the cube evenly, with `sample`.
2. A simplex (simplex.py) descends roughly from each sample that is lower than its neighbours.
3. The neighbourhood of the best is sampled more finely, for as long as that finds a better valley.
4. The best alone is polished to the tolerance.
"""

from dataclasses import replace
from operator import attrgetter

import numpy as np

from mottle.numerics.arrays import Array
from mottle.numerics.simplex import Costs, LocalMinimum, nelder_mead, run_together

_COST = attrgetter("cost")
_MOST_VALLEYS = 6  # that are descended into from one sample, and that are given back
_MOST_CANDIDATES = 500  # only so many of the lowest samples are compared with their neighbours
_MOST_RESTARTS = 8  # of the closer look, and of the polish
_ROUGH_TOLERANCE = 2e-3  # of a first descent, unless the samples are so dense that it must be finer
_ROUGH_ROUNDS_AN_AXIS = 100
_FINE_ROUNDS_AN_AXIS = 200
_SAME_VALLEY = 0.02  # minima that are this close on every axis are one, unless the samples are closer still
# Where the worst is a plateau, as when a population has died out, rounding leaves dents in it. A minimum must lie
# deeper than this share of the range of the costs.
_DEEPEST_DENT = 1e-6
_SAME_COST = 1e-9  # a point is moved onto a bound unless its cost rises by more than this share


def sample(count: int, dimensions: int) -> Array:
    """Give `count` points that fill the unit cube evenly, one to a row. The corners come last, if they are few.

    The rest is the additive recurrence (Kronecker sequence) on the powers of the generalised golden ratio, which is
    even for any count.
    """
    if dimensions == 1:
        return np.linspace(0, 1, count)[:, None]
    corners: Array = np.empty((0, dimensions))
    if 2**dimensions <= count / 8:
        corners = np.indices([2] * dimensions, float).reshape(dimensions, -1).T
    ratio = 2.0
    for _ in range(60):  # converges to the root of x^(dimensions + 1) = x + 1
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    inner = (0.5 + np.outer(np.arange(count - len(corners)), ratio ** -np.arange(1.0, dimensions + 1))) % 1
    return np.vstack([inner, corners])


def minima(costs_of: Costs, points: Array, tolerance: float) -> list[LocalMinimum]:
    """Give the bottom of each valley that the sampled `points` show, lowest first. Only that one meets the tolerance.

    At least one of the points must have a finite cost. `costs_of` is asked for some points more than once.
    """
    count, dimensions = points.shape
    step = min(0.25, 0.7 * count ** (-1 / dimensions))  # a little under the distance between samples
    rough = max(tolerance, min(_ROUGH_TOLERANCE, step / 16))
    costs = costs_of(points)
    found = _descend_from(points[_valley_samples(points, costs)], costs_of, step, rough)
    best, *others = _look_closer(sorted(found, key=_COST), costs_of, max(count // 4, 2), step, rough)
    best = _snapped_to_bounds(_polished(best, costs_of, rough, tolerance), costs_of, tolerance)
    worst = float(costs[np.isfinite(costs)].max(initial=best.cost))
    return _distinct(best, others, worst, min(_SAME_VALLEY, step))


def _valley_samples(points: Array, costs: Array) -> list[int]:
    """Give the indices of the lowest samples that have no lower one among their neighbours, two to an axis."""
    order = [n for n in np.argsort(costs, kind="stable")[:_MOST_CANDIDATES] if costs[n] < np.inf]
    neighbours = 2 * points.shape[1]
    starts = []
    for rank, n in enumerate(order):
        distances = np.linalg.norm(points - points[n], axis=1)
        reach = np.sort(distances)[: neighbours + 1][-1] * (1 + 1e-9)  # with those that tie but for round-off
        if not (distances[order[:rank]] <= reach).any():
            starts.append(int(n))
        if len(starts) == _MOST_VALLEYS:
            break
    return starts


def _descend_from(starts: Array, costs_of: Costs, step: float, tolerance: float) -> list[LocalMinimum]:
    rounds = _ROUGH_ROUNDS_AN_AXIS * starts.shape[1]
    return run_together([nelder_mead(start, step, tolerance, rounds) for start in starts], costs_of)


def _look_closer(
    found: list[LocalMinimum], costs_of: Costs, count: int, step: float, tolerance: float
) -> list[LocalMinimum]:
    """Add the valleys that `count` samples around the best show, until the best stays. Good ones often lie together.

    The minima are given, and given back, lowest first.
    """
    for _ in range(_MOST_RESTARTS):
        best = found[0].point
        low, high = np.clip([best - 2 * step, best + 2 * step], 0, 1)
        near = np.vstack([best, low + (high - low) * sample(count, len(best))])
        new_valleys = [n for n in _valley_samples(near, costs_of(near)) if n != 0]
        found = sorted(found + _descend_from(near[new_valleys], costs_of, step / 3, tolerance), key=_COST)
        if np.abs(found[0].point - best).max() <= 4 * tolerance:
            break
    return found


def _polished(best: LocalMinimum, costs_of: Costs, rough: float, tolerance: float) -> LocalMinimum:
    """Take a minimum from the `rough` tolerance to the fine one.

    A simplex can stall on a ridge or a kink, so this starts afresh until a descent stays where it began.
    """
    step = 2 * rough
    rounds = _FINE_ROUNDS_AN_AXIS * len(best.point)
    for _ in range(_MOST_RESTARTS):
        start = best.point
        [best] = run_together([nelder_mead(start, step, tolerance, rounds)], costs_of)
        if best.converged and np.abs(best.point - start).max() <= step:
            return best
    return replace(best, converged=False)


def _snapped_to_bounds(best: LocalMinimum, costs_of: Costs, tolerance: float) -> LocalMinimum:
    """Move a minimum onto the bounds that it all but touches, unless it is worse there."""
    near_bound = np.minimum(best.point, 1 - best.point) <= 4 * tolerance
    snapped = np.where(near_bound, best.point.round(), best.point)
    [cost] = costs_of(snapped[None])
    if cost <= best.cost + _SAME_COST * abs(best.cost):
        return LocalMinimum(snapped, float(cost), best.converged)
    return best


def _distinct(best: LocalMinimum, others: list[LocalMinimum], worst: float, apart: float) -> list[LocalMinimum]:
    """Keep the best, and of the sorted `others` those that are no dents, and lie `apart` from every lower one."""
    kept = [best]
    for other in others:
        if other.cost >= worst - _DEEPEST_DENT * (worst - best.cost):
            break
        if all(np.abs(other.point - lower.point).max() > apart for lower in kept):
            kept.append(other)
    return kept[:_MOST_VALLEYS]
