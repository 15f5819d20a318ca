"""The settings under which a question integrates a model, which may be closer than those of a plain run."""

from dataclasses import replace
from typing import Any

import numpy as np

from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.discrete.variants import with_settings
from mottle.model.model import Model


def accurate_system(model: Model, tolerance: float) -> System:
    """The equations alone, in double precision. Of the file's method only `rk4`, or the step of noise, is kept.

    Fixed steps would round the time of a triggered event, so then `rk4` goes too.
    """
    run = model.run
    changes: dict[str, Any] = {"measures": {}, "run.save": [], "run.precision": "double"}
    system = discretise(model.set(changes))
    if model.discrete or system.noisy or (run.dt and run.method in ("auto", "rk4") and not system.triggers):
        return system
    changes |= {"run.method": "auto", "run.dt": None, "run.tolerance": min(run.tolerance, tolerance)}
    return discretise(model.set(changes))


def accurate(system: System, until: float, tolerance: float) -> System:
    """Set to be integrated closely, whatever method the model asks `run` for, and with nothing to record."""
    sizes = (np.abs(values).max() for values in system.initial_state().values())
    negligible = 1e-6 * tolerance * min([1.0, *filter(None, sizes)])
    settings = {"tolerance": tolerance, "until": until, **({} if system.noisy else {"method": "auto", "dt": None})}
    return replace(with_settings(system, **settings), measures={}, saved={}, negligible=negligible)
