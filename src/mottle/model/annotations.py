"""Checking a value against a type annotation. No value is converted, but for a whole number to a float."""

import math
from contextlib import suppress
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from mottle.errors import listing
from mottle.model.toml import Key, Setting

_CALLED = {
    str: "a string",
    bool: "a boolean",
    int: "a whole number",
    list: "a list in square brackets",
    dict: "a table of names and values",
}


class Bounds(NamedTuple):
    """For `Annotated`: the limits of a number, or the `least` and the `most` entries of a list or a table."""

    least: float = -math.inf
    above: float = -math.inf
    most: float = math.inf
    below: float = math.inf


class Mismatch(Exception):
    """A `value` is not what it should be. `path` leads to it from the value that was checked."""

    def __init__(self, complaint: str, value: Setting, path: Key) -> None:
        super().__init__(f"{complaint}. It is {value!r:.60}.")
        self.path = path


def checked(value: Setting, annotation: Any, path: Key) -> Setting:
    """The value, if it is of the annotated type. Otherwise this raises a `Mismatch`."""
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Setting:
        return value
    if origin in (Union, UnionType):  # always of one type and None
        return None if value is None else checked(value, arguments[0], path)
    if origin is Annotated:
        typed = checked(value, arguments[0], path)
        if complaint := _out_of_bounds(typed, arguments[1]):
            raise Mismatch(complaint, value, path)
        return typed
    if origin is Literal:
        if not (isinstance(value, str) and value in arguments):
            raise Mismatch(f"must be {listing(map(repr, arguments), 'or')}", value, path)
        return value
    if origin is float:
        return _finite(value, path)
    if not isinstance(value, origin) or (isinstance(value, bool) and origin is not bool):
        raise Mismatch(f"must be {_CALLED[origin]}", value, path)
    if origin is list:
        return [checked(entry, arguments[0], (*path, number)) for number, entry in enumerate(value)]
    return value


def _finite(value: Setting, path: Key) -> float:
    if not isinstance(value, bool | str | bytes):
        with suppress(TypeError, OverflowError):
            if not math.isfinite(value):
                raise Mismatch("must be a finite number", value, path)
            return float(value)
    raise Mismatch("must be a number", value, path)


def _out_of_bounds(value: Setting, bounds: Bounds) -> str | None:
    """The complaint about a value, if there is one."""
    if isinstance(value, list | dict):
        if len(value) > bounds.most:
            return f"must have at most {bounds.most} items"
        return "has too few entries" if len(value) < bounds.least else None
    breaches = {
        f"greater than or equal to {bounds.least}": value < bounds.least,
        f"greater than {bounds.above}": value <= bounds.above,
        f"less than or equal to {bounds.most}": value > bounds.most,
        f"less than {bounds.below}": value >= bounds.below,
    }
    return next((f"must be {wanted}" for wanted, is_breached in breaches.items() if is_breached), None)
