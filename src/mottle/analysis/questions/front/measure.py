"""Choosing the strip, and refining its cells, until the measured speed has a small error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mottle.analysis.questions.front.chase import Chase, Overrun, Sighting, Spent, Strip
from mottle.analysis.questions.front.invasion import Invasion
from mottle.analysis.questions.front.speed import Estimate, final_speed, fine_limit
from mottle.analysis.questions.front.wake import Wake
from mottle.errors import SolverError

AIM, _ENOUGH = 1e-3, 1e-2  # the error sought, and the most that is still an answer, as shares of the speed
_SECONDS, _MOST_CELLS, _MOST_SPANS, _MOST_LEVELS = 20, 2**19, 26, 14
# Cells to a front's width: below the first, they hold it back; above the last, they are wasted on a first look.
_RESOLVED, _COARSE, _LAVISH = 3.5, 7, 14
_FEWEST_HOPS, _RETRIES = 3, 4
_SLOW = 0.3  # seconds


@dataclass(frozen=True)
class Measurement:
    """`levels` has the speed for each size of cell that the result rests on. `last` is the front on the finest."""

    speed: Estimate
    levels: dict[float, Estimate]
    last: Sighting
    pinned: bool


def _by_comparison(seen: Sighting, coarser: Sighting) -> Estimate | None:
    """What finer cells add to the speed is known long before the speed itself is."""
    if not (seen.estimate and coarser.estimate and seen.speeds.keys() <= coarser.speeds.keys()):
        return None
    added = final_speed([speed - coarser.speeds[time] for time, speed in seen.speeds.items()])
    return Estimate(coarser.estimate.value + added.value, max(coarser.estimate.error, added.error))


class Measurer:
    def __init__(self, invasion: Invasion, threads: int | None, report: Callable[[float], None]) -> None:
        self.invasion, self.medium, self.threads, self.report = invasion, invasion.medium, threads, report
        self.first_span = 2 * invasion.time_scale
        if self.medium.system.discrete:
            self.first_span = 2 ** max(3, math.ceil(math.log2(self.first_span)))
        self.spent, self.ceiling = 0.0, 1e24 * max(1, *map(abs, [*invasion.seed.values(), *invasion.ahead.values()]))
        self.latest: Sighting | None = None

    def measure(self) -> Measurement:
        spacing, edge = self.medium.spacing, self.invasion.theory.length
        # Cells far wider than the leading edge say nothing of it, and halving them would take many rounds.
        found, seen = None, None
        strip = Strip(edge if self.medium.refinable and spacing > _COARSE * edge else spacing, 128, 1024)
        levels: dict[float, Estimate] = {}
        try:
            for _ in range(_MOST_LEVELS):
                seen = self._follow(strip, seen)
                assert seen.estimate is not None
                if not self.medium.refinable:
                    return Measurement(seen.estimate, {seen.strip.spacing: seen.estimate}, seen, seen.standing)
                strip, held = seen.strip, seen.standing and seen.width < _RESOLVED
                by_cells = held and not self.medium.can_hold_a_jump(strip.spacing)
                levels = {} if by_cells else levels | {strip.spacing: self._allowing_for_cells(seen, seen.estimate)}
                if len(levels) >= 3:
                    speed = fine_limit(list(levels.values()))
                    found = Measurement(speed, dict(list(levels.items())[-3:]), seen, held)
                    if self._within(speed, self._aim, seen):
                        return found
                self.report(min(len(levels), 2.5) / 3)
                finer = strip.spacing / (2 if levels else 4)
                least = 16 * seen.width * strip.spacing
                strip = strip.fitted(finer, max(least, -2 * seen.places[-1]), max(least, 1.2 * seen.reach))
        except Spent:
            last = self.latest
            if not self.medium.refinable and last and last.estimate:
                found = Measurement(last.estimate, {last.strip.spacing: last.estimate}, last, False)
        if found and self._within(found.speed, _ENOUGH, found.last):
            return found
        raise SolverError(self._failure(levels))

    def _follow(self, strip: Strip, coarser: Sighting | None) -> Sighting:
        """On one size of cell. The first look may find that coarser ones will do."""
        may_coarsen, retries = not coarser and self.medium.refinable, _RETRIES * self.medium.refinable
        while strip.cells <= _MOST_CELLS:
            chase, before = Chase(self.invasion, strip, self.threads, _SECONDS - self.spent), self.spent
            try:
                for span, seen in enumerate(chase.sightings(self.first_span)):
                    self.latest, self.spent = seen, before + chase.cost
                    if may_coarsen and seen.width > _LAVISH:
                        strip = Strip(strip.spacing * seen.width / _COARSE, 128, 1024)
                        break
                    if seen.height > self.ceiling:
                        raise self.invasion.without_limit()
                    if bolder := self.invasion.emboldened(seen.height):
                        self.invasion = bolder
                        break
                    if seen.standing:
                        return seen
                    compared = _by_comparison(seen, coarser) if coarser and chase.cost > _SLOW else None
                    for estimate in (seen.estimate, compared):
                        if estimate and self._has_settled(seen, estimate) and self._shows_its_wake(seen):
                            return replace(seen, estimate=estimate)
                    if span > _MOST_SPANS:
                        raise Spent
            except Overrun as overrun:
                wide = may_coarsen and overrun.width > _LAVISH
                factor = min(overrun.width, strip.behind) / _COARSE  # a strip that has filled up shows no width
                strip = replace(strip, spacing=strip.spacing * factor) if wide else overrun.longer
            except SolverError:
                # Central differences on coarse cells undershoot, and a negative density may then run away.
                if not retries:
                    raise
                strip, may_coarsen, retries = replace(strip, spacing=strip.spacing / 2), False, retries - 1
            self.spent = before + chase.cost + 0.2
        raise Spent

    def _allowing_for_cells(self, seen: Sighting, estimate: Estimate) -> Estimate:
        """A map with a threshold moves by whole cells, so its speed is known only to half a cell a step."""
        cells = estimate.value / seen.strip.spacing
        locked = self.medium.system.discrete and not seen.standing and abs(cells - round(cells)) < 1e-7
        return replace(estimate, error=seen.strip.spacing / 2) if locked else estimate

    @property
    def _aim(self) -> float:
        """A front that proves costly is allowed up to three times the error."""
        return AIM * min(max(self.spent / 1.5, 1), 3)

    def _has_settled(self, seen: Sighting, estimate: Estimate) -> bool:
        # Where cells matter, a front crawls and leaps by turns, so its speed needs several whole hops.
        hops = abs(estimate.value) * seen.times[-1] / 2 / seen.strip.spacing
        sticky = not self.medium.refinable or seen.width < _RESOLVED
        return self._within(estimate, self._aim / 2, seen) and not (sticky and hops < _FEWEST_HOPS)

    def _shows_its_wake(self, seen: Sighting) -> bool:
        """Or else it crawls, and is not waited for."""
        crawls = seen.places[-1] / seen.times[-1] < seen.width * seen.strip.spacing / self.first_span / 10
        return crawls or Wake.of(self.invasion, seen).certain

    def _within(self, estimate: Estimate, share: float, seen: Sighting) -> bool:
        """A speed near 0 is judged against a small part of the front's natural one."""
        natural = seen.width * seen.strip.spacing / self.first_span
        return estimate.error <= share * max(abs(estimate.value), 1e-3 * natural)

    def _failure(self, levels: dict[float, Estimate]) -> str:
        if len(levels) > 1:
            speeds = ", ".join(f"{level.value:.4g} on cells of {step:.3g}" for step, level in list(levels.items())[-3:])
            return f"the front's speed still changes with the cells: {speeds}. Finer ones would take too long."
        seen = self.latest
        speeds = ", ".join(f"{speed:.4g}" for speed in list(seen.speeds.values())[-3:]) if seen else ""
        told = f" by t = {seen.times[-1]:.3g}; over the last doublings of time it was {speeds}" if seen else ""
        return f"the front's speed has not settled{told}. It may have no steady speed: watch it with 'mottle run'."
