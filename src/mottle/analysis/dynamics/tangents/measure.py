"""Measuring Lyapunov exponents, and checking that a small positive one does not come from the integration."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from mottle.analysis.dynamics.tangents.delayed import DelayedTangents
from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.analysis.dynamics.tangents.run_length import follow_long_enough, follow_to
from mottle.analysis.dynamics.tangents.sequential import SequentialTangents
from mottle.analysis.dynamics.tangents.triggered import TriggeredTangents
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.system import State, System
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
) -> tuple[TangentOrbit, ExponentEstimate]:
    """Follow `count` tangent vectors along the orbit, and give its record and their exponents.

    Without `until`, the length of the run is chosen. With `transverse`, the orbit is held uniform in space, and only
    changes that differ between cells count.
    """
    orbit = _new_orbit(system, count, threads, transverse, extra)
    estimate = follow_long_enough(orbit) if until is None else follow_to(orbit, until)
    may_be_fake = estimate.diverging and estimate.largest < _SUSPECT_FACTOR * estimate.integration_error
    if may_be_fake and not orbit.tangents.fixed:
        estimate = _checked_by_finer_run(orbit, estimate, threads)
    return orbit, estimate


def _new_orbit(
    system: System, count: int, threads: int | None, transverse: bool, extra: ExtraSpecies | None = None
) -> TangentOrbit:
    """An orbit at its start, with the kind of tangent vectors that the system needs."""
    if system.triggers:
        return TangentOrbit(TriggeredTangents(system, count, threads, transverse))
    if system.delays:
        return TangentOrbit(DelayedTangents(system, count, threads, transverse))
    if extra is None:
        return TangentOrbit(SequentialTangents(system, count, threads, transverse))
    return TangentOrbit(SequentialTangents(system, count, threads, transverse, extra.added_to), extra.record)


def _checked_by_finer_run(orbit: TangentOrbit, estimate: ExponentEstimate, threads: int | None) -> ExponentEstimate:
    """The estimate, with wider errors for its small exponents if the largest halves under a finer tolerance."""
    system = orbit.tangents.base
    end = orbit.times[-1]
    tolerance = max(system.model.run.tolerance * _FINER_TOLERANCE, _FINEST_TOLERANCE)
    finer = replace(system, model=system.model.set({"run.tolerance": tolerance, "run.until": end}))
    check = follow_to(_new_orbit(finer, 1, threads, orbit.tangents.transverse), end)
    if check.largest + check.error_of_largest >= estimate.largest / 2:
        return estimate
    suspect = np.abs(estimate.exponents) < _SUSPECT_FACTOR * estimate.integration_error
    faked = np.where(suspect, estimate.largest - check.largest, 0)
    return replace(estimate, errors=np.hypot(estimate.errors, faked))
