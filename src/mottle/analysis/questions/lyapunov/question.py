"""`lyapunov`: is the model chaotic, and how strongly?

1. Random tangent vectors follow the linearised model along the orbit, and their mean rates of growth are the exponents.
   `analysis/dynamics/tangents` does this, and says how.
2. `attractor.py` reads from the exponents the dimension, and from the orbit whether a positive one means chaos.
3. If asked, `local.py` carries one more vector in each cell, for that cell's own exponent.

`answer.py` puts the result in words, and `figure.py` draws it.
"""

import math
from os import PathLike

import numpy as np

from mottle.analysis.checks import has_set_length, require_count, require_saltation
from mottle.analysis.dynamics.frequencies import with_drifting_frequencies_held
from mottle.analysis.dynamics.tangents.delayed import MOST_DELAYED_VECTORS
from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.measure import has_random_counts, measure_exponents
from mottle.analysis.dynamics.tangents.notes import notes_on_exponents, sunk_sentence
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.analysis.questions.lyapunov.answer import LyapunovAnswer
from mottle.analysis.questions.lyapunov.attractor import kaplan_yorke_dimension, kind_of_orbit
from mottle.analysis.questions.lyapunov.local import LocalExponents
from mottle.discrete.grid import Grid
from mottle.discrete.system import System
from mottle.errors import ModelError, SolverError, counted
from mottle.model.model import Model, as_model
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import accurate_system
from mottle.stepping.budget import long_wait

_TOLERANCE = 1e-6  # of each adaptive step, unless the model asks for less

# How many exponents are found by default. Each costs about one more run of the model.
_SMALL_SYSTEM = 64  # unknowns, up to which all are found
_LARGE_SYSTEM = 5000  # unknowns
_COUNT_IF_MEDIUM = 6
_COUNT_IF_LARGE = 3
_COUNT_FOR_PAST = 3  # of a small delay equation, beyond those of its present state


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
    system = with_drifting_frequencies_held(accurate_system(model, _TOLERANCE), threads)
    _require_derivative(system)
    require_saltation(system, "exponents")
    may_leave_out = count is None
    count = _default_count(system) if count is None else _checked_count(system, count)
    each_cell = LocalExponents(system) if local else None
    end = model.run.until if has_set_length(model) else None
    orbit, estimate = measure_exponents(system, count, end, threads, extra=each_cell, may_leave_out=may_leave_out)
    if orbit.short_of and not estimate.firm:
        task = f"following {counted(count, 'tangent vector')} to t = {orbit.short_of:g}"
        advice = f"Give --until {orbit.short_of:g} to go ahead. Fewer cells, or a smaller --count, make it shorter."
        raise ModelError(f"{long_wait(task, orbit.seconds_to_reach(orbit.short_of))} {advice}")
    if estimate.diverging and (sunk := orbit.sunk_species(estimate)) and orbit.motion.is_at_rest(estimate.first_block):
        raise SolverError(f"the orbit is stuck on a state that it should leave. {sunk_sentence(sunk)}")
    local_exponents = each_cell.averaged(estimate.first_block, estimate.span) if each_cell else None
    return _answer(orbit, estimate, local_exponents)


def _require_derivative(system: System) -> None:
    if has_random_counts(system):
        raise ModelError(
            "random counts change in whole steps, so they have no derivative, and no Lyapunov exponents. "
            "Replace poisson(m) by m and binomial(n, p) by n*p, and add noise() if it matters."
        )


def _exponents_in_all(system: System) -> float:
    return math.inf if system.delays else system.unknowns


def _default_count(system: System) -> int:
    """All the exponents of a small system of patches, and a few of any other."""
    size = system.unknowns
    if system.delays:
        return min(size + _COUNT_FOR_PAST, _COUNT_IF_MEDIUM) if size <= _SMALL_SYSTEM else _COUNT_IF_LARGE
    # The last exponents of a continuum belong to its cells, not to its equations, and are costly to follow.
    is_continuum = bool(system.model.space.size)
    if size <= _SMALL_SYSTEM and not is_continuum:
        return size
    return min(size, _COUNT_IF_MEDIUM) if size <= _LARGE_SYSTEM else _COUNT_IF_LARGE


def _checked_count(system: System, count: int) -> int:
    """The count that was asked for, if so many exponents can be found."""
    require_count(count)
    in_all = _exponents_in_all(system)
    if count > in_all:
        raise ModelError(f"count is {count}, but this model has only {counted(int(in_all), 'exponent')}.")
    if system.delays and count > MOST_DELAYED_VECTORS:
        raise ModelError(
            f"count is {count}, but at most {MOST_DELAYED_VECTORS} exponents of a delay equation can be found."
        )
    return int(count)


def _is_settled(orbit: TangentOrbit, estimate: ExponentEstimate) -> bool:
    """Whether the run was long enough, and sound enough, for its verdict."""
    has_verdict = estimate.decided or estimate.measured_zero is not None
    is_spoilt = orbit.sunk_species(estimate) or (estimate.failed_checks and not has_verdict)
    return estimate.settled and not orbit.short_of and not is_spoilt


def _answer(orbit: TangentOrbit, estimate: ExponentEstimate, local: Array | None) -> LyapunovAnswer:
    """Sort the exponents, and derive from them the entropy and the dimension."""
    system = orbit.plain
    order = estimate.order
    exponents = estimate.exponents[order]
    signs = estimate.signs[order]
    positive = exponents[signs > 0]
    entropy = float(positive.sum())
    complete = len(exponents) == _exponents_in_all(system)
    # Without chaos, the dimension counts the neutral directions, and must not hang on the sign of their errors.
    dimension = kaplan_yorke_dimension(exponents if len(positive) else np.where(signs == 0, 0, exponents), complete)
    kind = kind_of_orbit(orbit, estimate)
    times = np.array(orbit.times[estimate.first_block :])
    total_growth = np.cumsum(orbit.growth[estimate.first_block :], axis=0)[:, order]
    return LyapunovAnswer(
        exponents=tuple(exponents.tolist()),
        errors=tuple(estimate.errors[order].tolist()),
        largest=float(exponents[0]),
        positive=len(positive),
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
        settled=_is_settled(orbit, estimate),
        method=orbit.tangents.method.name,
        notes=notes_on_exponents(orbit, estimate),
        _name=system.model.name,
        _discrete=system.discrete,
        _grid=Grid.of(system),
        _times=times,
        _running_means=total_growth / (times[1:, None] - times[0]),
        _measured_zero=estimate.measured_zero,
    )
