"""The model with its observations, and with their exact derivatives along the parameters (forward sensitivities)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import define
from mottle.discrete.inputs import Inputs
from mottle.discrete.linear import tangent_name
from mottle.discrete.past import earlier
from mottle.discrete.saltation import varied_events
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.equations import Definition
from mottle.language.syntax import Formula
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, node, substitute, where
from mottle.model.model import Model


def observation_name(number: int) -> str:
    """Named as measures are, an observation may use the model's own."""
    return f"measures.#{number}"


def observed_system(model: Model, formulas: Sequence[Formula]) -> System:
    """The system whose saved expressions are the observations, and which records nothing else."""
    lines = {observation_name(n): Definition("named", "", (), f, f.places[0]) for n, f in enumerate(formulas)}
    run = model.run.model_copy(update={"save": list(lines)})
    return replace(discretise(replace(model, named={**model.named, **lines}, run=run)), measures={})


def with_sensitivities(system: System, leaves: Sequence[Expr]) -> System:
    """Beside each species and saved expression, its derivative along each of these inputs."""
    inputs = system.inputs.copy()
    originals = [system.rates, system.history, system.saved]
    tables = [dict(table) for table in originals]
    variations = []
    for copy, leaf in enumerate(leaves):
        changes = _of_inputs(system, inputs, leaf, copy)
        changes |= {field(name): field(tangent_name(name, copy)) for name in system.rates}
        changes |= {past: _of_past(system, past, changes, copy) for past in system.delays}
        variations.append(changes)
        for table, original in zip(tables, originals, strict=True):
            slopes = derivative(original.values(), changes)
            table.update({tangent_name(name, copy): slope for name, slope in zip(original, slopes, strict=True)})
    rates, history, saved = tables
    events = varied_events(system, variations, tangent_name)
    return replace(system, inputs=inputs, rates=rates, history=history, saved=saved, events=events)


def _of_inputs(system: System, inputs: Inputs, leaf: Expr, copy: int) -> dict[Expr, Expr]:
    """How the parameters and lengths that were computed from this one change with it. They join the inputs."""
    changes = {leaf: ONE}
    for stored, definition in system.definitions.items():
        [slope] = derivative([definition], changes)
        if slope is not ZERO:
            changes[stored] = define(tangent_name(stored.data, copy), slope, inputs)
    return changes


def _of_past(system: System, past: Expr, changes: Mapping[Expr, Expr], copy: int) -> Expr:
    """u(t - lag) changes with u, and a longer lag moves it back along u's own slope in time."""
    [lag], name = past.args, past.data
    [longer] = derivative([lag], changes)
    [before] = substitute(derivative([system.history[name]], {TIME: ONE}), {TIME: TIME - lag})
    slope = where(lag > TIME, before, earlier(system.rates[name], lag, system.rates))
    return node("delayed", lag, data=tangent_name(name, copy)) - longer * slope
