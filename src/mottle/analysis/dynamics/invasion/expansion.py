"""Equations multiplied out into monomials, which are the same however a model is factored or its parts are named.

The work is done on the text, so that a term can be shown as it was typed, and so that 0.3 - 0.2 stays two numbers.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from mottle.errors import Place
from mottle.language.syntax import Formula, Syntax
from mottle.language.vocabulary import DERIVATIVES
from mottle.model.model import Model

# A parameter's name, or the value of a number.
Constant = str | float

# These are linear in their first argument.
_LINEAR = ("new", "delay", "couple", "convolve", "integrate", "mean", "total", "shift", "at")
_TRANSPORT = ("laplace", "div", "inflow", *DERIVATIVES)
_MOST_PRODUCTS = 4000  # in one equation; beyond this, its brackets stay closed


@dataclass(frozen=True)
class Factor:
    """Text that needs no further brackets in a product."""

    text: str
    divides: bool = False


@dataclass(frozen=True, eq=False)
class Product:
    """A product with a `sign`. It equals the sum of its `parts`, in which one factor is opened; a monomial has none."""

    sign: int
    factors: tuple[Factor, ...]
    parts: tuple["Product", ...] = ()

    @property
    def text(self) -> str:
        """The product without its sign."""
        factors = [factor for factor in self.factors if factor.text != "1"]
        text = "".join(f"{'/' if factor.divides else '*'}{factor.text}" for factor in factors)
        return text[1:] if text.startswith("*") else f"1{text}"

    @property
    def signed_text(self) -> str:
        return self.text if self.sign > 0 else f"-{self.text}"

    @cached_property
    def monomials(self) -> list["Product"]:
        return [monomial for part in self.parts for monomial in part.monomials] or [self]


class Expansion:
    """The first-order equations of a model. `summands` holds the terms of each as typed, with all that they open into.

    `unfinished` names the equations that were too long to be multiplied out in full.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.summands: dict[str, list[Product]] = {}
        self.unfinished: set[str] = set()
        self._places = (Place(model.given.name),)
        self._species = frozenset(model.species)
        self._aliases = self._find_aliases()
        self._words: dict[str, frozenset[Constant]] = {}
        # A map may move the newly infected in the same step. In a flow, transport is a process of its own.
        self._linear = (*_LINEAR, "laplace") if model.discrete else _LINEAR
        for name, line in model.equations.items():
            if line.kind != "acceleration":
                self._products_left = _MOST_PRODUCTS
                self.summands[name] = list(map(self._expanded, _summands(line.formula, line.formula.tree)))
                self.unfinished |= {name} if self._products_left <= 0 else set()

    def parse(self, text: str) -> Formula:
        return Formula.parse(text, self._places)

    def words(self, text: str) -> frozenset[Constant]:
        """The numbers, names and calls in an expression, with its definitions written out. A call ends in ()."""
        if text not in self._words:
            formula = self.parse(text)
            self._words[text] = frozenset(self._find_words(formula, formula.tree))
        return self._words[text]

    def constants(self, text: str) -> frozenset[Constant]:
        """The parameters and numbers that set the size of an expression. Lags, tests and exponents do not."""
        words = self.words(text)
        numbers = {word for word in words if isinstance(word, float)} - {0.0, 1.0}
        return frozenset(numbers | (words & self.model.parameters.keys()))

    def calls(self, text: str, function: str) -> bool:
        """Whether an expression calls a built-in function, even by way of definitions."""
        return f"{function}()" in self.words(text)

    def is_transport(self, text: str) -> bool:
        """Whether an expression holds a derivative in space that was not multiplied out."""
        return any(self.calls(text, function) for function in _TRANSPORT if function not in self._linear)

    def _find_aliases(self) -> dict[str, Formula]:
        """The names that only stand for a formula: definitions, and parameters that are arithmetic on others."""
        model = self.model
        aliases = {name: line.formula for name, line in model.named.items() if name not in model.space.boundary.names}
        for name, entry in model.parameters.items():
            if isinstance(entry.value, Formula):
                parts = list(entry.value.tree.parts())
                names = {part.text for part in parts if part.kind in ("name", "call")}
                if names and names <= model.parameters.keys():
                    aliases[name] = entry.value
        return aliases

    def _find_words(self, formula: Formula, part: Syntax) -> Iterator[Constant]:
        inside = part.args
        if part.kind == "number":
            yield float(part.text)
        elif part.kind in ("name", "indexed"):
            ruled = self.model.named.get(part.text)
            definition = self._aliases.get(part.text, ruled.formula if ruled else None)
            yield from self.words(definition.source(definition.tree)) if definition else [part.text]
            inside = ()
        elif part.kind == "call" and part.text in self.model.functions:
            yield from self.words(self._function_body(formula, part))
            inside = ()
        elif part.kind == "call":
            yield f"{part.text}()"
            inside = inside[1:] if part.text == "where" else inside[:1] if part.text in _LINEAR else inside
        elif part.kind == "chain" and part.signs[0] in ("^", "**") and inside[1].kind == "number":
            inside = inside[:1]
        for arg in inside:
            yield from self._find_words(formula, arg)

    def _expanded(self, product: Product) -> Product:
        if self._products_left <= 0:
            return product
        parts = self._opened(product)
        self._products_left -= len(parts)
        return replace(product, parts=tuple(map(self._expanded, parts)))

    def _opened(self, product: Product) -> list[Product]:
        """A product with one factor opened; nothing if none can be. Factors that hold a species go first."""
        factors = product.factors
        numerators = [n for n, factor in enumerate(factors) if not factor.divides]
        for n in sorted(numerators, key=lambda n: self.words(factors[n].text).isdisjoint(self._species)):
            if parts := self._opened_factor(self.parse(factors[n].text)):
                before, after = factors[:n], factors[n + 1 :]
                return [Product(product.sign * part.sign, before + part.factors + after) for part in parts]
        return []

    def _opened_factor(self, formula: Formula) -> list[Product]:
        """The terms of a bracket, of a definition, or of a linear call; nothing for any other factor."""
        part = formula.tree
        if part.kind == "prefix" and len(summands := _summands(formula, part)) > 1:
            return summands
        if part.kind == "name" and part.text in self._aliases:
            definition = self._aliases[part.text]
            return _summands(definition, definition.tree)
        if part.kind == "indexed":
            index = part.args[0]
            past = f"delay({part.text}, {formula.source(index.args[1])})" if index.signs == ("-",) else part.text
            return [Product(1, (Factor(past),))]
        if part.kind == "call" and part.text in self.model.functions:
            body = self.parse(self._function_body(formula, part))
            return _summands(body, body.tree)
        return self._opened_call(formula, part) if part.kind == "call" else []

    def _opened_call(self, formula: Formula, call: Syntax) -> list[Product]:
        """A linear call of a sum, as a sum of calls. A choice, and a floor at 0, are linear in each branch."""
        function, arguments = call.text, [formula.source(arg) for arg in call.args]
        if function == "max" and len(arguments) == 2 and "0" in arguments:
            arguments.remove("0")
            return [_call("where", f"({arguments[0]}) >= 0", arguments[0], "0")]
        if function == "where" and "0" not in arguments[1:]:
            test, if_true, if_false = arguments
            return [_call("where", test, if_true, "0"), _call("where", test, "0", if_false)]
        if function != "where" and function not in self._linear:
            return []
        place = 0 if function != "where" else 1 if arguments[2] == "0" else 2
        inner = _summands(formula, call.args[place])
        if len(inner) == 1:
            inner = self._opened(inner[0])
        before, after = arguments[:place], arguments[place + 1 :]
        return [replace(_call(function, *before, part.text, *after), sign=part.sign) for part in inner]

    def _function_body(self, formula: Formula, call: Syntax) -> str:
        """The text of one of the model's own functions, with the arguments of a call put in."""
        line = self.model.functions[call.text]
        arguments = {name: _as_factor(formula, arg) for name, arg in zip(line.arguments, call.args, strict=True)}
        return _with_names_replaced(line.formula, arguments)


