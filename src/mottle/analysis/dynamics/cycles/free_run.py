"""The run from [initial] of a flow without forcing, as a search for a cycle watches it: loosely, and in stretches."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mottle.analysis.dynamics.cycles.found import RUN_FAILS, first_scale
from mottle.analysis.dynamics.cycles.stretch import Stretch, sample_stretch
from mottle.analysis.dynamics.flow import FlowMap
from mottle.discrete.switches import UnfollowedSwitch
from mottle.errors import ModelError, SolverError, listing
from mottle.numerics.arrays import Array
from mottle.stepping.pile_up import PileUp

FAINT = 1e-3  # of a species' size: the least by which its swings are judged

# The run need only come near the cycle.
_TOLERANCE_IF_DENSE = 1e-7
_TOLERANCE_IF_LARGE = 1e-6
_FADED = 1e-6  # of the largest that a species has been: the least that its scale may be

_RISING = 1.001  # a species that climbs steadily by this factor is not at rest, however low it is
_STILL = 100  # a species that swings by less than this many tolerances is at rest
# A stiff model's first steps are so short that it only seems to rest, until its stretches are long. They must span a
# share of the model's longest time, or in a large system, where that may cost too much, this many steps a sample.
_LONG_STRETCH = 0.1
_LONG_STRIDE = 16
_SEED = 1e-3  # of each species' size: a start that is off a steady state by too little for the steps to see gets this
_OVERFLOWING = 1e100  # times its typical size: a species this large grows without bound
_STILL_GROWING = 1e-3  # of its size between two samples: so does one that gains more than this at the end of time
_PHASES = 8  # of a delay equation's cycle, from which the best start is chosen


class AtRest(ModelError):
    """The run settles on a steady state."""

    @classmethod
    def of(cls, flow: FlowMap) -> "AtRest":
        counters = [f"'{name}'" for name in np.array(flow.layout.names)[flow.shifts.counters]]
        message = (
            "the run from [initial] comes to rest, so it has no cycle to follow. 'mottle steady' gives the "
            "stability of that state. For a cycle elsewhere, start near it; for an unstable one, also give "
            "--until 0 and a guess of --period."
        )
        if counters:
            message += (
                f" No rate depends on {listing(counters, 'or')}, which may go on changing. If that is an angle, the "
                "equations do not tell its period: save its sine, or give the time of one turn as --period."
            )
        return cls(message)


class FreeRun:
    """The run so far: its `state` after the time `elapsed`, and the largest size that each species has been `seen` at.

    `scale` is each species' size in the last stretch, and `is_still` says that none of them moved there.
    """

    def __init__(self, flow: FlowMap) -> None:
        self.flow = flow
        self.state = flow.shifts.reduced(flow.start)
        self.elapsed = 0.0
        self.seen = flow.layout.species_sizes(self.state)
        self.scale = first_scale(flow, self.seen)
        self.is_still = False
        self._tolerance = _TOLERANCE_IF_DENSE if flow.dense else _TOLERANCE_IF_LARGE
        self._stretch_began = 0.0
        self._has_moved = False

    def go_on(self, time: float) -> None:
        """Run unwatched for this long."""
        with self._loosely() as looser:
            self.state, waited = self.flow.later(self.state, time, looser)
        self.elapsed += waited

    def watch(self, stride: int) -> Stretch:
        """Run through one more stretch. Raise an error if the run grows without bound, or has come to rest."""
        flow = self.flow
        with self._loosely() as looser:
            stretch = sample_stretch(flow, self.state, stride, looser)
        state, length = stretch.last_state_by(math.inf)
        self.state = flow.shifts.reduced(state)
        self._stretch_began = self.elapsed
        self.elapsed += length
        sizes = flow.shifts.within_a_turn(stretch.sizes)
        self.seen = np.maximum(self.seen, sizes)
        self.scale = np.maximum(sizes, _FADED * first_scale(flow, self.seen))
        self._require_bounds(stretch)
        self.is_still = self._is_still(stretch)
        is_long = stretch.length > _LONG_STRETCH * flow.scales.longest or (stride >= _LONG_STRIDE and not flow.dense)
        if stretch.is_over or (self.is_still and (is_long or not stretch.swings.any())):
            self._leave_the_start()
        self._has_moved |= not self.is_still
        return stretch

    def start_of_a_lap(self, stretch: Stretch, time: float, period: float) -> tuple[Array, float]:
        """The state at a time in the last stretch, and the time since [initial].

        With a delay, it is taken later in the lap if its points hold its past better there, clear of a spike or a kink.
        """
        flow = self.flow
        stored, stored_at = stretch.last_state_by(time)
        with self._loosely() as looser:
            starts = [flow.later(stored, time - stored_at, looser)]
            if self._roughness(starts[0][0]) > self._tolerance:
                times = time - stored_at + period * np.arange(1, _PHASES) / _PHASES
                starts += [flow.later(stored, later, looser) for later in times.tolist()]
        state, passed = min(starts, key=lambda start: self._roughness(start[0]))
        return state, self._stretch_began + stored_at + passed

    def _roughness(self, state: Array) -> float:
        return self.flow.layout.roughness(state / self.flow.units)

    def _is_still(self, stretch: Stretch) -> bool:
        """Whether the species swing by no more than the error of the steps, and none is rising from a trough."""
        sizes = np.maximum(stretch.sizes, FAINT * self.seen)
        late = stretch.levels[stretch.second_half]
        is_rising = np.all(np.diff(late, axis=0) > 0, axis=0) & (late[-1] > _RISING * late[0])
        only_jitters = np.all(stretch.swings <= _STILL * self._tolerance * sizes)
        return bool(only_jitters and not is_rising.any() and not stretch.keeps_firing)

    def _require_bounds(self, stretch: Stretch) -> None:
        still_grows = stretch.is_over and np.any(stretch.levels[-1] - stretch.levels[-2] > _STILL_GROWING * self.seen)
        if still_grows or np.any(stretch.sizes / _OVERFLOWING > self.flow.typical_sizes):
            raise SolverError("there is no cycle to follow: the run from [initial] grows without bound.")

    def _leave_the_start(self) -> None:
        """Help a run that seems at rest where it began on its way, once; any other is `AtRest`.

        Long steps damp a change that is under their tolerance, even one that should grow.
        """
        flow, layout = self.flow, self.flow.layout
        flow.scale = self.scale
        velocity = layout.rows(flow.velocity(flow.start))[: len(self.scale)]
        distance = np.abs(flow.offset(self.state, flow.start)).max()
        if self._has_moved or distance > _STILL * self._tolerance or not velocity.any():
            raise AtRest.of(flow)
        seed = layout.vector_with_past([velocity] * len(layout.past.ages)) * _SEED / np.abs(velocity).max()
        self.state = self.state + seed * flow.units
        self._has_moved = True

    @contextmanager
    def _loosely(self) -> Iterator[float]:
        """Set the flow map's scale for the run, and give the factor on its tolerance.

        A failure gets a message of its own, since the time in the simulation's would be that within one stretch.
        """
        self.flow.scale = self.scale
        try:
            yield self._tolerance / self.flow.tolerance
        except (PileUp, UnfollowedSwitch):
            raise
        except SolverError:
            raise SolverError(f"there is no cycle to follow. The run from [initial] {RUN_FAILS}.") from None
