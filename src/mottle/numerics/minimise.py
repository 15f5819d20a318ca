"""The lowest point of a function on the unit cube: an even sample, a descent into each valley, and a polish."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from mottle.numerics.arrays import Array
from mottle.numerics.simplex import Found, descend, side_by_side

Costs = Callable[[Array], Array]  # of many points at once; infinite where there is none
_COST = attrgetter("cost")
_MOST_VALLEYS, _ROUGH, _SAME, _MOST_CANDIDATES, _MOST_RESTARTS = 6, 2e-3, 0.02, 500, 8
_DENT = 1e-6  # of the range of the costs


def sample(count: int, dimensions: int) -> Array:
    """The corners, if they are few, and then an additive sequence, which fills a cube evenly for any count."""
    if dimensions == 1:
        return np.linspace(0, 1, count)[:, None]
    corners: Any = np.indices([2] * dimensions).reshape(dimensions, -1).T if 2**dimensions <= count / 8 else []
    ratio = 2.0
    for _ in range(60):  # the generalised golden ratio
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    inner = (0.5 + np.outer(np.arange(count - len(corners)), ratio ** -np.arange(1.0, dimensions + 1))) % 1
    return np.vstack([inner, *corners])


def minima(costs_of: Costs, points: Array, tolerance: float) -> list[Found]:
    """The bottom of each valley found, lowest first. Only that one is taken to the tolerance."""
    count, dimensions = points.shape
    step = min(0.25, 0.7 * count ** (-1 / dimensions))
    rough = max(tolerance, min(_ROUGH, step / 16))

    def bottoms(starts: list[Array], step: float) -> list[Found]:
        return side_by_side([descend(start, step, rough, 100 * dimensions) for start in starts], costs_of)

    costs = costs_of(points)
    found = sorted(bottoms([points[n] for n in _valleys(points, costs)], step), key=_COST)
    # Good valleys often lie side by side, so look more closely around the best, for as long as that finds a better.
    for _ in range(_MOST_RESTARTS):
        best = found[0]
        low, high = np.clip([best.point - 2 * step, best.point + 2 * step], 0, 1)
        near = np.vstack([best.point, low + (high - low) * sample(max(count // 4, 2), dimensions)])
        found = sorted(found + bottoms([near[n] for n in _valleys(near, costs_of(near)) if n], step / 3), key=_COST)
        if np.abs(found[0].point - best.point).max() <= 4 * rough:
            break
    best, *others = found
    best = _polished(best, costs_of, rough, tolerance)
    # Where the worst is a plateau, as when a population has died out, rounding leaves dents in it.
    distinct, worst = [best], float(costs[np.isfinite(costs)].max(initial=best.cost))
    for other in others:
        if other.cost >= worst - _DENT * (worst - best.cost):
            break
        if all(np.abs(other.point - kept.point).max() > min(_SAME, step) for kept in distinct):
            distinct.append(other)
    return distinct[:_MOST_VALLEYS]


def _valleys(points: Array, costs: Array) -> list[int]:
    """The best of the sampled points that have no better one close by."""
    order = [n for n in np.argsort(costs, kind="stable")[:_MOST_CANDIDATES] if costs[n] < np.inf]
    starts, neighbours = [], 2 * points.shape[1]
    for rank, n in enumerate(order):
        distances = np.linalg.norm(points - points[n], axis=1)
        reach = np.sort(distances)[: neighbours + 1][-1]
        if not (distances[order[:rank]] <= reach * (1 + 1e-9)).any():
            starts.append(int(n))
        if len(starts) == _MOST_VALLEYS:
            break
    return starts


def _polished(best: Found, costs_of: Costs, step: float, tolerance: float) -> Found:
    """A simplex can stall on a ridge or a kink, so start afresh until a descent stays where it began."""
    for _ in range(_MOST_RESTARTS):
        [new] = side_by_side([descend(best.point, 2 * step, tolerance, 200 * len(best.point))], costs_of)
        best, moved = new, np.abs(new.point - best.point).max()
        if best.converged and moved <= 2 * step:
            break
    else:
        best = Found(best.point, best.cost, False)
    # What ends a hair from a bound most likely lies on it.
    snapped = np.where(np.minimum(best.point, 1 - best.point) <= 4 * tolerance, best.point.round(), best.point)
    [cost] = costs_of(snapped[None])
    return Found(snapped, float(cost), best.converged) if cost <= best.cost + 1e-9 * abs(best.cost) else best
