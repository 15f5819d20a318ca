"""An answer as its JSON keys, which is all that a study knows of it; and keys and settings as text."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from mottle.results.answer import Json, toward_json

UserValue: TypeAlias = Any  # a setting or an option: a number, text, a list, a table, an array or None
Point = Mapping[str, UserValue]  # one point of a study: the changes that it makes to the model
Show = str | Sequence[str] | None  # the keys or expressions of `--show`

_LONGEST_LIST = 32  # in a table; the JSON has every entry
_BOOKKEEPING = re.compile(
    r"(name|time|steps|frames|transient|residual|about|reason|levels|(method|note|\w*error)s?)($|[.\[])"
)


class Keys(dict[str, Json]):
    """An answer's JSON, which also reads like the answer: `keys.final["u"].max` is `keys["final"]["u"]["max"]`."""

    def __getattribute__(self, name: str) -> Json:
        # `items` must stay a method, since that is how a mapping is copied and printed.
        return self[name] if name in self and name != "items" else super().__getattribute__(name)


def to_text(answer: object) -> str:
    """Write an answer as compact JSON, which takes a tenth of the memory of a dict.

    Unlike strict JSON, it keeps the value of a number that is not finite. A bare value gets the key `value`.
    """
    has_keys = is_dataclass(answer) or isinstance(answer, Mapping)
    return _ENCODER.encode(answer if has_keys else {"value": answer})


def from_text(text: str) -> Keys:
    keys: Keys = _DECODER.decode(text)
    return keys


def _encodable(value: object) -> Json:
    """Convert a value that the JSON encoder does not know."""
    converted = toward_json(value)
    if converted is value:
        raise TypeError(f"an answer holds numbers, text, lists and mappings, not a {type(value).__name__}")
    return converted


_ENCODER = json.JSONEncoder(separators=(",", ":"), default=_encodable)
_DECODER = json.JSONDecoder(object_hook=Keys)


def leaves(value: Json, path: str = "") -> Iterator[tuple[str, Json]]:
    """Give each single value but null, with the path that an expression would use: `final.u.max`, `exponents[1]`."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from leaves(inner, f"{path}.{name}" if path else name)
    elif isinstance(value, list):
        for n, inner in enumerate(value[:_LONGEST_LIST]):
            yield from leaves(inner, f"{path}[{n}]")
    elif value is not None:
        yield path, value


def stars_in(pattern: str, key: str) -> tuple[str, ...] | None:
    """What each `*` of a pattern stands for in a key; None if the pattern does not cover the key."""
    match = _compiled(pattern).match(key)
    return match.groups() if match else None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(re.escape(pattern).replace(r"\*", r"([^.]+?)") + r"(?=$|[.\[])")


def is_bookkeeping(key: str) -> bool:
    """Whether a key says how an answer was reached, and not what it is."""
    return bool(_BOOKKEEPING.match(key))


def expressions_of(show: Show) -> tuple[str, ...]:
    return (show,) if isinstance(show, str) else tuple(show or ())


def format_value(value: object, digits: int = 6) -> str:
    """Write a value for a sentence or a table."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, np.ndarray):
        return f"an array of {' × '.join(map(str, value.shape))}"
    return value if isinstance(value, str) else json.dumps(value, default=_encodable, ensure_ascii=False)


def format_values(values: Mapping[str, object], digits: int = 6) -> str:
    """Write named values as `a = 1, b = 2`."""
    return ", ".join(f"{name} = {format_value(value, digits)}" for name, value in values.items())
