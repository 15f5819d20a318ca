"""Watching a run for synchrony: how far apart the cells are, and the frames of one species."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.period_candidates import wrapping_events
from mottle.analysis.questions.sync.distance import CellDistances
from mottle.analysis.questions.sync.roles import Roles
from mottle.discrete.system import State, System
from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.stepping.budget import Budget
from mottle.stepping.runner import Runner

TOGETHER = 1e-6  # the distance under which cells count as synchronised
FEWEST_STEPS = 20  # of a run with fixed steps, so that its last tenth has a few frames
_LAST_TENTH = (0.9, 1.0)  # the part of the run over which they must stay so
_CLOSING = 0.9  # they are closing in if their mean distance falls to this share from one quarter of the run to the next

# Integration keeps cells about a tolerance apart, so it is made finer once they are within this distance.
_NEAR = 1e-3
_TOLERANCE_WHEN_NEAR = 1e-8
_FINEST_TOLERANCE = 1e-13  # however far a species is from its origin
_MOST_TURNS = 8  # an angle that has gone further is wound back, lest its rounding and its error grow with it
_MOST_GAPS = 1e3  # and so is a species that drifts, at this many times the widest gap between its cells

# The frames in each leg of the run, and the values that those may hold in all.
_MOST_FRAMES = 2000
_FEWEST_FRAMES = 40
_MOST_VALUES = 4_000_000

# A run whose length is chosen starts with this share of its usual length, and doubles. It goes beyond that length, by
# at most a factor, until it has taken so many steps, since a swing can take far longer than the changes within it.
_FIRST_SHARE = 2.0**-7
_MOST_LENGTHENING = 16
_ENOUGH_STEPS = 1000  # in its first half
_MOST_SECONDS_FOR_HALF = 3.0  # of estimated work

_MOST_DOUBLINGS = 10  # of the model's own run
_MOST_SECONDS = 1.0  # of estimated work, past which the run is not doubled again
_MOST_SECONDS_IN_HASTE = _MOST_SECONDS / 8  # the same for the doublings that take only a few frames
# The estimated seconds that it takes to look at one frame, and that each of its values adds.
_SECONDS_A_FRAME = 6e-5
_SECONDS_A_VALUE = 1e-8


@dataclass(frozen=True)
class SynchronyRecord:
    """The distance between the cells through the whole run, and the frames of one species in its second half.

    `frames` is indexed [time, cell of the habitat]. If the species is an angle, it has a `period`.
    """

    times: Array
    distances: Array
    frames: Array
    period: float | None

    @property
    def frame_times(self) -> Array:
        return self.times[-len(self.frames) :]


class SynchronyWatch:
    """A run that is watched for synchrony. Call one of the methods `run_...`, and then `go_on` to run it further.

    The run is made in legs, each as long as all before it. Only the last leg's frames are kept.
    """

    def __init__(self, system: System, roles: Roles, species: str, threads: int | None) -> None:
        self.system = system
        self.roles = roles
        self.distances = CellDistances(system, roles)
        self._species = species
        self._runner = Runner(system, threads)
        self._budget = Budget(_MOST_SECONDS, self._runner)
        wrapped = {name for name, _ in wrapping_events(system).values()}
        winding = [name for name in system.rates if name in roles.drifting or name in roles.periods.keys() - wrapped]
        self._winding = [] if system.delays else winding  # the past of a delay cannot be wound back
        self._drifts = dict.fromkeys(roles.drifting, 0.0)  # by which each has been wound back
        self._frames: list[Array] = []
        self._last_frame_time = -math.inf
        self._random = np.random.default_rng(0)
        self._observe([0.0])

    def run_to_its_end(self) -> None:
        """Run to the model's `until`."""
        self._run_leg(self._runner.until / 2, _MOST_FRAMES // 4)
        self._run_leg(self._runner.until, _MOST_FRAMES)

    def run_for_about_its_length(self) -> None:
        """Run to about the model's `until`: further if that takes few steps, and less far if it is too costly."""
        runner, run = self._runner, self.system.model.run
        first = _FIRST_SHARE * run.until
        while 2 * first < FEWEST_STEPS * (run.dt or 0):
            first *= 2
        runner.extend(first)
        self._run_leg(first, _FEWEST_FRAMES)
        while runner.spent < _MOST_SECONDS_FOR_HALF / 2 and 2 * runner.until < _MOST_LENGTHENING * run.until:
            if 2 * runner.until >= run.until and (runner.steps >= _ENOUGH_STEPS or self.together):
                break
            self._double_run(_FEWEST_FRAMES)
        self._double_run(_MOST_FRAMES)

    def go_on(self, expected_rate: float = 0.0) -> None:
        """Double the run while the cells still close in or, if they should do so at a given rate, until they have met.

        Cells that have only just met go on too, so that the frames show them together.
        """
        runner = self._runner
        time_to_meet = -2 * math.log(TOGETHER) / expected_rate if expected_rate else 0.0  # with a margin of two
        latest = max(2**_MOST_DOUBLINGS * self.system.model.run.until, 4 * time_to_meet)
        while runner.until < latest and not self._budget.exhausted:
            met_long_ago = self.together and self._distances_during(0.5, 1).max() < _NEAR
            hopeful = expected_rate or self.closing or self.together
            if met_long_ago or not hopeful:
                return
            # A slow model has far to go, and frames on the way would cost more than its steps.
            while 4 * runner.until < time_to_meet and runner.spent < _MOST_SECONDS_IN_HASTE:
                self._double_run(_FEWEST_FRAMES)
            self._double_run(_MOST_FRAMES)

    def record(self) -> SynchronyRecord:
        """What has been seen so far."""
        period = self.roles.periods.get(self._species)
        return SynchronyRecord(self.distances.times, self.distances.through_time(), np.array(self._frames), period)

    @property
    def time(self) -> float:
        """The end of the run so far."""
        return self._runner.time

    @property
    def state(self) -> State:
        """Every species at the end of the run so far."""
        return self._runner.state

    @property
    def final_distance(self) -> float:
        return float(self._distances_during(*_LAST_TENTH).mean())

    @property
    def together(self) -> bool:
        """Whether the cells are synchronised at the end of the run."""
        return bool(self._distances_during(*_LAST_TENTH).max() < TOGETHER)

    @property
    def closing(self) -> bool:
        """Whether the cells are clearly nearer in the last quarter of the run than in the one before."""
        return bool(self._distances_during(0.75, 1).mean() < _CLOSING * self._distances_during(0.5, 0.75).mean())

    def _distances_during(self, start: float, end: float) -> Array:
        """The distances between two shares of the run."""
        shares = self.distances.times / self.distances.times[-1]
        return np.asarray(self.distances.through_time()[(shares >= start) & (shares <= end)])

    def _double_run(self, most_frames: int) -> None:
        self._runner.extend(2 * self._runner.until)
        self._run_leg(self._runner.until, most_frames)

    def _run_leg(self, end: float, most_frames: int) -> None:
        """Run on to `end`, with frames at uneven times, since even ones could always meet a cycle in one phase."""
        runner = self._runner
        start = float(self.distances.times[-1])
        count = min(max(_MOST_VALUES // self.system.cells, _FEWEST_FRAMES), most_frames)
        times = np.append(start + (np.arange(count) + self._random.random(count)) * (end - start) / count, end)
        if self.system.discrete:
            times = np.unique(np.ceil(times))
        self._frames = []
        with progress("sync", runner.until, start) as report:
            for batch in np.array_split(times, min(len(times), _FEWEST_FRAMES)):
                self._observe(batch.tolist(), report)

    def _observe(self, times: list[float], report: Callable[[float], None] | None = None) -> None:
        """Run through these times, record their frames as one batch, and fit the tolerance to the last."""
        runner, habitat = self._runner, self.system.habitat
        frames: dict[float, Array] = {}
        for time in times:
            if time > runner.time:  # so that no frame is still to be read within the last step
                self._wind_back()
            runner.advance(time, report)
            frame = runner.frame(time)
            if frame.time > self._last_frame_time:  # a fixed step may span several times
                self._last_frame_time = frame.time
                frames[frame.time] = np.array([frame.fields[name][habitat] for name in self.distances.names])
                self._frames.append(frame.fields[self._species][habitat] + self._drifts.get(self._species, 0.0))
        if not frames:
            return
        self.distances.add(list(frames), np.array(list(frames.values())))
        self._budget.charge(len(frames) * (_SECONDS_A_FRAME + _SECONDS_A_VALUE * self.system.unknowns))
        if not runner.fixed:
            self._fit_tolerance()

    def _fit_tolerance(self) -> None:
        """Make the error of a step a share of each yardstick and not of the values, and finer when cells are near."""
        distance, yardstick_to_level = self.distances.latest()
        usual = self.system.model.run.tolerance
        tolerance = min(_TOLERANCE_WHEN_NEAR, usual) if distance <= _NEAR else usual
        self._runner.set_tolerance(max(tolerance * yardstick_to_level, min(_FINEST_TOLERANCE, usual)))

    def _wind_back(self) -> None:
        """Bring back the angles and the drifting species that have gone far, which changes nothing that follows."""
        habitat = self.system.habitat
        for name in self._winding:
            values = self._runner.state[name]
            excess = self._excess(name, values[habitat])
            if excess.any():
                wound_back = values.copy()
                wound_back[habitat] -= excess
                self._runner.write({name: wound_back})
                if name in self._drifts:
                    self._drifts[name] += float(excess)

    def _excess(self, name: str, values: Array) -> Array:
        """What can be taken from a species: whole turns from each cell, or else the same amount from all."""
        mean = float(values.mean())
        if name in self.roles.drifting:
            return np.array(mean if abs(mean) > _MOST_GAPS * self.distances.widest_gap(name) > 0 else 0.0)
        period = self.roles.periods[name]
        turns = np.round((mean if name in self.roles.diffusing else values) / period)
        return np.array(turns * period if np.abs(turns).max() > _MOST_TURNS else 0.0)
