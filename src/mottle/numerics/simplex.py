"""Nelder and Mead's local search (1965) in the unit cube. It needs no derivatives, and survives points that fail.

It is a generator that yields the points it wants and is sent their costs, so that several searches can share each
round of a crew. SciPy's keeps the loop to itself. The coefficients are Gao and Han's (2012), for many dimensions.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.numerics.arrays import Array


@dataclass(frozen=True)
class Found:
    point: Array
    cost: float
    converged: bool


Search = Generator[Array, Array, Found]


def descend(start: Array, step: float, tolerance: float, most_rounds: int) -> Search:
    """From a simplex of the size `step`, until it is within `tolerance` on every axis."""
    size = max(len(start), 2)
    expansion, contraction, shrinking = 1 + 2 / size, 0.75 - 0.5 / size, 1 - 1 / size
    corners = np.vstack([start, start + np.diag(np.where(start > 0.5, -step, step))])
    costs = np.array((yield _folded(corners)))
    for _ in range(most_rounds):
        order = np.argsort(costs, kind="stable")
        corners, costs = corners[order], costs[order]
        if np.ptp(corners, axis=0).max() <= tolerance:
            return Found(_folded(corners[0]), float(costs[0]), True)
        centre = corners[:-1].mean(axis=0)
        away = centre - corners[-1]
        new = centre + away
        [cost] = yield _folded(new[None])
        if cost < costs[0] or cost >= costs[-2]:
            other = centre + away * (
                expansion if cost < costs[0] else contraction if cost < costs[-1] else -contraction
            )
            [other_cost] = yield _folded(other[None])
            if other_cost < min(cost, costs[-1]):
                new, cost = other, other_cost
            elif cost >= costs[0]:
                corners[1:] = corners[0] + shrinking * (corners[1:] - corners[0])
                costs[1:] = yield _folded(corners[1:])
                continue
        corners[-1], costs[-1] = new, cost
    return Found(_folded(corners[costs.argmin()]), float(costs.min()), False)


def _folded(points: Any) -> Array:
    """The simplex roams an unbounded space that is folded onto the cube, so it cannot be flattened against a wall."""
    return np.asarray(np.abs((points + 1) % 2 - 1))


def side_by_side(searches: list[Search], costs_of: Callable[[Array], Array]) -> list[Found]:
    wanted = {n: next(search) for n, search in enumerate(searches)}
    found: dict[int, Found] = {}
    while wanted:
        ends = np.cumsum([len(points) for points in wanted.values()])
        shares = np.split(costs_of(np.vstack(list(wanted.values()))), ends[:-1])
        for n, costs in zip(list(wanted), shares, strict=True):
            try:
                wanted[n] = searches[n].send(costs)
            except StopIteration as end:
                found[n] = end.value
                del wanted[n]
    return [found[n] for n in sorted(found)]
