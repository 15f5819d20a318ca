"""Watching a run for synchrony: how far apart the cells are, and the frames of one species.

The *spread* of a species is its standard deviation over the cells, and its *size* is its root mean square. The
*distance* between the cells is the spread as a share of the size late in the run, in the least even species.
"""

import math
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.angles import angular_species, deviations_from_mean_direction
from mottle.discrete.system import State, System
from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.stepping.budget import Budget
from mottle.stepping.runner import Runner

TOGETHER = 1e-6  # the distance under which cells count as synchronised
_LAST_TENTH = (0.9, 1.0)  # the part of the run over which they must stay so
_CLOSING = 0.9  # they are closing in if their mean distance falls to this share from one quarter of the run to the next
# A species that dies out is judged against this share of its highest level, not against what is left of it.
_REMNANT = 1e-3

# Integration keeps cells about a tolerance apart, so it is made finer once they are within this distance.
_NEAR = 1e-3
_TOLERANCE_WHEN_NEAR = 1e-8
_FINEST_TOLERANCE = 1e-13  # however far an angle has wound up

# The frames in each leg of the run, and the values that those may hold in all.
_MOST_FRAMES = 2000
_FEWEST_FRAMES = 40
_MOST_VALUES = 4_000_000

_MOST_DOUBLINGS = 10  # of the model's own run
_MOST_SECONDS = 1.0  # of estimated work, past which the run is not doubled again
_MOST_SECONDS_IN_HASTE = _MOST_SECONDS / 8  # the same for the doublings that take only a few frames
# The estimated seconds that it takes to look at one frame, and that each of its values adds.
_SECONDS_A_FRAME = 6e-5
_SECONDS_A_VALUE = 1e-8


@dataclass(frozen=True)
class SynchronyRecord:
    """The distance between the cells through the whole run, and the frames of one species in its second half.

    `frames` is indexed [time, cell of the habitat]. Of an angle it has the sine.
    """

    times: Array
    distances: Array
    frames: Array

    @property
    def frame_times(self) -> Array:
        return self.times[-len(self.frames) :]


class SynchronyWatch:
    """A run that is watched for synchrony. Making one runs the model to its own end, and `go_on` runs it further.

    The run is made in legs, each as long as all before it. Only the last leg's frames are kept.
    """

    def __init__(self, system: System, species: str, threads: int | None) -> None:
        self.system = system
        self._species = species
        self._runner = Runner(system, threads)
        self._budget = Budget(_MOST_SECONDS, self._runner)
        self.angles = angular_species(system)
        self._times: list[float] = []
        self._spreads: list[Array] = []  # of each species, at each time
        self._sizes: list[Array] = []
        self._frames: list[Array] = []
        self._highest_sizes = np.zeros(len(system.model.species))
        self._random = np.random.default_rng(0)
        self._observe(0)
        self._run_leg(self._runner.until / 2, _MOST_FRAMES // 4)
        self._run_leg(self._runner.until, _MOST_FRAMES)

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
        return SynchronyRecord(np.array(self._times), self._distances(), np.array(self._frames))

    @property
    def state(self) -> State:
        """Every species at the end of the run so far."""
        return self._runner.state

    @property
    def late_sizes(self) -> Array:
        """Each species' mean size over the last leg."""
        sizes = np.array(self._sizes)
        return np.asarray(np.maximum(sizes[-len(self._frames) :].mean(axis=0), _REMNANT * sizes.max(axis=0)))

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

    def _distances(self) -> Array:
        sizes = self.late_sizes
        return np.asarray((np.array(self._spreads) / np.where(sizes > 0, sizes, 1)).max(axis=1))

    def _distances_during(self, start: float, end: float) -> Array:
        """The distances between two shares of the run."""
        shares = np.array(self._times) / self._times[-1]
        return np.asarray(self._distances()[(shares >= start) & (shares <= end)])

    def _double_run(self, most_frames: int) -> None:
        self._runner.extend(2 * self._runner.until)
        self._run_leg(self._runner.until, most_frames)

    def _run_leg(self, end: float, most_frames: int) -> None:
        """Run on to `end`, with frames at uneven times, since even ones could always meet a cycle in one phase."""
        runner = self._runner
        start = self._times[-1]
        count = min(max(_MOST_VALUES // self.system.cells, _FEWEST_FRAMES), most_frames)
        times = np.append(start + (np.arange(count) + self._random.random(count)) * (end - start) / count, end)
        if self.system.discrete:
            times = np.unique(np.ceil(times))
        self._frames = []
        with progress("sync", runner.until, start) as report:
            for time in times:
                runner.advance(time, report)
                if not runner.fixed or runner.time > self._times[-1]:  # a fixed step may span several of the times
                    self._observe(time)

    def _observe(self, time: float) -> None:
        """Record the frame at this time, and fit the tolerance to it."""
        frame = self._runner.frame(time)
        inside = self.system.inside
        names = list(frame.fields)
        fields = np.array([values.ravel() if inside is None else values[inside] for values in frame.fields.values()])
        spreads, sizes = _spreads_and_sizes(fields)
        largest_angle = 1.0
        for row in map(names.index, self.angles):
            largest_angle = max(largest_angle, sizes[row])
            spreads[row] = deviations_from_mean_direction(fields[row]).std()
            sizes[row] = 1
            fields[row] = np.sin(fields[row])
        self._times.append(frame.time)
        self._spreads.append(spreads)
        self._sizes.append(sizes)
        self._frames.append(fields[names.index(self._species)].copy())
        self._highest_sizes = np.maximum(self._highest_sizes, sizes)
        self._budget.charge(_SECONDS_A_FRAME + _SECONDS_A_VALUE * self.system.unknowns)
        self._tighten_tolerance(spreads, sizes, largest_angle)

    def _tighten_tolerance(self, spreads: Array, sizes: Array, largest_angle: float) -> None:
        """Lower the tolerance once the cells are near, and as angles wind up, since their error grows with them."""
        near = (spreads <= _NEAR * np.maximum(sizes, _REMNANT * self._highest_sizes)).all()
        wanted = (_TOLERANCE_WHEN_NEAR if near else self.system.model.run.tolerance) / largest_angle
        self._runner.set_tolerance(min(self._runner.tolerance, max(wanted, _FINEST_TOLERANCE)))


def _spreads_and_sizes(fields: Array) -> tuple[Array, Array]:
    """The standard deviation and the root mean square of each row."""
    largest = np.abs(fields).max(axis=1).clip(1e-300)
    scaled = fields / largest[:, None]  # the squares of a runaway would overflow
    return scaled.std(axis=1) * largest, np.sqrt((scaled**2).mean(axis=1)) * largest
