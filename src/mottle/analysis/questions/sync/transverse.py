"""The synchronous state of identical cells, and its transverse exponent (Pecora and Carroll, 1998).

That is the largest Lyapunov exponent among the changes that differ between cells, along an orbit on which all cells are
alike. If it is negative, small differences between the cells die out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.period_candidates import wrapping_events
from mottle.analysis.dynamics.tangents.measure import has_random_counts, measure_exponents
from mottle.analysis.dynamics.tangents.notes import notes_on_exponents
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.questions.sync.roles import Roles, without_species
from mottle.analysis.questions.sync.watch import SynchronyWatch
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.switches import CrossingAtOnce
from mottle.discrete.system import Event, State, System
from mottle.discrete.variants import started, with_inputs
from mottle.errors import SolverError
from mottle.language.tree import TIME, Expr, field, substitute, walk
from mottle.numerics.arrays import Array
from mottle.numerics.spectrum import Stability
from mottle.stepping.runner import Runner

# Whether the cells are identical is tried at random uniform states.
_TRIALS = 12  # if the equations do not depend on time
_TRIAL_TIMES = 64  # if they do: so many even times, and so many random ones
_BUMP = 1.001  # the factor by which one cell is raised, to show how large the terms of transport are
# The rates of identical cells may differ by rounding: by these shares of their own size, and of the bump's effect.
_ROUNDING_OF_RATES = 1e-12
_ROUNDING_OF_TRANSPORT = 1e-9

_WHOLE_CYCLE = 1e-9  # of a cycle: a run that ends this little after a whole number of them has ended on it

Extremes = Mapping[str, tuple[float, float]]  # the lowest and the highest value of each species in a run


@dataclass(frozen=True)
class TransverseExponent:
    """The exponent with its standard error and its verdict. If there is none, they are None and `notes` say why."""

    exponent: float | None = None
    error: float | None = None
    stability: Stability | None = None
    notes: tuple[str, ...] = ()


def transverse_exponent(watch: SynchronyWatch, threads: int | None) -> TransverseExponent:
    """Measure the exponent on the uniform orbit that goes on from where the first cell of this run has got to.

    Counters are left out, since a difference in one neither grows nor dies, and would give an exponent of 0.
    """
    system = _unwrapped(without_species(watch.system, watch.roles.counters), watch.roles)
    obstacle = _obstacle(system, watch.state, watch.distances.extremes)
    if obstacle:
        return TransverseExponent(notes=(obstacle,))
    habitat = system.habitat
    state = {name: np.where(habitat, watch.state[name][habitat][0], 0) for name in system.rates}
    try:
        uniform = _going_on(system, state, watch.time, threads)
        orbit, estimate = measure_exponents(uniform, 1, None, threads, transverse=True)
    except CrossingAtOnce:
        reason = "Cells in step throw a switch that acts between them at once, and it matters which is first"
        remedy = "A steep tanh in place of the step would have one"
        return TransverseExponent(notes=(f"{reason}. So there is no transverse exponent. {remedy}.",))
    except SolverError as error:
        reason = f"With all cells alike, {str(error).removesuffix('.')}"
        return TransverseExponent(notes=(f"There is no transverse exponent. {reason}.",))
    notes = notes_on_exponents(orbit, estimate)
    return TransverseExponent(estimate.largest, estimate.error_of_largest, estimate.stability, notes)


def _going_on(system: System, state: State, time: float, threads: int | None) -> System:
    """The system whose run from t = 0 is the rest of one that has this state at this time.

    In another season, or with the past to come again, the same state might lead to another attractor.
    """
    if intervals := [event.every for event in system.events if event.every]:
        # Events repeat from t = 0, so the clock can be put back only by whole cycles of them.
        cycle = Timing.of(system).period or max(intervals)
        origin = cycle * math.ceil(time / cycle - _WHOLE_CYCLE)
        if origin > time and not system.delays:  # the past of a delay cannot be restarted
            runner = Runner(system, threads)
            runner.restart(state, time)
            state = runner.run_to(origin)
        time = origin
    system, [time_so_far] = with_inputs(started(system, state), {"#time so far": time})
    clock = {TIME: TIME + time_so_far}

    def later(table: Mapping[str, Expr]) -> dict[str, Expr]:
        return dict(zip(table, substitute(table.values(), clock), strict=True))

    def still_to_come(event: Event) -> Event:
        times = tuple(moment - time for moment in event.times if moment > time)
        trigger = event.trigger and replace(event.trigger, test=substitute([event.trigger.test], clock)[0])
        return replace(event, times=times, changes=later(event.changes), trigger=trigger)

    return replace(system, rates=later(system.rates), events=tuple(map(still_to_come, system.events)))


def _unwrapped(system: System, roles: Roles) -> System:
    """The system without the events that only take a whole turn from an angle, if no other is triggered."""
    wraps = wrapping_events(system)
    for number in system.triggers:
        changed = system.events[number].changes.keys()
        if number not in wraps or len(changed) > 1 or not changed <= roles.periods.keys() - roles.diffusing:
            return system
    return replace(system, events=tuple(event for event in system.events if not event.trigger)) if wraps else system


def _obstacle(system: System, state: State, extremes: Extremes) -> str | None:
    """The sentence that says why this model has no transverse exponent, or None if it has one."""
    if not _cells_are_identical(system, state, extremes):
        return "The cells differ, in their parameters, links, edges or noise, so there is no transverse exponent."
    if has_random_counts(system):
        return "Random counts have no derivative, so there is no transverse exponent."
    if system.triggers and not system.discrete:
        reason = "Cells in step meet an event with 'when' at once, where the least change decides which is first"
        return f"{reason}. So there is no transverse exponent."
    return None


def _cells_are_identical(system: System, state: State, extremes: Extremes) -> bool:
    """Whether a uniform state stays uniform. This is tried at random states, all through the run.

    Most lie within the run's own extremes. The rest are positive and of its size, for a run that hardly moved.
    """
    random = np.random.default_rng(0)
    met = {name: extremes.get(name, (state[name].min(), state[name].max())) for name in system.rates}
    sizes = {name: max(-low, high) or 1.0 for name, (low, high) in met.items()}
    positive = {name: (0.1 * size, size) for name, size in sizes.items()}
    for number, time in enumerate(_trial_times(system, random)):
        bounds = met if number % 3 else positive
        trial = {name: np.where(system.habitat, random.uniform(*bounds[name]), 0) for name in system.rates}
        if not _stays_uniform(system, trial, time, random):
            return False
    return True


def _trial_times(system: System, random: np.random.Generator) -> Array:
    if TIME not in walk(system.expressions):
        return np.zeros(_TRIALS)
    until = system.model.run.until
    times = np.union1d(np.linspace(0, until, _TRIAL_TIMES), random.uniform(0, until, _TRIAL_TIMES))
    return np.round(times) if system.discrete else times


def _stays_uniform(system: System, state: State, time: float, random: np.random.Generator) -> bool:
    """Whether every rate and event is the same in all cells, at this uniform state with a random uniform past.

    Transport that cancels leaves rounding of the size of its own terms, which one raised cell reveals.
    """
    habitat = system.habitat
    level = system.given(state, time) | {STEP: system.model.run.dt or 1.0, STEPS: 1.0}
    level |= {past: state[past.data] * random.uniform(0.5, 1) for past in system.delays}
    bump = np.ones(system.shape)
    bump.flat[np.argmax(habitat)] = _BUMP
    bumped = level | {field(name): values * bump for name, values in state.items()}

    def in_habitat(values: Array) -> Array:
        return np.nan_to_num(np.broadcast_to(values, system.shape)[habitat])

    when_level = map(in_habitat, evaluate(system.expressions, system.inputs, level))
    when_bumped = map(in_habitat, evaluate(system.expressions, system.inputs, bumped))
    for values, bumped_values in zip(when_level, when_bumped, strict=True):
        rounding = _ROUNDING_OF_RATES * np.abs(values).max() + _ROUNDING_OF_TRANSPORT * np.ptp(bumped_values)
        if np.ptp(values) > rounding:
            return False
    return True
