"""Where a function of one variable changes sign, or is least."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from mottle.numerics.arrays import Array, BoolArray

_MOST_INTERPOLATED = 5  # points: a polynomial of higher degree gains little, and reaches further for a kink


def expand_bracket(
    is_beyond: Callable[[float], bool], first: float, factor: float, limit: float = math.inf
) -> tuple[float, float]:
    """Go out from 0 to `first`, and on by this factor, until a point is beyond the root. Give the last two points.

    The second is infinite if the search passed `limit` in size without finding such a point.
    """
    inner, outer = 0.0, first
    while not is_beyond(outer):
        inner, outer = outer, factor * outer
        if abs(outer) > limit or math.isinf(outer):
            return inner, math.copysign(math.inf, first)
    return inner, outer


def find_root(
    function: Callable[[float], float], one_end: float, other_end: float, *, relative: float, absolute: float = 0.0
) -> float:
    """The root of a continuous function that has opposite signs at two ends, by Brent's method (1973)."""
    from scipy.optimize import brentq  # slow to import

    finest = 4 * np.finfo(float).eps  # SciPy refuses a smaller relative tolerance, and an absolute one of 0
    return float(brentq(function, one_end, other_end, xtol=max(absolute, 1e-300), rtol=max(relative, finest)))


def interpolated_root(points: Sequence[float], values: Sequence[float], low: int) -> float | None:
    """Estimate a root between `points[low]` and the next, from the values of a function at ascending points.

    The estimate is by inverse interpolation through the nearest points. There is none unless the values change sign
    there, and look like those of a smooth function. A value may be NaN.
    """
    direction = values[low + 1] - values[low]
    if not (np.sign(values[low]) != np.sign(values[low + 1]) and math.isfinite(direction)):
        return None
    triples = [slice(first, first + 3) for first in (low - 1, low) if 0 <= first <= len(points) - 3]
    if not all(_is_gently_curved(points[triple], values[triple]) for triple in triples):
        return None
    start, end = points[low], points[low + 1]
    outer = [n for n in range(len(points)) if n not in (low, low + 1)]
    outer.sort(key=lambda n: max(start - points[n], points[n] - end))
    chosen, estimate = [low, low + 1], None
    for n in outer[: _MOST_INTERPOLATED - 2]:
        chosen = sorted([*chosen, n])
        near_points, near_values = [points[m] for m in chosen], [values[m] for m in chosen]
        if not all(0 < (later - earlier) / direction < math.inf for earlier, later in pairwise(near_values)):
            break
        root = _inverse_interpolation(near_points, near_values)
        if not start <= root <= end:
            break
        estimate = root
    return estimate


def _is_gently_curved(points: Sequence[float], values: Sequence[float]) -> bool:
    """Whether the inverse parabola through three points is monotonic between them. This is Chandrupatla's test (1997).

    A jump fails it, and so does a function that is flat on one side.
    """
    along = (points[1] - points[0]) / (points[2] - points[0])
    risen = (values[1] - values[0]) / ((values[2] - values[0]) or math.nan)
    return 1 - math.sqrt(1 - along) < risen < math.sqrt(along)


def _inverse_interpolation(points: Sequence[float], values: Sequence[float]) -> float:
    """The point at the value 0, on the polynomial in the value that passes through them all (Lagrange's form)."""
    weights = (math.prod(other / (other - own) for other in values if other != own) for own in values)
    return points[0] + sum(weight * (point - points[0]) for weight, point in zip(weights, points, strict=True))


def find_minimum(
    function: Callable[[float], float], low: float, high: float, *, absolute: float
) -> tuple[float, float]:
    """The place and the value of a local minimum between two ends, by Brent's method (1973)."""
    from scipy.optimize import minimize_scalar  # slow to import

    found = minimize_scalar(function, bounds=(low, high), options={"xatol": absolute})
    return float(found.x), float(found.fun)


def bisect(
    is_inside: Callable[[Array], BoolArray], inside: Array, outside: Array, halvings: int
) -> tuple[Array, Array]:
    """Narrow many brackets at once, each from a point that passes a test and one that fails it. Give the new ends."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        passes = is_inside(middle)
        inside = np.where(passes, middle, inside)
        outside = np.where(passes, outside, middle)
    return inside, outside
