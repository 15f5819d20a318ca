"""Measuring a front's speed: choosing the strip, and refining its cells until the error is small.

On each size of cell, a `FrontTracker` runs until its estimate of the final speed has settled. If the strip proves too
short, or its cells needlessly fine, the run starts again on another. In a continuum the cells are then halved, and the
last three speeds are extrapolated. A lattice has only its own cells, and so only one level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mottle.analysis.questions.front.extrapolation import (
    FEWEST_LEVELS,
    SpeedEstimate,
    fine_cell_limit,
    long_time_limit,
)
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.tracker import FrontSnapshot, FrontTracker, Strip, StripTooShort
from mottle.analysis.questions.front.wake import read_wake
from mottle.errors import SolverError
from mottle.stepping.budget import Budget, OverBudget

# Errors, as shares of the speed.
TARGET_ERROR = 1e-3
_MOST_ERROR = 1e-2  # that is still an answer, when the work has run out
_MOST_RELAXATION = 3  # the factor by which the target may grow, for a front that proves costly
_LEAST_SPEED = 1e-3  # of the front's natural speed; the error of a slower front is a share of this instead

# Work, in estimated seconds.
_MOST_SECONDS = 20
_RELAX_AFTER_SECONDS = 1.5  # beyond this, the target grows in proportion to the work done
_COMPARE_AFTER_SECONDS = 0.3  # a run that takes longer may be cut short by comparing it with the coarser one
_RESTART_SECONDS = 0.2  # charged for each strip that is given up, on top of its steps

# Other limits on the work.
_MOST_CELLS = 2**19
_MOST_SPANS = 26
_MOST_LEVELS = 14
_MOST_RETRIES = 4  # on cells half the size, after a run has failed

# Cells to the width of a front.
_RESOLVED = 3.5  # with fewer, the cells hold it back
_FIRST_LOOK = 7  # what the first level aims for
_WASTEFUL = 14  # with more, the first level starts again on coarser cells

_FIRST_CELLS_BEHIND = 128
_FIRST_CELLS_AHEAD = 1024
_WIDEST_FIRST_CELL = 7  # in lengths of the leading edge; wider cells say nothing of it, and would need many halvings
_LEAST_WIDTHS = 16  # of the front, on each side of a finer strip

_FEWEST_HOPS = 3  # from cell to cell in the last span, if the front moves by fits and starts
_WHOLE_CELLS = 1e-7  # a map's front that moves this near to a whole number of cells a step is locked to them
_CRAWL = 0.1  # of the natural speed: a slower front is not expected to show its wake
_UNBOUNDED = 1e24  # times the largest value at the start: a front that gets taller grows without limit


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
        self._first_span = 2 * invasion.time_scale
        if self._medium.system.discrete:  # a power of two, so that every sample falls on a whole step
            self._first_span = 2 ** max(3, math.ceil(math.log2(self._first_span)))
        self._tallest = _UNBOUNDED * max(1, *map(abs, [*invasion.seed.values(), *invasion.ahead.values()]))
        self._latest: FrontSnapshot | None = None

    def measure(self) -> SpeedMeasurement:
        """The speed, to within the target if the budget allows. It raises SolverError if the error is too large."""
        return self._measure_in_continuum() if self._medium.refinable else self._measure_on_own_cells()

    def _measure_on_own_cells(self) -> SpeedMeasurement:
        """The speed on a lattice, or for equations that speak of cells."""
        try:
            snapshot, speed = self._settled_run(_first_strip(self._medium.spacing), coarser=None)
            return SpeedMeasurement(speed, {snapshot.strip.spacing: speed}, snapshot, pinned=snapshot.standing)
        except OverBudget:
            last = self._latest
        if last and last.estimate and self._is_within(last.estimate, _MOST_ERROR, last):
            return SpeedMeasurement(last.estimate, {last.strip.spacing: last.estimate}, last, pinned=False)
        raise SolverError(self._why_no_speed({}))

    def _measure_in_continuum(self) -> SpeedMeasurement:
        """The speed in the limit of fine cells."""
        spacing = self._medium.spacing
        edge_length = self._invasion.theory.edge_length
        strip = _first_strip(edge_length if spacing > _WIDEST_FIRST_CELL * edge_length else spacing)
        levels: dict[float, SpeedEstimate] = {}
        snapshot = None
        best = None
        for _ in range(_MOST_LEVELS):
            try:
                snapshot, speed = self._settled_run(strip, coarser=snapshot)
            except OverBudget:
                break
            spacing = snapshot.strip.spacing
            pinned = snapshot.standing and snapshot.cells_wide < _RESOLVED
            if pinned and not self._medium.can_hold_a_jump(spacing):
                levels = {}  # only the cells hold it, so this says nothing of the continuum
            else:
                levels[spacing] = self._allowing_for_locking(snapshot, speed)
            if len(levels) >= FEWEST_LEVELS:
                used = dict(list(levels.items())[-FEWEST_LEVELS:])
                best = SpeedMeasurement(fine_cell_limit(list(used.values())), used, snapshot, pinned)
                if self._is_within(best.speed, self._target, snapshot):
                    return best
            self._report(min(len(levels), FEWEST_LEVELS - 0.5) / FEWEST_LEVELS)
            strip = _finer_strip(snapshot, spacing / (2 if levels else 4))
        if best and self._is_within(best.speed, _MOST_ERROR, best.snapshot):
            return best
        raise SolverError(self._why_no_speed(levels))

    def _settled_run(self, strip: Strip, coarser: FrontSnapshot | None) -> tuple[FrontSnapshot, SpeedEstimate]:
        """Run the front on one size of cell until its speed has settled, on as many strips as that takes.

        The first level, which has no `coarser` one, may change the size too.
        """
        may_coarsen = coarser is None and self._medium.refinable
        retries = _MOST_RETRIES if self._medium.refinable else 0
        while strip.cells <= _MOST_CELLS:
            tracker = FrontTracker(self._invasion, strip, self._threads, self._budget)
            try:
                outcome = self._track(tracker, coarser, may_coarsen)
            except StripTooShort as short:
                if may_coarsen and short.cells_wide > _WASTEFUL:
                    cells_wide = min(short.cells_wide, strip.behind)  # a strip that has filled up shows no width
                    outcome = replace(strip, spacing=strip.spacing * (cells_wide / _FIRST_LOOK))
                else:
                    outcome = short.longer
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
            if may_coarsen and snapshot.cells_wide > _WASTEFUL:
                return _first_strip(snapshot.width / _FIRST_LOOK)
            if snapshot.height > self._tallest:
                raise self._invasion.unbounded_growth_error()
            reseeded = self._invasion.with_larger_seed(snapshot.height)
            if reseeded is not None:
                self._invasion = reseeded
                return tracker.strip
            if snapshot.standing:
                return snapshot
            estimates = [snapshot.estimate]
            if coarser and tracker.spent > _COMPARE_AFTER_SECONDS:
                estimates.append(_estimate_from_coarser(snapshot, coarser))
            for estimate in estimates:
                if estimate and self._has_settled(snapshot, estimate) and self._done_waiting_for_wake(snapshot):
                    return replace(snapshot, estimate=estimate)
            if span > _MOST_SPANS:
                break
        raise OverBudget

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
        hops = abs(speed.value) * snapshot.times[-1] / 2 / snapshot.strip.spacing
        if cells_matter and hops < _FEWEST_HOPS:
            return False
        return self._is_within(speed, self._target / 2, snapshot)

    def _done_waiting_for_wake(self, snapshot: FrontSnapshot) -> bool:
        """Whether the state behind the front is known, or the front moves too slowly ever to show it."""
        crawls = snapshot.positions[-1] / snapshot.times[-1] < _CRAWL * self._natural_speed(snapshot)
        return crawls or read_wake(self._invasion, snapshot).certain

    def _is_within(self, speed: SpeedEstimate, share: float, snapshot: FrontSnapshot) -> bool:
        """Whether the error is at most this share of the speed, or of a small speed if the front is nearly still."""
        return speed.error <= share * max(abs(speed.value), _LEAST_SPEED * self._natural_speed(snapshot))

    def _natural_speed(self, snapshot: FrontSnapshot) -> float:
        """The speed of a front that covers its own width in about the time that it takes to form."""
        return snapshot.width / self._first_span

    def _why_no_speed(self, levels: dict[float, SpeedEstimate]) -> str:
        """The message for a measurement that has failed, with the last speeds that were seen."""
        if len(levels) > 1:
            speeds = ", ".join(f"{level.value:.4g} on cells of {size:.3g}" for size, level in list(levels.items())[-3:])
            return f"the front's speed still changes with the cells: {speeds}. Finer ones would take too long."
        seen = ""
        if self._latest:
            speeds = ", ".join(f"{speed:.4g}" for speed in list(self._latest.speeds.values())[-3:])
            seen = f" by t = {self._latest.times[-1]:.3g}; over the last doublings of time it was {speeds}"
        return f"the front's speed has not settled{seen}. It may have no steady speed: watch it with 'mottle run'."


def _first_strip(spacing: float) -> Strip:
    return Strip(spacing, _FIRST_CELLS_BEHIND, _FIRST_CELLS_AHEAD)


def _finer_strip(snapshot: FrontSnapshot, spacing: float) -> Strip:
    """A strip of finer cells, with room to spare for the front to go as far as it has, forwards or back."""
    least = _LEAST_WIDTHS * snapshot.width
    return Strip.covering(spacing, max(least, -2 * snapshot.positions[-1]), max(least, 1.2 * snapshot.reach))


def _estimate_from_coarser(snapshot: FrontSnapshot, coarser: FrontSnapshot) -> SpeedEstimate | None:
    """The final speed as that on coarser cells plus the difference, which settles long before either speed does.

    It is None unless both have an estimate, and the coarser run has gone at least as far in time.
    """
    if not (snapshot.estimate and coarser.estimate and snapshot.speeds.keys() <= coarser.speeds.keys()):
        return None
    difference = long_time_limit([speed - coarser.speeds[time] for time, speed in snapshot.speeds.items()])
    return SpeedEstimate(coarser.estimate.value + difference.value, max(coarser.estimate.error, difference.error))
