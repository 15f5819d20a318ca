"""The search for the least limit at which nine trials in ten succeed.

Success need not grow with the limit, so the search first climbs a ladder of limits from below, and then bisects the
first crossing. Every limit runs the same trials.
"""

import math
from dataclasses import dataclass

from mottle.analysis.questions.control.trials import TrialResult, Trials

WANTED_SUCCESS = 0.9  # the share of the trials that must succeed for a limit to work
_OCTAVES = 14  # that the ladder spans, with two rungs in each
_HEADROOM = 1.5  # the ladder's top, as a multiple of the strongest push that was needed
_PRECISION = 0.01  # relative: the bisection ends when its bracket is this narrow ...
_NEGLIGIBLE = 1e-9  # ... or when the limit is this share of the ladder's top, in the unit of the smallest species
_DESCENT = 8  # the factor by which the limit falls while only 0 is known to fail
_ABOVE = (2 ** (1 / 4), 2 ** (2 / 4), 2.0)  # multiples of the least limit that are tried, to bound it from above

# A limit is given up once its success is so many standard deviations under what is wanted.
_CERTAIN = 4.0
# That is asked only after an eighth of the trials, kept within these numbers.
_EARLIEST_GIVING_UP = 6
_LATEST_GIVING_UP = 16


def wilson_interval(hits: int, count: int, deviations: float = 1.96) -> tuple[float, float]:
    """The score interval of Wilson (1927) for a share, by default at 95%."""
    square = deviations**2
    centre = (hits + square / 2) / (count + square)
    half = deviations * math.sqrt(hits * (count - hits) / count + square / 4) / (count + square)
    low = centre - half if hits else 0.0
    high = centre + half if hits < count else 1.0
    return low, high


@dataclass(frozen=True)
class ScanPoint:
    """The share of successes at one limit. It has fewer trials if it was given up early."""

    limit: float
    success: float
    trials: int

    def bounds(self, random: bool) -> tuple[float, float]:
        """The 95% interval of the share. If nothing is random, the share is exact."""
        if not random:
            return self.success, self.success
        return wilson_interval(round(self.success * self.trials), self.trials)


@dataclass(frozen=True)
class LimitScan:
    """What a scan found. `results` are the trials at `limit`: the least limit that works, or infinity if none does."""

    limit: float
    results: list[TrialResult]
    least: float | None = None
    interval: tuple[float, float] | None = None  # in which other trials would put the least limit
    points: tuple[ScanPoint, ...] = ()


def scan_limits(trials: Trials, count: int) -> LimitScan:
    """Find the least limit that works, with so many trials at each."""
    tried = _TriedLimits(trials, count)
    if tried.works(0.0):
        return LimitScan(0.0, tried.results[0.0], least=0.0, interval=(0.0, 0.0), points=tried.points)
    unlimited = trials.batch(math.inf, count)
    sizes = trials.law.sizes.values()
    top = _HEADROOM * (_strongest_needed(unlimited) or trials.law.gain * max(sizes))
    ladder = [_rounded(top * 2 ** (-n / 2)) for n in range(2 * _OCTAVES, -1, -1)]
    first = next((limit for limit in ladder if tried.works(limit)), None)
    if first is None:
        return LimitScan(math.inf, unlimited, points=tried.points)
    least = _bisect(tried, first, _NEGLIGIBLE * top * min(sizes) / max(sizes))
    interval = _confidence_interval(tried, least)
    return LimitScan(least, tried.results[least], least, interval, tried.points)


class _TriedLimits:
    """The trials at each limit that has been tried."""

    def __init__(self, trials: Trials, count: int) -> None:
        self.trials = trials
        self.count = count
        self.results: dict[float, list[TrialResult]] = {}

    @property
    def points(self) -> tuple[ScanPoint, ...]:
        return tuple(self._point(limit) for limit in sorted(self.results))

    def works(self, limit: float) -> bool:
        if limit not in self.results:
            self.results[limit] = self.trials.batch(limit, self.count, self._is_hopeless)
        return self._point(limit).success >= WANTED_SUCCESS

    def clearly_too_low(self) -> list[float]:
        return [point.limit for point in self.points if point.bounds(self.trials.random)[1] < WANTED_SUCCESS]

    def clearly_enough(self) -> list[float]:
        return [point.limit for point in self.points if point.bounds(self.trials.random)[0] >= WANTED_SUCCESS]

    def _point(self, limit: float) -> ScanPoint:
        results = self.results[limit]
        return ScanPoint(limit, sum(result.succeeded for result in results) / len(results), len(results))

    def _is_hopeless(self, hits: int, done: int) -> bool:
        fewest = min(max(self.count // 8, _EARLIEST_GIVING_UP), _LATEST_GIVING_UP)
        return done >= fewest and wilson_interval(hits, done, _CERTAIN)[1] < WANTED_SUCCESS


def _strongest_needed(unlimited: list[TrialResult]) -> float:
    """The strongest push that an unlimited trial needed to succeed. No higher limit would act.

    If none succeeded, the gentler half of the trials stand in.
    """
    pushes = [result.strongest for result in unlimited if result.succeeded]
    if not pushes:
        pushes = sorted(result.strongest for result in unlimited if not result.escaped)
        pushes = pushes[: math.ceil(len(unlimited) / 2)]
    return max(pushes, default=0.0)


def _rounded(limit: float) -> float:
    """To the digits that an answer shows, so that the same trials can be run again with it."""
    return float(f"{limit:.4g}")


def _bisect(tried: _TriedLimits, high: float, negligible: float) -> float:
    """Narrow the gap between a limit that works and the one tried below it, in the logarithm and on round numbers."""
    low = max(limit for limit in tried.results if limit < high)
    while high - low > _PRECISION * high and high > negligible:
        middle = _rounded(math.sqrt(low * high) if low else high / _DESCENT)
        if tried.works(middle):
            high = middle
        else:
            low = middle
    return high


def _confidence_interval(tried: _TriedLimits, least: float) -> tuple[float, float]:
    """Where other trials would cross: between the nearest limits that are clearly too low and clearly enough."""
    for factor in _ABOVE:
        if not any(limit >= least for limit in tried.clearly_enough()):
            tried.works(least * factor)
    low = max((limit for limit in tried.clearly_too_low() if limit < least), default=0.0)
    high = min((limit for limit in tried.clearly_enough() if limit >= least), default=math.inf)
    return low, high
