"""From syntax to stencils: names are resolved, and functions and named expressions are written out."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, reduce
from itertools import count, pairwise
from typing import Any

from mottle.discrete import operators
from mottle.discrete.balance import Balance
from mottle.discrete.evaluate import define, settle
from mottle.discrete.geometry import Geometry
from mottle.discrete.inputs import EULER_STEP, SEED, STEP, STEPS, UNLIMITED, Inputs
from mottle.discrete.neighbours import Neighbours
from mottle.discrete.past import earlier
from mottle.discrete.scope import Lowered, Moment, Scope
from mottle.discrete.series import follow
from mottle.discrete.terms import Atoms, is_noisy, scaled
from mottle.discrete.transport import Transport
from mottle.errors import ModelError
from mottle.language.functions import COMPOSED
from mottle.language.syntax import Formula, Syntax
from mottle.language.tree import ONE, TIME, Expr, field, find, node, number, walk
from mottle.language.vocabulary import INDICES, POSITIONS
from mottle.model.model import Model
from mottle.model.sizes import MOST_PARTS, TOO_MANY_PARTS
from mottle.model.values import Entry, Series

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "**": "pow", "and": "and", "or": "or"}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": lambda a, b: a < b,
    "<=": lambda a, b: a <= b,
    ">": lambda a, b: a > b,
    ">=": lambda a, b: a >= b,
    "==": lambda a, b: a.equals(b),
    "!=": lambda a, b: a.equals(b).equals(0),
}


class Lowering:
    """Lowers the expressions of one model, and gathers in `inputs` the numbers that they read."""

    def __init__(self, model: Model) -> None:
        self.model, self.species = model, frozenset(model.species)
        clocks = {TIME.data: 0.0, STEP.data: model.run.dt or 1.0, STEPS.data: 0.0, SEED.data: float(model.run.seed)}
        self.inputs = Inputs(model.space.shape, clocks | {EULER_STEP.data: 0.0, UNLIMITED.data: 0.0})
        self.definitions: dict[Expr, Expr] = {}
        self.geometry: Geometry = Geometry(self)
        ruled = self.species | model.space.boundary.names
        self.neighbours = Neighbours(model.space, ruled, self.geometry, self._amount)
        # On a lattice drift is a hop to the next cell. In a map, the step that limits a correction is not known.
        sharp = bool(model.space.size) and not model.discrete
        materials = [name for name in model.equations if model.space.axes and self._is_material(name)]
        self.transport: Transport = Transport(self.neighbours, Atoms(self.species, materials), sharp)
        self._done: dict[Hashable, Any] = {}
        self._open: set[Hashable] = set()
        self._parts = count()

    def expression(self, formula: Formula, moment: Moment, stream: str, owner: str = "", event: int = 0) -> Expr:
        return self.with_inflows(self._lowered(Scope(formula, moment, stream, owner, event)))

    @cached_property
    def balance(self) -> Balance:
        """The right sides of the species' equations."""
        lines = self.model.equations
        written = {name: self._lowered(Scope(line.formula, "step", name, name)) for name, line in lines.items()}
        return Balance(self.transport, lines, written)

    def with_inflows(self, expr: Expr) -> Expr:
        """With each use of `inflow` written out, which needs the equation of its species."""
        return self.balance.resolved(expr) if self.model.space.axes and find([expr], "inflow") else expr

    def _lowered(self, scope: Scope) -> Expr:
        try:
            return self.number(scope.formula.tree, scope)
        except RecursionError:
            raise scope.formula.error("its definitions are nested too deeply. Write them in fewer layers.") from None

    def entry(self, entry: Entry, name: str) -> Expr:
        """A line of [parameters] or [initial]."""
        if isinstance(entry.value, Formula):
            return self.expression(entry.value, "start", name)
        if isinstance(entry.value, Series):
            return follow(entry.value, name, self.inputs)
        return self.inputs.add(name, entry.value)

    def parameter(self, name: str) -> Expr:
        """One that changes with time stays an expression. Any other is computed once."""
        entry = self.model.parameters[name]

        def make() -> Expr:
            expr = self.entry(entry, name)
            if not isinstance(entry.value, Formula):
                return expr
            if self.uses_state(expr):
                raise entry.value.error("a parameter cannot use a species. Move it to the equations.")
            if self.uses_time(expr):
                return expr if expr.uniform else node("ruled", expr, data=name)
            stored = define(name, expr, self.inputs)
            self.definitions[stored] = expr
            return stored

        result: Expr = self.once(name, make, entry.value)
        return result

    def constant(self, expr: Expr, what: str, formula: Formula, part: Syntax | None = None) -> float:
        """The value of an expression that must be one fixed number."""
        if not expr.uniform or self.uses_state(expr) or self.uses_time(expr):
            raise formula.error(f"{what} must be the same at all times and in all cells. Use only parameters.", part)
        value = float(settle(expr, self.inputs))
        if not math.isfinite(value):
            raise formula.error(f"{what} is {value}. It must be a finite number.", part)
        return value

    def uses_state(self, expr: Expr) -> bool:
        return any(part.data in self.species for part in find([expr], "field", "delayed"))

    @staticmethod
    def uses_time(expr: Expr) -> bool:
        return not {TIME, STEPS}.isdisjoint(walk([expr]))

    def once(self, key: Hashable, make: Callable[[], Any], origin: object) -> Any:
        """Make something the first time it is asked for, and notice if it needs itself on the way."""
        if key not in self._done:
            if key in self._open:
                message = (
                    "circular definition: this needs itself, by way of the space. A size or growth cannot use x, "
                    "a mask cannot use a mean, and a boundary rule cannot use a derivative of its own species, "
                    "nor edge() of its own species on its own side: there the species' name is that value."
                )
                raise origin.error(message) if isinstance(origin, Formula) else ModelError(message)
            self._open.add(key)
            self._done[key] = make()
            self._open.remove(key)
        return self._done[key]

    def number(self, part: Syntax, scope: Scope) -> Expr:
        """A part that must be a number in each cell, not a vector."""
        return self._scalar(self.value(part, scope), part, scope)

    def value(self, part: Syntax, scope: Scope) -> Lowered:
        if next(self._parts) > MOST_PARTS:
            raise scope.formula.error(TOO_MANY_PARTS)
        match part.kind:
            case "number":
                return number(float(part.text))
            case "name":
                return self._name(part, scope)
            case "indexed":
                return self._past(part, scope)
            case "chain":
                return self._chain(part, scope)
            case "prefix" if part.text == "not":
                return self.number(part.args[0], scope).equals(0)
            case "prefix":
                inner = self.value(part.args[0], scope)
                return inner if part.text == "+" else -inner if isinstance(inner, Expr) else scaled(inner, -ONE)
        if part.text in self.model.functions:
            return self.apply(part.text, [self.value(arg, scope) for arg in part.args], scope)
        if part.text in operators.OPERATORS:
            return operators.OPERATORS[part.text](operators.Call(self, part, scope))
        args = [self.number(arg, scope) for arg in part.args]
        return COMPOSED[part.text](*args) if part.text in COMPOSED else node(part.text, *args)

    def apply(self, function: str, args: list[Lowered], scope: Scope) -> Lowered:
        line = self.model.functions[function]
        arguments = dict(zip(line.arguments, args, strict=True))
        return self.value(line.formula.tree, replace(scope, formula=line.formula, arguments=arguments))

    def _name(self, part: Syntax, scope: Scope) -> Lowered:
        name = part.text
        if name in scope.arguments:
            return scope.arguments[name]
        if name in self.species:
            return field(name)
        if name in self.model.parameters:
            return self.parameter(name)
        if name in self.model.named:
            return self.named(name, scope)
        if name in self.model.measures and scope.moment == "measure" and scope.stream.startswith("measures."):
            return self.expression(self.model.measures[name], "measure", f"measures.{name}")
        name = name.removeprefix("cell.")
        if name in INDICES:
            return node("index", data=INDICES.index(name))
        if name in POSITIONS:
            return self.geometry.position(POSITIONS.index(name))
        return TIME if name == "t" else number(math.pi)

    def named(self, name: str, scope: Scope) -> Lowered:
        formula, ruled = self.model.named[name].formula, name in self.neighbours.ruled
        owner = name if ruled else scope.owner if self._uses_owner(formula) else ""
        inner = Scope(formula, scope.moment, name, owner, scope.event)

        def make() -> Lowered:
            if ruled:
                return node("ruled", self.number(formula.tree, inner), data=name)
            return self.value(formula.tree, inner)

        result: Lowered = self.once((name, scope.moment, owner, scope.event), make, formula)
        return result

    def _uses_owner(self, formula: Formula) -> bool:
        """Whether a formula reads differently in each species' equation. Most do not, and are lowered once."""

        def make() -> bool:
            inner = {"call": self.model.functions, "name": self.model.named, "indexed": self.model.named}
            return any(
                part.text in ("div", "convolve", "integrate")
                or (part.text in inner.get(part.kind, ()) and self._uses_owner(inner[part.kind][part.text].formula))
                for part in formula.tree.parts()
            )

        key = ("owner", id(formula))
        if key not in self._done:
            self._done[key] = True  # an argument may share its name with a definition that calls this one
            self._done[key] = make()
        return bool(self._done[key])

    def _is_material(self, species: str) -> bool:
        """Whether a species' equation uses no other species and no operator, even by way of definitions."""
        pending, seen = [self.model.equations[species]], {species}
        while pending:
            for word in {part.text for part in pending.pop().formula.tree.parts()} - seen:
                if word in self.species or word in operators.OPERATORS:
                    return False
                seen.add(word)
                pending += [lines[word] for lines in (self.model.named, self.model.functions) if word in lines]
        return True

    def _past(self, part: Syntax, scope: Scope) -> Expr:
        index, now = part.args[0], self.number(replace(part, kind="name", args=()), scope)
        steps = index.args if index.kind == "chain" and index.signs == ("-",) else (index,)
        if steps[0].kind != "name" or steps[0].text != "t":
            raise scope.formula.error("on the right side, square brackets hold t, or t-n for the past.", index)
        if len(steps) == 1:
            return now
        lag = self.constant(self.number(steps[1], scope), "the number of steps back", scope.formula, steps[1])
        return self.delayed(now, number(lag), part, scope)

    def delayed(self, expr: Expr, lag: Expr, part: Syntax, scope: Scope) -> Expr:
        length = self.constant(lag, "a delay", scope.formula, part)
        if length < 0 or (self.model.discrete and length != int(length)):
            wanted = "a whole number of steps, 0 or more" if self.model.discrete else "0 or more"
            raise scope.formula.error(f"this delay is {length:g}. It must be {wanted}.", part)
        if scope.moment == "start":
            raise scope.formula.error("there is no past to read here. Write the value as a function of t.", part)
        if find([expr], "sofar", "peak") or is_noisy(expr):
            raise scope.formula.error("noise, sofar and peak cannot be delayed. Feed them into a species.", part)
        return earlier(expr, lag, self.species) if length else expr

    def _chain(self, part: Syntax, scope: Scope) -> Lowered:
        if part.signs[0] in _COMPARISONS:
            pairs = pairwise(self.number(arg, scope) for arg in part.args)
            tests = (_COMPARISONS[sign](*pair) for sign, pair in zip(part.signs, pairs, strict=True))
            return reduce(Expr.__and__, tests)
        left = self.value(part.args[0], scope)
        for sign, arg in zip(part.signs, part.args[1:], strict=True):
            right = self.value(arg, scope)
            if isinstance(left, Expr) and isinstance(right, Expr):
                left = node(_ARITHMETIC[sign], left, right)
            elif isinstance(left, tuple) and isinstance(right, tuple) and sign in ("+", "-"):
                left = left + (right if sign == "+" else scaled(right, -ONE))
            elif isinstance(left, tuple) and isinstance(right, Expr) and sign in ("*", "/"):
                left = scaled(left, right if sign == "*" else 1 / right)
            elif isinstance(left, Expr) and isinstance(right, tuple) and sign == "*":
                left = scaled(right, left)
            else:
                hint = "Vectors can be added, and scaled by numbers; for a dot product, write dot(F, G)."
                raise scope.formula.error(f"'{sign}' cannot join these, as a vector is involved. {hint}", part)
        return left

    @staticmethod
    def _scalar(value: Lowered, part: Syntax, scope: Scope) -> Expr:
        if not isinstance(value, Expr):
            raise scope.formula.error("this is a vector, where a number is needed. Put it inside div(...).", part)
        return value

    def _amount(self, formula: Formula) -> Expr:
        scope = Scope(formula, "step", f"boundary {formula.text}")
        result: Expr = self.once(("amount", id(formula)), lambda: self._lowered(scope), formula)
        return result
