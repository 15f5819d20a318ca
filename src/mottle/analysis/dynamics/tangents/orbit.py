"""Following an orbit and its tangent vectors in blocks of time, and keeping a record of each block."""

import math
from collections.abc import Callable

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate, estimate_exponents
from mottle.analysis.dynamics.tangents.simulation import TangentSimulation
from mottle.analysis.dynamics.tangents.traps import TrapGuard
from mottle.discrete.system import State
from mottle.numerics.arrays import Array

_SCALING_BLOCKS = 3  # the species are rescaled only after the first few blocks, within the transient
_PACE_BLOCKS = 8  # the pace of work is that of so many of the latest blocks
_FIXED_STEP_ERROR = 1e-15  # in a vector's growth. The vectors follow the steps themselves, so it is only rounding
_REMNANT = 1e-6  # a species that dies out is judged against this share of its first size, not what is left of it
_LEAST_SWING = 1e-5  # of the highest level: a smaller change from one block to the next counts as none
_FEWEST_TURNS = 3  # of a level that goes to and fro, and does not merely overshoot


class TangentOrbit:
    """An orbit with its tangent vectors, and the record of the blocks followed so far.

    Block n runs from `times[n]` to `times[n + 1]`. `after_block` is shown the whole state at the end of each.
    """

    def __init__(self, tangents: TangentSimulation, after_block: Callable[[State], None] | None = None) -> None:
        self.tangents = tangents
        self.times = [0.0]
        self.growth: list[Array] = []  # the logarithm of each vector's growth over each block
        self.sizes: list[Array] = []  # each species' largest absolute value, at the end of each block
        self.moves: list[float] = []  # how far the state moved over each block, relative to its size
        self.traps = TrapGuard(tangents)
        self.short_of: float | None = None  # the time that the run should have reached, if that was too costly
        self._levels: list[Array] = []  # each species' root mean square
        self._steps: list[int] = []  # since t = 0
        self._spent: list[float] = []  # estimated seconds since t = 0
        self._state = tangents.orbit_state()
        self._after_block = after_block

    def start(self) -> None:
        """Draw the vectors, and begin the first block. A delay equation first runs until its past is filled."""
        self.tangents.limit_steps(self.tangents.longest_delay or math.inf)
        self.tangents.advance(self.tangents.longest_delay)
        self.times = [self.tangents.time]
        self.tangents.renew()

    def add_block(self, end: float, report: Callable[[float], None]) -> None:
        """Follow the orbit to this time, or to the end of the step that passes it, and record that block."""
        tangents = self.tangents
        start = self.times[-1]
        checkpoint = tangents.checkpoint() if tangents.base.discrete else None
        tangents.renew()
        tangents.limit_steps((end - start) / 2)
        tangents.advance(end, report)
        if tangents.time == start:  # the last step of the block before went beyond this one
            return
        if checkpoint:
            self.traps.free_orbit(checkpoint, start, end, began_at_zero=not self._state.any())
        self._record_block()
        if len(self.growth) <= _SCALING_BLOCKS:
            tangents.rescale_species()
        if self._after_block:
            self._after_block(tangents.state)

    def estimate(self) -> ExponentEstimate:
        """The exponents from the blocks so far. Each adaptive step may miss a vector's growth by the tolerance."""
        half = len(self._steps) // 2
        steps_per_time = (self._steps[-1] - self._steps[half - 1]) / (self.times[-1] - self.times[half])
        error_per_step = _FIXED_STEP_ERROR if self.tangents.fixed else self.tangents.base.model.run.tolerance
        return estimate_exponents(np.array(self.times), np.array(self.growth), error_per_step * steps_per_time)

    def seconds_to_reach(self, end: float) -> float:
        """The estimated seconds of the whole run, were it to go on to this time at its present pace."""
        earlier = -1 - _PACE_BLOCKS
        pace = (self._spent[-1] - self._spent[earlier]) / (self.times[-1] - self.times[earlier])
        return self._spent[-1] + pace * (end - self.times[-1])

    def goes_to_and_fro(self, first_block: int) -> bool:
        """Whether, from this block on, the level of some species has risen and fallen repeatedly."""
        return any(_count_turns(level) >= _FEWEST_TURNS for level in np.array(self._levels[first_block:]).T)

    def _record_block(self) -> None:
        """Add the block that has just ended to the record."""
        tangents = self.tangents
        self.growth.append(tangents.growth())
        state = tangents.orbit_state()
        sizes = np.abs(state).max(axis=1)
        reference = np.maximum(sizes, _REMNANT * self.sizes[0]) if self.sizes else sizes
        moves = np.abs(state - self._state).max(axis=1) / np.maximum(reference, 1e-300)
        scaled = state / np.where(sizes > 0, sizes, 1)[:, None]  # so that its squares cannot overflow
        self.times.append(tangents.time)
        self.sizes.append(sizes)
        self.moves.append(float(moves.max()))
        self._levels.append(sizes * np.sqrt((scaled**2).mean(axis=1)))
        self._steps.append(tangents.steps)
        self._spent.append(tangents.spent)
        self._state = state


def _count_turns(level: Array) -> int:
    """How often a series changes from rising to falling, or back."""
    changes = np.diff(level)
    directions = np.sign(changes[np.abs(changes) > _LEAST_SWING * level.max()])
    return int(np.count_nonzero(np.diff(directions)))
