"""An orbit as samples over one period, for the figure and the quick tests."""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.flow import Passage
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.model.model import Model
from mottle.numerics.arrays import Array


def evenly(passage: Passage, state: Array, period: float, samples: int) -> tuple[Array, Array]:
    """The times, and the states indexed [time, species, cell]."""
    times = np.arange(period + 1.0) if passage.system.discrete else np.linspace(0, period, samples + 1)
    runner, states = passage.plain, []
    passage.launch(runner, state)
    for time in times:
        runner.run_to(time)
        states.append(passage.coordinates.present(runner.state))
    return times, np.array(states)


@dataclass(frozen=True)
class Trace:
    """Computed only if a figure is drawn. It holds nothing compiled, so an answer can be sent to another process."""

    model: Model
    cycle: float
    points: int
    state: Array
    period: float
    scale: Array

    def __call__(self) -> tuple[System, Array, Array]:
        """The system, the times, and the species indexed [time, species, *cells], with NaN off the habitat.

        The orbit 0 shows nothing, so there the run from [initial] is drawn for a few periods.
        """
        system: System = discretise(self.model)
        passage = Passage(system, self.cycle, 1, self.points)
        passage.scale, resting = self.scale, not self.state.any()
        state, samples = passage.start if resting else self.state, 100 if system.shape else 600
        times, states = [], []
        for lap in range(8 if resting else 1):
            own_times, own_states = evenly(passage, state, self.period, samples // (6 if resting else 1))
            times.append(own_times + lap * self.period)
            states.append(own_states[:, : len(self.model.species)])
            if np.abs(own_states).max() > 1e12:
                break
            state = passage.carry(state, self.period)
        rows = np.concatenate(states)
        values = np.full((*rows.shape[:2], *system.shape), np.nan)
        if system.inside is None:
            return system, np.concatenate(times), rows.reshape(values.shape)
        values[:, :, system.inside] = rows
        return system, np.concatenate(times), values
