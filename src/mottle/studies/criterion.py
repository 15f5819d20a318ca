"""A test or a quantity, written over the keys of an answer. It is parsed as equations are, and never run as Python."""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from mottle.errors import ModelError, Place, counted, suggest
from mottle.language.functions import FUNCTIONS
from mottle.language.syntax import NAME, Formula, Syntax
from mottle.language.vocabulary import CALLS
from mottle.studies.keys import leaves, shown

_TEXT = r"""(?:"[^"]*"|'[^']*')"""
_STEP = rf"\.(\w+)|\[\s*(-?[0-9]{{1,9}}|{_TEXT})\s*\]"
# Text and paths are no part of the equations' grammar. Each is shown to the parser as one name of the same length.
_ATOM = re.compile(rf"{_TEXT}|(?<![\w.]){NAME}(?:{_STEP})+")
_CONSTANTS = {"true": True, "false": False, "null": None, "pi": math.pi, "inf": math.inf}
_CONSTANTS |= {"True": True, "False": False, "None": None}
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "**": "pow"}
_ORDER = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_CALLS = {name: (call.least, call.most) for name, call in CALLS.items() if name in FUNCTIONS and name != "new"}
_CALLS = {name: arity for name, arity in _CALLS.items() if not CALLS[name].needs}
_CALLS |= {"min": (1, 1000), "max": (1, 1000), "len": (1, 1), "sum": (1, 1)}
_LONGEST = 10_000


class _UnknownKey(ModelError):
    """An answer lacks a key."""


