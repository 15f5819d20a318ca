"""A model's events, lowered to stencils and checked."""

from collections.abc import Mapping

import numpy as np

from mottle.discrete.condition import changing, flowing, is_test
from mottle.discrete.inputs import ACTING, MASK, masked
from mottle.discrete.lowering import Lowering
from mottle.discrete.system import Event, Trigger
from mottle.language.syntax import Formula
from mottle.language.tree import TIME, Expr, field, find, walk, where
from mottle.model import contents


def lower_event(lowering: Lowering, event: contents.EventDefinition, number: int, rates: Mapping[str, Expr]) -> Event:
    """One of [[events]] with its times as numbers, and its test and changes as stencils."""
    mask = lowering.geometry.mask()
    times = tuple(_time(lowering, formula, may_be_zero=True) for formula in event.at)
    every = None if event.every is None else _time(lowering, event.every, may_be_zero=False)
    changes = {
        name: masked(lowering.expression(formula, "event", f"set.{name}", name, number), mask)
        for name, formula in event.changes.items()
    }
    if event.when is None:
        return Event(times, every, changes, stop=event.stop)
    test = lowering.expression(event.when, "event", "when", event=number)
    _check_test(lowering, test, event.when, rates)
    if lowering.inputs.shape and not test.uniform:
        test = test & MASK if mask is MASK else test
        lowering.inputs.add(ACTING.data, np.broadcast_to(1.0, lowering.inputs.shape))
        changes = {name: where(ACTING, value, field(name)) for name, value in changes.items()}
    after = 0.0 if event.after is None else _time(lowering, event.after, may_be_zero=True)
    return Event((), None, changes, Trigger(test, after), event.stop)


def _time(lowering: Lowering, formula: Formula, may_be_zero: bool) -> float:
    value = lowering.constant(lowering.expression(formula, "start", "event"), "an event's time", formula)
    discrete = lowering.model.discrete
    if value < 0 or (value == 0 and not may_be_zero) or (discrete and value != int(value)):
        least = "0 or more" if may_be_zero else "positive"
        raise formula.error(f"this is {value:g}. It must be {least}{', and a whole number of steps' * discrete}.")
    return value


def _check_test(lowering: Lowering, test: Expr, formula: Formula, rates: Mapping[str, Expr]) -> None:
    """Refuse a `when` that is no test, or whose turning true could never be seen."""
    if not changing([test], lowering.species):
        raise formula.error("this uses no species and no t, so it can never turn true. For a set time, use at = ....")
    if not is_test(test):
        raise formula.error("this is a number, and 'when' needs a test. Compare it, as in when = \"V > 30\".")
    if lowering.model.discrete:
        return
    if TIME in walk(find([test], "draw", "shared_draw")):
        raise formula.error(
            "a test is read at every moment, so it cannot draw random numbers. "
            "Compare with a species whose value the event draws in 'set', or with a random parameter."
        )
    if any(flowing(side, rates) for equality in find([test], "eq") for side in equality.args):
        raise formula.error("what changes smoothly is never seen to be exactly equal. Use >= or <= instead.")
