"""Where a function of one variable changes sign, or is least."""

import math
from collections.abc import Callable

import numpy as np

from mottle.numerics.arrays import Array, BoolArray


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
