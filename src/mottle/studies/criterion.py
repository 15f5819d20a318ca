"""A test or a quantity, written over the keys of an answer. It is parsed as equations are, and never run as Python.

An expression is undefined, and has the value None, where it needs a key that is null or its arithmetic gives NaN. The
logic has three values: `false and undefined` is false, and `true or undefined` is true.
"""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from itertools import pairwise

import numpy as np

from mottle.analysis.registry import KeyPath
from mottle.errors import ModelError, Place, counted, suggest
from mottle.language.functions import FUNCTIONS
from mottle.language.syntax import Formula, Syntax
from mottle.language.tokens import NAME
from mottle.language.vocabulary import CALLS
from mottle.model.values import Entry
from mottle.results.answer import Json
from mottle.studies.keys import Point, format_value, leaves

Names = Mapping[str, Json]  # what an expression can read

_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_INDEX = r"-?[0-9]{1,9}"
_PATH_STEP = rf"\.(\w+)|\[\s*({_INDEX}|{_QUOTED})\s*\]"
# Text and paths are no part of the equations' grammar. Each is shown to the parser as one name of the same length.
_TEXT_OR_PATH = re.compile(rf"{_QUOTED}|(?<![\w.]){NAME}(?:{_PATH_STEP})+")
_CONSTANTS = {"true": True, "false": False, "null": None, "pi": math.pi, "inf": math.inf}
_CONSTANTS |= {"True": True, "False": False, "None": None}
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "**": "pow"}
_ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
# The least and the most arguments of each function: those of the equations that need no model, and those of lists.
_ARITIES = {
    name: (call.least, call.most)
    for name, call in CALLS.items()
    if name in FUNCTIONS and name != "new" and not call.needs
}
_ARITIES |= {"min": (1, 1000), "max": (1, 1000), "len": (1, 1), "sum": (1, 1)}
_LONGEST_TEXT = 10_000
_LONGEST_QUOTE = 140  # of the line that an error shows


class _UnknownKey(ModelError):
    """An answer lacks a key."""


