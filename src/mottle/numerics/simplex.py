"""Nelder and Mead's local search (1965) in the unit cube. It needs no derivatives, and survives points that fail.

A search is a generator, which yields the points that it wants and is sent their costs. So several searches can share
each round of a parallel evaluation, which SciPy's cannot, as it keeps the loop to itself. The coefficients are Gao and
Han's (2012), which suit many dimensions.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from mottle.numerics.arrays import Array


@dataclass(frozen=True)
class LocalMinimum:
    """Where a search ended. It has not `converged` if it ran out of rounds first."""

    point: Array
    cost: float
    converged: bool


Costs = Callable[[Array], Array]  # of many points, one to a row; infinite for a point that has none
Descent = Generator[Array, Array, LocalMinimum]


def nelder_mead(start: Array, step: float, tolerance: float, most_rounds: int) -> Descent:
    """Descend from a simplex with sides of length `step`, until it is within `tolerance` on every axis."""
    dimensions = max(len(start), 2)
    expansion = 1 + 2 / dimensions
    contraction = 0.75 - 0.5 / dimensions
    shrinking = 1 - 1 / dimensions
    inward = np.where(start > 0.5, -step, step)
    vertices = np.vstack([start, start + np.diag(inward)])
    costs = np.array((yield _folded(vertices)))
    for _ in range(most_rounds):
        order = np.argsort(costs, kind="stable")
        vertices = vertices[order]
        costs = costs[order]
        if np.ptp(vertices, axis=0).max() <= tolerance:
            return LocalMinimum(_folded(vertices[0]), float(costs[0]), converged=True)
        # Reflect the worst vertex through the centre of the others.
        centre = vertices[:-1].mean(axis=0)
        away = centre - vertices[-1]
        new = centre + away
        [cost] = yield _folded(new[None])
        is_best = cost < costs[0]
        if is_best or cost >= costs[-2]:
            # Try further out if it is the best, or else nearer the centre, on the side that is better.
            if is_best:
                reach = expansion
            elif cost < costs[-1]:
                reach = contraction
            else:
                reach = -contraction
            second = centre + away * reach
            [second_cost] = yield _folded(second[None])
            if second_cost < min(cost, costs[-1]):
                new = second
                cost = second_cost
            elif not is_best:
                # Nothing on that line helps, so shrink towards the best vertex.
                vertices[1:] = vertices[0] + shrinking * (vertices[1:] - vertices[0])
                costs[1:] = yield _folded(vertices[1:])
                continue
        vertices[-1] = new
        costs[-1] = cost
    return LocalMinimum(_folded(vertices[costs.argmin()]), float(costs.min()), converged=False)


def _folded(points: Array) -> Array:
    """Mirror points into the cube. The simplex itself roams freely, so it cannot be flattened against a wall."""
    return np.asarray(np.abs((points + 1) % 2 - 1))


def run_together(descents: list[Descent], costs_of: Costs) -> list[LocalMinimum]:
    """Run descents to their ends, with one call of `costs_of` for all the points that they want in a round."""
    wanted = {n: next(descent) for n, descent in enumerate(descents)}
    found: dict[int, LocalMinimum] = {}
    while wanted:
        ends = np.cumsum([len(points) for points in wanted.values()])
        shares = np.split(costs_of(np.vstack(list(wanted.values()))), ends[:-1])
        for n, costs in zip(list(wanted), shares, strict=True):
            try:
                wanted[n] = descents[n].send(costs)
            except StopIteration as end:
                found[n] = end.value
                del wanted[n]
    return [found[n] for n in sorted(found)]
