"""Measuring a front's speed: running it on strips, and refining its cells until the error is small.

On each size of cell, a `FrontTracker` runs until its estimate of the final speed has settled. If the strip proves too
short, or its cells needlessly fine, the run starts again on another. In a continuum the cells are then halved, and the
last three speeds are extrapolated. A lattice has only its own cells, and so only one level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mottle.analysis.questions.front.extrapolation import (
    FEWEST_LEVELS,
    SpeedEstimate,
    fine_cell_limit,
    long_time_limit,
)
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.planning import coarser_spacing, first_strip, strip_like
from mottle.analysis.questions.front.runaway import require_bounded_rates
from mottle.analysis.questions.front.strip import Strip
from mottle.analysis.questions.front.tracker import FrontSnapshot, FrontTracker, StripTooShort
from mottle.analysis.questions.front.wake import WakeReader
from mottle.errors import SolverError
from mottle.stepping.budget import Budget, OverBudget

# Errors, as shares of the speed.
TARGET_ERROR = 1e-3
_MOST_ERROR = 1e-2  # that is still an answer, when the work has run out
_MOST_RELAXATION = 3  # the factor by which the target may grow, for a front that proves costly
_LEAST_SPEED = 1e-3  # of the front's natural speed; the error of a slower front is a share of this instead
_CREEP = 1e-5  # of the natural speed: what the errors of the steps may give a front that should stand

# Work, in estimated seconds.
_MOST_SECONDS = 20
_RELAX_AFTER_SECONDS = 1.5  # beyond this, the target grows in proportion to the work done
_COMPARE_AFTER_SECONDS = 0.3  # a run that takes longer may be cut short by comparing it with the coarser one
_RESTART_SECONDS = 0.2  # charged for each strip that is given up, on top of its steps

# Other limits on the work.
_MOST_CELLS = 2**19
_MOST_SPANS = 40
_MOST_LEVELS = 14
_MOST_RETRIES = 4  # on cells half the size, after a run has failed

# Cells to the width of a front.
_RESOLVED = 3.5  # with fewer, the cells hold it back
_AMPLE = 8  # with more, cells twice the size still show it

_FEWEST_STEPS = 8  # of a map, in the first span
_FEWEST_SEASONS = 4  # in the first span, if each finds the front in another part of the habitat
_FEWEST_SPANS_UNCAPPED = 6  # without a ceiling, the speed overshoots, and early spans agree by chance as it turns
_FEWEST_HOPS = 3  # from cell to cell in the last span, if the front moves by fits and starts
_FEWEST_PERIODS = 2  # of the habitat, that it must cross in the last span
_WHOLE_CELLS = 1e-7  # a map's front that moves this near to a whole number of cells a step is locked to them
_CRAWL = 0.1  # of the natural speed: a slower front is not expected to show its wake
_NATURAL_WIDTHS = 16  # a front that has come so many of its widths, in the time watched, has its natural speed


@dataclass(frozen=True)
class SpeedMeasurement:
    """The speed of a front, and what it rests on."""

    speed: SpeedEstimate
    levels: dict[float, SpeedEstimate]  # the speed on each size of cell that was used
    snapshot: FrontSnapshot  # on the finest
    pinned: bool


class SpeedMeasurer:
    """The runs that measure one front, under one budget. `report` is told the share of the work that is done."""

    def __init__(self, invasion: InvasionSetup, threads: int | None, report: Callable[[float], None]) -> None:
        self._invasion = invasion
        self._medium = invasion.medium
        self._threads = threads
        self._report = report
        self._budget = Budget(_MOST_SECONDS)
        shortest = _FEWEST_STEPS if self._medium.system.discrete else 0.0
        if self._medium.habitat and self._medium.season:
            shortest = max(shortest, _FEWEST_SEASONS * self._medium.season)
        self._first_span = self._medium.whole_seasons(max(2 * invasion.time_scale, shortest))
        self._latest: FrontSnapshot | None = None

    def measure(self) -> SpeedMeasurement:
        """The speed, to within the target if the budget allows. It raises SolverError if the error is too large."""
        measured = self._measure_in_continuum() if self._medium.refinable else self._measure_on_own_cells()
        if measured.snapshot.standing:
            return measured
        error = max(measured.speed.error, _CREEP * self._natural_speed(measured.snapshot))
        return replace(measured, speed=replace(measured.speed, error=error))

    def _measure_on_own_cells(self) -> SpeedMeasurement:
        """The speed on a lattice, or for equations that speak of cells."""
        try:
            snapshot, speed = self._settled_run(first_strip(self._invasion), coarser=None)
            return SpeedMeasurement(speed, {snapshot.strip.spacing: speed}, snapshot, pinned=snapshot.standing)
        except OverBudget:
            last = self._latest
        if last and last.estimate and self._is_within(last.estimate, _MOST_ERROR, last):
            return SpeedMeasurement(last.estimate, {last.strip.spacing: last.estimate}, last, pinned=False)
        raise SolverError(self._what_was_seen({}) + self._invasion.prediction)

    def _measure_in_continuum(self) -> SpeedMeasurement:
        """The speed in the limit of fine cells."""
        strip = first_strip(self._invasion)
        levels: dict[float, SpeedEstimate] = {}
        snapshot = None
        best = None
        for _ in range(_MOST_LEVELS):
            try:
                snapshot, speed = self._settled_run(strip, coarser=snapshot)
                speed = self._mean_over_layouts(snapshot, speed)
            except OverBudget:
                break
            spacing = snapshot.strip.spacing
            is_sharp = snapshot.cells_wide < _RESOLVED
            pinned = snapshot.standing and not speed.value and (is_sharp or self._medium.habitat is not None)
            if pinned and is_sharp and not self._medium.can_hold_a_jump(spacing):
                levels = {}  # only the cells hold it, so this says nothing of the continuum
            else:
                levels[spacing] = self._allowing_for_locking(snapshot, speed)
            if len(levels) == 1:
                levels = self._coarser_level(snapshot) | levels
            if len(levels) >= FEWEST_LEVELS:
                used = dict(list(levels.items())[-FEWEST_LEVELS:])
                best = SpeedMeasurement(fine_cell_limit(list(used.values())), used, snapshot, pinned)
                if self._is_within(best.speed, self._target, snapshot):
                    return best
                finer_would_mislead = self._invasion.tail_lost(spacing / 2) > TARGET_ERROR
                if finer_would_mislead and self._is_within(best.speed, _MOST_ERROR, snapshot):
                    return best
            self._report(min(len(levels), FEWEST_LEVELS - 0.5) / FEWEST_LEVELS)
            strip = strip_like(self._medium, snapshot, spacing / (2 if levels else 4))
        if best and self._is_within(best.speed, _MOST_ERROR, best.snapshot):
            return best
        raise SolverError(self._what_was_seen(levels) + self._invasion.prediction)

    def _coarser_level(self, first: FrontSnapshot) -> dict[float, SpeedEstimate]:
        """The speed on cells twice the size of the first, if those were costly and fine. It may spare the finest."""
        spacing = 2 * first.strip.spacing
        is_worth_it = first.spent > _COMPARE_AFTER_SECONDS and first.cells_wide > _AMPLE
        if not is_worth_it or self._medium.habitat or self._medium.kernels:
            return {}
        try:
            snapshot, speed = self._settled_run(strip_like(self._medium, first, spacing), first)
        except (OverBudget, SolverError):
            return {}
        return {spacing: speed} if snapshot.strip.spacing == spacing and not snapshot.standing else {}

    def _mean_over_layouts(self, snapshot: FrontSnapshot, speed: SpeedEstimate) -> SpeedEstimate:
        """The mean speed over all the ways in which cells of one size lie on the habitat, given that on the first."""
        first, *others = self._medium.layouts(snapshot.strip.spacing)
        value, error = first.share * speed.value, first.share * speed.error
        for number, layout in enumerate(others, 1):
            _, other = self._settled_run(replace(snapshot.strip, layout=number), snapshot)
            value += layout.share * other.value
            error += layout.share * other.error
        return SpeedEstimate(value, error)

    def _settled_run(self, strip: Strip, coarser: FrontSnapshot | None) -> tuple[FrontSnapshot, SpeedEstimate]:
        """Run the front on one size of cell until its speed has settled, on as many strips as that takes.

        The first level, which has no `coarser` one, may change the size too.
        """
        may_coarsen = coarser is None and self._medium.refinable
        retries = _MOST_RETRIES if self._medium.refinable and not strip.layout else 0
        while strip.cells <= _MOST_CELLS:
            tracker = FrontTracker(self._invasion, strip, self._threads, self._budget)
            try:
                outcome = self._track(tracker, coarser, may_coarsen)
            except StripTooShort as short:
                cells_wide = min(short.cells_wide, strip.behind)  # a strip that has filled up shows no width
                spacing = coarser_spacing(self._medium, strip, cells_wide) if may_coarsen else None
                outcome = replace(strip, spacing=spacing) if spacing else short.longer
            except SolverError:
                # Central differences on coarse cells undershoot, and a negative density may then run away.
                if not retries:
                    raise
                retries -= 1
                may_coarsen = False
                outcome = replace(strip, spacing=strip.spacing / 2)
            if isinstance(outcome, FrontSnapshot):
                assert outcome.estimate is not None
                return outcome, outcome.estimate
            strip = outcome
            self._budget.charge(_RESTART_SECONDS)
        raise OverBudget

    def _track(self, tracker: FrontTracker, coarser: FrontSnapshot | None, may_coarsen: bool) -> FrontSnapshot | Strip:
        """Follow one run. Give the front once its speed has settled, or else the strip on which to start again."""
        for span, snapshot in enumerate(tracker.snapshots(self._first_span)):
            self._latest = snapshot
            require_bounded_rates(self._invasion, snapshot)
            if better := self._better_setup(tracker, snapshot):
                self._invasion = better
                return first_strip(self._invasion) if may_coarsen else tracker.strip
            spacing = coarser_spacing(self._medium, tracker.strip, snapshot.cells_wide)
            if spacing and may_coarsen and not snapshot.rising:
                return first_strip(self._invasion, spacing)
            if snapshot.standing:
                return snapshot
            estimates = [snapshot.estimate]
            if coarser and snapshot.spent > _COMPARE_AFTER_SECONDS:
                estimates.append(_estimate_from_coarser(snapshot, coarser))
            for estimate in estimates:
                if estimate and self._has_settled(snapshot, estimate) and self._done_waiting_for_wake(snapshot):
                    return replace(snapshot, estimate=estimate)
            if span > _MOST_SPANS:
                break
        raise OverBudget

    def _better_setup(self, tracker: FrontTracker, snapshot: FrontSnapshot) -> InvasionSetup | None:
        """The invasion set up anew, if the followed species has shown that it has no limit, or an ill-suited seed."""
        invasion = self._invasion
        if invasion.level or len(tracker.heights) < 2:
            return None
        if tracker.has_no_limit():
            # The speed settles soonest at the height from which the growth set out.
            first, second = tracker.heights[:2]
            return replace(invasion, level=min(first * (first / second), invasion.units[invasion.species]))
        return invasion.suited_to(snapshot.height) if snapshot.has_shape else None

    def _allowing_for_locking(self, snapshot: FrontSnapshot, speed: SpeedEstimate) -> SpeedEstimate:
        """The speed, with an error of half a cell a step if it moves by whole cells, as a map with a threshold does."""
        spacing = snapshot.strip.spacing
        cells = speed.value / spacing
        locked = self._medium.system.discrete and not snapshot.standing and abs(cells - round(cells)) < _WHOLE_CELLS
        return replace(speed, error=spacing / 2) if locked else speed

    @property
    def _target(self) -> float:
        """The error now sought, as a share of the speed. It is larger for a front that has proved costly."""
        return TARGET_ERROR * min(max(self._budget.spent / _RELAX_AFTER_SECONDS, 1), _MOST_RELAXATION)

    def _has_settled(self, snapshot: FrontSnapshot, speed: SpeedEstimate) -> bool:
        """Whether the speed on these cells is known to half of the target, which leaves half for the cells."""
        # Where cells matter, a front crawls and leaps by turns, so its speed needs several whole hops.
        cells_matter = not self._medium.refinable or snapshot.cells_wide < _RESOLVED
        distance = abs(speed.value) * snapshot.times[-1] / 2
        if cells_matter and distance < _FEWEST_HOPS * snapshot.strip.spacing:
            return False
        if snapshot.level and len(snapshot.speeds) < _FEWEST_SPANS_UNCAPPED:
            return False
        if self._medium.habitat and distance < _FEWEST_PERIODS * self._medium.habitat.period:
            return False
        return self._is_within(speed, self._target / 2, snapshot)

    def _done_waiting_for_wake(self, snapshot: FrontSnapshot) -> bool:
        """Whether the state behind the front is known, or the front moves too slowly ever to show it."""
        crawls = snapshot.positions[-1] / snapshot.times[-1] < _CRAWL * self._natural_speed(snapshot)
        return crawls or WakeReader(self._invasion, snapshot).is_certain()

    def _is_within(self, speed: SpeedEstimate, share: float, snapshot: FrontSnapshot) -> bool:
        """Whether the error is at most this share of the speed, or of a small speed if the front is nearly still."""
        return speed.error <= share * max(abs(speed.value), _LEAST_SPEED * self._natural_speed(snapshot))

    def _natural_speed(self, snapshot: FrontSnapshot) -> float:
        """The speed beside which this front counts as slow. It is read from the run, so no guess at a time enters."""
        return _NATURAL_WIDTHS * snapshot.width / float(snapshot.times[-1])

    def _what_was_seen(self, levels: dict[float, SpeedEstimate]) -> str:
        """The last speeds of a measurement that has failed, in sentences."""
        if len(levels) > 1:
            speeds = ", ".join(f"{level.value:.4g} on cells of {size:.3g}" for size, level in list(levels.items())[-3:])
            return f"the front's speed still changes with the cells: {speeds}. Finer ones would take too long."
        seen = ""
        if self._latest:
            speeds = ", ".join(f"{speed:.4g}" for speed in list(self._latest.speeds.values())[-3:])
            seen = f" by t = {self._latest.times[-1]:.3g}; over the last doublings of time it was {speeds}"
        return f"the front's speed has not settled{seen}. It may have no steady speed: watch it with 'mottle run'."


def _estimate_from_coarser(snapshot: FrontSnapshot, coarser: FrontSnapshot) -> SpeedEstimate | None:
    """The final speed as that on coarser cells plus the difference, which settles long before either speed does.

    It is None unless both have an estimate, and the coarser run has gone at least as far in time.
    """
    if not (snapshot.estimate and coarser.estimate and snapshot.speeds.keys() <= coarser.speeds.keys()):
        return None
    difference = long_time_limit([speed - coarser.speeds[time] for time, speed in snapshot.speeds.items()])
    return SpeedEstimate(coarser.estimate.value + difference.value, max(coarser.estimate.error, difference.error))
