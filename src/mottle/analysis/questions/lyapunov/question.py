"""`lyapunov`: is the model chaotic, and how strongly?"""

import math
from dataclasses import replace
from os import PathLike

import numpy as np

from mottle.analysis.checks import has_set_length, require_count, require_saltation
from mottle.analysis.dynamics.tangents.delayed import MOST_VECTORS
from mottle.analysis.dynamics.tangents.diagnosis import behaviour, notes, require_derivative
from mottle.analysis.dynamics.tangents.estimate import Estimate, kaplan_yorke
from mottle.analysis.dynamics.tangents.local import LocalExponents
from mottle.analysis.dynamics.tangents.measure import measure
from mottle.analysis.dynamics.tangents.orbit import Orbit
from mottle.analysis.questions.lyapunov.answer import LyapunovAnswer
from mottle.discrete.system import System
from mottle.errors import ModelError, counted
from mottle.model.model import Model, as_model
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import accurate_system
from mottle.stepping.budget import long_wait

_SMALL, _HUGE = 64, 5000  # unknowns
_FEW, _FEWER = 6, 3


def lyapunov(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    count: int | None = None,
    local: bool = False,
) -> LyapunovAnswer:
    """Find the largest `count` Lyapunov exponents: by default all of a small system, and a few of a large one.

    Random tangent vectors follow the linearised model along the orbit, and are made orthonormal again and again; the
    exponents are their mean rates of growth after the transient (Benettin et al., 1980). Without `until`, the length
    of the run is chosen. With `local`, each cell also gets the exponent of its own block of the Jacobian.
    """
    model = as_model(model, until)
    system = accurate_system(model, tolerance=1e-6)
    require_derivative(system)
    require_saltation(system, "exponents")
    count, cells = _count(system, count), LocalExponents(system) if local else None
    orbit, found = measure(system, count, model.run.until if has_set_length(model) else None, threads, local=cells)
    if orbit.short_of and not found.firm:
        task = f"following {counted(count, 'tangent vector')} to t = {orbit.short_of:g}"
        advice = f"Give --until {orbit.short_of:g} to go ahead. Fewer cells, or a smaller --count, make it shorter."
        raise ModelError(f"{long_wait(task, orbit.effort_to(orbit.short_of))} {advice}")
    return _answer(orbit, found, cells.since(found.first, found.span) if cells else None)


def _directions(system: System) -> float:
    return math.inf if system.delays else system.unknowns


def _usual_count(system: System) -> int:
    size = system.unknowns
    if system.delays:
        return min(size + 3, _FEW) if size <= _SMALL else _FEWER
    # The last exponents of a continuum belong to its cells, not to its equations, and are dear to follow.
    if size <= _SMALL and not system.model.space.size:
        return size
    return min(size, _FEW) if size <= _HUGE else _FEWER


def _count(system: System, count: int | None) -> int:
    directions = _directions(system)
    if count is None:
        return _usual_count(system)
    require_count(count)
    if count > directions:
        raise ModelError(f"count is {count}, but this model has only {counted(int(directions), 'exponent')}.")
    if system.delays and count > MOST_VECTORS:
        raise ModelError(f"count is {count}, but at most {MOST_VECTORS} exponents of a delay equation can be found.")
    return int(count)


def _answer(orbit: Orbit, found: Estimate, local: Array | None) -> LyapunovAnswer:
    system, order = orbit.tangents.base, np.argsort(-found.exponents, kind="stable")
    exponents, clear = found.exponents[order], found.clear[order]
    positive, complete = clear & (exponents > 0), len(order) == _directions(system)
    # Without chaos, the dimension counts the neutral directions, and must not hang on the sign of their errors.
    dimension = kaplan_yorke(exponents if positive.any() else np.where(clear, exponents, 0), complete)
    entropy, kind = float(exponents[positive].sum()), behaviour(orbit, found)
    times = np.array(orbit.times[found.first :])
    return LyapunovAnswer(
        exponents=tuple(exponents.tolist()),
        errors=tuple(found.errors[order].tolist()),
        largest=float(exponents[0]),
        positive=int(positive.sum()),
        dimension=dimension,
        entropy=entropy,
        chaotic=kind == "chaotic",
        kind=kind,
        complete=complete,
        dimension_per_cell=dimension / system.cells if system.shape and dimension is not None else None,
        entropy_per_cell=entropy / system.cells if system.shape else None,
        local=local,
        time=float(times[-1]),
        transient=float(times[0]),
        settled=not (found.drifting or orbit.short_of),
        method=orbit.tangents.method.name,
        notes=tuple(notes(orbit, found)),
        _system=replace(system),  # without its compiled code, so that the answer can be pickled
        _times=times[1:],
        _running=np.cumsum(orbit.growth[found.first :], axis=0)[:, order] / (times[1:, None] - times[0]),
    )
