"""Writing other settings into a model's text, while keeping its comments and layout."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import tomlkit

from mottle.model.toml import Setting, plain_key, read_toml, standard

Editable = Any  # one of tomlkit's tables or arrays, which keep their comments and layout


def rewritten(text: str, wanted: dict[str, Setting]) -> str:
    """The text of a model file, changed as little as will make it hold these settings, which are in TOML's types."""
    with suppress(ValueError, tomlkit.exceptions.TOMLKitError):
        document = tomlkit.parse(standard(text))
        _update(document, read_toml(text), wanted)
        for changed in (_as_typed(document.as_string(), text), document.as_string()):
            if read_toml(changed) == wanted:
                return changed
    return tomlkit.dumps(wanted)  # a layout that cannot take the changes is given up, but never a value


def _as_typed(changed: str, text: str) -> str:
    """Standard TOML, with the curly quotes and bare Greek keys of the user's own text put back."""
    typed = dict(zip(standard(text).split("\n"), text.split("\n"), strict=True))

    def bare(key: re.Match[str]) -> str:
        return key[0] if key[0] in text else key[1]

    return "\n".join(typed.get(line) or re.sub(r'"(\w+)"(?=\s*[=.\]])', bare, line) for line in changed.split("\n"))


def _update(table: Editable, old: Setting, new: Setting) -> None:
    """Edit a table that holds the `old` settings so that it holds the `new`, touching only what differs."""
    spelt = {plain_key(key): key for key in table} if isinstance(old, dict) else {}
    for key in spelt.keys() - (new.keys() if spelt else ()):
        del table[spelt[key]]
    entries: Iterable[tuple[Setting, Setting]] = new.items() if isinstance(new, dict) else enumerate(new)
    for key, value in entries:
        before: Setting = old.get(key) if isinstance(old, dict) else old[key]
        if before == value:
            continue
        alike = type(before) is type(value) and (
            isinstance(value, dict) or (key == "events" and len(before) == len(value))
        )
        if alike:
            _update(table[spelt.get(key, key)], before, value)
        elif isinstance(value, dict) and not isinstance(table, tomlkit.TOMLDocument):
            table[spelt.get(key, key)] = inline = tomlkit.inline_table()
            inline.update(value)
        else:
            table[spelt.get(key, key)] = value
