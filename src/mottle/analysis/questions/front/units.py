"""Rewriting a line's equations so that each species is counted in a unit of its own size.

One absolute tolerance then suits all species, and so do the bounds that keep numbers from underflow and overflow.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from mottle.analysis.questions.front.coefficients import rewritten
from mottle.discrete.system import System
from mottle.language.tree import Expr, field, fold, rebuilt, substitute, where

_NEGLIGIBLE = 1e-150  # in units. A kernel drops smaller departures, whose products would underflow, which is very slow

Units = Mapping[str, float]  # of each species, the hidden ones too


def unit_near(size: float) -> float:
    """The nearest power of two, by which a number can be divided without rounding."""
    return math.ldexp(1, round(math.log2(size)))


def in_units(system: System, units: Units, departing: Collection[str] = ()) -> System:
    """The system whose fields hold each species in its unit. Kernels drop the negligible values of the `departing`."""
    kept = {field(name): where(abs(field(name)) < _NEGLIGIBLE, 0, field(name)) for name in departing}

    def is_species(expr: Expr) -> bool:
        return expr.op in ("field", "delayed") and expr.data in units

    def converted(expr: Expr, args: list[Expr]) -> Expr:
        if is_species(expr):
            return expr * units[expr.data]
        if expr.op == "shift" and is_species(expr.args[0].args[0]):  # a plain field is the quickest to shift
            return expr * units[expr.args[0].args[0].data]
        if expr.op == "convolve":
            return rebuilt(expr, substitute(args, kept))
        return rebuilt(expr, args)

    def divided(values: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: value * (1 / units[name]) for name, value in values.items()}

    system = rewritten(system, lambda roots: fold(roots, converted))
    events = tuple(replace(event, changes=divided(event.changes)) for event in system.events)
    return replace(system, rates=divided(system.rates), events=events)
