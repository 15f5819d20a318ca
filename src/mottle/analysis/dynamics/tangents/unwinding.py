"""Taking whole turns off the angles of a long run.

The error that a step may make is relative to each value, and the sine of a huge angle is many times dearer to compute.
"""

import numpy as np

from mottle.analysis.dynamics.angles import species_periods
from mottle.analysis.dynamics.tangents.simulation import TangentSimulation

_MOST_TURNS = 100  # an angle that has taken fewer is left alone


class Unwinder:
    """Takes whole turns off the angles of the orbit that some tangents follow.

    A delay's past and the state of a trigger would not follow the move, so such a model is left alone. So is a map,
    whose last digits `traps.py` watches.
    """

    def __init__(self, tangents: TangentSimulation) -> None:
        system = tangents.base
        may_move = not (system.discrete or system.delays or system.triggers)
        self._tangents = tangents
        self._periods = species_periods(system) if may_move else {}
        self._cell_by_cell = species_periods(system, cell_by_cell=True) if self._periods and system.shape else {}

    def unwind(self) -> None:
        """Take the turns off. An angle that diffuses can turn only in all cells at once, so it loses their mean."""
        if not self._periods:
            return
        tangents = self._tangents
        state, habitat = tangents.orbit_state(), np.ravel(tangents.base.habitat)
        shifts = np.zeros_like(state)
        for name, period in self._periods.items():
            row = tangents.species.index(name)
            angles = state[row, habitat]
            if name in self._cell_by_cell:
                period = self._cell_by_cell[name]
            else:
                angles = angles.mean()
            turns = np.trunc(angles / period)
            if np.abs(turns).max() > _MOST_TURNS:
                shifts[row, habitat] = turns * period
        if shifts.any():
            tangents.move_orbit(state - shifts)
