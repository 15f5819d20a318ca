"""`floquet`: a periodic orbit, and whether small changes to it grow.

1. `period.py` reads the period from the equations, if they are forced.
2. A run from [initial] shows where an orbit lies: `dynamics/cycles/forced.py` if the period is known, and otherwise
   `autonomous.py`. Newton's method on the flow map closes it, in `shooting.py`.
3. The linearised model is run round the orbit. The eigenvalues of what that does to a small change are the Floquet
   multipliers, in `multipliers.py`. The orbit is unstable if one lies outside the unit circle.
4. If one of them is 1, the orbit may be one of a family, and `families.py` finds the member that the start picks.
"""

from dataclasses import dataclass
from os import PathLike

from mottle.analysis.checks import has_set_length, require_count, require_saltation
from mottle.analysis.dynamics.cycles.autonomous import autonomous_orbit, cycle_through_start
from mottle.analysis.dynamics.cycles.forced import is_linear, linear_orbit, map_cycle, orbit_of_period
from mottle.analysis.dynamics.cycles.found import FoundOrbit
from mottle.analysis.dynamics.cycles.free_run import AtRest
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, is_zero
from mottle.analysis.dynamics.cycles.sliding import NARROW_RAMP, WIDE_RAMP, on_narrower_ramps, with_ramps
from mottle.analysis.dynamics.cycles.transverse import trivial_miss
from mottle.analysis.dynamics.flow import FlowMap
from mottle.analysis.dynamics.frequencies import with_drifting_frequencies_held
from mottle.analysis.questions.floquet.answer import FloquetAnswer
from mottle.analysis.questions.floquet.notes import notes_on_multipliers, notes_on_orbit
from mottle.analysis.questions.floquet.period import known_period, notes_on_asked_period
from mottle.analysis.questions.floquet.quick_tests import quick_tests_along
from mottle.analysis.questions.floquet.samples import OrbitSampler
from mottle.discrete.assembly import discretise
from mottle.discrete.switches import UnfollowedSwitch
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
_FIXED_POINT = 1e-8  # a map's orbit that moves less than this in a step is a steady state


@dataclass(frozen=True)
class _Request:
    """What was `asked` of the period, what is `known` of it from the equations, and the other options."""

    known: float | None
    asked: float | None
    until: float | None
    count: int | None
    threads: int | None

    def wanted(self, flow: FlowMap) -> int:
        """The number of multipliers to give."""
        return self.count or (flow.size if flow.size <= _ALL_LISTED_UP_TO else _USUAL_COUNT)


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
    system = with_drifting_frequencies_held(discretise(model), threads)
    request = _Request(known_period(system, period), period, until, count, threads)
    require_saltation(system, "multipliers")
    try:
        flow, found = _resolved_orbit(system, request)
        ramps = None
    except UnfollowedSwitch:
        flow, found = _sliding_orbit(system, request)
        ramps = NARROW_RAMP
    _require_trustworthy(found)
    sampler = OrbitSampler(model, flow.forcing_period, flow.layout.past.points, flow.tolerance, ramps, found.orbit)
    return _answer(system, flow, found, request, sampler)


def _resolved_orbit(system: System, request: _Request, is_smoothed: bool = False) -> tuple[FlowMap, FoundOrbit]:
    """The orbit, and the flow map that found it, with as many points for a delay's past as it needs."""
    for points in _POINTS:
        flow = FlowMap(system, request.known or 0.0, request.threads, points, is_smoothed)
        found = _find_orbit(flow, request)
        if found.multipliers.roughness < _SMOOTH:
            break
    return flow, found


def _sliding_orbit(system: System, request: _Request) -> tuple[FlowMap, FoundOrbit]:
    """The same for a run that slides along a switch."""
    refusal = "the run slides along a switch in its rates, and {}. Write the switch as a steep tanh."
    if system.delays:  # ramps are very stiff, and no quick stiff method takes a delay
        raise system.refusal(refusal.format("the model has a delay"))
    try:
        wide, narrow = with_ramps(system, WIDE_RAMP), with_ramps(system, NARROW_RAMP)
    except UnfollowedSwitch as obstacle:
        raise system.refusal(refusal.format(obstacle)) from None
    _, found = _resolved_orbit(wide, request, is_smoothed=True)
    flow = FlowMap(narrow, request.known or 0.0, request.threads, is_smoothed=True)
    return flow, on_narrower_ramps(flow, found, request.wanted(flow))


