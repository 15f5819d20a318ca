"""Following an orbit and its tangent vectors in blocks of time, and keeping a record of each block."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate, estimate_exponents
from mottle.analysis.dynamics.tangents.motion import OrbitMotion
from mottle.analysis.dynamics.tangents.resting import RestWatch
from mottle.analysis.dynamics.tangents.simulation import TangentSimulation
from mottle.analysis.dynamics.tangents.theory import VolumeGrowth, checked_for_sum, checked_for_zero, is_autonomous_flow
from mottle.analysis.dynamics.tangents.traps import TrapGuard
from mottle.analysis.dynamics.tangents.unwinding import Unwinder
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete.system import State, System
from mottle.language.tree import TIME, walk
from mottle.numerics.arrays import Array

# The species are rescaled after each of the first few blocks, within the transient. Later a change of the norm would
# disturb the vectors, so it is made only a few times, for a species that has outgrown its scale by a large factor.
_SCALING_BLOCKS = 3
_LATE_SCALINGS = 3
_OUTGROWN = 1e5
_RISEN = 1e-100  # of its size: far above the least number, at which a species that dies out stays
_STEPS_A_PERIOD = 16  # of the forcing, at least, so that no long run steps over a brief season
_PACE_BLOCKS = 8  # the pace of work is that of so many of the latest blocks
_ORBIT_ERROR = 10  # in tolerances: the relative error that a slightly wrong orbit gives an exponent
_FIXED_STEP_ERROR = 1e-15  # in a vector's growth. The vectors follow the steps themselves, so it is only rounding


class TangentOrbit:
    """An orbit of the `plain` system with its tangent vectors, and the record of the blocks followed so far.

    Block n runs from `times[n]` to `times[n + 1]`. `after_block` is shown the whole state at the end of each. If the
    tangents carry the `divergence` and lack only the last vector, its growth is what the others leave of the volume's.
    """

    def __init__(
        self,
        plain: System,
        tangents: TangentSimulation,
        divergence: VolumeGrowth | None = None,
        after_block: Callable[[State], None] | None = None,
    ) -> None:
        self.plain = plain
        self.tangents = tangents
        self.times = [0.0]
        self.growth: list[Array] = []  # the logarithm of each vector's growth over each block
        self.motion = OrbitMotion(plain, tangents.orbit_state())
        self.traps = TrapGuard(tangents)
        self.short_of: float | None = None  # the time that the run should have reached, if that was too costly
        self.left_out = 0  # of the exponents that were wanted, those that decay too fast to follow
        self.remarks: list[str] = []  # on how the exponents were found
        self._rest = RestWatch(plain, tangents.state)
        self._unwinder = Unwinder(tangents)
        self._divergence = divergence
        self._has_all_vectors = tangents.count == plain.unknowns and not plain.delays
        self._knows_volume = bool(divergence) and (self._has_all_vectors or not tangents.base.events)
        self._volumes: list[float] = []  # the logarithm of a volume at each of the `times`, if that is known
        self._steps: list[int] = []  # since t = 0
        self._spent: list[float] = []  # estimated seconds since t = 0
        self._scaled_to = self.motion.largest
        self._late_scalings = 0
        timing = Timing.of(plain)
        self._may_come_round = not timing.changing
        period = timing.period if TIME in walk(plain.rates.values()) else None
        self._longest_step = period / _STEPS_A_PERIOD if period else math.inf
        self._after_block = after_block

    def start(self) -> None:
        """Draw the vectors, and begin the first block. A delay equation first runs until its past is filled."""
        self.tangents.limit_steps(self.tangents.longest_delay or math.inf)
        self.tangents.advance(self.tangents.longest_delay)
        self.times = [self.tangents.time]
        self.tangents.renew()
        if self._knows_volume:
            self.tangents.volume_jumps = 0.0

    def begin_record(self) -> None:
        """Let the first block begin now."""
        self.times = [self.tangents.time]
        if self._knows_volume:
            self.tangents.growth()  # which ends the stretch, so that none of its growth counts in the block
            self._volumes = [self._log_volume()]

    def add_block(self, end: float, report: Callable[[float], None]) -> bool:
        """Follow the orbit to this time, or to the end of the step that passes it, and record that block.

        A block ends early if the steps turn out to be far shorter than before. Says whether the time was reached.
        """
        tangents = self.tangents
        start = self.times[-1]
        checkpoint = tangents.checkpoint() if tangents.base.discrete else None
        began_at_zero = bool(checkpoint) and not tangents.orbit_state().any()
        tangents.renew()
        tangents.limit_steps(min((end - start) / 2, self._longest_step))
        is_reached = tangents.advance_within(end, report)
        if tangents.time == start:  # the last step of the block before went beyond this one
            return is_reached
        if checkpoint:
            self.traps.free_orbit(checkpoint, start, end, began_at_zero)
        self.require_off_switches()
        self._record_block()
        self._rescale()
        self._unwinder.unwind()
        if self._after_block:
            self._after_block(tangents.state)
        return is_reached

    def require_off_switches(self) -> None:
        """Refuse an orbit that rests on a switch. It is judged before the last step or event, which may have failed."""
        tangents = self.tangents
        fields = tangents.previous_orbit_state().reshape(-1, *self.plain.shape)
        self._rest.check(dict(zip(tangents.species, fields, strict=True)), tangents.time)

    def estimate(self) -> ExponentEstimate:
        """The exponents from the blocks so far, checked against theory.

        Each adaptive step may miss a vector's growth by the tolerance, and the orbit itself is off by a few times that.
        """
        error_per_step = _FIXED_STEP_ERROR if self.tangents.fixed else self.tangents.base.model.run.tolerance
        estimate = estimate_exponents(np.array(self.times), np.array(self.growth), error_per_step * self.steps_per_time)
        first = estimate.first_block
        from_orbit = _ORBIT_ERROR * error_per_step * np.nan_to_num(estimate.exponents, neginf=0)
        estimate = replace(estimate, errors=np.hypot(estimate.errors, from_orbit), laps=self.fewest_laps(first))
        if self._knows_volume and self._has_all_vectors:
            estimate = checked_for_sum(estimate, (self._volumes[-1] - self._volumes[first]) / estimate.span)
        if is_autonomous_flow(self.plain) and not self.tangents.transverse and self.motion.keeps_moving(first):
            estimate = checked_for_zero(estimate, self._has_all_vectors or self._infers_last)
        return estimate

    def fewest_laps(self, first_block: int) -> float:
        """How often the slowest species has gone to and fro. None is expected to under forcing that never repeats."""
        return self.motion.fewest_laps(first_block) if self._may_come_round else math.inf

    def sunk_species(self, estimate: ExponentEstimate) -> list[str]:
        """The species whose trough was too deep to store, and that have come back, or should. The others died out."""
        lost = self.tangents.floors.lost if self.tangents.floors else []
        latest = np.max(self.motion.sizes[len(self.growth) // 2 :], axis=0)
        has_risen = dict(zip(self.plain.rates, latest > _RISEN * self.motion.largest, strict=True))
        return [name for name in lost if estimate.diverging or has_risen[name]]

    def sum_of_the_rest(self, estimate: ExponentEstimate) -> float | None:
        """The sum of the exponents that have no vector, if the divergence tells it."""
        if not self._knows_volume:
            return None
        growth = self._volumes[-1] - self._volumes[estimate.first_block]
        return float(growth / estimate.span - estimate.exponents.sum())

    @property
    def steps_per_time(self) -> float:
        """Over the later half of the blocks."""
        half = len(self._steps) // 2
        return (self._steps[-1] - self._steps[half - 1]) / (self.times[-1] - self.times[half])

    def seconds_to_reach(self, end: float) -> float:
        """The estimated seconds of the whole run, were it to go on to this time at its present pace."""
        earlier = -min(1 + _PACE_BLOCKS, len(self._spent))
        pace = (self._spent[-1] - self._spent[earlier]) / (self.times[-1] - self.times[earlier])
        return self._spent[-1] + pace * (end - self.times[-1])

    @property
    def _infers_last(self) -> bool:
        return self._knows_volume and self.tangents.count == self.plain.unknowns - 1

    def _log_volume(self) -> float:
        assert self._divergence
        return self._divergence.integral(self.tangents.state) + (self.tangents.volume_jumps or 0.0)

    def _record_block(self) -> None:
        """Add the block that has just ended to the record."""
        tangents = self.tangents
        growth = tangents.growth()
        if self._knows_volume:
            self._volumes.append(self._log_volume())
        if self._infers_last:
            rest = self._volumes[-1] - self._volumes[-2] - growth.sum()
            growth = np.append(growth, rest if math.isfinite(rest) else -math.inf)
        self.growth.append(growth)
        self.times.append(tangents.time)
        state, previous = tangents.orbit_state(), tangents.previous_orbit_state()
        self.motion.record(tangents.time, state, tangents.last_step_length, previous)
        self._steps.append(tangents.steps)
        self._spent.append(tangents.spent)

    def _rescale(self) -> None:
        """Let the norm of the vectors follow the sizes that the species turn out to have."""
        sizes = self.motion.largest
        if len(self.growth) > _SCALING_BLOCKS:
            if self._late_scalings == _LATE_SCALINGS or (sizes / _OUTGROWN < self._scaled_to).all():
                return
            self._late_scalings += 1
        self._scaled_to = sizes
        self.tangents.rescale_species(sizes)
