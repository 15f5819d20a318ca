"""Text to syntax trees, which remember where each part was typed. Nothing is ever evaluated as Python."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput

from mottle.errors import ModelError, Place
from mottle.language.slips import Mistake, check_raised_points, explain
from mottle.language.typography import RAISED, plain

RESERVED = frozenset({"t", "and", "or", "not", "for", "in", "if", "else"})
_NOT_IN_NAMES = f"{RAISED}ⁿⁱ¼½¾"
NAME = rf"[^\W\d{_NOT_IN_NAMES}][^\W{_NOT_IN_NAMES}]*"
DEEPEST = 100  # levels of nesting in an expression
LONGEST = 200_000  # characters in an expression
Parts = list[Any]  # what the parser found for one rule of the grammar: its tokens and its syntax, in order
_GRAMMAR = rf"""
?start: either
?either: both (OR both)*
?both: denial (AND denial)*
?denial: NOT denial -> prefix | comparison
?comparison: sum (COMPARE sum)*
?sum: product ((PLUS | MINUS) product)*
?product: signed (TIMES signed | nabla)*
?signed: (PLUS | MINUS) signed -> prefix | power | nabla
nabla: (LAPLACE | BIHARMONIC | DIV | GRAD) (power | nabla)
?power: atom (POWER signed)? | atom RAISED -> raised | ROOT atom -> nabla
?atom: NUMBER -> number
     | NAME -> name
     | NAME "." NAME -> dotted
     | NAME "(" (either ("," either)*)? CLOSE -> call
     | NAME "[" either END -> indexed
     | SLOPE -> slope
     | OPEN either CLOSE -> group
