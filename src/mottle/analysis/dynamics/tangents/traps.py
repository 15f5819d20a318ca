"""Freeing the orbit of a map from a point on which only rounding holds it.

Rounding can put a chaotic map exactly on a repelling fixed point, such as 0, where it would stay. So if a cell has just
stopped, the block is run again from a nudged start. A cell that stops again is truly at rest, unless the map uses up
its digits, as the tent map does. That one needs its last digits refilled as it goes.
"""

import numpy as np

from mottle.analysis.dynamics.tangents.simulation import TangentSimulation
from mottle.numerics.arrays import BoolArray
from mottle.stepping.checkpoint import Checkpoint

_NUDGE = 1e-6  # the share by which a stopped value is lowered at the start of the block
_DITHER = 1e-12  # the share of a value that is refilled with random digits
_MOST_RESTARTS = 20  # each repeats a block, so an orbit that is trapped more often is left as it is


class TrapGuard:
    """Watches one orbit for traps. `restarts` has the start of each block in which it was freed from one."""

    def __init__(self, tangents: TangentSimulation) -> None:
        self.restarts: list[float] = []
        self._tangents = tangents
        self._at_rest = np.zeros(tangents.orbit_state().shape, bool)  # the values that stopped again when nudged

    def free_orbit(self, checkpoint: Checkpoint, start: float, end: float, began_at_zero: bool) -> None:
        """If the block from `start` to `end` has ended in a trap, run it again from its checkpoint, nudged.

        A state that `began_at_zero` in every cell has no digits to refill, so it is not dithered.
        """
        is_attracted = -np.inf < self._tangents.growth()[0] <= 0
        if is_attracted or len(self.restarts) >= _MOST_RESTARTS:
            return
        stopped = self._stopped() & ~self._at_rest
        if not stopped.any():
            return
        stopped_again = self._repeat_block(checkpoint, end, stopped, dither=0)
        if stopped_again.all() and self._is_repelled() and not began_at_zero:
            stopped_again = self._repeat_block(checkpoint, end, stopped, _DITHER)
        if (stopped & ~stopped_again).any() and self._is_repelled():
            self.restarts.append(start)
        self._at_rest |= stopped & stopped_again

    def _repeat_block(self, checkpoint: Checkpoint, end: float, nudged: BoolArray, dither: float) -> BoolArray:
        """Run the block again with some values nudged, and give those that have stopped by its end."""
        tangents = self._tangents
        tangents.restore(checkpoint)
        tangents.move_orbit(tangents.orbit_state() * np.where(nudged, 1 - _NUDGE, 1))
        tangents.dither(dither)
        tangents.renew()
        tangents.advance(end)
        return self._stopped()

    def _stopped(self) -> BoolArray:
        """The values that the last step left exactly as they were."""
        return np.asarray(self._tangents.orbit_state() == self._tangents.previous_orbit_state())

    def _is_repelled(self) -> bool:
        """Whether the leading vector grew over the block."""
        return bool(self._tangents.growth()[0] > 0)
