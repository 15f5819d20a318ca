"""Following a front along a strip, for twice as long each time, until its speed has settled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.questions.front import speed
from mottle.analysis.questions.front.departure import NOTHING, departing
from mottle.analysis.questions.front.invasion import Invasion
from mottle.errors import ModelError
from mottle.model.schema import RunSettings
from mottle.numerics.arrays import Array
from mottle.stepping.simulation import Simulation

_SAMPLES = 64  # to a span of time
_CLEAR = 1e-9  # of the front's height: the most that may reach the far end
_GONE = 1e-7
_STILL = 1e-6  # cells


@dataclass(frozen=True)
class Strip:
    """The invader starts on the first `behind` cells."""

    spacing: float
    behind: int
    ahead: int

    @property
    def cells(self) -> int:
        return self.behind + self.ahead

    def fitted(self, spacing: float, behind: float, ahead: float) -> "Strip":
        """With at least these lengths. Sizes are rounded up, so that similar strips share their machine code."""
        return Strip(spacing, *(64 * math.ceil(length / spacing / 64) for length in (behind, ahead)))


@dataclass(frozen=True)
class Sighting:
    """A front at the end of a span. Lengths are the model's, from where it started; `width` is in cells."""

    strip: Strip
    times: Array
    places: Array
    speeds: dict[float, float]  # over each span so far, by its end
    estimate: speed.Estimate | None  # None while the front is still taking shape
    standing: bool
    height: float
    width: float
    reach: float  # of the last trace of the invader
    profiles: dict[float, dict[str, Array]]  # the last three


class Overrun(Exception):
    """The front came too near an end of the strip."""

    def __init__(self, longer: Strip, width: float = 0.0) -> None:
        self.longer, self.width = longer, width


class Spent(Exception):
    """No more work is allowed."""


class Chase:
    def __init__(self, invasion: Invasion, strip: Strip, threads: int | None, allowance: float) -> None:
        self.invasion, self.strip, self.allowance, ahead = invasion, strip, allowance, invasion.ahead
        # A resident keeps its own value, which may fall very low behind. With no newcomer, its departure invades.
        absent = [name for name in ahead if not ahead[name]]
        self.moved = absent if any(invasion.seed[name] for name in absent) else list(ahead)
        system = departing(invasion.medium.strip(strip.cells, strip.spacing), ahead, self.moved)
        for name, start in system.history.items():
            values = np.repeat([invasion.seed[name], ahead[name]], [strip.behind, strip.ahead])
            system.inputs.add(start.data, values - ahead[name] * (name in self.moved))
        settings = RunSettings(until=invasion.time_scale, absolute_tolerance=invasion.least_that_matters)
        self.simulation = Simulation(replace(system, model=replace(system.model, run=settings)), threads)

    @property
    def cost(self) -> float:
        """Roughly the seconds spent. It is reckoned, not timed, so that the answer is the same on any machine."""
        choice = self.simulation.choice
        return choice.standing.spent if choice else self.simulation.steps * (2e-5 + 2e-8 * self.strip.cells)

    def sightings(self, first_span: float) -> Iterator[Sighting]:
        """One for each span. The first starts at `first_span`."""
        strip, name, end = self.strip, self.invasion.species, first_span
        times: list[Array] = []
        tracks: list[Array] = []
        heights: list[float] = []
        profiles: dict[float, dict[str, Array]] = {}
        while True:
            count = min(_SAMPLES, int(end)) if self.simulation.system.discrete else _SAMPLES
            times.append(end + end / count * np.arange(1, count + 1))
            end *= 2
            self.simulation.extend(end)
            tracks.append(np.array([self._look(time)[name] for time in times[-1]]))
            state = self._look(end)
            profiles = dict([*profiles.items(), (end, {n: state[n] + self.invasion.ahead[n] for n in state})][-3:])
            heights.append(max(speed.height(profile, strip.behind) for profile in tracks[-1][count // 2 :]))
            if heights[-1] <= _GONE * max(*heights, abs(self.invasion.seed[name] - self.invasion.ahead[name])):
                raise ModelError(
                    f"no front forms: even from half of an endless line, {name} returns to the state ahead. "
                    "Try a stronger start, or see 'mottle equilibria' and 'mottle persistence'."
                )
            places = [speed.positions(track, heights[-1]) - strip.behind for track in tracks]
            width = min(speed.width(values, strip.behind) for values in state.values() if self._matters(values))
            settled = len(heights) > 1 and 0.8 < heights[-1] / heights[-2] < 1.25
            if settled and min(places[-1].min(), 0) - 6 * speed.width(state[name], strip.behind) < -0.7 * strip.behind:
                raise Overrun(replace(strip, behind=3 * strip.behind))
            speeds = [strip.spacing * speed.mean_speed(*span) for span in zip(times, places, strict=True)]
            formed = settled and len(speeds) >= 4
            standing = formed and np.ptp(places[-1]) < _STILL and np.ptp(places[-1]) <= np.ptp(places[-2]) + 1e-9
            estimate = speed.Estimate(0.0, 0.0) if standing else speed.final_speed(speeds) if formed else None
            traces = np.flatnonzero(np.abs(state[name]) > _CLEAR * np.abs(state[name]).max())
            yield Sighting(
                strip,
                np.concatenate(times),
                strip.spacing * np.concatenate(places),
                {float(span[-1]): value for span, value in zip(times, speeds, strict=True)},
                estimate,
                bool(standing),
                heights[-1],
                width,
                strip.spacing * (traces.max(initial=0) - strip.behind),
                profiles,
            )

    def _look(self, time: float) -> dict[str, Array]:
        """Each species' departure from the state ahead."""
        for values in self.simulation.state.values():
            values[np.abs(values) < NOTHING] = 0
        self.simulation.advance(time, self._check_cost)
        fields, ahead = self.simulation.frame(time).fields, self.invasion.ahead
        state = {name: values - ahead[name] * (name not in self.moved) for name, values in fields.items()}
        size = np.abs(state[self.invasion.species])
        if size[-1] > max(_CLEAR * size.max(), self._noise(self.invasion.species)):
            raise Overrun(replace(self.strip, ahead=3 * self.strip.ahead), speed.width(size, self.strip.behind))
        return state

    def _check_cost(self, _time: float) -> None:
        if self.cost > self.allowance:
            raise Spent

    def _noise(self, name: str) -> float:
        """What the steps may get wrong in a species that is held as its value."""
        return 0.0 if name in self.moved else 1e-4 * abs(self.invasion.ahead[name])

    @staticmethod
    def _matters(values: Array) -> bool:
        return bool(np.ptp(values) > 0)
