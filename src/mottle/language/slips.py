"""What the writer of an expression that cannot be parsed most likely meant."""

import re

from mottle.language.tokens import Token

_MEANT = {"!": "not", "&": "and", "|": "abs(u), or the word or,", "%": "mod(a, b)", "=": "==", "{": "(", "}": ")"}
_MEANT |= {"∫": "total(u), or integrate(u, K),", "∑": "total(u), or couple(u),", "∞": "a large number"}
_MEANT |= {
    "∂": "dx(u) or dxx(u) along one axis, or laplace(u) for the sum of second derivatives,",
    "\\": "plain text, not LaTeX,",
    "½": "1/2",
}
_MEANT |= {"±": "+ or -", "⁻": "a power with ^, as in u^-a or exp(-u),", "˙": "a power with ^, as in u^1.5,"}
_MEANT |= {";": "one equation a line, without it,"}
# Habits from print and from other tools: each is a pattern that covers the spot where parsing stopped, and a hint.
_HABITS = {
    r"\A\s*=": "an equation has one '='. Remove the other.",
    r"[\x08\x0c\\](?:rac|eta|[a-z]{2,})\W{0,2}": "this looks like LaTeX. Write plain text, as in beta*a/(b + c).",
    r"(?<![\w.])\d+,\d+": "a decimal mark is a point, and thousands have no mark. Write 0.5 or 1000.",
    r"(?<![\w.])\d+ \d{3}\b": "thousands have no mark. Write 1000.",
    r"\b(?:np|numpy|math|Math)\.(\w+)\(": r"a function has no prefix. Write \1(...).",
    r"\b((?:sin|cos|tan)h?|log)\s*(\^\d|[²³⁴])\s*[(\w]": r"the power comes after the brackets. Write \1(...)\2.",
    r"\b((?:sin|cos|tan)h?|log|exp|sqrt) +(\w+)": r"a function needs brackets. Write \1(\2).",
    r"\.([*/^])": r"every operation acts cell by cell, so it needs no point. Write \1.",
    r"/\s*([\d.]+) ?([^\W\d]\w*)": r"an operator is missing before '\2'. Did you mean '/(\1*\2)'?",
}


class Mistake(Exception):
    """A message, and the start and end of what it is about."""


def explain(text: str, token: Token) -> Mistake:
    """A token that the grammar does not allow where it stands, as a mistake in the writer's terms, with a hint."""
    bare = _without_comments(text).rstrip()
    kind, word, start, end = token
    if kind == "end":
        return _unfinished(bare)
    if word in ("if", "else"):
        return Mistake(f"'{word}' is not part of the language. Write where(test, a, b).", start, end)
    if habit := _habit(bare, start):
        return habit
    if kind == "unknown":
        hint = f"Write {_MEANT[word]} instead." if word in _MEANT else "Remove it."
        return Mistake(f"{word!r} has no meaning in an expression. {hint}", start, end)
    before = re.search(r"([\w.⁺⁻]+|\))\s*$", bare[max(0, start - 40) : start])
    if before and kind in ("name", "number", "(", "√", "slope"):
        return Mistake(f"an operator is missing before '{word}'. Did you mean '{before[1]}*{word}'?", start, end)
    if kind == "[":
        return Mistake("square brackets hold only a time, as in q[t-1]. Use round ones to group.", start, end)
    if kind == "raised":
        return Mistake("a raised power must be a whole number, after its base. Write u^0.5 or u^(1/2).", start, end)
    hint = "Check the brackets and commas." if before else "A number or a name is missing before it."
    return Mistake(f"'{word}' was not expected here. {hint}", start, end)


def _habit(bare: str, at: int) -> Mistake | None:
    for pattern, hint in _HABITS.items():
        for found in re.compile(pattern).finditer(bare, 0 if at < 400 else at - 40, at + 40):
            if found.start() <= at < found.end():
                return Mistake(found.expand(hint), *found.span(found.lastindex or 0))
    return None


def check_raised_points(text: str) -> None:
    """Refuse a raised point between digits. Medical journals print 1.5 as 1·5, which elsewhere is a product."""
    code = _without_comments(text)
    for found in re.finditer(r"(?<![\w.^])([0-9]+)[·⋅∙•]([0-9]+)(?![0-9.])(\s*(?:\^|\*\*|[⁺⁻⁰¹²³⁴-⁹ⁿ]))?", code):
        whole, part, raised = found.groups()
        if not (part == "10" and raised):
            message = f"this dot may be a decimal point or a product. Write {whole}.{part} or {whole}*{part}."
            raise Mistake(message, found.start(), found.end(2))


def _without_comments(text: str) -> str:
    """The text with spaces in place of its comments, so that positions stay true."""
    return re.sub("#.*", lambda comment: " " * len(comment[0]), text)


def _unfinished(bare: str) -> Mistake:
    """The mistake of an expression that ends too soon."""
    opened: list[int] = []
    for bracket in re.finditer(r"[(\[]|([)\]])", bare):
        if not bracket[1]:
            opened.append(bracket.start())
        elif opened:
            opened.pop()
    if opened:
        return Mistake("this bracket is never closed. Add its partner.", opened[-1], opened[-1] + 1)
    if not bare.strip():
        return Mistake("an expression is missing here. Write one, or 0.", len(bare), len(bare) + 1)
    hint = "Finish it, or put it in brackets to go on in the next line."
    return Mistake(f"the expression stops too early. {hint}", len(bare) - 1, len(bare))