OR: "or"
AND: "and"
NOT: "not"
COMPARE: "<=" | ">=" | "==" | "!=" | "<" | ">" | "≤" | "≥" | "≠"
PLUS: "+"
MINUS: "-"
POWER.2: "^" | "**"
TIMES: "*" | "/"
LAPLACE.3: /∇(²|\^2)/
BIHARMONIC.3: /∇(⁴|\^4)/
DIV.3: /∇ *\*/
GRAD: "∇"
ROOT: "√"
SLOPE: /∂ *{NAME} *\/ *∂ *[xyz](?!\w)/ | /∂(²|\^2) *{NAME} *\/ *∂ *[xyz](²|\^2)(?!\w)/
RAISED: /[⁺⁻]?([⁰¹²³⁴⁵⁶⁷⁸⁹]+|[ⁿⁱ])/
OPEN: "("
CLOSE: ")"
END: "]"
NUMBER.2: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /{NAME}/
%ignore /\s+|#[^\n]*/
"""
_SPELT = {"≤": "<=", "≥": ">=", "≠": "!="}
_RAISED_TEN = "10ⁿ"
_CALLED = {"LAPLACE": "laplace", "DIV": "div", "GRAD": "grad", "ROOT": "sqrt"}


@dataclass(frozen=True)
class Syntax:
    """A `number`, `name`, `call`, `indexed` name, `prefix` operator, or `chain` of operands with `signs` between."""

    kind: str
    text: str
    start: int
    end: int
    args: tuple["Syntax", ...] = ()
    signs: tuple[str, ...] = ()
    depth: int = 0

    def parts(self) -> Iterator["Syntax"]:
        yield self
        for arg in self.args:
            yield from arg.parts()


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


def _made(
    kind: str, text: str, first: Token | Syntax, last: Token | Syntax, args: list[Syntax], signs: tuple[str, ...] = ()
) -> Syntax:
    """A node that spans from `first` to `last`. It is refused if it is nested too deeply."""
    start = first.start_pos if isinstance(first, Token) else first.start
    end = last.end_pos if isinstance(last, Token) else last.end
    depth = 1 + max((arg.depth for arg in args), default=0)
    assert start is not None and end is not None
    if depth > DEEPEST:
        raise Mistake(f"this is nested more than {DEEPEST} deep. Give names to its parts.", start, start + 1)
    return Syntax(kind, text, start, end, tuple(args), signs, depth)


class _Builder(Transformer[Token, Syntax]):
    """Makes `Syntax` as the text is parsed. Each method is named for a rule of the grammar."""

    def number(self, parts: list[Token]) -> Syntax:
        if math.isinf(float(parts[0])):
            raise Mistake("this number is too large. The largest is 1e308.", parts[0].start_pos, parts[0].end_pos)
        return _made("number", str(parts[0]), parts[0], parts[0], [])

    def name(self, parts: list[Token]) -> Syntax:
        return _made("name", ".".join(parts), parts[0], parts[-1], [])

    def call(self, parts: Parts) -> Syntax:
        return _made("call", str(parts[0]), parts[0], parts[-1], parts[1:-1])

    def indexed(self, parts: Parts) -> Syntax:
        return _made("indexed", str(parts[0]), parts[0], parts[-1], parts[1:-1])

    def prefix(self, parts: Parts) -> Syntax:
        return _made("prefix", str(parts[0]), parts[0], parts[1], parts[1:])

    def group(self, parts: Parts) -> Syntax:
        return _made("prefix", "+", parts[0], parts[2], parts[1:2])

    def chain(self, parts: Parts) -> Syntax:
        signs = tuple(_SPELT.get(sign, str(sign)) for sign in parts[1::2])
        return _made("chain", "", parts[0], parts[-1], parts[::2], signs)

    def product(self, parts: Parts) -> Syntax:
        """A factor needs no sign before ∇, as in D∇²u."""
        spaced = parts[:1]
        for part in parts[1:]:
            spaced += ["*", part] if isinstance(part, Syntax) and isinstance(spaced[-1], Syntax) else [part]
        for n in range(1, len(spaced) - 3, 2):
            over, number, times, scale = spaced[n : n + 4]
            if (over, number.kind, times, scale.text) == ("/", "number", "*", _RAISED_TEN):
                hint = "Put brackets round the divisor, or write it as in 2e-3."
                raise Mistake(f"it is unclear whether this power of ten divides too. {hint}", number.start, scale.end)
        return self.chain(spaced)

    def nabla(self, parts: Parts) -> Syntax:
        sign, operand = parts
        if sign.type == "BIHARMONIC":
            operand = _made("call", "laplace", sign, operand, [operand])
        return _made("call", _CALLED.get(sign.type, "laplace"), sign, operand, [operand])

    def slope(self, parts: list[Token]) -> Syntax:
        name = re.search(NAME, parts[0])
        assert name and parts[0].start_pos is not None
        operand = Syntax("name", name[0], parts[0].start_pos + name.start(), parts[0].start_pos + name.end())
        along = parts[0].rstrip("²^2")
        called = "d" + along[-1] * (1 if along == parts[0] else 2)
        return _made("call", called, parts[0], parts[0], [operand])

    def raised(self, parts: Parts) -> Syntax:
        base, token = parts
        text = unicodedata.normalize("NFKC", token.lstrip("⁺⁻"))
        power = (self.number if text.isdigit() else self.name)([token.update(value=text)])
        power = _made("prefix", "-", token, token, [power]) if token[0] == "⁻" else power
        return _made("chain", _RAISED_TEN if base.text == "10" else "", base, token, [base, power], ("^",))

    dotted = name
    either = both = comparison = sum = power = chain


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())


@lru_cache(maxsize=4096)
def _parse(text: str) -> Syntax:
    """The syntax of an expression in plain signs. It raises a `Mistake` if there is none."""
    if len(text) > LONGEST:
        start = len(text) - len(text.lstrip())
        raise Mistake(
            f"this expression is over {LONGEST:,} characters long. Give names to its parts.", start, start + 1
        )
    try:
        tree: object = _parser().parse(text)
    except UnexpectedInput as error:
        raise explain(text, error) from None
    assert isinstance(tree, Syntax)
    return tree
