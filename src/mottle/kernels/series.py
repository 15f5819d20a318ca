"""Polynomials that stand in for functions: Taylor's series, shortened by Chebyshev's economisation."""

from collections.abc import Callable

from mottle.kernels.ir import Value
from mottle.numerics.economisation import economised

_TAYLOR_TERMS = 30


def series(x: Value, term: Callable[[int], float], low: float, high: float, weight: float) -> Value:
    """The sum of term(n) x^n, for x from low to high. An error in it is `weight` times as large in the result."""
    rounding = 2.0**-24 if x.type.element == "float" else 2.0**-53
    *rest, top = economised(tuple(map(term, range(_TAYLOR_TERMS))), low, high, rounding / weight)
    total = x.like(top)
    for coefficient in reversed(rest):
        total = total.fma(x, coefficient)
    return total
