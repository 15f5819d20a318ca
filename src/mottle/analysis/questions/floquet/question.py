"""`floquet`: a periodic orbit, and whether small changes to it grow.

1. `period.py` reads the period from the equations, if they are forced.
2. A run from [initial] shows where an orbit lies: `dynamics/cycles/forced.py` if the period is known, and otherwise
   `autonomous.py`. Newton's method on the flow map closes it, in `shooting.py`.
3. The linearised model is run round the orbit. The eigenvalues of what that does to a small change are the Floquet
   multipliers, in `multipliers.py`. The orbit is unstable if one lies outside the unit circle.
"""

import math
from os import PathLike

import numpy as np

from mottle.analysis.checks import has_set_length, require_count, require_saltation
from mottle.analysis.dynamics.cycles.autonomous import AtRest, autonomous_orbit
from mottle.analysis.dynamics.cycles.forced import is_linear, linear_orbit, map_cycle, orbit_of_period
from mottle.analysis.dynamics.cycles.found import FoundOrbit
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.flow import FlowMap
from mottle.analysis.questions.floquet.answer import FloquetAnswer
from mottle.analysis.questions.floquet.period import known_period, notes_on_asked_period
from mottle.analysis.questions.floquet.quick_tests import quick_tests_along
from mottle.analysis.questions.floquet.samples import OrbitSampler
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import SolverError, warn
from mottle.model.model import Model, as_model
from mottle.numerics.arrays import ComplexArray
from mottle.results.answer import Summary

_ALL_LISTED_UP_TO = 12  # multipliers
_USUAL_COUNT = 6
# A delay's past is held at more and more points, until they miss less than this share of it.
_POINTS = (24, 48, 96)
_SMOOTH = 1e-7
# The multipliers are not given if they are too rough to call the orbit neutral, or the trivial one is this far from 1.
_ROUGHEST_NEUTRAL = 3e-3
_WORST_TRIVIAL = 0.01
_UNIT_MULTIPLIER = 1e-4  # one this near 1 is explained in a note
_FIXED_POINT = 1e-8  # a map's orbit that moves less than this in a step is a steady state


def floquet(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    period: float | None = None,
    count: int | None = None,
) -> FloquetAnswer:
    """Find a periodic orbit by Newton shooting, and its Floquet multipliers from the linearised model.

    The search starts where the run from [initial] has got to by `until`; without it, the run goes on as long as
    that helps. `period` is a multiple of the forcing's period, the length of a map's cycle, or a guess for a free
    cycle. `count` is the number of multipliers to give.
    """
    model = as_model(model, until)
    until = model.run.until if has_set_length(model) else None
    if count is not None:
        require_count(count)
    system = discretise(model)
    known = known_period(system, period)
    require_saltation(system, "multipliers")
    for points in _POINTS:
        flow = FlowMap(system, known or 0.0, threads, points)
        wanted = count or (flow.size if flow.size <= _ALL_LISTED_UP_TO else _USUAL_COUNT)
        found = _find_orbit(flow, known, period, until, wanted)
        if found.multipliers.roughness < _SMOOTH:
            break
    _require_trustworthy(found)
    return _answer(system, flow, found, wanted, period)


def _find_orbit(flow: FlowMap, known: float | None, asked: float | None, until: float | None, count: int) -> FoundOrbit:
    """Choose the search that suits the equations, and what is `known` or was `asked` of the period."""
    linear = is_linear(flow.system)
    if known is None and not flow.system.discrete and not (linear and asked):
        try:
            return autonomous_orbit(flow, asked, until, count)
        except AtRest:
            if asked is None:  # otherwise the steady state is an orbit of the period asked for
                raise
    period = known or asked
    if period is None:
        return map_cycle(flow, until, count)
    if not linear:
        return orbit_of_period(flow, period, until, count)
    if until is not None:
        warn("these equations are linear, so there is no transient to wait for, and --until has no effect.")
    return linear_orbit(flow, period, count)


