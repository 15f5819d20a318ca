"""Measuring exponents, and checking that a small positive one does not come from the integration."""

from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.tangents.delayed import DelayedTangents
from mottle.analysis.dynamics.tangents.estimate import Estimate
from mottle.analysis.dynamics.tangents.length import follow_long_enough, follow_to
from mottle.analysis.dynamics.tangents.local import LocalExponents
from mottle.analysis.dynamics.tangents.orbit import Orbit
from mottle.analysis.dynamics.tangents.sequential import PagedTangents
from mottle.analysis.dynamics.tangents.triggered import TriggeredTangents
from mottle.discrete.system import System

# Where orbits shear, as round a centre, an error ε in each step can fake an exponent as large as √ε.
_SUSPECT, _FINER = 1e3, 1e-3


def measure(
    system: System,
    count: int,
    until: float | None,
    threads: int | None,
    transverse: bool = False,
    local: LocalExponents | None = None,
) -> tuple[Orbit, Estimate]:
    """Without `until`, the length of the run is chosen."""
    orbit = _orbit(system, count, threads, transverse, local)
    found = follow_long_enough(orbit) if until is None else follow_to(orbit, until)
    largest, suspect = found.exponents.max(), np.abs(found.exponents) < _SUSPECT * found.floor
    if not orbit.tangents.fixed and found.diverging and largest < _SUSPECT * found.floor:
        end, tolerance = orbit.times[-1], max(system.model.run.tolerance * _FINER, 1e-14)
        finer = replace(system, model=system.model.set({"run.tolerance": tolerance, "run.until": end}))
        check = follow_to(_orbit(finer, 1, threads, transverse, None), end)
        if check.exponents[0] + check.errors[0] < largest / 2:
            found = replace(found, errors=np.hypot(found.errors, suspect * (largest - check.exponents[0])))
    return orbit, found


def _orbit(system: System, count: int, threads: int | None, transverse: bool, local: LocalExponents | None) -> Orbit:
    if system.triggers:
        return Orbit(TriggeredTangents(system, count, threads, transverse))
    if system.delays:
        return Orbit(DelayedTangents(system, count, threads, transverse))
    tangents = PagedTangents(system, count, threads, transverse, local.added_to if local else None)
    return Orbit(tangents, lambda: local.record(tangents.state) if local else None)
