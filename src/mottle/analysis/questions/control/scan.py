"""The least limit at which nine trials in ten succeed."""

import math
from dataclasses import dataclass

from mottle.analysis.questions.control.trials import Outcome, Trials

WANTED = 0.9
_OCTAVES, _CLOSE = 14, 0.01
_CERTAIN, _LEAST_TRIALS = 4.0, 16  # standard deviations, and trials, after which a limit is given up


def interval(hits: int, count: int, deviations: float = 1.96) -> tuple[float, float]:
    """Wilson's interval for a share, by default at 95%."""
    square = deviations**2
    centre = (hits + square / 2) / (count + square)
    half = deviations * math.sqrt(hits * (count - hits) / count + square / 4) / (count + square)
    return (centre - half if hits else 0.0), (centre + half if hits < count else 1.0)


def successes(outcomes: list[Outcome]) -> int:
    return sum(outcome.succeeded for outcome in outcomes)


@dataclass(frozen=True)
class Point:
    """One limit of the scan. It has fewer trials if it was given up early."""

    limit: float
    success: float
    trials: int

    def bounds(self, random: bool) -> tuple[float, float]:
        return interval(round(self.success * self.trials), self.trials) if random else (self.success, self.success)


@dataclass(frozen=True)
class Scan:
    """`outcomes` are those at `limit`: the one given, the least that works, or infinity if none does."""

    limit: float
    outcomes: list[Outcome]
    least: float | None = None
    interval: tuple[float, float] | None = None
    points: tuple[Point, ...] = ()


def scan(trials: Trials, count: int) -> Scan:
    """Go up from 0 by factors of √2 to the strongest push that is ever asked for, then bisect the first crossing."""
    points: dict[float, Point] = {}
    kept: dict[float, list[Outcome]] = {}

    def hopeless(hits: int, done: int) -> bool:
        return done >= min(_LEAST_TRIALS, max(count // 8, 6)) and interval(hits, done, _CERTAIN)[1] < WANTED

    def works(limit: float) -> bool:
        if limit not in points:
            kept[limit] = outcomes = trials.batch(limit, count, hopeless)
            points[limit] = Point(limit, successes(outcomes) / len(outcomes), len(outcomes))
        return points[limit].success >= WANTED

    def ordered() -> tuple[Point, ...]:
        return tuple(points[limit] for limit in sorted(points))

    if works(0.0):
        return Scan(0.0, kept[0.0], 0.0, (0.0, 0.0), ordered())
    unlimited = trials.batch(math.inf, count)
    pushes = [outcome.strongest for outcome in unlimited if outcome.succeeded]
    pushes = pushes or sorted(outcome.strongest for outcome in unlimited if not outcome.escaped)[: (count + 1) // 2]
    top = 2.0 ** math.ceil(math.log2(max(pushes, default=0.0) or 1.0))
    ladder = [top * 2 ** (-n / 2) for n in range(2 * _OCTAVES, -1, -1)]
    high = next((limit for limit in ladder if works(limit)), None)
    if high is None:
        return Scan(math.inf, unlimited, points=ordered())
    low = max(limit for limit in points if limit < high)
    while high - low > _CLOSE * high and high > 1e-9 * top:
        middle = float(f"{math.sqrt(low * high) if low else high / 8:.4g}")
        low, high = (low, middle) if works(middle) else (middle, high)
    # Other trials would cross elsewhere: somewhere between the limits that are clearly too low and clearly enough.
    for limit in (high * 2 ** (n / 4) for n in (1, 2, 4)):
        if not any(point.limit >= high and point.bounds(trials.random)[0] >= WANTED for point in points.values()):
            works(limit)
    under = [p.limit for p in points.values() if p.limit < high and p.bounds(trials.random)[1] < WANTED]
    over = [p.limit for p in points.values() if p.limit >= high and p.bounds(trials.random)[0] >= WANTED]
    return Scan(high, kept[high], high, (max(under, default=0.0), min(over, default=math.inf)), ordered())
