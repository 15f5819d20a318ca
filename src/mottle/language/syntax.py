"""Text to syntax trees, which remember where each part was typed. Nothing is ever evaluated as Python.

The grammar, from the loosest binding to the tightest:

    expression  = operands joined by `or`, by `and`, by comparisons, by + and -, or by * and /
                | "not" expression                  (between `and` and the comparisons)
    signed      = ("+" | "-") signed | factor
    factor      = ("∇" | "∇²" | "∇⁴" | "∇*") factor | "√" atom | atom ["^" signed | raised digits]
    atom        = number | name ["." name] | name "(" arguments ")" | name "[" expression "]"
                | ∂u/∂x | "(" expression ")"

It is read by recursive descent, with precedence climbing for the operators that join operands.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from mottle.errors import ModelError, Place
from mottle.language.slips import Mistake, check_raised_points, explain
from mottle.language.tokens import NAME, Token, tokens
from mottle.language.typography import plain

RESERVED = frozenset({"t", "and", "or", "not", "for", "in", "if", "else"})
DEEPEST = 100  # levels of nesting in an expression
LONGEST = 200_000  # characters in an expression

# How tightly each kind of token joins its operands. A factor needs no sign before ∇, as in D∇²u.
_PRECEDENCE = {"or": 1, "and": 2, "comparison": 4, "sum": 5, "product": 6, "nabla": 6}
_PRECEDENCE_OF_NOT = 3
_SPELT = {"≤": "<=", "≥": ">=", "≠": "!="}
_RAISED_TEN = "10ⁿ"


class Syntax(NamedTuple):
    """A `number`, `name`, `call`, `indexed` name, `prefix` operator, or `chain` of operands with `signs` between."""

    kind: str
    text: str
    start: int
    end: int
    args: tuple["Syntax", ...] = ()
    signs: tuple[str, ...] = ()
    depth: int = 0

    def parts(self) -> Iterator["Syntax"]:
        """Itself and all within it, in the order of the text."""
        pending = [self]
        while pending:
            part = pending.pop()
            yield part
            pending += part.args[::-1]


@dataclass(frozen=True)
class Formula:
    """An expression, with the text it was read from. `places` has one entry for each line of that text."""

    text: str
    places: tuple[Place, ...]
    tree: Syntax

    @classmethod
    def parse(cls, text: str, places: tuple[Place, ...], start: int = 0) -> "Formula":
        """Read the expression that begins at `start` in the text."""
        try:
            if not text.isascii():
                check_raised_points(text)
            return cls(text, places, _parse(" " * start + plain(text[start:])))
        except Mistake as mistake:
            message, begin, end = mistake.args
            raise ModelError(message, locate(text, places, begin, end)) from None

    def source(self, part: Syntax) -> str:
        return " ".join(re.sub("#.*", "", self.text[part.start : part.end]).split())

    def error(self, message: str, part: Syntax | None = None) -> ModelError:
        part = part or self.tree
        by_name = part.kind == "call" and self.text.startswith(part.text, part.start)
        end = part.start + len(part.text) if by_name else part.end
        return ModelError(message, locate(self.text, self.places, part.start, end))


def locate(text: str, places: tuple[Place, ...], start: int, end: int) -> Place:
    """The place in the user's file of a stretch of an expression's text."""
    row = text.count("\n", 0, start)
    place = places[min(row, len(places) - 1)]
    line = text.split("\n")[row]
    column = start - text.rfind("\n", 0, start) - 1
    indent = place.text.rfind(line)
    if indent < 0:
        place, indent = replace(place, text=line), 0
    return replace(place, start=indent + column, end=indent + min(column + end - start, len(line) + 1))


@lru_cache(maxsize=4096)
def _parse(text: str) -> Syntax:
    """The syntax of an expression in plain signs. It raises a `Mistake` if there is none."""
    if len(text) > LONGEST:
        start = len(text) - len(text.lstrip())
        raise Mistake(
            f"this expression is over {LONGEST:,} characters long. Give names to its parts.", start, start + 1
        )
    return _Parser(text).whole()


class _Parser:
    """Reads one text. Each method reads the rule of its name, and is told how deeply that is `nested` in others."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = iter(tokens(text))
        self._next = next(self._tokens)

    def whole(self) -> Syntax:
        tree = self._expression(nested=0)
        self._take("end")
        return tree

    def _take(self, kind: str | None = None) -> Token:
        """Move past the next token, which must be of this kind if one is given."""
        token = self._next
        if kind and token.kind != kind:
            raise explain(self._text, token)
        self._next = next(self._tokens, token)
        return token

    def _expression(self, nested: int, loosest: int = 1) -> Syntax:
        """Read as far as the first operator whose precedence is under `loosest`."""
        if self._next.kind == "not" and loosest <= _PRECEDENCE_OF_NOT:
            self._check_nesting(nested)
            word = self._take()
            tree = _prefixed(word, self._expression(nested + 1, _PRECEDENCE_OF_NOT))
        else:
            tree = self._signed(nested)
        while (precedence := _PRECEDENCE.get(self._next.kind, 0)) >= loosest:
            operands, signs = [tree], []
            while _PRECEDENCE.get(self._next.kind) == precedence:
                sign = "*" if self._next.kind == "nabla" else self._take().text
                signs.append(_SPELT.get(sign, sign))
                operands.append(self._expression(nested + 1, precedence + 1))
            if "/" in signs:
                _check_powers_of_ten(operands, signs)
            tree = _made("chain", "", tree, operands[-1], operands, tuple(signs))
        return tree

    def _signed(self, nested: int) -> Syntax:
        if self._next.kind != "sum":
            return self._factor(nested)
        self._check_nesting(nested)
        sign = self._take()
        return _prefixed(sign, self._signed(nested + 1))

    def _factor(self, nested: int) -> Syntax:
        self._check_nesting(nested)
        if self._next.kind == "nabla":
            sign = self._take()
            return _under_nabla(sign, self._factor(nested + 1))
        if self._next.kind == "√":
            sign = self._take()
            operand = self._atom(nested + 1)
            return _made("call", "sqrt", sign, operand, [operand])
        base = self._atom(nested)
        if self._next.kind == "power":
            sign = self._take()
            power = self._signed(nested + 1)
            return _made("chain", "", base, power, [base, power], (sign.text,))
        return _raised(base, self._take()) if self._next.kind == "raised" else base

    def _atom(self, nested: int) -> Syntax:
        if self._next.kind == "number":
            return _number(self._take())
        if self._next.kind == "slope":
            return _slope(self._take())
        if self._next.kind == "(":
            opening = self._take()
            inner = self._expression(nested + 1)
            return _made("prefix", "+", opening, self._take(")"), [inner])
        name = self._take("name")
        if self._next.kind == "(":
            arguments = self._arguments(nested + 1)
            return _made("call", name.text, name, self._take(")"), arguments)
        if self._next.kind == "[":
            self._take()
            index = self._expression(nested + 1)
            return _made("indexed", name.text, name, self._take("]"), [index])
        if self._next.kind == ".":
            self._take()
            second = self._take("name")
            return _made("name", f"{name.text}.{second.text}", name, second)
        return _made("name", name.text, name, name)

    def _arguments(self, nested: int) -> list[Syntax]:
        self._take("(")
        arguments = [] if self._next.kind == ")" else [self._expression(nested)]
        while self._next.kind == ",":
            self._take()
            arguments.append(self._expression(nested))
        return arguments

    def _check_nesting(self, nested: int) -> None:
        """Refuse on the way in what `_made` would refuse on the way out, before Python's own stack runs out."""
        if nested > DEEPEST:
            raise _too_deep(self._next.start)


