"""The values that `Model.set` takes, from Python or from the command line."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from types import MappingProxyType

import numpy as np

from mottle.model.contents import Contents
from mottle.model.schema import RunSettings, validated
from mottle.model.source import Source
from mottle.model.toml import Setting, read_toml
from mottle.model.values import Entry
from mottle.tables import is_number, with_gaps


def read_change(text: str) -> Setting:
    """A value as it is typed after `--set NAME=`: TOML, or else bare text. `none` removes a key."""
    try:
        [value] = read_toml(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text.isascii() and is_number(text) and "," not in text:  # people write .5 and 5., which TOML does not
            return float(text)
        return None if text == "none" else text
    return value


def plain_value(value: Setting) -> Setting:
    """A private copy of a value from Python, in the types that TOML gives."""
    if type(value) in (float, int, str):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(entry) for entry in value]
    if hasattr(value, "__array__"):
        array = np.array(with_gaps(value))
        return array.tolist() if array.size <= 3 or array.dtype.kind not in "biuf" else array
    return str(value) if isinstance(value, PathLike) else value


def is_plain_number(value: Setting) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


def with_numbers(model: Contents, given: Source, changes: Mapping[str, Setting]) -> dict[str, Setting] | None:
    """The parts of a model that are new, if the changes only put numbers where numbers stood. Otherwise None."""
    tables = {"parameters": model.parameters, "initial": model.initial}
    changed: dict[str, dict[str, Entry]] = {}
    settings = {}
    for dotted, value in changes.items():
        title, _, name = dotted.partition(".")
        entries = tables.get(title, {})
        if is_plain_number(value) and title == "run" and name in RunSettings.annotations():
            settings[name] = value
        elif is_plain_number(value) and name in entries and isinstance(entries[name].value, float):
            entry = replace(entries[name], value=float(value), place=given.place((title, name)))
            changed.setdefault(title, {})[name] = entry
        else:
            return None
    parts: dict[str, Setting] = {title: MappingProxyType({**tables[title], **changed[title]}) for title in changed}
    if settings:
        kept = {name: getattr(model.run, name) for name in model.run.given}
        parts["run"] = validated(RunSettings, kept | settings, given, ("run",))
    return parts
