"""An answer as its JSON keys, which is all that a study knows of it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

_LONGEST_LIST = 32  # in a table; the JSON has every entry


class Keys(dict[str, Any]):
    """Reads like an answer, and like its JSON: `keys.final["u"].max` is `keys["final"]["u"]["max"]`."""

    def __getattribute__(self, name: str) -> Any:
        # `items` must stay a method, since that is how a mapping is copied and printed.
        return self[name] if name in self and name != "items" else super().__getattribute__(name)


def to_text(answer: Any) -> str:
    """Compact JSON, in which a number that is not finite keeps its value. It takes a tenth of the memory of a dict."""
    return _ENCODER.encode(answer if is_dataclass(answer) or isinstance(answer, Mapping) else {"value": answer})


def from_text(text: str) -> Keys:
    keys: Keys = _DECODER.decode(text)
    return keys


def _simpler(value: Any) -> Any:
    if is_dataclass(value):
        return {name: getattr(value, name) for name in _public(type(value))}  # type: ignore[arg-type]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"an answer holds numbers, text, lists and mappings, not a {type(value).__name__}")


@cache
def _public(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if not field.name.startswith("_")]


_ENCODER = json.JSONEncoder(separators=(",", ":"), default=_simpler)
_DECODER = json.JSONDecoder(object_hook=Keys)


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each single value, by the path that an expression would use: `final.u.max`, `exponents[1]`."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from leaves(inner, f"{path}.{name}" if path else name)
    elif isinstance(value, list):
        for n, inner in enumerate(value[:_LONGEST_LIST]):
            yield from leaves(inner, f"{path}[{n}]")
    elif value is not None:
        yield path, value


def shown(value: Any, digits: int = 6) -> str:
    """A value as a sentence or a table gives it."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, np.ndarray):
        return f"an array of {' × '.join(map(str, value.shape))}"
    return value if isinstance(value, str) else json.dumps(value, default=_simpler, ensure_ascii=False)


def described(values: Mapping[str, Any], digits: int = 6) -> str:
    return ", ".join(f"{name} = {shown(value, digits)}" for name, value in values.items())
