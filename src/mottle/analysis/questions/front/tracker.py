"""Running a front along one strip of cells, over spans of time that double, and reading it at the end of each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.questions.front.departure import NEGLIGIBLE_DEPARTURE, departure_system
from mottle.analysis.questions.front.extrapolation import FEWEST_SPANS, SpeedEstimate, long_time_limit
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.profiles import front_height, front_positions, front_width, mean_speed
from mottle.discrete.variants import with_settings
from mottle.errors import ModelError
from mottle.numerics.arrays import Array
from mottle.stepping.budget import Budget
from mottle.stepping.runner import Runner

_CELLS_AT_A_TIME = 64  # a strip's parts are multiples of this, so that similar strips share their machine code
_SAMPLES = 64  # of the position, in each span of time
_PROFILES_KEPT = 3

_TRACE = 1e-9  # of the invader's largest value: more than this must not reach the far end of the strip
_RESIDENT_ERROR = 1e-4  # of its value ahead: what the steps may get wrong in a species that is not held as a departure
_DIED_OUT = 1e-7  # of the greatest height that the front has had
_STEADY_HEIGHT = 1.25  # a front has its shape once its height changes by less than this factor from span to span
_STILL = 1e-6  # in cells: a front that moves less in a whole span stands still
_POSITION_ROUNDING = 1e-9  # in cells

_TAIL_WIDTHS = 6  # how far a front is felt behind its position
_USABLE_BEHIND = 0.7  # the share of the seed's cells into which that may reach
_LENGTHENING = 3  # the factor by which a part of the strip grows if it proves too short


@dataclass(frozen=True)
class Strip:
    """A line of cells. The invader starts on the first `behind` of them, and the other `ahead` lie in its path."""

    spacing: float
    behind: int
    ahead: int

    @classmethod
    def covering(cls, spacing: float, length_behind: float, length_ahead: float) -> "Strip":
        """A strip with at least these lengths."""
        behind = math.ceil(length_behind / spacing / _CELLS_AT_A_TIME)
        ahead = math.ceil(length_ahead / spacing / _CELLS_AT_A_TIME)
        return cls(spacing, _CELLS_AT_A_TIME * behind, _CELLS_AT_A_TIME * ahead)

    @property
    def cells(self) -> int:
        return self.behind + self.ahead

    @property
    def centres(self) -> Array:
        """The distance of each cell from where the front starts."""
        return np.asarray((np.arange(self.cells) + 0.5 - self.behind) * self.spacing)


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
    cells_wide: float  # the width of the steepest species' edge
    reach: float  # the position of the foremost trace of the invader
    profiles: dict[float, dict[str, Array]]  # every species, at the ends of the last few spans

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
    """One run of an invasion on one strip, from a step between the seed and the state ahead.

    Its work counts towards the budget, and it raises `OverBudget` once that is used up.
    """

    def __init__(self, invasion: InvasionSetup, strip: Strip, threads: int | None, budget: Budget) -> None:
        self.invasion = invasion
        self.strip = strip
        self._budget = budget
        self._departing = _held_as_departures(invasion)

        start = {}
        for name, ahead in invasion.ahead.items():
            step = np.repeat([invasion.seed[name], ahead], [strip.behind, strip.ahead])
            start[name] = step - ahead if name in self._departing else step
        system = invasion.medium.on_strip(strip.cells, strip.spacing, start)
        system = departure_system(system, invasion.ahead, self._departing)
        system = with_settings(system, until=invasion.time_scale, absolute_tolerance=invasion.absolute_tolerance)
        self._runner = Runner(system, threads)
        budget.include(self._runner)

        # These have an entry for each span so far.
        self._times: list[Array] = []
        self._samples: list[Array] = []  # the followed species' profile at each of those times
        self._heights: list[float] = []
        self._profiles: dict[float, dict[str, Array]] = {}

    @property
    def spent(self) -> float:
        """The estimated seconds that this run has taken."""
        return self._runner.spent

    def snapshots(self, first_span: float) -> Iterator[FrontSnapshot]:
        """The front at the end of each span, without end. A span runs from t to 2 t, and the first from `first_span`.

        It raises `StripTooShort` if the front nears an end of the strip, and ModelError if the invader dies out.
        """
        start = first_span
        while True:
            departures = self._run_span(start)
            self._require_front()
            yield self._snapshot(departures)
            start *= 2

    def _run_span(self, start: float) -> dict[str, Array]:
        """Run on to twice this time and record the front from this time on. Give the departures at the end."""
        invasion = self.invasion
        end = 2 * start
        count = min(_SAMPLES, int(start)) if self._runner.system.discrete else _SAMPLES
        times = start + start / count * np.arange(1, count + 1)
        self._runner.extend(end)
        samples = np.array([self._departures_at(time)[invasion.species] for time in times])
        departures = self._departures_at(end)

        self._times.append(times)
        self._samples.append(samples)
        self._heights.append(max(front_height(profile, self.strip.behind) for profile in samples[count // 2 :]))
        self._profiles[end] = {name: values + invasion.ahead[name] for name, values in departures.items()}
        if len(self._profiles) > _PROFILES_KEPT:
            del self._profiles[min(self._profiles)]
        return departures

    def _require_front(self) -> None:
        """Raise a ModelError if the followed species has all but returned to the state ahead."""
        name = self.invasion.species
        first_height = abs(self.invasion.seed[name] - self.invasion.ahead[name])
        if self._heights[-1] <= _DIED_OUT * max(*self._heights, first_height):
            raise ModelError(
                f"no front forms: even from half of an endless line, {name} returns to the state ahead. "
                "Try a stronger start, or see 'mottle equilibria' and 'mottle persistence'."
            )

    def _snapshot(self, departures: dict[str, Array]) -> FrontSnapshot:
        """Read the front from all the spans so far. Every position is found anew, against the latest height."""
        strip = self.strip
        profile = departures[self.invasion.species]
        height = self._heights[-1]
        positions = [front_positions(samples, height) - strip.behind for samples in self._samples]  # in cells
        has_shape = len(self._heights) > 1 and 1 / _STEADY_HEIGHT < height / self._heights[-2] < _STEADY_HEIGHT
        if has_shape:
            self._require_room_behind(profile, positions[-1])

        speeds = {
            float(times[-1]): strip.spacing * mean_speed(times, span)
            for times, span in zip(self._times, positions, strict=True)
        }
        standing = False
        estimate = None
        if has_shape and len(speeds) >= FEWEST_SPANS:
            moved, moved_before = np.ptp(positions[-1]), np.ptp(positions[-2])
            standing = bool(moved < _STILL and moved <= moved_before + _POSITION_ROUNDING)
            estimate = SpeedEstimate(0.0, 0.0) if standing else long_time_limit(list(speeds.values()))

        traces = np.flatnonzero(np.abs(profile) > _TRACE * np.abs(profile).max())
        return FrontSnapshot(
            strip=strip,
            times=np.concatenate(self._times),
            positions=strip.spacing * np.concatenate(positions),
            speeds=speeds,
            estimate=estimate,
            standing=standing,
            height=height,
            cells_wide=min(front_width(values, strip.behind) for values in departures.values() if np.ptp(values) > 0),
            reach=strip.spacing * (traces.max(initial=0) - strip.behind),
            profiles=dict(self._profiles),
        )

    def _departures_at(self, time: float) -> dict[str, Array]:
        """Run on to this time, and give each species' departure from the state ahead."""
        if self._runner.time < time:
            self._drop_negligible_values()
        self._runner.advance(time, report=lambda _time: self._budget.check())
        departures = {
            name: values.copy() if name in self._departing else values - self.invasion.ahead[name]
            for name, values in self._runner.frame(time).fields.items()
        }
        self._require_room_ahead(departures[self.invasion.species])
        return departures

    def _drop_negligible_values(self) -> None:
        """Set to 0 the values far ahead of the front, before they underflow.

        Writing restarts the method. That costs an explicit one a single evaluation, but an implicit one would lose
        its history and its factorisation, so it is left alone.
        """
        if self._runner.implicit:
            return
        changed = {}
        for name, values in self._runner.state.items():
            negligible = np.abs(values) < NEGLIGIBLE_DEPARTURE
            if values[negligible].any():
                changed[name] = np.where(negligible, 0.0, values)
        if changed:
            self._runner.write(changed)

    def _require_room_ahead(self, profile: Array) -> None:
        """Raise `StripTooShort` if a trace of the front has reached the last cell."""
        name = self.invasion.species
        size = np.abs(profile)
        error = 0.0 if name in self._departing else _RESIDENT_ERROR * abs(self.invasion.ahead[name])
        if size[-1] > max(_TRACE * size.max(), error):
            longer = replace(self.strip, ahead=_LENGTHENING * self.strip.ahead)
            raise StripTooShort(longer, front_width(size, self.strip.behind))

    def _require_room_behind(self, profile: Array, positions: Array) -> None:
        """Raise `StripTooShort` if a front that is wide, or retreats, comes near the first cell."""
        behind = self.strip.behind
        rear = min(positions.min(), 0) - _TAIL_WIDTHS * front_width(profile, behind)
        if rear < -_USABLE_BEHIND * behind:
            raise StripTooShort(replace(self.strip, behind=_LENGTHENING * behind))


def _held_as_departures(invasion: InvasionSetup) -> list[str]:
    """The species whose fields hold their departure from the state ahead, in place of their value.

    If there is a newcomer, these are the species that are absent ahead. A resident then keeps its own value, which
    may fall very low behind the front. With no newcomer it is the residents' departure that invades, so all are.
    """
    absent = [name for name, value in invasion.ahead.items() if not value]
    return absent if any(invasion.seed[name] for name in absent) else list(invasion.ahead)
