"""Following a front along one strip of cells, over spans of time that double, and reading it at the end of each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.questions.front.extrapolation import FEWEST_SPANS, SpeedEstimate, long_time_limit
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.profiles import (
    front_height,
    front_positions,
    front_width,
    mean_speed,
    without_pulsation,
)
from mottle.analysis.questions.front.strip import Strip, StripRun
from mottle.errors import ModelError
from mottle.numerics.arrays import Array
from mottle.stepping.budget import Budget

# Of the position, in each span of time. They are powers of two, so that each falls on a whole step or season.
_SAMPLES = 64
_MOST_SAMPLES = 256
_SAMPLES_A_PULSATION = 4  # with fewer, the wobble of a front in a patchy habitat could pass for a slow drift
_PROFILES_KEPT = 3

_TRACE = 1e-9  # of the invader's largest value: more than this must not reach the far end of the strip
_RESIDENT_ERROR = 1e-4  # of its value: what the steps may get wrong in a species that is not held as a departure
_STEP_ERRORS = 100  # absolute tolerances: what the steps may get wrong in any species
_DIED_OUT = 1e-6  # of the greatest height that the front has had
_STEADY_HEIGHT = 1.25  # a front has its shape once its height changes by less than this factor from span to span
_RUNAWAY = 1e24  # times its seed, and the size that the equations suggest: a species that gets taller has no limit
_SAME_POWER = 1.3  # the factor within which the exponents of three spans agree, if a species grows as a power of time

# In cells.
_STILL = 1e-6  # a front that moves less in a whole span stands still
_STILL_BY_SEASONS = 1e-4  # the same for one that sways within each season, and so gathers the errors of the steps
_POSITION_ROUNDING = 1e-9

_TAIL_WIDTHS = 6  # how far a front is felt behind its position
_USABLE_BEHIND = 0.7  # the share of the seed's cells into which that may reach
_REFUGE = 0.25  # the share of them, next to the end, that is not read in a patchy habitat
_LENGTHENING = 3  # the factor by which a part of the strip grows if it proves too short


@dataclass(frozen=True)
class FrontSnapshot:
    """All that is known of a front at the end of a span. Lengths are the model's, measured from where it started."""

    strip: Strip
    times: Array
    positions: Array  # at each of `times`
    speeds: dict[float, float]  # the mean over each span so far, by the time at which that ended
    estimate: SpeedEstimate | None  # of the final speed; None while the front is still taking shape
    standing: bool
    height: float
    has_shape: bool  # whether the height has stopped changing
    rising: bool  # whether the height is still growing
    growing: frozenset[str]  # the species that grow behind it with no sign of slowing
    level: float | None  # at which the species is followed, if it has no limit
    cells_wide: float  # the width of the steepest species' edge
    reach: float  # the position of the foremost trace of the invader
    profiles: dict[float, dict[str, Array]]  # every species, the hidden ones too, at the ends of the last few spans
    spent: float  # the estimated seconds that its run has taken

    @property
    def width(self) -> float:
        return self.cells_wide * self.strip.spacing

    @property
    def last_profile(self) -> dict[str, Array]:
        return self.profiles[max(self.profiles)]


class StripTooShort(Exception):
    """The front came too near an end of the strip. `cells_wide` is its width if that was the far end, or else 0."""

    def __init__(self, longer: Strip, cells_wide: float = 0.0) -> None:
        self.longer = longer
        self.cells_wide = cells_wide