class Criterion:
    """Its value is None where it is undefined: where it needs a key that is null, or is not a number."""

    def __init__(self, text: str, option: str) -> None:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise ModelError(f"{option} takes an expression in quotes, of at most {_LONGEST:,} characters.")
        self.text = " ".join(text.splitlines()).strip()
        masked = _ATOM.sub(lambda atom: re.sub(r"\W", "_", atom[0]), self.text)
        places = (Place(option, text=self.text),)
        try:
            self.formula = Formula(self.text, places, Formula.parse(masked, places).tree)
        except ModelError as error:
            raise ModelError(str(error).replace(masked[:140], self.text[:140])) from None
        for part in self.formula.tree.parts():
            self._check(part)

    def __call__(self, keys: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._value(self.formula.tree, keys)

    def single(self, keys: Mapping[str, Any]) -> Any:
        """The value, which must be one number, truth value or word."""
        if isinstance(value := self(keys), list | dict):
            raise self.formula.error(f"a single value is needed, but {self._not_a_number(value)}")
        return value

    def read(self, keys: Mapping[str, Any]) -> tuple[float | None, dict[str, Any]]:
        """The value, which must be a number or a truth value, and the keys that it uses."""
        if not isinstance(value := self(keys), int | float | None):
            raise self.error(f"a test or a number is needed, but {self._not_a_number(value)}")
        return value, self._readings(keys)

    def error(self, message: str) -> ModelError:
        return self.formula.error(message)

    def _readings(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        found = {}
        for part in self.formula.tree.parts():
            if part.kind == "name" and (path := self._source(part))[0] not in "\"'" and path not in _CONSTANTS:
                with suppress(_UnknownKey):
                    found[path] = self._look_up(part, keys)
        return found

    def _source(self, part: Syntax) -> str:
        return self.text[part.start : part.end]

    def _check(self, part: Syntax) -> None:
        if part.kind == "indexed":
            raise self.formula.error("an index is a whole number or a name in quotes, as in exponents[0].", part)
        if part.kind == "call" and part.text not in _CALLS:
            raise self.formula.error(f"unknown function '{part.text}'. {suggest(part.text, _CALLS)}", part)
        if part.kind == "call" and not _CALLS[part.text][0] <= len(part.args) <= _CALLS[part.text][1]:
            raise self.formula.error(f"'{part.text}' takes {counted(_CALLS[part.text][0], 'argument')}.", part)

    def _value(self, part: Syntax, keys: Mapping[str, Any]) -> Any:
        value: Any
        if part.kind in ("number", "name"):
            value = float(part.text) if part.kind == "number" else self._look_up(part, keys)
        elif part.kind == "call":
            value = self._call(part, keys)
        elif part.kind == "chain":
            value = self._chain(part, keys)
        elif part.text == "+":  # brackets too
            value = self._value(part.args[0], keys)
        elif (value := self._number(part.args[0], keys)) is not None:
            value = not value if part.text == "not" else -value
        value = value.item() if isinstance(value, np.generic | np.ndarray) else value
        return None if isinstance(value, float) and math.isnan(value) else value

    def _number(self, part: Syntax, keys: Mapping[str, Any]) -> float | None:
        return self._as_number(self._value(part, keys), part)

    def _as_number(self, value: Any, part: Syntax) -> float | None:
        if value is None or isinstance(value, int | float):
            return value if value is None else float(value)
        raise self.formula.error(f"a number is needed here, but {self._not_a_number(value, part)}", part)

    def _not_a_number(self, value: Any, part: Syntax | None = None) -> str:
        """What a value is instead, and how to get a number from it."""
        source = self._source(part or self.formula.tree)
        if isinstance(value, str):
            return f"this is text. Compare it, as in {source} == {json.dumps(value[:30])}."
        return f"this has parts. Choose one, such as {next(leaves(value, source), (f'len({source})',))[0]}."

    def _chain(self, part: Syntax, keys: Mapping[str, Any]) -> Any:
        if part.signs[0] in ("and", "or"):
            settling, undefined = part.signs[0] == "or", False
            for arg in part.args:
                if (value := self._number(arg, keys)) is not None and bool(value) == settling:
                    return settling
                undefined = undefined or value is None
            return None if undefined else not settling
        if part.signs[0] in _ARITHMETIC:
            left, *rest = numbers = [self._number(arg, keys) for arg in part.args]
            for sign, right in () if None in numbers else zip(part.signs, rest, strict=True):
                left = FUNCTIONS[_ARITHMETIC[sign]].numpy(left, right)
            return None if None in numbers else left
        tests = [self._compare(sign, *pair, keys) for sign, pair in zip(part.signs, pairwise(part.args), strict=True)]
        return False if False in tests else None if None in tests else True

    def _compare(self, sign: str, left: Syntax, right: Syntax, keys: Mapping[str, Any]) -> bool | None:
        values = [self._value(part, keys) for part in (left, right)]
        if sign not in _ORDER and (None in values or all(isinstance(value, str) for value in values)):
            return bool(values[0] == values[1]) == (sign == "==")
        one, other = map(self._as_number, values, (left, right))
        if one is None or other is None:
            return None
        return bool(_ORDER[sign](one, other)) if sign in _ORDER else (one == other) == (sign == "==")

    def _call(self, part: Syntax, keys: Mapping[str, Any]) -> Any:
        name, first = part.text, part.args[0]
        if name == "where":
            test = self._number(first, keys)
            return None if test is None else self._value(part.args[1 if test else 2], keys)
        values = [self._value(arg, keys) for arg in part.args]
        if len(values) == 1 and isinstance(whole := values[0], list | dict):
            entries = list(dict.values(whole) if isinstance(whole, dict) else whole)
            if name == "len":
                return len(entries)
            if name in ("min", "max", "sum") or (name == "abs" and len(entries) == 2):  # a complex number is a pair
                numbers: list[Any] = [self._as_number(entry, first) for entry in entries]
                combine: Any = {"min": min, "max": max, "sum": sum, "abs": lambda pair: math.hypot(*pair)}[name]
                return None if None in numbers or not (numbers or name == "sum") else combine(numbers)
        numbers = list(map(self._as_number, values, part.args))
        if None in numbers:
            return None
        if name in ("len", "sum"):
            raise self.formula.error(f"'{name}' takes a list, and this is {shown(values[0])}.", first)
        return reduce(FUNCTIONS[name].numpy, numbers) if name in ("min", "max") else FUNCTIONS[name].numpy(*numbers)

    def _look_up(self, part: Syntax, keys: Mapping[str, Any]) -> Any:
        path = self._source(part)
        if path[0] in "\"'":
            return path[1:-1]
        head = re.split(r"[.\[]", path)[0]
        if path in keys or (path in _CONSTANTS):
            return keys[path] if path in keys else _CONSTANTS[path]
        value: Any = keys
        for name, index in [(head, ""), *re.findall(_STEP, path)]:
            step = name or index.strip("\"'")
            if isinstance(value, Mapping) and step in value:
                value = value[step]
            elif isinstance(value, list) and re.fullmatch(r"-?[0-9]{1,9}", step):
                value = value[int(step)] if -len(value) <= int(step) < len(value) else None
            elif value is not None:
                known = [*(known for known, _ in leaves(dict(keys))), *keys]
                near = [key for key in known if key.endswith(f".{path}")] or known
                hint = suggest(near[0] if near is not known else path, near)
                raise _UnknownKey(str(self.formula.error(f"the answer has no key '{path}'. {hint}", part)))
        return value


def visible(keys: Mapping[str, Any], point: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """What an expression can read: the answer's keys, and where they leave a name free, the settings."""
    settings = {name: entry.value for name, entry in parameters.items() if isinstance(entry.value, float)}
    settings |= {name.removeprefix("parameters."): value for name, value in point.items()}
    return {"parameters": settings, **settings, **dict(dict.items(keys))}  # type: ignore[arg-type]
