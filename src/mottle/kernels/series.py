"""Polynomials that stand in for functions: Taylor's series, shortened by Chebyshev's economisation."""

from collections.abc import Callable
from functools import cache

from mottle.kernels.ir import Value

_TAYLOR_TERMS = 30


def series(x: Value, term: Callable[[int], float], low: float, high: float, weight: float) -> Value:
    """The sum of term(n) x^n, for x from low to high. An error in it is `weight` times as large in the result."""
    rounding = 2.0**-24 if x.type.element == "float" else 2.0**-53
    *rest, top = _economised(tuple(map(term, range(_TAYLOR_TERMS))), low, high, rounding / weight)
    total = x.like(top)
    for coefficient in reversed(rest):
        total = total.fma(x, coefficient)
    return total


@cache
def _economised(taylor: tuple[float, ...], low: float, high: float, tolerance: float) -> list[float]:
    """Take away the multiple of Chebyshev's polynomial that cancels the top term, for as long as that is harmless."""
    slope, offset = 2 / (high - low), (low + high) / (low - high)
    chebyshev = [[1.0], [offset, slope]]
    while len(chebyshev) < len(taylor):
        older, last = chebyshev[-2:]
        terms = zip([*last, 0], [0, *last], [*older, 0, 0], strict=True)
        chebyshev.append([2 * (offset * same + slope * raised) - old for same, raised, old in terms])
    kept = list(taylor)
    for polynomial in reversed(chebyshev):
        multiple = kept[-1] / polynomial[-1]
        tolerance -= abs(multiple)
        if tolerance < 0:
            break
        kept = [own - multiple * other for own, other in zip(kept[:-1], polynomial, strict=False)]
    return kept