def _require_trustworthy(found: FoundOrbit) -> None:
    """Raise an error if the multipliers are too rough for their verdict."""
    multipliers = found.multipliers
    too_rough = multipliers.stability == "neutral" and multipliers.error > _ROUGHEST_NEUTRAL
    if too_rough or abs((multipliers.trivial or 1) - 1) > _WORST_TRIVIAL:
        trivial = "" if multipliers.trivial is None else f", and the one that must be 1 is {multipliers.trivial:.4g}"
        raise SolverError(
            f"an orbit of period {found.orbit.period:g} was found, but its multipliers cannot be trusted: the largest "
            f"is {multipliers.largest:.4g} ± {multipliers.error:.1g}{trivial}. If a rate jumps, smooth it with tanh."
        )


def _answer(system: System, flow: FlowMap, found: FoundOrbit, count: int, asked: float | None) -> FloquetAnswer:
    """Put what was found in terms of the model's own species."""
    orbit, multipliers, model = found.orbit, found.multipliers, system.model
    listed = _first_multipliers(multipliers.values, count)
    fields = {name: cells for name, cells in flow.layout.state(orbit.state).items() if name in model.species}
    along = zip(system.rates, orbit.extrema.low, orbit.extrema.high, orbit.extrema.mean, strict=True)
    ranges = {name: Summary(*map(float, numbers)) for name, *numbers in along if name in fields}
    kind = _kind(flow, orbit)
    quick_tests = quick_tests_along(flow, orbit)
    notes = _notes(flow, found, listed)
    if asked and kind in ("forced", "free"):
        notes += notes_on_asked_period(flow, orbit, asked)
    return FloquetAnswer(
        kind=kind,
        period=float(orbit.period),
        multipliers=tuple(map(complex, listed)),
        largest=multipliers.largest,
        error=multipliers.error,
        growth_rate=math.log(multipliers.largest) / orbit.period if multipliers.largest else -math.inf,
        stable=not found.is_unstable,
        stability=multipliers.stability,
        trivial=multipliers.trivial,
        state={name: Summary.over(system, cells) if system.shape else float(cells) for name, cells in fields.items()},
        orbit=ranges,
        residual=orbit.residual,
        reached=found.reached,
        quick_tests=quick_tests,
        notes=tuple(notes),
        _fields=fields,
        _margin=multipliers.spectrum.error,
        _sampler=OrbitSampler(model, flow.forcing_period, flow.layout.past.points, orbit),
    )


def _first_multipliers(values: ComplexArray, count: int) -> ComplexArray:
    """The first `count`, and one more if that keeps a conjugate pair whole."""
    splits_a_pair = count <= len(values) and values[count - 1].imag > 0
    return values[: count + 1 if splits_a_pair else count]


def _kind(flow: FlowMap, orbit: PeriodicOrbit) -> str:
    """The answer's word for the orbit."""
    if not (orbit.state.any() or orbit.extrema.size.any()):
        return "zero"
    if flow.forcing_period:
        return "forced"
    moves = flow.gap(orbit.state, 1) > _FIXED_POINT if flow.system.discrete else orbit.autonomous
    return "free" if moves else "steady"


def _notes(flow: FlowMap, found: FoundOrbit, listed: ComplexArray) -> list[str]:
    """What a reader should know of the multipliers that are listed."""
    multipliers = found.multipliers
    notes = [found.note] if found.note else []
    total = flow.size - 1 if found.orbit.autonomous else flow.size
    if len(listed) < total:
        notes.append(f"These are the largest {len(listed)} of {'infinitely many' if flow.system.delays else total}.")
    if multipliers.floor and not listed.all():
        notes.append(f"Those under {multipliers.floor:.0e} are too small to resolve, and are given as 0.")
    if multipliers.stability == "neutral" and abs(listed[0] - 1) < _UNIT_MULTIPLIER:
        others = np.abs(listed[np.abs(listed - 1) >= _UNIT_MULTIPLIER])
        notes.append(
            "A multiplier of 1 comes from a conserved quantity, a symmetry, or being at the edge of stability."
            + (f" The next has modulus {others[0]:.7g}." if len(others) else "")
        )
    if flow.by_differences:
        notes.append("A rate jumps with the state, so the multipliers come from differences between nearby runs.")
    return notes