class FrontTracker:
    """Reads the front in one `StripRun`. `heights` has its height in each span so far."""

    def __init__(self, invasion: InvasionSetup, strip: Strip, threads: int | None, budget: Budget) -> None:
        self.invasion = invasion
        self.strip = strip
        self._run = StripRun(invasion, strip, threads, budget)
        self._period = invasion.medium.cells_a_period(strip.spacing)

        # These have an entry for each span so far.
        self.heights: list[float] = []
        self._times: list[Array] = []
        self._samples: list[Array] = []  # the followed species' profile at each of those times
        self._tops: list[dict[str, float]] = []  # the largest value of each species at the end
        self._profiles: dict[float, dict[str, Array]] = {}

    def snapshots(self, first_span: float) -> Iterator[FrontSnapshot]:
        """The front at the end of each span, without end. A span runs from t to 2 t, and the first from `first_span`.

        It raises `StripTooShort` if the front nears an end of the strip, and ModelError if the invader dies out.
        """
        start = first_span
        snapshot = None
        while True:
            departures = self._run_span(start, self._sample_count(start, snapshot))
            self._require_front()
            snapshot = self._snapshot(departures)
            yield snapshot
            start *= 2

    def _sample_count(self, start: float, latest: FrontSnapshot | None) -> int:
        """Into how many equal parts the span from this time is cut."""
        medium = self.invasion.medium
        count = _SAMPLES
        if latest and medium.habitat and _SAMPLES_A_PULSATION * self._period > latest.cells_wide:
            periods = abs(latest.speeds[start]) * start / medium.habitat.period
            while count < min(_SAMPLES_A_PULSATION * periods, _MOST_SAMPLES):
                count *= 2
        shortest = medium.season or float(medium.system.discrete)
        return min(count, round(start / shortest)) if shortest else count

    def _run_span(self, start: float, count: int) -> dict[str, Array]:
        """Run on to twice this time and record the front from this time on. Give the departures at the end."""
        name = self.invasion.species
        end = 2 * start
        times = np.linspace(start, end, count + 1)
        self._run.extend(end)
        earlier = [self._samples[-1][-1]] if self._samples else []
        samples = np.array([*earlier, *(self._departures_at(time)[name] for time in times[len(earlier) :])])
        departures = self._departures_at(end)

        self._times.append(times)
        self._samples.append(samples)
        # The closed end may mirror a good patch into one that is large enough to live on.
        first = int(_REFUGE * self.strip.behind) if self.invasion.medium.habitat else 0
        late = samples[count // 2 + 1 :, first:]
        self.heights.append(max(front_height(profile, self.strip.behind - first) for profile in late))
        self._profiles[end] = state = self._run.state_at(end)
        self._tops.append({name: float(np.abs(state[name]).max()) for name in self.invasion.system.model.species})
        if len(self._profiles) > _PROFILES_KEPT:
            del self._profiles[min(self._profiles)]
        return departures

    def _departures_at(self, time: float) -> dict[str, Array]:
        """Run on to this time, and give the departures. One that has no limit is levelled off, as if it had."""
        name, level = self.invasion.species, self.invasion.level
        departures = self._run.departures_at(time)
        if level:
            departures[name] = departures[name] / (1 + np.abs(departures[name]) / level)
        self._require_room_ahead(departures[name])
        return departures

    def _require_front(self) -> None:
        """Raise a ModelError if the followed species is falling back to the state ahead, and has all but reached it."""
        invasion = self.invasion
        name = invasion.species
        heights = [abs(invasion.seed[name] - invasion.ahead.values[name]), *self.heights]
        # An invader that can grow may start from a glut, or be seen in the depth of winter.
        may_recover = invasion.theory.stability == "unstable" and len(self.heights) == 1
        is_falling = _STEADY_HEIGHT * heights[-1] < heights[-2] and not may_recover
        if heights[-1] and not (is_falling and heights[-1] <= _DIED_OUT * max(heights)):
            return
        if len(heights) > 2 and _STEADY_HEIGHT * heights[-2] > heights[-3] and self._was_retreating():
            raise StripTooShort(replace(self.strip, behind=_LENGTHENING * self.strip.behind))
        raise ModelError(
            f"no front forms: even from half of an endless line, {name} returns to the state ahead. "
            "Try a stronger start, or see 'mottle equilibria' and 'mottle persistence'."
        )

    def _was_retreating(self) -> bool:
        """Whether the front had given up so much ground, by the span before the last, that it may since have left."""
        [position] = front_positions(self._samples[-2][-1:], self.heights[-2], self._period)
        return bool(_REFUGE < position / self.strip.behind < _USABLE_BEHIND)

    def _snapshot(self, departures: dict[str, Array]) -> FrontSnapshot:
        """Read the front from all the spans so far. Every position is found anew, against the latest height."""
        strip = self.strip
        profile = departures[self.invasion.species]
        height = self.heights[-1]
        # These are in cells.
        positions = [front_positions(samples, height, self._period) - strip.behind for samples in self._samples]
        growth = height / self.heights[-2] if len(self.heights) > 1 else math.nan
        has_shape = 1 / _STEADY_HEIGHT < growth < _STEADY_HEIGHT
        if has_shape:
            self._require_room_behind(profile, positions[-1])

        speeds = self._mean_speeds(positions)
        standing = False
        estimate = None
        if has_shape and len(speeds) >= FEWEST_SPANS:
            standing = self._stands_still(positions)
            estimate = SpeedEstimate(0.0, 0.0) if standing else long_time_limit(list(speeds.values()))

        traces = np.flatnonzero(np.abs(profile) > self._least_trace(profile))
        return FrontSnapshot(
            strip=strip,
            times=np.concatenate([times[1:] for times in self._times]),
            positions=strip.spacing * np.concatenate([span[1:] for span in positions]),
            speeds=speeds,
            estimate=estimate,
            standing=standing,
            height=height,
            has_shape=has_shape,
            rising=growth >= _STEADY_HEIGHT,
            growing=frozenset(filter(self._keeps_growing, self._tops[-1])),
            level=self.invasion.level,
            cells_wide=min(front_width(values, strip.behind) for values in departures.values() if np.ptp(values) > 0),
            reach=strip.spacing * (traces.max(initial=0) - strip.behind),
            profiles=dict(self._profiles),
            spent=self._run.spent,
        )

    def _mean_speeds(self, positions: list[Array]) -> dict[float, float]:
        """The mean speed in each span, over whole periods of the habitat and the seasons, by the time at its end."""
        medium = self.invasion.medium
        if medium.habitat:
            positions = [without_pulsation(span, self._times[-1], positions[-1], self._period) for span in positions]
        # Early spans hold few seasons. The extrapolation needs all the spans that it uses to be weighted alike.
        alike = len(self._times[-FEWEST_SPANS:][0]) - 1 if medium.season and not medium.habitat else _MOST_SAMPLES
        speeds = {}
        for times, span in zip(self._times, positions, strict=True):
            stride = max((len(times) - 1) // alike, 1)
            speeds[float(times[-1])] = self.strip.spacing * mean_speed(times[::stride], span[::stride])
        return speeds

    def _stands_still(self, positions: list[Array]) -> bool:
        """Whether the front has stopped. One that can grow when rare only seems to, while it crosses a desert."""
        medium, theory = self.invasion.medium, self.invasion.theory
        if medium.habitat and theory.speed:
            return False
        moved, moved_before = np.ptp(positions[-1]), np.ptp(positions[-2])
        still = _STILL_BY_SEASONS if medium.season else _STILL
        return bool(moved < still and moved <= moved_before + _POSITION_ROUNDING)

    def has_no_limit(self) -> bool:
        """Whether the followed species has grown beyond all reason, or as a steady power of time, as a tally does."""
        name = self.invasion.species
        powers = self._powers(name, FEWEST_SPANS)
        return self._has_run_away(name) or bool(len(powers) and powers.max() < _SAME_POWER * powers.min())

    def _keeps_growing(self, name: str) -> bool:
        """Whether a species has grown over the last spans, and has not begun to slow."""
        powers = self._powers(name, FEWEST_SPANS - 1)
        return self._has_run_away(name) or bool(len(powers) and powers[-2] < _SAME_POWER * powers[-1])

    def _has_run_away(self, name: str) -> bool:
        invasion, top = self.invasion, self._tops[-1][name]
        return top > _RUNAWAY * invasion.units[name] and top > _RUNAWAY * Scales.of(invasion.system).sizes[name]

    def _powers(self, name: str, spans: int) -> Array:
        """The power of time by which a species grew from each of the last spans to the next; none unless in all."""
        tops = np.array([top[name] for top in self._tops[-spans:]])
        if len(tops) < spans or not (tops[0] > 0 and (tops[1:] > _STEADY_HEIGHT * tops[:-1]).all()):
            return np.empty(0)
        return np.asarray(np.diff(np.log2(tops)))

    def _least_trace(self, profile: Array) -> float:
        """The least departure that shows the invader, and is not an error of the steps."""
        invasion = self.invasion
        name = invasion.species
        error = _STEP_ERRORS * invasion.absolute_tolerance * invasion.units[name]
        if name not in self._run.departing:
            error += _RESIDENT_ERROR * abs(invasion.ahead.values[name])
        return max(_TRACE * float(np.abs(profile).max()), error)

    def _require_room_ahead(self, profile: Array) -> None:
        """Raise `StripTooShort` if a trace of the front has reached the last cell, or period of the habitat."""
        size = np.abs(profile)
        if size[-self._period :].max() > self._least_trace(profile):
            longer = replace(self.strip, ahead=_LENGTHENING * (self.strip.cells - self.strip.behind))
            raise StripTooShort(longer, front_width(size, self.strip.behind))

    def _require_room_behind(self, profile: Array, positions: Array) -> None:
        """Raise `StripTooShort` if a front that is wide, or retreats, comes near the first cell."""
        behind = self.strip.behind
        rear = min(positions.min(), 0) - _TAIL_WIDTHS * front_width(profile, behind)
        if rear < -_USABLE_BEHIND * behind:
            raise StripTooShort(replace(self.strip, behind=_LENGTHENING * behind))
