"""The system of a model, from that of a model with other numbers. It is what makes a loop over `Model.set` cheap."""

from dataclasses import replace

import numpy as np

from mottle.discrete.evaluate import define
from mottle.discrete.inputs import SEED, Inputs
from mottle.discrete.system import System
from mottle.language.tree import Expr
from mottle.model.model import Model


def renumbered(system: System, model: Model) -> System | None:
    """A system's stencils with the inputs of another model, which differs from its own only in numbers.

    None if a new number changes more than an input, as a delay, a size or the time of an event may.
    """
    if model.run is not system.model.run and replace(model.run, seed=0) != replace(system.model.run, seed=0):
        return None
    inputs = system.inputs.copy()
    inputs.scalars[SEED.data] = float(model.run.seed)
    for prefix, entries in (("", model.parameters), ("initial.", model.initial)):
        for name, entry in entries.items():
            if isinstance(entry.value, float) and prefix + name in inputs.scalars:
                inputs.scalars[prefix + name] = entry.value
    for stored, expr in system.definitions.items():
        # A size of 0, say, must be refused before anything is computed from it.
        if _frozen_changed(inputs, system.inputs):
            return None
        define(stored.data, expr, inputs)
    return None if _frozen_changed(inputs, system.inputs) else system.sibling(model, inputs)


def _frozen_changed(new: Inputs, old: Inputs) -> bool:
    def same(leaf: Expr) -> bool:
        if leaf.op == "scalar":
            return new.scalars[leaf.data] == old.scalars[leaf.data]
        one, other = new.fields[leaf.data], old.fields[leaf.data]
        return one is other or np.array_equal(one, other, equal_nan=True)

    return not all(map(same, old.frozen))