def _made(
    kind: str,
    text: str,
    first: Token | Syntax,
    last: Token | Syntax,
    args: Sequence[Syntax] = (),
    signs: tuple[str, ...] = (),
) -> Syntax:
    """A node that spans from `first` to `last`. It is refused if it is nested too deeply."""
    depth = 1 + max([arg.depth for arg in args]) if args else 1
    if depth > DEEPEST:
        raise _too_deep(first.start)
    return Syntax(kind, text, first.start, last.end, tuple(args), signs, depth)


def _too_deep(start: int) -> Mistake:
    return Mistake(f"this is nested more than {DEEPEST} deep. Give names to its parts.", start, start + 1)


def _number(token: Token) -> Syntax:
    if math.isinf(float(token.text)):
        raise Mistake("this number is too large. The largest is 1e308.", token.start, token.end)
    return _made("number", token.text, token, token)


def _prefixed(sign: Token, operand: Syntax) -> Syntax:
    return _made("prefix", sign.text, sign, operand, [operand])


def _under_nabla(sign: Token, operand: Syntax) -> Syntax:
    """The call that ∇, ∇*, ∇² or ∇⁴ stands for."""
    if sign.text.endswith(("⁴", "4")):
        operand = _made("call", "laplace", sign, operand, [operand])
    called = {"∇": "grad", "*": "div"}.get(sign.text[-1], "laplace")
    return _made("call", called, sign, operand, [operand])


def _slope(token: Token) -> Syntax:
    """The call that ∂u/∂x or ∂²u/∂x² stands for."""
    name = re.search(NAME, token.text)
    assert name
    operand = Syntax("name", name[0], token.start + name.start(), token.start + name.end())
    along = token.text.rstrip("²^2")
    called = "d" + along[-1] * (1 if along == token.text else 2)
    return _made("call", called, token, token, [operand])


def _raised(base: Syntax, token: Token) -> Syntax:
    """The power that u² or u⁻ⁿ stands for."""
    text = unicodedata.normalize("NFKC", token.text.lstrip("⁺⁻"))
    power = _number(token._replace(text=text)) if text.isdigit() else _made("name", text, token, token)
    if token.text.startswith("⁻"):
        power = _made("prefix", "-", token, token, [power])
    return _made("chain", _RAISED_TEN if base.text == "10" else "", base, token, [base, power], ("^",))


def _check_powers_of_ten(factors: list[Syntax], signs: list[str]) -> None:
    """Refuse a/2×10³, which print means as a/(2×10³)."""
    for over, number, times, scale in zip(signs, factors[1:], signs[1:], factors[2:], strict=False):
        if (over, number.kind, times, scale.text) == ("/", "number", "*", _RAISED_TEN):
            hint = "Put brackets round the divisor, or write it as in 2e-3."
            raise Mistake(f"it is unclear whether this power of ten divides too. {hint}", number.start, scale.end)
