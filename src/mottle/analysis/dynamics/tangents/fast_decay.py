"""Leaving out the vectors that decay so fast that following them would keep a stiff run short.

Steps must resolve the decay of every vector that is followed. Without the fastest ones, a stiff method can take steps
as long as the orbit itself allows. If only the last is left out, the divergence gives its exponent.
"""

import numpy as np

from mottle.analysis.dynamics.tangents.orbit import TangentOrbit

ENOUGH_LAPS = 16  # of the slowest species: about one for each batch of the average

_SETS_THE_STEPS = 0.03  # factors of e in a step. A vector that decays by more is what keeps the steps short
_LONG_DECAY = 1e4  # factors of e: one that has decayed by less so far has not cost much
_ALIKE = 10  # vectors whose rates are within this factor of the fastest gain nothing unless all are left out
_WIDE_GAP = 100  # in rate. To leave out vectors beyond such a gap is worth it, whatever the orbit does
_FEWEST_BLOCKS = 4
# The estimated seconds after which vectors are left out, if the divergence will make up for it, and if it will not.
_SECONDS_BEFORE_INFERRING = 0.2
_SECONDS_BEFORE_LOSING = 1.5
_LONG_RUN_SECONDS = 6.0


class FastDecay(Exception):
    """The run should start again with only so many vectors."""

    def __init__(self, keep: int) -> None:
        self.keep = keep


class DecayWatch:
    """Raises `FastDecay` for a run that is held back by its last vectors.

    `may_infer` says that the divergence would give the last exponent, and `may_lose` that any may go unmeasured.
    """

    def __init__(self, may_infer: bool = False, may_lose: bool = False) -> None:
        self._may_infer, self._may_lose = may_infer, may_lose

    def check(self, orbit: TangentOrbit, end: float) -> None:
        """Look at the blocks so far, of a run that must reach this time."""
        tangents, blocks = orbit.tangents, len(orbit.growth)
        if tangents.fixed or tangents.count == 1 or blocks < _FEWEST_BLOCKS:
            return
        if not (self._may_infer or self._may_lose) or tangents.spent < _SECONDS_BEFORE_INFERRING:
            return
        decays = np.abs(np.nan_to_num(orbit.growth, neginf=0).sum(axis=0))[: tangents.count]
        if decays.max() < max(_LONG_DECAY, _SETS_THE_STEPS * tangents.steps):
            return
        keep = max(1, int(np.argmax(decays > decays.max() / _ALIKE)))
        loses_none = self._may_infer and keep == tangents.count - 1
        if not loses_none and not (self._may_lose and tangents.spent > _SECONDS_BEFORE_LOSING):
            return
        has_gap = decays.max() > _WIDE_GAP * decays[:keep].max()
        is_long = has_gap and orbit.seconds_to_reach(end) > _LONG_RUN_SECONDS
        if is_long or orbit.fewest_laps(blocks // 8) < ENOUGH_LAPS:
            raise FastDecay(keep)
