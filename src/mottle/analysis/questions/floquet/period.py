"""Which period to look for, given the equations and what was asked."""

import math

import numpy as np

from mottle.analysis.dynamics.cycles.laps import count_laps
from mottle.analysis.dynamics.cycles.returns import LIKE_THE_GUESS
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.flow import FlowMap
from mottle.analysis.dynamics.forcing import forcing_period, repeats_after
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import TIME, find, walk

_TYPED = 1e-4  # a period this near a multiple of the forcing's was meant to be one
_MOST_LAPS = 16
_CLOSED = 1e-7  # of each species' size


def known_period(system: System, asked: float | None) -> float | None:
    """The period that the orbit must have; None if the model does not depend on t, and so chooses its own."""
    changes = [expr for event in system.events if event.recurs for expr in event.expressions]
    if system.noisy or TIME in walk(find(changes, "draw", "shared_draw")):
        raise ModelError("no orbit repeats under noise. Remove the noise, or ask 'mottle lyapunov'.")
    if asked is not None:
        _require_period(asked, system.discrete)
    try:
        forcing = forcing_period(system)
    except ModelError:
        if asked is not None and repeats_after(system, asked):
            return float(asked)
        raise
    if asked is None or forcing is None:
        return forcing
    multiple = round(asked / forcing) * forcing
    if abs(multiple - asked) <= (0 if system.discrete else _TYPED * asked):
        return multiple
    if repeats_after(system, asked):
        return float(asked)
    raise ModelError(
        f"the equations repeat every {forcing:.10g}, so no orbit has the period {asked:g}. "
        "Give a whole multiple, or leave out --period."
    )


def _require_period(asked: float, discrete: bool) -> None:
    if isinstance(asked, bool) or not isinstance(asked, int | float | np.number) or not 0 < asked < math.inf:
        raise ModelError(f"the period is {asked!r}. It must be a positive number.")
    if discrete and asked != int(asked):
        raise ModelError(f"the period is {asked:g}, but a map moves in whole steps.")


def notes_on_asked_period(flow: FlowMap, orbit: PeriodicOrbit, asked: float) -> list[str]:
    """What to say if the orbit's least period is not the one that was asked for."""
    if orbit.autonomous:
        is_far = abs(math.log(orbit.period / asked)) > LIKE_THE_GUESS
        return [f"No cycle was found with a period near {asked:g}."] if is_far else []
    candidates = [laps for laps in range(_MOST_LAPS, 1, -1) if not (flow.system.discrete and orbit.period % laps)]
    laps = count_laps(flow, orbit, candidates, _CLOSED)
    if laps == 1:
        return []
    return [
        f"The orbit already closes at t = {orbit.period / laps:.7g}. The multipliers are those of the whole period."
    ]
