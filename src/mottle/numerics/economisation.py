"""Chebyshev's economisation, which shortens a Taylor series that is needed only on an interval."""

from functools import cache


@cache
def economised(taylor: tuple[float, ...], low: float, high: float, tolerance: float) -> list[float]:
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
