"""How long to run a model that gives no end, whatever its unit of time and however far its angles have wound."""

import math
from collections.abc import Mapping

import numpy as np

from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.scales import Scales
from mottle.discrete.system import System
from mottle.discrete.variants import without_noise

_RADIANS_A_RUN = 100  # by which the phases could gain on one another
_DELAYS_A_RUN = 10  # at least
_TRIALS = 12
_ROUNDING = 1e-12  # of an angle's speed: it does not vary if it varies by less


def usual_length(system: System, periods: Mapping[str, float]) -> float | None:
    """The length of a run for a flow that gives none. None for a map, whose steps have no unit, or if it gives one.

    This is the horizon of `Scales`, which goes by how soon species change by their own size. An angle has no size,
    so the pace of the angles, which have these `periods`, stands in if they are alone or quicker.
    """
    if system.discrete or "until" in system.model.run.model_fields_set:
        return None
    horizon = Scales.of(system).horizon
    pace = _pace_of_angles(without_noise(system), periods) if periods else 0.0
    if not pace:
        return horizon
    least = max(_DELAYS_A_RUN * max(system.delays.values(), default=0.0), 2 * system.last_event_time)
    length = float(f"{max(_RADIANS_A_RUN / pace, least):.3g}")
    return length if periods.keys() >= system.rates.keys() else min(length, horizon)


def _pace_of_angles(system: System, periods: Mapping[str, float]) -> float:
    """How much the speed of an angle varies with the state, in radians; or if none does, the highest speed."""
    probes, random = Probes(system), np.random.default_rng(0)
    in_radians = [system.rates[name] * math.tau / period for name, period in periods.items()]
    speeds = []
    for trial in range(_TRIALS):
        state = probes.state(trial)
        state |= {name: period * random.random(system.shape) * system.habitat for name, period in periods.items()}
        speeds.append(np.nan_to_num(probes.values(in_radians, state, trial), posinf=0, neginf=0))
    highest = float(np.abs(speeds).max())
    variation = float(np.ptp(speeds, axis=0).max()) / 2
    return variation if variation > _ROUNDING * highest else highest
