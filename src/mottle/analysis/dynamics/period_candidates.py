"""The periods that a species may have, read from the form of the equations. `angles.py` confirms them.

They come from three places. A periodic function of `k*a` suggests its own period over k. A map or an event that adds
one species to another passes a period between them. And a species that is wrapped round has the length of the wrap.
"""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import combinations

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import Event, System
from mottle.discrete.variants import species_in
from mottle.language.derivative import derivative, partials
from mottle.language.tree import COMPARISONS, NONLOCAL, ONE, TIME, ZERO, Expr, field, find, number, walk
from mottle.numerics.arrays import Array

_PERIOD_OF_FUNCTION = {"sin": math.tau, "cos": math.tau, "tan": math.pi, "floor": 1.0}  # `mod` is given its own
PERIODIC = (*_PERIOD_OF_FUNCTION, "mod")
_SAME = 1e-11  # periods that differ by less than this share are one period, found by two routes
_HIGHEST_HARMONIC = 16  # two periods have a common one only if their ratio is a fraction of whole numbers up to this
_MOST_CANDIDATES = 8  # from one expression. One that takes more values over the cells gives no common period


def updates(system: System) -> list[tuple[str, Expr]]:
    """Each species that a map or an event sets, with the value that it is given."""
    steps = list(system.rates.items()) if system.discrete else []
    return steps + [change for event in system.events for change in event.changes.items()]


def candidate_periods(system: System, wraps: Mapping[str, float]) -> dict[str, list[float]]:
    """For each species that may be an angle, the periods to try, longest first. A wrapped one has only its wrap."""
    found: dict[str, list[float]] = {}
    for name, period in _periods_of_functions(system):
        found.setdefault(name, []).append(period)
    found = {name: _with_common_multiples(periods) for name, periods in found.items()}
    fixed = {name: [length] for name, length in wraps.items()}
    found |= fixed
    links = list(_links(system)) if found else []
    while True:
        grown = {name: list(periods) for name, periods in found.items()}
        for source, target, factor in links:
            if source in found:
                grown.setdefault(target, []).append(factor * found[source][0])
        grown = {name: _with_common_multiples(periods) for name, periods in grown.items()} | fixed
        if grown.keys() == found.keys():
            return grown
        found = grown


def wrapping_events(system: System) -> dict[int, tuple[str, float]]:
    """The events that take a species from one end of a range to the other, by number: the species, and how far."""
    wraps = {number: _wrap_of_event(system, system.events[number]) for number in system.triggers}
    return {number: wrap for number, wrap in wraps.items() if wrap}


def wraps_of_map(system: System) -> Iterator[tuple[str, float]]:
    """Each species whose next value drops by a fixed amount at a `mod` or a `floor`, with that amount."""
    if not system.discrete:
        return
    for name, value in system.rates.items():
        if not find([value], "mod", "floor"):
            continue
        for function, slope in partials(value, _is_opaque).items():
            if function.op in ("mod", "floor"):
                drops = _constant_values(system, slope * _period_of(function))
                if len(drops) == 1:
                    yield name, drops[0]


def _periods_of_functions(system: System) -> Iterator[tuple[str, float]]:
    """The change of a species that moves the argument of a periodic function by a period, for each such pair."""
    for function in find([*system.rates.values(), *system.event_expressions], *PERIODIC):
        for name, slope in _slopes(system, function.args[0]):
            for period in _constant_values(system, _period_of(function) / slope):
                yield name, period


def _links(system: System) -> Iterator[tuple[str, str, float]]:
    """Pairs of species of which one is added to the other, each way round, with the ratio of their periods."""
    for target, value in updates(system):
        for source, slope in _slopes(system, value):
            for factor in _constant_values(system, slope) if source != target else ():
                yield source, target, factor
                yield target, source, 1 / factor


