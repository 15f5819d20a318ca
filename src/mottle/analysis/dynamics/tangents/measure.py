"""Measuring Lyapunov exponents: the choice of the vectors, and the runs that check on one another."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.dynamics.tangents.delayed import DelayedTangents
from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.fast_decay import DecayWatch, FastDecay
from mottle.analysis.dynamics.tangents.jumps import Measured, through_switches
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.analysis.dynamics.tangents.run_length import follow_long_enough, follow_to
from mottle.analysis.dynamics.tangents.sequential import SequentialTangents
from mottle.analysis.dynamics.tangents.theory import VolumeGrowth
from mottle.analysis.dynamics.tangents.triggered import TriggeredTangents
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.system import State, System
from mottle.discrete.variants import with_settings
from mottle.errors import SolverError
from mottle.language.tree import find

# Where orbits shear, as round a centre, an error ε in each step can fake an exponent as large as √ε. So one that is
# within this factor of the error of the integration is measured again.
_SUSPECT_FACTOR = 1e3
_FINER_TOLERANCE = 1e-3  # of that second run, as a share of the first one's
_FINEST_TOLERANCE = 1e-14


class ExtraSpecies(Protocol):
    """More species to be stepped along the orbit, and read after each block. Delays and triggers allow none."""

    def added_to(self, joint: System) -> System:
        """The linearised model with these species too."""

    def record(self, state: State) -> None:
        """Take note of the state at the end of a block."""


def has_random_counts(system: System) -> bool:
    """Whether it draws counts that depend on the state. They have no derivative, so no exponents can be measured."""
    return not depending_on_state(system).isdisjoint(find(system.expressions, "quantile"))


def measure_exponents(
    system: System,
    count: int,
    until: float | None,
    threads: int | None,
    transverse: bool = False,
    extra: ExtraSpecies | None = None,
    may_leave_out: bool = False,
) -> Measured:
    """Follow `count` tangent vectors along the orbit, and give its record and their exponents.

    Without `until`, the length of the run is chosen. With `transverse`, the orbit is held uniform in space, and only
    changes that differ between cells count. With `may_leave_out`, a stiff model may get fewer exponents.
    """
    request = _Request(system, count, until, threads, transverse, extra, may_leave_out)
    return through_switches(system, partial(_measured, request), threads, cells_in_step=transverse)


@dataclass(frozen=True)
class _Request:
    """The arguments of `measure_exponents`."""

    plain: System
    count: int
    until: float | None
    threads: int | None
    transverse: bool
    extra: ExtraSpecies | None
    may_leave_out: bool


def _measured(request: _Request, system: System) -> Measured:
    """The exponents of a system in which no rate jumps unseen, from as many of the vectors as can be afforded."""
    is_whole = request.count == system.unknowns and not request.transverse
    divergence = VolumeGrowth(system) if is_whole and not request.extra and VolumeGrowth.applies(system) else None
    # The last vectors of a large system, or of a delay, decay no faster than those that nobody follows.
    may_lose = request.may_leave_out and not request.extra and not system.delays and (is_whole or not system.shape)
    vectors = request.count
    while True:
        orbit = _new_orbit(request, system, vectors, divergence)
        may_infer = bool(divergence) and vectors == request.count and not system.events
        watch = DecayWatch(may_infer, may_lose)
        try:
            until = request.until
            estimate = follow_long_enough(orbit, watch) if until is None else follow_to(orbit, until, watch)
            break
        except FastDecay as decay:
            vectors = decay.keep
        except SolverError:
            if orbit.tangents.steps:
                orbit.require_off_switches()  # the error of the steps may have carried it past one, and then away
            raise
    orbit.left_out = request.count - len(estimate.exponents)
    may_be_fake = estimate.diverging and estimate.largest < _SUSPECT_FACTOR * estimate.integration_error
    if may_be_fake and not orbit.tangents.fixed:
        estimate = _checked_by_finer_run(request, orbit, estimate)
    return orbit, estimate


def _new_orbit(request: _Request, system: System, vectors: int, divergence: VolumeGrowth | None = None) -> TangentOrbit:
    """An orbit at its start, with the kind of tangent vectors that the system needs."""
    plain, threads, transverse = request.plain, request.threads, request.transverse
    if request.until is None:  # the first step, and the longest under forcing, are shares of the planned run
        system = with_settings(system, until=Scales.of(plain).horizon)
    if system.delays and not system.triggers:
        return TangentOrbit(plain, DelayedTangents(system, vectors, threads, transverse))
    added = request.extra or divergence
    kind = TriggeredTangents if system.triggers else SequentialTangents
    tangents = kind(system, vectors, threads, transverse, added.added_to if added else None)
    return TangentOrbit(plain, tangents, divergence, request.extra.record if request.extra else None)


def _checked_by_finer_run(request: _Request, orbit: TangentOrbit, estimate: ExponentEstimate) -> ExponentEstimate:
    """The estimate, with wider errors for its small exponents if the largest halves under a finer tolerance."""
    system = orbit.tangents.base
    end = orbit.times[-1]
    tolerance = max(system.model.run.tolerance * _FINER_TOLERANCE, _FINEST_TOLERANCE)
    finer = with_settings(system, tolerance=tolerance, until=end)
    check = follow_to(_new_orbit(replace(request, until=end, extra=None), finer, 1), end, DecayWatch())
    if check.largest + check.error_of_largest >= estimate.largest / 2:
        return estimate
    suspect = np.abs(estimate.exponents) < _SUSPECT_FACTOR * estimate.integration_error
    faked = np.where(suspect, estimate.largest - check.largest, 0)
    return replace(estimate, errors=np.hypot(estimate.errors, faked))
