"""Memory that is kept in hidden species: the past values of a map, and the stages of a gamma-distributed delay.

With these, such a model is an ordinary map or flow, and no method or analysis needs to know more.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mottle.discrete.evaluate import evaluate, freeze
from mottle.discrete.system import Event, System
from mottle.errors import ModelError, Place
from mottle.language.tree import TIME, Expr, field, find, fold, rebuilt, substitute, walk

_MOST_STEPS_BACK = 1000


def with_hidden_species(system: System) -> System:
    """The system with each gamma delay, and each past value of a map, read from hidden species."""
    rates, history = dict(system.rates), dict(system.history)
    chains: dict[Expr, Expr] = {}

    def hide(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "delayed" and system.discrete:
            return _queue(system, expr, rates, history)
        if expr.op == "gamma" and expr not in chains:
            chains[expr] = _chain(system, rebuilt(expr, args), f"delay {len(chains) + 1}", rates, history)
        return chains.get(expr, rebuilt(expr, args))

    hidden = dict(zip(system.expressions, fold(system.expressions, hide), strict=True))

    def changed(expressions: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: hidden[expr] for name, expr in expressions.items()}

    def changed_event(event: Event) -> Event:
        trigger = event.trigger and replace(event.trigger, test=hidden[event.trigger.test])
        return replace(event, changes=changed(event.changes), trigger=trigger)

    return replace(
        system,
        rates=rates | changed(system.rates),
        history=history,
        measures=changed(system.measures),
        saved=changed(system.saved),
        events=tuple(map(changed_event, system.events)),
    )


def _queue(system: System, delayed: Expr, rates: dict[str, Expr], history: dict[str, Expr]) -> Expr:
    """Add the hidden species that hold a map's past, and give the last. Each step hands the values one place on."""
    species, newer, steps = delayed.data, field(delayed.data), round(system.delays[delayed])
    if steps > _MOST_STEPS_BACK:
        message = f"'{species}' is read {steps} steps back. A map can look back at most {_MOST_STEPS_BACK}."
        raise ModelError(message, Place(system.model.given.name))
    for back in range(1, steps + 1):
        name = f"{species}[t-{back}]"
        rates[name], [history[name]] = newer, substitute([history[species]], {TIME: TIME - back})
        newer = field(name)
    return newer


def _chain(system: System, gamma: Expr, label: str, rates: dict[str, Expr], history: dict[str, Expr]) -> Expr:
    """Add the stages of a gamma delay, and give the last.

    This is the linear chain trick: n stages in a row, each left at the rate n / mean.
    """
    (source, mean), stages = gamma.args, gamma.data
    past = {field(name): value for name, value in history.items()}
    for delayed in find([source], "delayed"):
        [past[delayed]] = substitute([history[delayed.data]], {TIME: TIME - delayed.args[0]})
    [before] = substitute([source], past)
    names = [f"{label}, stage {stage + 1}" for stage in range(stages)]
    starts = [before] * stages
    if TIME in walk([before]):
        if any(not part.data.isidentifier() and part.data in history for part in find([source], "field")):
            message = "a gamma delay of a gamma delay needs a history that does not change with t."
            raise ModelError(f"{message} Make the inner one a species.", Place(system.model.given.name))
        starts = _remembered(system, before, float(freeze(mean, system.inputs)), names)
    for name, start in zip(names, starts, strict=True):
        rates[name], history[name] = stages / mean * (source - field(name)), start
        source = field(name)
    return source


def _remembered(system: System, before: Expr, mean: float, names: list[str]) -> list[Expr]:
    """What each stage holds at the start: the history weighted by that stage's gamma density."""
    stages, rate = len(names), len(names) / mean
    points, shares = np.polynomial.legendre.leggauss(4)
    cuts = (stages + 8 * math.sqrt(stages) + 24) * np.linspace(0, 1, 400) ** 2
    half = np.diff(cuts)[:, None] / 2
    ages, weights = (cuts[:-1, None] + half * (points + 1)).ravel(), (half * shares).ravel()
    log_factorials = np.array([math.lgamma(stage + 1) for stage in range(stages)])
    freeze(before, system.inputs)
    totals = np.zeros((stages, *system.shape))
    for age, weight in zip(ages, weights, strict=True):
        density = np.exp(np.arange(stages) * math.log(age) - age - log_factorials)
        value = np.broadcast_to(evaluate([before], system.inputs, {TIME: -age / rate})[0], system.shape)
        totals += np.multiply.outer(weight * density, value)
    return [system.inputs.add(f"initial.{name}", total) for name, total in zip(names, totals, strict=True)]
