"""The words and signs of an expression."""

import re
from typing import NamedTuple

from mottle.language.typography import RAISED

_NOT_IN_NAMES = f"{RAISED}ⁿⁱ¼½¾"
NAME = rf"[^\W\d{_NOT_IN_NAMES}][^\W{_NOT_IN_NAMES}]*"
_OPERATOR_WORDS = ("and", "or", "not")
# The first that fits is taken.
_PATTERNS = {
    "number": r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?",
    "name": NAME,
    "power": r"\^|\*\*",
    "sum": r"[+-]",
    "product": r"[*/]",
    "comparison": r"[<>=!]=|[<>≤≥≠]",
    "mark": r"[()\[\],.√]",
    "nabla": r"∇(?:²|⁴|\^[24]| *\*)?",
    "slope": rf"∂ *{NAME} */ *∂ *[xyz](?!\w)|∂(?:²|\^2) *{NAME} */ *∂ *[xyz](?:²|\^2)(?!\w)",
    "raised": r"[⁺⁻]?(?:[⁰¹²³⁴⁵⁶⁷⁸⁹]+|[ⁿⁱ])",
    "end": r"\Z",
    "unknown": r".",
}
_BLANK = r"(?:\s+|#[^\n]*)*+"
_TOKEN = re.compile(_BLANK + "(?:" + "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()) + ")")


class Token(NamedTuple):
    """A stretch of the text. Its `kind` is a key of `_PATTERNS`; a mark or an operator word is its own."""

    kind: str
    text: str
    start: int
    end: int


def tokens(text: str) -> list[Token]:
    """Split a text, leaving out spaces and comments. The last token is of the kind `end`."""
    found = []
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or "unknown"
        word, (start, end) = match[kind], match.span(kind)
        is_own_kind = kind == "mark" or word in _OPERATOR_WORDS
        found.append(Token(word if is_own_kind else kind, word, start, end))
    return found