class Criterion:
    """A parsed expression. Call it with `visible_names` for its value. `option` is the flag that its errors name."""

    def __init__(self, text: str, option: str) -> None:
        if not isinstance(text, str) or len(text) > _LONGEST_TEXT:
            raise ModelError(f"{option} takes an expression in quotes, of at most {_LONGEST_TEXT:,} characters.")
        self.text = " ".join(text.splitlines()).strip()
        self.formula = _parse(self.text, option)
        for part in self.formula.tree.parts():
            self._check(part)

    def __call__(self, names: Names) -> Json:
        with np.errstate(all="ignore"):
            return self._value(self.formula.tree, names)

    def single(self, names: Names) -> Json:
        """Give the value, which must be one number, truth value or word."""
        value = self(names)
        if isinstance(value, list | dict):
            raise self.error(f"a single value is needed, but {self._why_not_a_number(value, self.formula.tree)}")
        return value

    def evaluate(self, names: Names) -> tuple[float | None, dict[str, Json]]:
        """Give the value, which must be a number or a truth value, and the keys that it uses."""
        value = self(names)
        if not isinstance(value, int | float | None):
            raise self.error(f"a test or a number is needed, but {self._why_not_a_number(value, self.formula.tree)}")
        return value, self.keys_used(names)

    def error(self, message: str) -> ModelError:
        """An error that quotes the expression."""
        return self.formula.error(message)

    def keys_used(self, names: Names) -> dict[str, Json]:
        """The keys that the expression reads, with their values."""
        used = {}
        for part in self._keys():
            with suppress(_UnknownKey):  # in a branch that was not taken
                used[self._source(part)] = self._look_up(part, names)
        return used

    @property
    def paths(self) -> list[KeyPath]:
        """The keys and the settings that the expression may read."""
        return [_steps_of(self._source(part)) for part in self._keys()]

    @np.errstate(all="ignore")
    def margins(self, names: Names) -> dict[str, float]:
        """The left side less the right, of each <, <=, > or >= in the expression that has two numbers to compare."""
        chains = (part for part in self.formula.tree.parts() if not _ORDERINGS.keys().isdisjoint(part.signs))
        margins = {}
        for left, right in (pair for chain in chains for pair in pairwise(chain.args)):
            with suppress(ModelError):  # in a branch that was not taken
                first, second = self._number(left, names), self._number(right, names)
                if first is not None and second is not None:
                    margins[self.text[left.start : right.end]] = first - second
        return margins

    def _keys(self) -> list[Syntax]:
        """The parts that name a key or a setting."""
        names = (part for part in self.formula.tree.parts() if part.kind == "name")
        return [part for part in names if not _is_quoted(self._source(part)) and self._source(part) not in _CONSTANTS]

    def _source(self, part: Syntax) -> str:
        return self.text[part.start : part.end]

    def _check(self, part: Syntax) -> None:
        """Refuse what is wrong whatever the answer: a computed index, an unknown function, or its arguments."""
        if part.kind == "indexed":
            raise self.formula.error("an index is a whole number or a name in quotes, as in exponents[0].", part)
        if part.kind != "call":
            return
        if part.text not in _ARITIES:
            raise self.formula.error(f"unknown function '{part.text}'. {suggest(part.text, _ARITIES)}", part)
        least, most = _ARITIES[part.text]
        if not least <= len(part.args) <= most:
            raise self.formula.error(f"'{part.text}' takes {counted(least, 'argument')}.", part)

    def _value(self, part: Syntax, names: Names) -> Json:
        """Evaluate a part of the expression to a plain Python value."""
        value: Json
        if part.kind == "number":
            value = float(part.text)
        elif part.kind == "name":
            value = self._look_up(part, names)
        elif part.kind == "call":
            value = self._call(part, names)
        elif part.kind == "chain":
            value = self._chain(part, names)
        else:
            value = self._prefixed(part, names)
        if isinstance(value, np.generic | np.ndarray):
            value = value.item()
        return None if isinstance(value, float) and math.isnan(value) else value

    def _number(self, part: Syntax, names: Names) -> float | None:
        return self._as_number(self._value(part, names), part)

    def _as_number(self, value: Json, part: Syntax) -> float | None:
        if value is None:
            return None
        if isinstance(value, int | float):
            return float(value)
        raise self.formula.error(f"a number is needed here, but {self._why_not_a_number(value, part)}", part)

    def _why_not_a_number(self, value: Json, part: Syntax) -> str:
        """Say what a value is instead, and how to get a number from it."""
        source = self._source(part)
        if isinstance(value, str):
            return f"this is text. Compare it, as in {source} == {json.dumps(value[:30])}."
        example = next((path for path, _ in leaves(value, source)), f"len({source})")
        return f"this has parts. Choose one, such as {example}."

    def _prefixed(self, part: Syntax, names: Names) -> Json:
        if part.text == "+":  # brackets too
            return self._value(part.args[0], names)
        number = self._number(part.args[0], names)
        if number is None:
            return None
        return not number if part.text == "not" else -number

    def _chain(self, part: Syntax, names: Names) -> Json:
        """Evaluate a row of operands that are joined by operators of one precedence."""
        if part.signs[0] in ("and", "or"):
            return self._logic(part, names)
        if part.signs[0] in _ARITHMETIC:
            return self._arithmetic(part, names)
        tests = [self._compare(sign, *pair, names) for sign, pair in zip(part.signs, pairwise(part.args), strict=True)]
        if False in tests:
            return False
        return None if None in tests else True

    def _logic(self, part: Syntax, names: Names) -> bool | None:
        """Evaluate `and` or `or`, as far as the first operand that decides it."""
        deciding = part.signs[0] == "or"
        undefined = False
        for operand in part.args:
            number = self._number(operand, names)
            if number is None:
                undefined = True
            elif bool(number) == deciding:
                return deciding
        return None if undefined else not deciding

    def _arithmetic(self, part: Syntax, names: Names) -> Json:
        numbers = [self._number(operand, names) for operand in part.args]
        if None in numbers:
            return None
        result = numbers[0]
        for sign, number in zip(part.signs, numbers[1:], strict=True):
            result = FUNCTIONS[_ARITHMETIC[sign]].numpy(result, number)
        return result

    def _compare(self, sign: str, left: Syntax, right: Syntax, names: Names) -> bool | None:
        """Compare two numbers. `==` and `!=` also take two texts, or null on either side."""
        first = self._value(left, names)
        second = self._value(right, names)
        both_text = isinstance(first, str) and isinstance(second, str)
        if sign not in _ORDERINGS and (both_text or first is None or second is None):
            return bool(first == second) == (sign == "==")
        first = self._as_number(first, left)
        second = self._as_number(second, right)
        if first is None or second is None:
            return None
        if sign in _ORDERINGS:
            return bool(_ORDERINGS[sign](first, second))
        return bool(first == second) == (sign == "==")

    def _call(self, part: Syntax, names: Names) -> Json:
        """Evaluate a function. `where` evaluates only the branch that it takes."""
        name = part.text
        first = part.args[0]
        if name == "where":
            test = self._number(first, names)
            return None if test is None else self._value(part.args[1 if test else 2], names)
        values = [self._value(argument, names) for argument in part.args]
        if len(values) == 1 and isinstance(values[0], list | dict):
            entries = list(dict.values(values[0]) if isinstance(values[0], dict) else values[0])
            is_modulus = name == "abs" and len(entries) == 2  # a complex number is a pair
            if name in ("len", "min", "max", "sum") or is_modulus:
                return self._of_list(name, entries, first)
        numbers = list(map(self._as_number, values, part.args))
        if None in numbers:
            return None
        if name in ("len", "sum"):
            raise self.formula.error(f"'{name}' takes a list, and this is {format_value(values[0])}.", first)
        function = FUNCTIONS[name].numpy
        return reduce(function, numbers) if name in ("min", "max") else function(*numbers)

    def _of_list(self, name: str, entries: list[Json], part: Syntax) -> float | None:
        """Apply `len`, `sum`, `abs`, `min` or `max` to the entries of a list or a table."""
        if name == "len":
            return len(entries)
        maybe_numbers = [self._as_number(entry, part) for entry in entries]
        numbers = [number for number in maybe_numbers if number is not None]
        if len(numbers) < len(entries):
            return None
        if name == "sum":
            return sum(numbers)
        if name == "abs":
            return math.hypot(*numbers)
        return min(numbers, default=None) if name == "min" else max(numbers, default=None)

    def _look_up(self, part: Syntax, names: Names) -> Json:
        """Give the value of a text, a constant or a path. A path through null, or past a list's end, gives None."""
        path = self._source(part)
        if _is_quoted(path):
            return path[1:-1]
        if path in names:
            return names[path]
        if path in _CONSTANTS:
            return _CONSTANTS[path]
        value: Json = names
        for step in _steps_of(path):
            if isinstance(value, Mapping) and step in value:
                value = value[step]
            elif isinstance(value, list) and re.fullmatch(_INDEX, step):
                value = value[int(step)] if -len(value) <= int(step) < len(value) else None
            elif value is not None:
                message = f"the answer has no key '{path}'. {_suggest_key(path, names)}"
                raise _UnknownKey(str(self.formula.error(message, part)))
        return value


