"""Where a model speaks of its cells, and not of its space: by their indices, or by a random draw for each."""

from collections.abc import Collection, Iterator

from mottle.discrete.inputs import STEPS
from mottle.discrete.system import System
from mottle.language.syntax import Formula
from mottle.language.tree import TIME, Expr, find, walk
from mottle.language.vocabulary import INDICES
from mottle.model.model import Model

_COUNTING_CELLS = frozenset({*INDICES, "shift", "at"})


def built_ins(model: Model, formula: Formula) -> set[str]:
    """The given names and calls that a formula uses, also through named expressions, functions and measures."""
    found: set[str] = set()
    followed: set[int] = set()
    pending: list[tuple[Formula, Collection[str]]] = [(formula, ())]
    declared = {*model.species, *model.parameters}
    while pending:
        formula, arguments = pending.pop()
        if id(formula) in followed:
            continue
        followed.add(id(formula))
        for part in formula.tree.parts():
            name = part.text
            is_value = part.kind in ("name", "indexed")
            if is_value and (name in arguments or name in declared):
                continue
            if is_value and name in model.named:
                pending.append((model.named[name].formula, ()))
            elif name in model.functions:  # a kernel is named without being called
                pending.append((model.functions[name].formula, model.functions[name].arguments))
            elif is_value and name in model.measures and model.measures[name] is not formula:
                pending.append((model.measures[name], ()))
            elif is_value or part.kind == "call":
                found.add(name.removeprefix("cell."))
    return found


def counts_cells(model: Model, value: object) -> bool:
    """Whether a value is a formula that reads a cell's index, `shift` or `at`, and so changes with the cells."""
    return isinstance(value, Formula) and not _COUNTING_CELLS.isdisjoint(built_ins(model, value))


def rules(model: Model) -> Iterator[Formula]:
    """The formulas that act as a run goes on: the equations, saved expressions, events and boundary rules."""
    yield from (line.formula for line in model.equations.values())
    yield from (model.named[name].formula for name in model.run.save)
    for event in model.events:
        yield from filter(None, (event.when, *event.changes.values()))
    yield from filter(None, (rule.amount for rule in model.space.boundary.rules.values()))


def changes_with_time(expr: Expr) -> bool:
    return not {TIME, STEPS}.isdisjoint(walk([expr]))


def why_tied_to_cells(system: System) -> str | None:
    """Why the model would be another one on other cells, as a clause; None if `resized` can keep it the same."""
    model = system.model
    if any(counts_cells(model, formula) for formula in rules(model)):
        return "the model counts cells, with an index (i, j or k), shift or at"
    stored = {*system.inputs.fields, *system.inputs.scalars}
    for name, entry in model.parameters.items():
        if name not in stored and counts_cells(model, entry.value):
            return f"the parameter {name} counts cells, and changes with time"
    for name, entry in model.initial.items():
        past = system.history[name]
        if system.delays and changes_with_time(past) and (find([past], "draw") or counts_cells(model, entry.value)):
            return f"the past of {name} is given cell by cell, and changes with time"
    draws = find(system.rates.values(), "draw")
    is_white_noise = not system.discrete and all(map(changes_with_time, draws))  # which allows for a cell's volume
    if (draws and not is_white_noise) or find(system.event_expressions, "draw"):
        return "the model draws a random number for each cell"
    return None
