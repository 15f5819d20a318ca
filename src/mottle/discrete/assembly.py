"""Assembling the `System` of a model."""

import math
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from mottle.discrete.events import lower_event
from mottle.discrete.hidden import with_hidden_species
from mottle.discrete.inputs import STEPS, masked
from mottle.discrete.lowering import Lowering
from mottle.discrete.operators import NOISE
from mottle.discrete.renumbering import renumbered
from mottle.discrete.scope import Scope
from mottle.discrete.system import System
from mottle.discrete.terms import is_noisy
from mottle.errors import ModelError, warn
from mottle.language.derivative import degree, derivative
from mottle.language.equations import Definition
from mottle.language.syntax import Formula
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, node, substitute, walk
from mottle.model.memory import require_memory
from mottle.model.model import Model
from mottle.model.values import Series


def discretise(model: Model) -> System:
    """The system of a model. One that differs only in numbers from an earlier one shares its stencils."""
    kin = {} if model.kin is None else model.kin
    if "system" in kin and (system := renumbered(kin["system"], model)):
        _check_parameters(system)
        return system
    cells, species = math.prod(model.space.shape), len(model.species)
    least = cells * (16 + species * (12 if model.run.precision == "single" else 24))  # two states and a frame
    require_memory(least, f"{species:,} species on {cells:,} cells", "Use fewer cells.")
    kin["system"] = first = assemble(Lowering(model))
    return first.sibling(model, first.inputs.copy())  # callers may add inputs of their own


def assemble(lowering: Lowering) -> System:
    """Lower every part of a model, add the hidden species, and hold the cells off the mask at 0."""
    model, geometry = lowering.model, lowering.geometry
    rates: dict[str, Expr] = {}
    for name, line in model.equations.items():
        if line.kind == "acceleration":
            rates[name] = field(f"{name}_dot")
        rates[model.species_of(line)[-1]] = _rate(lowering, line)
    _check_noise(model, rates)
    axes, mask = range(model.space.axes), geometry.mask()
    system = System(
        model,
        lowering.inputs,
        rates,
        _history(lowering),
        {name: _measure(lowering, name, formula) for name, formula in model.measures.items()},
        {name: _saved(lowering, name) for name in model.run.save},
        tuple(lower_event(lowering, event, number, rates) for number, event in enumerate(model.events)),
        tuple(map(geometry.position, axes)),
        tuple(map(geometry.spacing, axes)),
        geometry.scale(),
        lowering.definitions,
        geometry.volume,
        stored_faces=lowering.transport.stored_faces,
    )
    _check_parameters(system)
    system = with_hidden_species(system)
    return replace(
        system,
        rates={name: masked(rate, mask) for name, rate in system.rates.items()},
        history={name: masked(value, mask) for name, value in system.history.items()},
    )


def _rate(lowering: Lowering, line: Definition) -> Expr:
    """The right side of one equation, with the dilution by a growing domain."""
    model, own, scale = lowering.model, field(line.name), lowering.geometry.scale()
    rate = lowering.with_inflows(lowering.balance.rates[line.name])
    if scale is ONE:
        return rate
    if line.kind == "acceleration":
        raise ModelError("a second-order equation cannot be diluted by growth. Write two first-order ones.", line.place)
    if model.discrete:
        return rate * (scale / substitute([scale], {TIME: TIME + 1})[0]) ** model.space.dimensions
    return rate - model.space.dimensions * derivative([scale], {TIME: ONE})[0] / scale * own


def _check_noise(model: Model, rates: dict[str, Expr]) -> None:
    """Refuse white noise that does not enter a rate linearly."""
    if STEPS not in walk(rates.values()):  # one walk for all, as many rates may share a long expression
        return
    for line in model.equations.values():
        rate = rates[model.species_of(line)[-1]]
        if is_noisy(rate) and degree(rate, lambda expr: expr.op == "ruled" and expr.data == NOISE) > 1:
            raise line.formula.error(
                "white noise has meaning only as a term g*noise(), not inside a function or times other noise. "
                "For noise that lasts, add a species: dn/dt = -n/tau + noise()."
            )


def _history(lowering: Lowering) -> dict[str, Expr]:
    """Each initial value, with the species that it uses written out."""
    model = lowering.model
    values = dict.fromkeys(model.species, ZERO)
    values |= {name: lowering.entry(entry, f"initial.{name}") for name, entry in model.initial.items()}
    uses = {name: {e.data for e in find([value], "field")} & lowering.species for name, value in values.items()}
    try:
        for name in TopologicalSorter(uses).static_order():
            [values[name]] = substitute([values[name]], {field(used): values[used] for used in uses[name]})
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"circular definition: the start of {' needs '.join(cycle)}. Give one of them a value of its own."
        raise ModelError(message, model.initial[cycle[0]].place) from None
    return values


def _measure(lowering: Lowering, name: str, formula: Formula) -> Expr:
    measure = lowering.expression(formula, "measure", f"measures.{name}")
    if not measure.uniform and lowering.model.space.shape:
        raise formula.error("a measure is one number, but this varies in space. Use total, mean, highest or at.")
    return measure if measure.uniform else node("sum", measure)


def _saved(lowering: Lowering, name: str) -> Expr:
    formula = lowering.model.named[name].formula
    value = lowering.named(name, Scope(formula, "measure", name))
    if not isinstance(value, Expr):
        raise formula.error("a vector cannot be saved. Save its parts, such as dx(u).")
    return lowering.with_inflows(value)


def _check_parameters(system: System) -> None:
    """Refuse a parameter that is not finite, and warn of a table that does not cover the run."""
    inputs, until = system.inputs, system.model.run.until
    for name, entry in system.model.parameters.items():
        if isinstance(entry.value, float):
            continue
        values = np.asarray(inputs.fields.get(name, inputs.scalars.get(name, 0.0)))
        system.require_finite(values, f"the parameter '{name}'", entry.place)
        series = entry.value
        if isinstance(series, Series) and not series.repeat:
            first, last = series.times[0], series.times[-1]
            if first > 0 or (last < until and series.between == "linear"):
                covers = f"the table of '{name}' covers t = {first:g} to {last:g}, but the run goes from 0 to {until:g}"
                warn(f"{covers}. Beyond it the nearest value holds; set 'repeat' for a cycle.", entry.place)