def visible_names(keys: Names, point: Point, parameters: Mapping[str, Entry]) -> dict[str, Json]:
    """What an expression can read: the answer's keys, and where they leave a name free, the settings."""
    settings = {name: entry.value for name, entry in parameters.items() if isinstance(entry.value, float)}
    settings |= {name.removeprefix("parameters."): value for name, value in point.items()}
    return {"parameters": settings, **settings, **dict(keys.items())}


def _parse(text: str, option: str) -> Formula:
    """Parse with each text and path masked as a name. Its place in the tree then leads back to what was typed."""
    masked = _TEXT_OR_PATH.sub(lambda match: re.sub(r"\W", "_", match[0]), text)
    places = (Place(option, text=text),)
    try:
        return Formula(text, places, Formula.parse(masked, places).tree)
    except ModelError as error:
        raise ModelError(str(error).replace(masked[:_LONGEST_QUOTE], text[:_LONGEST_QUOTE])) from None


def _is_quoted(source: str) -> bool:
    return source.startswith(('"', "'"))


def _steps_of(path: str) -> KeyPath:
    """Split `states[0].values["u"]` into states, 0, values and u."""
    head = re.split(r"[.\[]", path)[0]
    return head, *(name if name else index.strip("\"'") for name, index in re.findall(_PATH_STEP, path))


def _suggest_key(path: str, names: Names) -> str:
    """Suggest a key that ends in this path, as `measures.burden` for `burden`; or else one that is spelt like it."""
    known = [*(key for key, _ in leaves(dict(names))), *names]
    endings = [key for key in known if key.endswith(f".{path}")]
    return suggest(endings[0], endings) if endings else suggest(path, known)
