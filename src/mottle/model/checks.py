"""Every name and call in a model, checked against what the model declares and the space it has."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from mottle.errors import ModelError, counted, listing, suggest
from mottle.language.syntax import Formula, Syntax
from mottle.language.vocabulary import CALLS, FOREIGN, INDICES, POSITIONS
from mottle.model.boundary import OPEN
from mottle.model.contents import Contents
from mottle.model.sizes import check_sizes

_NEEDS = {
    "space": "a space. Add a [space] section with cells or a network",
    "grid": "a grid. Give [space] cells; on a network, use laplace or couple",
    "network": "a network. Give [space] a network or a matrix; on a grid, use shift or convolve",
}


def check(model: Contents) -> list[str]:
    """Raise at the first mistake, and return the parameters and named expressions that nothing uses."""
    _check_open_rules(model)
    formulas = {name: line.formula for name, line in model.named.items()}
    formulas |= {name: entry.value for name, entry in model.parameters.items() if isinstance(entry.value, Formula)}
    declared = {*model.species, *model.named, *model.parameters}
    checker = _Checker(model, declared)
    uses = {name: checker.uses(formula) for name, formula in formulas.items()}
    for name, line in model.functions.items():
        formulas[f"{name}()"], uses[f"{name}()"] = line.formula, checker.uses(line.formula, line.arguments)
    used = {name for formula in _other_formulas(model) for name in checker.uses(formula)}
    for name, formula in model.measures.items():
        # A measure may use other measures, though a declared name wins.
        key = f"measure {name}" if name in declared else name
        formulas[key], uses[key] = formula, checker.uses(formula, also=tuple(model.measures))
        used.add(key)
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise formulas[cycle[0]].error(
            f"circular definition: {' needs '.join(cycle)}. Write one of them without the others."
        ) from None
    copied = formulas.keys() - declared  # functions and measures
    check_sizes({name: formulas[name] for name in order if name in formulas}, copied, _other_formulas(model))
    used |= set(model.run.save)
    for name in reversed(order):
        if name in used:
            used.update(uses.get(name, ()))
    return [name for name in (*model.parameters, *model.named) if name not in used]


def _check_open_rules(model: Contents) -> None:
    """Refuse an `inflow` or `outflow` rule for anything but a species with a first-order equation."""
    boundary = model.space.boundary
    for (name, _), rule in boundary.rules.items():
        if name in model.named and rule.kind in OPEN:
            message = f"'{name}' is not a species, so it cannot have an {rule.kind} rule"
            raise ModelError(f"{message}. Give the rule to the species that moves.", rule.place)
    for name, line in model.equations.items():
        for rule in (boundary.rule(name, side) for side in model.space.sides):
            if line.kind == "acceleration" and rule.kind in OPEN:
                message = f"'{name}' has a second-order equation, so it cannot have an {rule.kind} rule"
                raise ModelError(f'{message}. To let a wave out, use {{ slope = "-{name}_dot/speed" }}.', rule.place)


def _other_formulas(model: Contents) -> Iterator[Formula]:
    """The formulas that no name refers to: equations, starts, and those of the space and the events."""
    space = model.space
    found: list[object] = [line.formula for line in model.equations.values()]
    found += [entry.value for entry in model.initial.values()]
    found += [*space.size, *space.origin, space.mask, space.growth, *(r.amount for r in space.boundary.rules.values())]
    for event in model.events:
        found += [*event.at, event.every, event.when, event.after, *event.changes.values()]
    return (formula for formula in found if isinstance(formula, Formula))


class _Checker:
    """Checks the names and calls in one formula at a time."""

    def __init__(self, model: Contents, declared: set[str]) -> None:
        self.model, self.declared = model, declared
        given = [*POSITIONS[: model.space.axes], *INDICES[: len(model.space.shape)]]
        self.given = {"t", "pi", "π", *given, *(f"cell.{name}" for name in given)}

    def uses(self, formula: Formula, arguments: tuple[str, ...] = (), also: tuple[str, ...] = ()) -> list[str]:
        """The declared names in a formula; a function is listed as `g()`."""
        used, labels = [], set()  # a label names a kernel or a side, and has no value
        for part in formula.tree.parts():
            if part.kind == "call" and part.text in self.model.functions:
                self._check_function(formula, part)
                used.append(f"{part.text}()")
            elif part.kind == "call":
                self._check_call(formula, part)
                if part.text in ("convolve", "integrate"):
                    labels.add(part.args[1])
                    used.append(f"{self._kernel(formula, part)}()")
                elif part.text in ("edge", "inflow"):
                    labels.add(part.args[1])
                    self._check_side(formula, part)
            elif part.kind in ("name", "indexed") and part not in labels and part.text not in arguments:
                if part.text in self.declared or part.text in also:
                    used.append(part.text)
                elif part.text not in self.given:
                    raise formula.error(f"unknown name '{part.text}'. {self._hint(part.text, arguments)}", part)
            if part.kind == "indexed" and not self.model.discrete:
                raise formula.error("square brackets are for maps. For the past, write delay(u, tau).", part)
        return used

    def _hint(self, name: str, arguments: tuple[str, ...]) -> str:
        """What the writer of an unknown name most likely meant."""
        if name in self.model.functions or (name in CALLS and not CALLS[name].least):
            return f"It is a function: call it, as in {name}(...)."
        if name.removeprefix("cell.") in (*POSITIONS, *INDICES):
            axes = {"network": "A network has only the index i", "point": "A point has no coordinates"}
            have = axes.get(self.model.space.kind, f"This space has no {name.removeprefix('cell.')}")
            return f"{have}; change [space], or add '{name}' to [parameters]."
        if name in self.model.measures:
            return "It is a measure, which only other measures can use. Define it in the equations instead."
        if name == "e":
            return "Add it to [parameters], or write exp(1) for the constant."
        if name[0] == "Δ" and name[1:] in self.declared:
            return f"For the Laplacian, write ∇²{name[1:]} or laplace({name[1:]})."
        if name.lower().endswith((".csv", ".xlsx", ".npy", ".nc", ".png", ".txt")):
            return f'To read a file, write {{ file = "{name}" }}.'
        if not name.isidentifier() and "." not in name:
            return "Write a power with ^, as in u^2."
        if rate := next((other for other in (f"d{name}dt", f"d{name}_dt") if other in self.model.named), None):
            return f"To make it a species, write d{name}/dt for {rate}."
        if name[0] == "d" and name[1:] in self.model.species:
            return f"A rate cannot stand on the right. Name the right side of {name}/dt, and use that name."
        known = [*arguments, *self.model.parameters, *self.model.species, *self.model.named, "pi"]
        if split := next((n for n in range(1, len(name)) if name[:n] in known and name[n:] in known), None):
            return f"Did you mean '{name[:split]}*{name[split:]}'?"
        return suggest(name, known, "Add it to [parameters], or define it in the equations.")

    def _check_function(self, formula: Formula, call: Syntax) -> None:
        arguments = self.model.functions[call.text].arguments
        if len(call.args) != len(arguments):
            wanted = f"{counted(len(arguments), 'argument')}, not {len(call.args)}"
            raise formula.error(f"'{call.text}' takes {wanted}. Write {call.text}({', '.join(arguments)}).", call)

    def _check_call(self, formula: Formula, call: Syntax) -> None:
        """Refuse a built-in call that is unknown, does not suit the space, or has the wrong number of arguments."""
        name, space, count = call.text, self.model.space, len(call.args)
        if name not in CALLS:
            if name in self.declared:
                past = f" For its past, write delay({name}, tau)." if name in self.model.species else ""
                now = [arg.text for arg in call.args] == ["t"]
                hint = f"Write just {name}." if now else f"To multiply, write {name}*(...).{past}"
            elif name in ("pow", "power"):
                hint = "Write a power with ^, as in u^2."
            else:
                hint = suggest(FOREIGN.get(name, name), [*self.model.functions, *CALLS], f"Define it: {name}(w) = ...")
            raise formula.error(f"unknown function '{name}'. {hint}", call)
        rule = CALLS[name]
        if not {"": True, "space": space.shape, "grid": space.axes, "network": space.network}[rule.needs]:
            raise formula.error(f"'{name}' needs {_NEEDS[rule.needs]}.", call)
        if name in ("convolve", "integrate") and space.geometry:
            remedy = "Remove 'geometry' from [space], and give the shape as a mask on a flat grid."
            raise formula.error(f"'{name}' needs a flat space, and this is a {space.geometry}. {remedy}", call)
        if rule.axes > space.axes:
            raise formula.error(f"'{name}' needs a space with {rule.axes} axes. Add one to 'cells'.", call)
        axes = len(space.shape)
        by_axis = {"vector": (axes, axes), "at": (axes + 1, axes + 1), "shift": (2, axes + 1)}
        least, most = by_axis.get(name, (rule.least, rule.most))
        if not least <= count <= most:
            hint = f"Here it takes {most}: one number for each axis" if name in by_axis else f"Write {rule.usage}"
            first = ", after the expression" if name in ("at", "shift") else ""
            raise formula.error(f"'{name}' cannot take {counted(count, 'argument')}. {hint}{first}.", call)

    def _check_side(self, formula: Formula, call: Syntax) -> None:
        side, sides = call.args[1], [*self.model.space.sides, "all"]
        if side.kind != "name" or side.text not in sides:
            hint = suggest(side.text, sides, f"Choose from {listing(sides, 'or')}.")
            raise formula.error(f"the second argument of {call.text} is a side of this space. {hint}", side)

    def _kernel(self, formula: Formula, call: Syntax) -> str:
        """The name of the function that a call uses as its kernel, which must take the right arguments."""
        kernel = call.args[1]
        wanted = 1 if call.text == "convolve" else self.model.space.axes
        takes = "the distance" if call.text == "convolve" else f"one offset for each axis ({wanted})"
        if kernel.kind != "name" or kernel.text not in self.model.functions:
            hint = suggest(kernel.text, self.model.functions, "Declare one, as in K(r) = exp(-r^2).")
            raise formula.error(f"the second argument of {call.text} is the name of a function. {hint}", kernel)
        if len(self.model.functions[kernel.text].arguments) != wanted:
            raise formula.error(f"for {call.text}, '{kernel.text}' must take just {takes}.", kernel)
        return kernel.text
