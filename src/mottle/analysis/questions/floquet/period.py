"""Which period to look for, given the equations and what was asked."""

import math

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import Orbit
from mottle.analysis.dynamics.flow import Passage
from mottle.analysis.dynamics.forcing import forcing_period
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import TIME, find, walk

_TYPED = 1e-4  # a period this near a multiple of the forcing's was meant to be one


def known_period(system: System, asked: float | None) -> float | None:
    """The period that the orbit must have; None if the model does not depend on t, and so chooses its own."""
    changes = [expr for event in system.events if event.recurs for expr in event.expressions]
    if system.noisy or TIME in walk(find(changes, "draw", "shared_draw")):
        raise ModelError("no orbit repeats under noise. Remove the noise, or ask 'mottle lyapunov'.")
    if asked is not None:
        if isinstance(asked, bool) or not isinstance(asked, int | float | np.number) or not 0 < asked < math.inf:
            raise ModelError(f"the period is {asked!r}. It must be a positive number.")
        if system.discrete and asked != int(asked):
            raise ModelError(f"the period is {asked:g}, but a map moves in whole steps.")
    try:
        forcing = forcing_period(system)
    except ModelError:
        if asked is not None and _repeats(system, asked):
            return float(asked)
        raise
    if asked is None or forcing is None:
        return forcing
    multiple = round(asked / forcing) * forcing
    if abs(multiple - asked) <= _TYPED * asked * (not system.discrete):
        return multiple
    if _repeats(system, asked):
        return float(asked)
    raise ModelError(
        f"the equations repeat every {forcing:.10g}, so no orbit has the period {asked:g}. "
        "Give a whole multiple, or leave out --period."
    )


def on_asked(passage: Passage, orbit: Orbit, asked: float) -> list[str]:
    """What to say if the orbit's least period is not the one that was asked for."""
    if orbit.free:
        far = abs(math.log(orbit.period / asked)) > 0.3
        return [f"No cycle was found with a period near {asked:g}."] if far else []
    lengths = [
        orbit.period / laps for laps in range(16, 1, -1) if not (passage.system.discrete and orbit.period % laps)
    ]
    for length in lengths:
        if np.abs((passage.carry(orbit.state, length) - orbit.state) / passage.weights).max() < 1e-7:
            return [f"The orbit already closes at t = {length:.7g}. The multipliers are those of the whole period."]
    return []


def _repeats(system: System, period: float) -> bool:
    """Check a period that the equations do not show, by numbers, about the starting state and far ahead in time."""
    for event in system.events:
        turns = period / event.every if event.every else 0.0
        if any(event.times) or abs(turns - round(turns)) > 1e-12 * turns:
            return False
    random = np.random.default_rng(0)
    roots = [*system.rates.values(), *system.event_expressions]
    state = {name: (system.initial(name) + 0.1) * random.uniform(0.5, 1.5, system.shape) for name in system.rates}
    times = np.unique(np.floor(random.uniform(0, period, 64))) if system.discrete else random.uniform(0, period, 64)

    def values(laps: int) -> np.ndarray:
        moments = (evaluate(roots, system.inputs, system.given(state, time + laps * period)) for time in times)
        return np.array([[np.broadcast_to(value, system.shape) for value in moment] for moment in moments])

    first = values(0)
    slack = 1e-8 * np.abs(np.nan_to_num(first)).max(0)
    return all(np.isclose(values(laps), first, 0, slack * laps, equal_nan=True).all() for laps in (1, 1000))
