"""What a search for a periodic orbit gives, whether or not its period was known."""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.cycles.multipliers import Multipliers
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array

NEAR = 0.03  # of a species' size: a run this close to a stable orbit is taken to be on its way there
RUN_FAILS = "blows up, or is stuck where a rate switches back and forth; 'mottle run' says where"


@dataclass(frozen=True)
class FoundOrbit:
    """An orbit and its multipliers. `reached` says whether the run from [initial] goes to it; None if not tried.

    `family` says whether other orbits close all around it; None if a multiplier is 1, but that was not tried.
    """

    orbit: PeriodicOrbit
    multipliers: Multipliers
    reached: bool | None = None
    family: bool | None = False
    note: str = ""

    @property
    def is_unstable(self) -> bool:
        return self.multipliers.stability == "unstable"


def first_scale(flow: FlowMap, seen: Array) -> Array:
    """The scale of each species before any orbit is known: the size that it has been `seen` at, or its typical one."""
    return np.where(seen > 0, seen, flow.typical_sizes)
