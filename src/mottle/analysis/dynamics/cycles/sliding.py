"""Orbits that slide along a switch, as a block does while dry friction holds it (Filippov, 1988).

No crossing can be located there. So each switch becomes a steep ramp, which has a Jacobian. The orbit is found with
one width, and closed again with a tenth of it. The change between the two is the error of the ramps.
"""

import math
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.cycles.found import FoundOrbit
from mottle.analysis.dynamics.cycles.multipliers import floquet_multipliers
from mottle.analysis.dynamics.cycles.shooting import shoot
from mottle.analysis.dynamics.flow import FlowMap
from mottle.analysis.dynamics.scales import sizes_of
from mottle.discrete.cancellation import gross
from mottle.discrete.condition import margin_of
from mottle.discrete.evaluate import evaluate
from mottle.discrete.smoothing import with_smoothed_switches
from mottle.discrete.switches import switches
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.language.tree import ZERO

# Shares of the terms that a switch compares. The wider is a hundred tolerances of the run that searches.
WIDE_RAMP = 1e-5
NARROW_RAMP = 1e-6
_FOLLOWS_THE_RAMP = 3  # an exponent that grows by this factor as the ramp narrows has no finite limit


def with_ramps(system: System, share: float) -> System:
    """The system with a ramp in place of each switch, whose width is this share of the terms that it compares."""
    terms = [gross(margin, ZERO) for switch in switches(system) if (margin := margin_of(switch)) is not None]
    sizes = {name: np.full(system.shape, size) for name, size in sizes_of(system).items()}
    widths = np.array([np.max(values) for values in evaluate(terms, system.inputs, system.given(sizes))])
    return with_smoothed_switches(system, share * widths, np.zeros(len(widths)))


def on_narrower_ramps(flow: FlowMap, wide: FoundOrbit, count: int) -> FoundOrbit:
    """An orbit that was found with wide ramps, closed again by a flow map with narrow ones."""
    first = wide.orbit
    orbit = shoot(flow, first.state, first.period, first.extrema.size, autonomous=first.autonomous)
    if orbit is None:
        raise SolverError(
            f"the run slides along a switch in its rates. With the switch smoothed there is an orbit of period "
            f"{first.period:g}, but not with it steeper. Write the switch with tanh, and a width that suits the model."
        )
    multipliers = floquet_multipliers(flow, orbit, count)
    if multipliers.log_largest < _FOLLOWS_THE_RAMP * wide.multipliers.log_largest < 0:
        multipliers = replace(multipliers, exponent=-math.inf)
    error = multipliers.error + abs(multipliers.largest - wide.multipliers.largest)
    note = (
        f"The run slides along a switch in its rates, so that was smoothed over {NARROW_RAMP:g} of its terms. "
        "The error includes the change from a smoothing ten times as wide"
    )
    note += f", which moves the period by {abs(orbit.period - first.period):.0e}." if orbit.autonomous else "."
    return replace(wide, orbit=orbit, multipliers=replace(multipliers, error=error), note=f"{wide.note} {note}".strip())
