"""The `equations` text, split into definitions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from mottle.errors import ModelError, Place
from mottle.language.syntax import Formula, locate
from mottle.language.tokens import NAME
from mottle.language.typography import plain

Kind = Literal["rate", "acceleration", "next", "named", "function"]
_LEFT_SIDES: dict[Kind, str] = {
    "acceleration": rf"[d∂](?:\^?2|²)\s*({NAME})\s*/\s*[d∂]\s*t(?:\^?2|²)",
    "rate": rf"[d∂]\s*({NAME})\s*/\s*[d∂]\s*t",
    "next": rf"({NAME})\s*\[\s*t\s*\+\s*1\s*\]",
    "named": rf"({NAME})",
    "function": rf"({NAME})\s*\(\s*((?:{NAME}(?:\s*,\s*{NAME})*)?)\s*\)",
}
_LONGEST_TEXT = 1_000_000
_FORMS = "Write du/dt = ..., d2q/dt2 = ..., q[t+1] = ..., name = ... or f(w) = ..."


@dataclass(frozen=True)
class Definition:
    """One equation. `place` is its left side."""

    kind: Kind
    name: str
    arguments: tuple[str, ...]
    formula: Formula
    place: Place


def parse_equations(text: str, places: tuple[Place, ...]) -> list[Definition]:
    """Read every equation. `places` says where each line of the text stands in the file."""
    if len(text) > _LONGEST_TEXT:
        message = f"the equations are over {_LONGEST_TEXT:,} characters long. Make like species the nodes of a network."
        raise ModelError(message, places[0])
    lines = text.split("\n")
    spans = _statements(plain(text).split("\n"))
    return [_definition("\n".join(lines[first:last]), places[first:last]) for first, last in spans]


def _statements(lines: list[str]) -> Iterator[tuple[int, int]]:
    """The range of lines of each equation. One goes on while a bracket is open, but not into the next equation."""
    first, depth = None, 0
    for row, line in enumerate(lines):
        code = line.partition("#")[0]
        if first is not None and re.search(r"(?<![<>=!])=(?!=)", code):
            yield first, row
            first = None
        if first is None and code.strip():
            first, depth = row, 0
        depth += sum(map(code.count, "([")) - sum(map(code.count, ")]"))
        if first is not None and depth <= 0:
            yield first, row + 1
            first = None
    if first is not None:
        yield first, len(lines)


def _definition(text: str, places: tuple[Place, ...]) -> Definition:
    """Read one equation. The form of its left side says which kind it is."""
    left, equals, _ = plain(text).partition("#")[0].partition("\n")[0].partition("=")
    place = locate(text, places, len(left) - len(left.lstrip()), len(left.rstrip()))
    if not equals:
        continued = left.lstrip().startswith(tuple("+-*/"))
        hint = "To go on from the line above, put the whole right side in brackets." if continued else _FORMS
        raise ModelError(f"this line has no '='. {hint}", place)
    left = re.sub(rf"∂_?t\s*({NAME})\s*$", r"d\1/dt", left) if "/" not in left else left  # ∂ₜu
    for kind, pattern in _LEFT_SIDES.items():
        if match := re.fullmatch(pattern, left.strip()):
            arguments = tuple(re.findall(NAME, match[2])) if kind == "function" else ()
            if len(set(arguments)) < len(arguments):
                raise ModelError("two arguments have the same name. Rename one.", place)
            return Definition(kind, match[1], arguments, Formula.parse(text, places, len(left) + 1), place)
    start = re.fullmatch(rf"({NAME})\s*[(\[]\s*0\s*[)\]]", left.strip())
    hint = f"A start goes under [initial], as {start[1]} = ..." if start else _FORMS
    raise ModelError(f"the left side is not understood. {hint}", place)
