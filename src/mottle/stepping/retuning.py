"""A system with another value for one scalar input, and for the inputs that were computed from it."""

from dataclasses import replace

import numpy as np

from mottle.discrete.evaluate import define
from mottle.discrete.system import System
from mottle.language.tree import Expr, find, scalar, walk


def with_scalar(system: System, name: str, value: float) -> tuple[System, list[Expr]]:
    """The system with the same stencils and this value, and the inputs that differ in it.

    A value that was built into the system, as the length of a delay or the time of an event is, is refused.
    """
    old = system.inputs
    changed = system.shared(("dependents", name), lambda: _dependents(system, scalar(name)))
    if not old.frozen.isdisjoint(changed):
        raise system.refusal(
            f"'{name}' cannot be changed during this computation, since a delay, an event's time or the shape of the "
            "space depends on it. Set it in the model instead."
        )
    inputs = replace(old, scalars=old.scalars | {name: value}, fields=dict(old.fields))
    retuned = system.sibling(system.model, inputs)
    for stored in changed[1:]:
        define(stored.data, system.definitions[stored], inputs)
        values = np.asarray(inputs.scalars[stored.data] if stored.uniform else inputs.fields[stored.data])
        if entry := system.model.parameters.get(stored.data):
            retuned.require_finite(values, f"the parameter '{stored.data}'", entry.place)
    return retuned, changed


def _dependents(system: System, leaf: Expr) -> list[Expr]:
    """An input, followed by all that are computed from it, in the order of need."""
    found = [leaf]
    for stored, formula in system.definitions.items():
        read = set(walk([formula])).union(*(each.data.scalars for each in find([formula], "convolve")))
        if stored is not leaf and not read.isdisjoint(found):
            found.append(stored)
    return found
