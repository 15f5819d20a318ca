"""An orbit as samples over one period, for the figure and the quick tests."""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, is_zero
from mottle.analysis.dynamics.cycles.sliding import with_ramps
from mottle.analysis.dynamics.flow import FlowMap
from mottle.analysis.dynamics.frequencies import with_frequencies_held
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.model.model import Model
from mottle.numerics.arrays import Array

_SAMPLES_WITH_SPACE = 100
_SAMPLES_WITHOUT_SPACE = 600
_PERIODS_ABOUT_ZERO = 8
_MOST_GROWTH = 1e12  # that is drawn, from the first period on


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
    tolerance: float
    ramps: float | None  # their width, if switches were smoothed
    orbit: PeriodicOrbit

    def sample(self) -> tuple[System, Array, Array]:
        """The system, the times, and the species indexed [time, species, *cells], with NaN off the habitat."""
        system = with_frequencies_held(discretise(self.model))
        equations = with_ramps(system, self.ramps) if self.ramps else system
        flow = FlowMap(equations, self.forcing_period, 1, self.points, is_smoothed=bool(self.ramps))
        flow.scale, flow.tolerance = self.orbit.scale, self.tolerance
        intervals = _SAMPLES_WITH_SPACE if system.shape else _SAMPLES_WITHOUT_SPACE
        if is_zero(flow, self.orbit):
            times, states = self._from_the_start(flow, intervals // 6)
        else:
            times, states = sample_evenly(flow, self.orbit.state, self.orbit.period, intervals)
            if not (system.shape or system.discrete):
                times, states = self._with_spikes(flow, times, states)
        rows = states[:, : len(self.model.species)]
        values = np.full((*rows.shape[:2], system.habitat.size), np.nan)
        values[:, :, system.habitat.ravel()] = rows
        return system, times, values.reshape(*rows.shape[:2], *system.shape)

    def _with_spikes(self, flow: FlowMap, times: Array, states: Array) -> tuple[Array, Array]:
        """The even samples, joined by as many that follow the steps, which are short where the orbit is quick."""
        runner, period = flow.runner, self.orbit.period
        stride = max(runner.steps // len(times), 1)
        flow.restart(runner, self.orbit.state)
        samples = dict(zip(times.tolist(), states, strict=True))
        while runner.time < period:
            runner.take_steps(stride, period)
            samples.setdefault(runner.time, flow.layout.present(runner.state))
        in_order = sorted(samples)
        return np.array(in_order), np.array([samples[time] for time in in_order])

    def _from_the_start(self, flow: FlowMap, intervals: int) -> tuple[Array, Array]:
        """A few periods of the run from [initial], which is drawn in place of the orbit 0."""
        period, state = self.orbit.period, flow.start
        times, states = [], []
        for lap in range(_PERIODS_ABOUT_ZERO):
            lap_times, lap_states = sample_evenly(flow, state, period, intervals)
            times.append(lap_times + lap * period)
            states.append(lap_states)
            if np.any(np.abs(lap_states).max((0, 2)) > _MOST_GROWTH * np.abs(states[0]).max((0, 2))):
                break
            state = flow(state, period)
        return np.concatenate(times), np.concatenate(states)
