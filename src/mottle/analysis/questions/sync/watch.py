"""Watching a run for synchrony: how far apart the cells are, and the frames of one species."""

import math

import numpy as np

from mottle.analysis.dynamics.angles import angles, around_their_mean
from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.stepping.clock import RELATIVE
from mottle.stepping.simulation import Simulation

TOGETHER = 1e-6  # the distance under which cells count as synchronised
_MOST_FRAMES, _FEWEST_FRAMES, _MOST_VALUES = 2000, 40, 4_000_000
_MOST_EFFORT, _MOST_DOUBLINGS = 1.0, 10  # the effort is in rough seconds
# Integration keeps cells about a tolerance apart, so it is made finer once they are near.
_NEAR, _FINE, _FINEST = 1e-3, 1e-8, 1e-13
# A species that dies out is judged against this share of its highest level, not against what is left of it.
_REMNANT = 1e-3


class Watch:
    """`frames` has a row for each of `frame_times`, in the second half of the run. Of an angle it has the sine."""

    def __init__(self, simulation: Simulation, species: str) -> None:
        self.simulation, self.system, self.species = simulation, simulation.system, species
        self.angles = angles(self.system)
        self.times: list[float] = []
        self._moments: list[Array] = []
        self._frames: list[Array] = []
        self._highest = np.zeros(len(self.system.model.species))
        self._random = np.random.default_rng(0)
        self._look(0)
        self._run_to(simulation.until / 2, _MOST_FRAMES // 4)
        self._run_to(simulation.until)

    def go_on(self, rate: float = 0.0) -> None:
        """Double the run while the cells still close in or, if they should do so at a `rate`, until they have met.

        Cells that have only just met go on too, so that the frames show them together.
        """
        simulation = self.simulation
        needed = -2 * math.log(TOGETHER) / rate if rate else 0.0
        while simulation.until < max(2**_MOST_DOUBLINGS * self.system.model.run.until, 4 * needed):
            spent = simulation.spent + len(self.times) * (6e-5 + 1e-8 * self.system.unknowns)
            hopeful = rate or self.closing or self.together
            if (self.together and self.during(0.5, 1).max() < _NEAR) or not hopeful or spent > _MOST_EFFORT:
                return
            # A slow model has far to go, and frames on the way would cost more than its steps.
            while 4 * simulation.until < needed and simulation.spent < _MOST_EFFORT / 8:
                simulation.extend(2 * simulation.until)
                self._run_to(simulation.until, _FEWEST_FRAMES)
            simulation.extend(2 * simulation.until)
            self._run_to(simulation.until)

    @property
    def frames(self) -> Array:
        return np.array(self._frames)

    @property
    def frame_times(self) -> Array:
        return np.array(self.times[-len(self._frames) :])

    @property
    def sizes(self) -> Array:
        """Each species' root mean square, late in the run."""
        sizes = np.array(self._moments)[:, 1]
        return np.asarray(np.maximum(sizes[-len(self._frames) :].mean(axis=0), _REMNANT * sizes.max(axis=0)))

    @property
    def distances(self) -> Array:
        """At each time, the standard deviation over cells as a share of the late size, in the least even species."""
        spreads, late = np.array(self._moments)[:, 0], self.sizes
        return np.asarray((spreads / np.where(late > 0, late, 1)).max(axis=1))

    def during(self, start: float, end: float) -> Array:
        """The distances between two shares of the run."""
        shares = np.array(self.times) / self.times[-1]
        return np.asarray(self.distances[(shares >= start) & (shares <= end)])

    @property
    def together(self) -> bool:
        return bool(self.during(0.9, 1).max() < TOGETHER)

    @property
    def closing(self) -> bool:
        return bool(self.during(0.75, 1).mean() < 0.9 * self.during(0.5, 0.75).mean())

    def _run_to(self, end: float, most: int = _MOST_FRAMES) -> None:
        start, self._frames = self.times[-1], []
        count = min(max(_MOST_VALUES // self.system.cells, _FEWEST_FRAMES), most)
        # Evenly spaced frames could meet a cycle at the same phase every time.
        times = np.append(start + (np.arange(count) + self._random.random(count)) * (end - start) / count, end)
        with progress("sync", self.simulation.until, start) as report:
            for time in np.unique(np.ceil(times)) if self.system.discrete else times:
                self.simulation.advance(time, report)
                if not self.simulation.fixed or self.simulation.time > self.times[-1]:
                    self._look(time)

    def _look(self, time: float) -> None:
        frame, inside = self.simulation.frame(time), self.system.inside
        fields = np.array([values.ravel() if inside is None else values[inside] for values in frame.fields.values()])
        largest = np.abs(fields).max(axis=1, keepdims=True).clip(1e-300)  # squares of a runaway would overflow
        scaled = fields / largest
        self._moments.append(np.array([scaled.std(axis=1), np.sqrt((scaled**2).mean(axis=1))]) * largest.T)
        spreads, sizes = self._moments[-1]
        wound = 1.0  # the error of an angle grows with its turns
        for row in map(list(frame.fields).index, self.angles):
            wound = max(wound, sizes[row])
            spreads[row], sizes[row], fields[row] = around_their_mean(fields[row]).std(), 1, np.sin(fields[row])
        self._highest = np.maximum(self._highest, sizes)
        near = (spreads <= _NEAR * np.maximum(sizes, _REMNANT * self._highest)).all()
        tolerance = (_FINE if near else self.system.model.run.tolerance) / wound
        self.simulation.machine[RELATIVE] = min(self.simulation.machine[RELATIVE], max(tolerance, _FINEST))
        self._frames.append(fields[list(frame.fields).index(self.species)].copy())
        self.times.append(frame.time)