def _find_orbit(flow: FlowMap, request: _Request) -> FoundOrbit:
    """Choose the search that suits the equations, and what is known or was asked of the period."""
    known, asked, until, count = request.known, request.asked, request.until, request.wanted(flow)
    linear = is_linear(flow.system)
    is_free = known is None and not flow.system.discrete
    if is_free and linear and asked:
        if found := cycle_through_start(flow, asked, count):
            return found
    elif is_free:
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
    if too_rough or trivial_miss(multipliers.trivial) > _WORST_TRIVIAL:
        trivial = "" if multipliers.trivial is None else f", and the one that must be 1 is {multipliers.trivial:.4g}"
        raise SolverError(
            f"an orbit of period {found.orbit.period:g} was found, but its multipliers cannot be trusted: the largest "
            f"is {multipliers.largest:.4g} ± {multipliers.error:.1g}{trivial}. If a rate jumps, smooth it with tanh."
        )


def _answer(
    system: System, flow: FlowMap, found: FoundOrbit, request: _Request, sampler: OrbitSampler
) -> FloquetAnswer:
    """Put what was found in terms of the model's own species."""
    orbit, multipliers, model = found.orbit, found.multipliers, system.model
    listed = _first_multipliers(multipliers.values, request.wanted(flow))
    fields = {name: cells for name, cells in flow.layout.state(orbit.state).items() if name in model.species}
    along = zip(system.rates, orbit.extrema.low, orbit.extrema.high, orbit.extrema.mean, strict=True)
    ranges = {name: Summary(*map(float, numbers)) for name, *numbers in along if name in fields}
    kind = _kind(flow, orbit)
    quick_tests = quick_tests_along(flow, orbit)
    turns = _turns(flow, orbit)
    notes = [*notes_on_orbit(flow, found, turns), *notes_on_multipliers(flow, found, listed)]
    if request.asked and kind in ("forced", "free"):
        notes += notes_on_asked_period(flow, orbit, request.asked)
    return FloquetAnswer(
        kind=kind,
        period=float(orbit.period),
        multipliers=tuple(map(complex, listed)),
        largest=multipliers.largest,
        error=multipliers.error,
        growth_rate=multipliers.log_largest / orbit.period,
        stable=not found.is_unstable,
        stability=multipliers.stability,
        trivial=multipliers.trivial,
        state={name: Summary.over(system, cells) if system.shape else float(cells) for name, cells in fields.items()},
        orbit=ranges,
        residual=orbit.residual,
        reached=found.reached,
        quick_tests=quick_tests,
        notes=tuple(notes),
        family=found.family,
        turns=turns,
        _fields=fields,
        _margin=multipliers.spectrum.error,
        _sampler=sampler,
    )


def _first_multipliers(values: ComplexArray, count: int) -> ComplexArray:
    """The first `count`, and one more if that keeps a conjugate pair whole."""
    splits_a_pair = count <= len(values) and values[count - 1].imag > 0
    return values[: count + 1 if splits_a_pair else count]


def _turns(flow: FlowMap, orbit: PeriodicOrbit) -> dict[str, float]:
    """The whole turns that each angle takes in a period. In a space it is the mean over the cells."""
    turns = flow.shifts.turns(orbit.end - orbit.state).mean(1) + 0.0  # adding 0 turns -0.0 into 0.0
    each = zip(flow.layout.names, turns.tolist(), flow.shifts.angles, strict=True)
    return {name: number for name, number, is_angle in each if is_angle and name in flow.system.model.species}


def _kind(flow: FlowMap, orbit: PeriodicOrbit) -> str:
    """The answer's word for the orbit."""
    if is_zero(flow, orbit):
        return "zero"
    if flow.forcing_period:
        return "forced"
    moves = flow.gap(orbit.state, 1) > _FIXED_POINT if flow.system.discrete else orbit.autonomous
    return "free" if moves or flow.shifts.turns(orbit.end - orbit.state).any() else "steady"
