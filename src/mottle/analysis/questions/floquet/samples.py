"""An orbit as samples over one period, for the figure and the quick tests."""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.flow import FlowMap
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.model.model import Model
from mottle.numerics.arrays import Array

_SAMPLES_WITH_SPACE = 100
_SAMPLES_WITHOUT_SPACE = 600
_PERIODS_ABOUT_ZERO = 8
_LARGEST_DRAWN = 1e12


def sample_evenly(flow: FlowMap, state: Array, period: float, intervals: int) -> tuple[Array, Array]:
    """Even times over one period, and the states then, indexed [time, species, cell]. A map has every step."""
    times = np.arange(period + 1.0) if flow.system.discrete else np.linspace(0, period, intervals + 1)
    flow.restart(flow.runner, state)
    return times, np.array([flow.layout.present(flow.runner.run_to(time)) for time in times])


@dataclass(frozen=True)
class OrbitSampler:
    """Runs the orbit again if a figure is drawn. It holds nothing compiled, so an answer can go to another process."""

    model: Model
    forcing_period: float
    points: int
    orbit: PeriodicOrbit

    def sample(self) -> tuple[System, Array, Array]:
        """The system, the times, and the species indexed [time, species, *cells], with NaN off the habitat."""
        system = discretise(self.model)
        flow = FlowMap(system, self.forcing_period, 1, self.points)
        flow.scale = self.orbit.scale
        intervals = _SAMPLES_WITH_SPACE if system.shape else _SAMPLES_WITHOUT_SPACE
        if self.orbit.state.any():
            times, states = sample_evenly(flow, self.orbit.state, self.orbit.period, intervals)
        else:
            times, states = self._from_the_start(flow, intervals // 6)
        rows = states[:, : len(self.model.species)]
        values = np.full((*rows.shape[:2], system.habitat.size), np.nan)
        values[:, :, system.habitat.ravel()] = rows
        return system, times, values.reshape(*rows.shape[:2], *system.shape)

    def _from_the_start(self, flow: FlowMap, intervals: int) -> tuple[Array, Array]:
        """A few periods of the run from [initial], which is drawn in place of the orbit 0."""
        period, state = self.orbit.period, flow.start
        times, states = [], []
        for lap in range(_PERIODS_ABOUT_ZERO):
            lap_times, lap_states = sample_evenly(flow, state, period, intervals)
            times.append(lap_times + lap * period)
            states.append(lap_states)
            if np.abs(lap_states).max() > _LARGEST_DRAWN:
                break
            state = flow(state, period)
        return np.concatenate(times), np.concatenate(states)
