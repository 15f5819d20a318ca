"""From syntax to expressions: names are resolved, and functions and named expressions are written out.

The operators are built on this (`operators.py`), since each must lower its own arguments. `Lowering` joins the two.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import reduce
from itertools import count, pairwise

from mottle.discrete.condition import WRITTEN
from mottle.discrete.context import LoweringContext
from mottle.discrete.evaluate import define
from mottle.discrete.geometry import Geometry
from mottle.discrete.neighbours import Neighbours
from mottle.discrete.past import earlier
from mottle.discrete.scope import Lowered, Moment, Scope
from mottle.discrete.series import follow
from mottle.discrete.terms import Atoms, is_noisy, scaled
from mottle.discrete.transport import Transport
from mottle.language.functions import COMPOSED
from mottle.language.syntax import Formula, Syntax
from mottle.language.tree import ONE, TIME, Expr, field, find, node, number
from mottle.language.vocabulary import INDICES, POSITIONS
from mottle.model.model import Model
from mottle.model.sizes import MOST_PARTS, TOO_MANY_PARTS
from mottle.model.values import Entry, Series

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "**": "pow", "and": "and", "or": "or"}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": lambda a, b: node("lt", a, b, data=WRITTEN),
    "<=": lambda a, b: node("le", a, b, data=WRITTEN),
    ">": lambda a, b: node("lt", b, a, data=WRITTEN),
    ">=": lambda a, b: node("le", b, a, data=WRITTEN),
    "==": lambda a, b: a.equals(b),
    "!=": lambda a, b: a.equals(b).equals(0),
}


class Resolver(LoweringContext, ABC):
    """Lowers numbers, names, arithmetic and functions, and hands a call of one of the `operators` to a subclass.

    It holds the parts with which operators build their stencils: `geometry`, `neighbours` and `transport`.
    """

    def __init__(self, model: Model, operators: Collection[str]) -> None:
        super().__init__(model)
        self._operators = operators
        self._parts = count()
        self._owner_uses: dict[int, bool] = {}
        self.geometry: Geometry = Geometry(self, lambda formula, stream: self.expression(formula, "start", stream))
        ruled = self.species | model.space.boundary.names
        self.neighbours = Neighbours(model.space, ruled, self.geometry, self._amount)
        # On a lattice drift is a hop to the next cell. In a map, the step that limits a correction is not known.
        sharp = bool(model.space.size) and not model.discrete
        materials = [name for name in model.equations if model.space.axes and self._is_material(name)]
        self.transport: Transport = Transport(self.neighbours, Atoms(self.species, materials), sharp)

    @abstractmethod
    def operator(self, call: Syntax, scope: Scope) -> Lowered:
        """The stencil of one call of an operator."""

    def expression(self, formula: Formula, moment: Moment, stream: str, owner: str = "", event: int = 0) -> Expr:
        """The expression of a whole formula. The other arguments are those of its `Scope`."""
        return self._lowered(Scope(formula, moment, stream, owner, event))

    def _lowered(self, scope: Scope) -> Expr:
        try:
            return self.number(scope.formula.tree, scope)
        except RecursionError:
            raise scope.formula.error("its definitions are nested too deeply. Write them in fewer layers.") from None

    def entry(self, entry: Entry, name: str) -> Expr:
        """The expression of a line of [parameters] or [initial]."""
        if isinstance(entry.value, Formula):
            return self.expression(entry.value, "start", name)
        if isinstance(entry.value, Series):
            return follow(entry.value, name, self.inputs)
        return self.inputs.add(name, entry.value)

    def parameter(self, name: str) -> Expr:
        """The node that reads a parameter, which is computed once. One that changes with time stays an expression."""
        entry = self.model.parameters[name]

        def make() -> Expr:
            """Lower the entry, and keep its value as an input unless it changes with time."""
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

        return self.once(name, make, entry.value)

    def number(self, part: Syntax, scope: Scope) -> Expr:
        """The expression of a part that must be a number in each cell, not a vector."""
        return self._scalar(self.value(part, scope), part, scope)

    def value(self, part: Syntax, scope: Scope) -> Lowered:
        """The expression, or the vector, of any part of a formula."""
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
        if part.text in self._operators:
            return self.operator(part, scope)
        args = [self.number(arg, scope) for arg in part.args]
        return COMPOSED[part.text](*args) if part.text in COMPOSED else node(part.text, *args)

    def apply(self, function: str, args: list[Lowered], scope: Scope) -> Lowered:
        """The body of one of the model's own functions, written out with these arguments."""
        line = self.model.functions[function]
        arguments = dict(zip(line.arguments, args, strict=True))
        return self.value(line.formula.tree, replace(scope, formula=line.formula, arguments=arguments))

    def _name(self, part: Syntax, scope: Scope) -> Lowered:
        """What a name stands for. An argument hides the model's names, and those hide the built-in ones."""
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
        """A named expression, written out. One with boundary rules of its own is marked as `ruled`."""
        formula = self.model.named[name].formula
        ruled = name in self.neighbours.ruled
        owner = name if ruled else scope.owner if self._uses_owner(formula) else ""
        inner = Scope(formula, scope.moment, name, owner, scope.event)

        def make() -> Lowered:
            if ruled:
                return node("ruled", self.number(formula.tree, inner), data=name)
            return self.value(formula.tree, inner)

        return self.once((name, scope.moment, owner, scope.event), make, formula)

    def _uses_owner(self, formula: Formula) -> bool:
        """Whether a formula reads differently in each species' equation. Most do not, and are lowered once."""

        def make() -> bool:
            inner = {"call": self.model.functions, "name": self.model.named, "indexed": self.model.named}
            return any(
                part.text in ("div", "convolve", "integrate")
                or (part.text in inner.get(part.kind, ()) and self._uses_owner(inner[part.kind][part.text].formula))
                for part in formula.tree.parts()
            )

        key = id(formula)
        if key not in self._owner_uses:
            self._owner_uses[key] = True  # an argument may share its name with a definition that calls this one
            self._owner_uses[key] = make()
        return self._owner_uses[key]

    def _is_material(self, species: str) -> bool:
        """Whether a species' equation uses no other species and no operator, even by way of definitions."""
        pending, seen = [self.model.equations[species]], {species}
        while pending:
            for word in {part.text for part in pending.pop().formula.tree.parts()} - seen:
                if word in self.species or word in self._operators:
                    return False
                seen.add(word)
                pending += [lines[word] for lines in (self.model.named, self.model.functions) if word in lines]
        return True

    def _past(self, part: Syntax, scope: Scope) -> Expr:
        """A map's `q[t]` or `q[t-n]`."""
        index = part.args[0]
        now = self.number(part._replace(kind="name", args=()), scope)
        steps = index.args if index.kind == "chain" and index.signs == ("-",) else (index,)
        if steps[0].kind != "name" or steps[0].text != "t":
            raise scope.formula.error("on the right side, square brackets hold t, or t-n for the past.", index)
        if len(steps) == 1:
            return now
        lag = self.constant(self.number(steps[1], scope), "the number of steps back", scope.formula, steps[1])
        return self.delayed(now, number(lag), part, scope)

    def delayed(self, expr: Expr, lag: Expr, part: Syntax, scope: Scope) -> Expr:
        """An expression as it was `lag` earlier. `part` is where an error about the lag points."""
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
        """Operands joined by signs of one precedence, taken from the left."""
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
        """The expression of a boundary rule's amount."""
        scope = Scope(formula, "step", f"boundary {formula.text}")
        return self.once(("amount", id(formula)), lambda: self._lowered(scope), formula)
