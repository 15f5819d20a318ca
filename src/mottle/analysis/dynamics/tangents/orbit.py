"""Following an orbit and its tangent vectors, block by block."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.tangents.estimate import Estimate, estimate
from mottle.analysis.dynamics.tangents.vectors import DITHER, Tangents
from mottle.language.tree import field
from mottle.numerics.arrays import Array
from mottle.stepping.simulation import Checkpoint

_NUDGE, _DITHER, _MOST_RESTARTS = 1e-6, 1e-12, 20


class Orbit:
    """For each block: when it ends, how the vectors grew, and the size of each species. `watch` is called after it."""

    def __init__(self, tangents: Tangents, watch: Callable[[], None] = lambda: None) -> None:
        self.tangents, self.watch = tangents, watch
        self.growth: list[Array] = []
        self.sizes: list[Array] = []
        self.levels: list[Array] = []  # root mean squares
        self.moves: list[float] = []  # of the state, relative to its size
        self.steps: list[int] = []
        self._efforts: list[float] = []
        self.restarts: list[float] = []
        self.times = [0.0]
        self.short_of: float | None = None  # the time that the run should have reached, if that was too dear
        self._state = tangents.orbit()
        self._resting = np.zeros(self._state.shape, bool)

    def effort_to(self, end: float) -> float:
        """In rough seconds from the start, at the pace of the last few blocks."""
        pace = (self._efforts[-1] - self._efforts[-9]) / (self.times[-1] - self.times[-9])
        return self._efforts[-1] + pace * (end - self.times[-1])

    def wanders(self, first: int) -> bool:
        """Whether, from this block on, the level of some species has gone to and fro."""
        levels = np.array(self.levels[first:]).T
        changes = (np.diff(level)[np.abs(np.diff(level)) > 1e-5 * level.max()] for level in levels)
        return any(np.count_nonzero(np.diff(np.sign(change))) >= 3 for change in changes)

    def estimate(self) -> Estimate:
        tangents, half = self.tangents, len(self.steps) // 2
        # Each adaptive step may miss the growth of a vector by the tolerance.
        rate = (self.steps[-1] - self.steps[half - 1]) / (self.times[-1] - self.times[half])
        tolerance = 1e-15 if tangents.fixed else tangents.base.model.run.tolerance
        return estimate(np.array(self.times), np.array(self.growth), tolerance * rate)

    def start(self) -> None:
        """A delay equation must first fill its past."""
        self.tangents.limit_steps(self.tangents.lead or math.inf)
        self.tangents.advance(self.tangents.lead)
        self.times = [self.tangents.time]
        self.tangents.renew()

    def add_block(self, end: float, report: Callable[[float], None]) -> None:
        tangents = self.tangents
        saved = tangents.checkpoint() if tangents.base.discrete else None
        tangents.renew()
        tangents.limit_steps((end - self.times[-1]) / 2)
        tangents.advance(end, report)
        if tangents.time == self.times[-1]:  # the last step went beyond this block
            return
        growth = tangents.growth()
        if saved and not -math.inf < growth[0] <= 0 and len(self.restarts) < _MOST_RESTARTS:
            growth = self._escape_trap(saved, end)
        state = tangents.orbit()
        sizes = np.abs(state).max(axis=1)
        self.levels.append(sizes * np.sqrt(((state / np.where(sizes > 0, sizes, 1)[:, None]) ** 2).mean(axis=1)))
        reference = np.maximum(sizes, 1e-6 * self.sizes[0]) if self.sizes else sizes
        self.moves.append(float((np.abs(state - self._state).max(axis=1) / np.maximum(reference, 1e-300)).max()))
        self.times.append(tangents.time)
        self._efforts.append(tangents.spent)
        self.steps.append(tangents.steps)
        self.growth.append(growth)
        self.sizes.append(sizes)
        self._state = state
        if len(self.growth) < 4:
            tangents.balance()
        self.watch()

    def _escape_trap(self, saved: Checkpoint, end: float) -> Array:
        """Rounding can put a chaotic map exactly on a repelling fixed point, such as 0, where it would stay.

        So if a cell has just stopped, the block is run again from a nudged start. One that stops again is at rest,
        unless the map uses up its digits, as the tent map does; that one needs its last digits refilled.
        """
        tangents, stopped = self.tangents, self._stopped() & ~self._resting
        if stopped.any():
            again = self._repeat(saved, end, stopped, 0)
            if again.all() and tangents.growth()[0] > 0 and self._state.any():
                again = self._repeat(saved, end, stopped, _DITHER)
            if (stopped & ~again).any() and tangents.growth()[0] > 0:
                self.restarts.append(self.times[-1])
            self._resting |= again & stopped
        return tangents.growth()

    def _repeat(self, saved: Checkpoint, end: float, nudged: NDArray[np.bool_], dither: float) -> NDArray[np.bool_]:
        tangents = self.tangents
        tangents.restore(saved)
        for name, values in zip(tangents.names, tangents.orbit() * (1 - _NUDGE * nudged), strict=True):
            tangents.machine[field(name)] = values.reshape(tangents.base.shape)
        tangents.machine[DITHER] = max(tangents.machine[DITHER], dither)
        tangents.renew()
        tangents.advance(end)
        return self._stopped()

    def _stopped(self) -> NDArray[np.bool_]:
        return np.asarray(self.tangents.orbit() == self.tangents.orbit("before"))