def _call(function: str, *arguments: str) -> Product:
    return Product(1, (Factor(f"{function}({', '.join(arguments)})"),))


def _summands(formula: Formula, part: Syntax, sign: int = 1) -> list[Product]:
    """Part of a formula as a sum of products, with no bracket multiplied out."""
    if part.kind == "prefix" and part.text in "+-":
        return _summands(formula, part.args[0], -sign if part.text == "-" else sign)
    if part.kind == "chain" and part.signs[0] in "+-":
        signs = [sign, *(sign if each == "+" else -sign for each in part.signs)]
        return [term for each, arg in zip(signs, part.args, strict=True) for term in _summands(formula, arg, each)]
    if part.kind != "chain" or part.signs[0] not in ("*", "/"):
        return [Product(sign, (Factor(_as_factor(formula, part)),))]
    factors: list[Factor] = []
    for operator, arg in zip(("*", *part.signs), part.args, strict=True):
        inner = _summands(formula, arg)
        if operator == "*" and len(inner) == 1:
            sign *= inner[0].sign
            factors += inner[0].factors
        else:
            factors.append(Factor(_as_factor(formula, arg), operator == "/"))
    return [Product(sign, tuple(factors))]


def _as_factor(formula: Formula, part: Syntax) -> str:
    """The text of part of a formula, in brackets if it could not otherwise stand as a factor."""
    text = formula.source(part)
    if part.kind == "chain":
        needs_brackets = part.signs[0] not in ("^", "**")
    else:
        needs_brackets = part.kind == "prefix" and text[0] != "("
    return f"({text})" if needs_brackets else text


def _with_names_replaced(formula: Formula, replacements: Mapping[str, str]) -> str:
    """The text of a formula, with other text for some names. That gets brackets unless it is one word."""
    tree, text = formula.tree, formula.text
    names = [part for part in tree.parts() if part.kind == "name" and part.text in replacements]
    for name in sorted(names, key=lambda name: -name.start):
        new = replacements[name.text]
        is_enclosed = "^" not in new and "**" not in new and new.isascii()
        text = text[: name.start] + (new if is_enclosed or new.isidentifier() else f"({new})") + text[name.end :]
    return replace(formula, text=text).source(tree._replace(end=tree.end + len(text) - len(formula.text)))