def _slopes(system: System, expr: Expr) -> Iterator[tuple[str, Expr]]:
    """The slope of an expression along each value of a species that it reads: here, elsewhere or in the past.

    Periodic functions within it count as constants, since they come back to the same value.
    """
    if not species_in(system, [expr]):
        return
    for leaf, slope in partials(expr, _is_opaque).items():
        if leaf.op in PERIODIC:
            continue
        for name in sorted(species_in(system, [leaf])):
            values = [each for each in find([leaf], "field", "delayed") if each.data == name]
            changes = dict.fromkeys(find([leaf], *PERIODIC), ZERO) | dict.fromkeys(values, ONE)
            yield name, slope * derivative([leaf], changes)[0]


def _is_opaque(expr: Expr) -> bool:
    return expr.op in ("field", "delayed", *NONLOCAL, *PERIODIC)


def _period_of(function: Expr) -> Expr:
    return function.args[1] if function.op == "mod" else number(_PERIOD_OF_FUNCTION[function.op])


def _wrap_of_event(system: System, event: Event) -> tuple[str, float] | None:
    """The species and the length of the jump, if a species at a fixed level is moved by a fixed amount."""
    assert event.trigger
    tests = find([event.trigger.test], *COMPARISONS)
    names = species_in(system, tests)
    if len(tests) != 1 or len(names) != 1 or event.stop or event.trigger.after:
        return None
    [name] = names
    if name not in event.changes or species_in(system, [event.changes[name]]) - names:
        return None
    gap, landing = tests[0].args[0] - tests[0].args[1], event.changes[name]
    if find([gap, landing], "delayed") or TIME in walk([gap, landing]):
        return None
    slope, slope_of_jump = derivative([gap, field(name) - landing], {field(name): ONE})
    if not _constant_values(system, slope):
        return None
    if system.discrete and _constant_values(system, slope_of_jump):
        return None  # a map overshoots the level, and a wrap keeps what is over
    if _may_turn_back(system, event, name):
        return None
    [level] = evaluate([-gap / slope], system.inputs, {field(name): np.zeros(system.shape)})
    [landed] = evaluate([landing], system.inputs, {field(name): level})
    level, landed = _in_habitat(system, level), _in_habitat(system, landed)
    jumps = _distinct(np.where(np.abs(level - landed) > _SAME * np.abs(level), level - landed, 0))
    return (name, jumps[0]) if len(jumps) == 1 else None


def _may_turn_back(system: System, event: Event, name: str) -> bool:
    """Whether the event also sets the species' speed, as a bounce does, while nothing else shows it to be an angle."""
    sets_speed = (event.changes.keys() - {name}) & species_in(system, [system.rates[name]])
    return bool(sets_speed) and name not in species_in(system, find(system.rates.values(), *PERIODIC))


def _constant_values(system: System, expr: Expr) -> list[float]:
    """The sizes, other than 0, that an expression takes over the cells. It has none if it can change in a run."""
    if species_in(system, [expr]) or TIME in walk([expr]) or find([expr], "draw", "shared_draw"):
        return []
    values = _distinct(_in_habitat(system, evaluate([expr], system.inputs)[0]))
    return values if len(values) <= _MOST_CANDIDATES else []


def _in_habitat(system: System, values: Array) -> Array:
    return np.asarray(np.broadcast_to(values, system.shape)[system.habitat])


def _distinct(values: Array) -> list[float]:
    """The finite sizes other than 0 among some values, largest first. Those that differ by rounding count once."""
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))[::-1]
    is_new = np.diff(sizes, prepend=np.inf) < -_SAME * sizes
    return [float(size) for size in sizes[is_new]]


def _with_common_multiples(periods: list[float]) -> list[float]:
    """Some periods, with the least common multiples of those that have one, longest first."""
    periods = _distinct(np.array(periods))[:_MOST_CANDIDATES]
    for _ in range(2):  # which reaches the multiples of up to four at once
        multiples = [_common_multiple(longer, shorter) for longer, shorter in combinations(periods, 2)]
        periods = _distinct(np.array(periods + multiples))
    return periods


def _common_multiple(longer: float, shorter: float) -> float:
    """The least common multiple of two periods, or the longer if they have none."""
    ratio = Fraction(shorter / longer).limit_denominator(_HIGHEST_HARMONIC)
    return longer * ratio.numerator if math.isclose(ratio, shorter / longer, rel_tol=_SAME) else longer
