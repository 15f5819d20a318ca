"""The linearised model. It is just another model, so it compiles and runs like any other."""

from collections.abc import Iterable
from dataclasses import replace

from mottle.discrete.saltation import varied_events
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ZERO, Expr, field, node


def tangent_name(species: str, copy: int = 0) -> str:
    return f"{species} (tangent {copy})"


def variation(system: System, roots: Iterable[Expr], copy: int = 0) -> list[Expr]:
    """How each root changes when the state, and its past, change by the tangent fields."""
    return derivative(roots, _tangents(system, copy))


def linearised(system: System, copies: int = 1) -> System:
    """The system with `copies` small perturbations carried beside its state. They start at 0."""
    rates = dict(system.rates)
    for copy in range(copies):
        varied = variation(system, system.rates.values(), copy)
        rates |= {tangent_name(name, copy): expr for name, expr in zip(system.rates, varied, strict=True)}
    events = varied_events(system, [_tangents(system, copy) for copy in range(copies)], tangent_name)
    return replace(system, rates=rates, history=dict.fromkeys(rates, ZERO) | dict(system.history), events=events)


def _tangents(system: System, copy: int) -> dict[Expr, Expr]:
    changes = {field(name): field(tangent_name(name, copy)) for name in system.rates}
    return changes | {past: node("delayed", *past.args, data=tangent_name(past.data, copy)) for past in system.delays}
