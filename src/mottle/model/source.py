"""What the user gave: the TOML text, overrides and data files, and where in them each setting stands."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

import numpy as np

from mottle.errors import ModelError, Place
from mottle.language.syntax import Formula
from mottle.model.rule_forms import is_rule
from mottle.model.toml import Key, Setting, key_places, read_document
from mottle.tables import Reading, Table, read_bytes, read_table

__all__ = ["Key", "Source", "enclosing_keys"]


@dataclass(frozen=True, eq=False)
class Source:
    """All that is needed to build a model again, anywhere.

    `files` holds the data files read so far. With no `folder`, no other file can be read.
    """

    text: str
    name: str
    folder: Path | None
    overrides: Mapping[str, Setting] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)

    def settings(self) -> dict[str, Setting]:
        """The file's tables with the overrides applied. An override of None removes its key."""
        settings = read_document(self.text, self.name)
        for dotted, value in self.overrides.items():
            settings = _replaced(settings, dotted.split("."), value, self.place(tuple(dotted.split("."))))
        return settings

    def read(self, path: str, key: Key) -> bytes:
        if path not in self.files:
            if self.folder is None:
                raise self.error(f"this model has no folder to read '{path}' from. Load it from its file.", key)
            self.files[path] = read_bytes(self.folder / path, self.place(key))
        return self.files[path]

    def table(self, path: str, key: Key, titles: Collection[str] = (), reading: Reading | None = None) -> Table:
        return read_table(self.read(path, key), path, titles, reading)

    def place(self, key: Key) -> Place:
        """Where a setting was made; or, if it is absent, the nearest table that would hold it."""
        # A change to a table drops the earlier ones within it, so the innermost change is the latest.
        for dotted in reversed(enclosing_keys(".".join(map(str, key)))):
            if dotted in self.overrides:
                target, value = dotted.removeprefix("parameters."), self.overrides[dotted]
                return Place(f"{self.name}, --set {target}", text=value if isinstance(value, str) else "")
        found = key_places(self.text, self.name)
        return next((found[key[:n]] for n in range(len(key), 0, -1) if key[:n] in found), Place(self.name))

    def places(self, text: str, key: Key) -> tuple[Place, ...]:
        """Where each line of a string value stands."""
        first, lines = self.place(key), _lines(self.text)
        if first.line is None:
            return tuple(Place(first.file, text=line) for line in text.split("\n"))
        # TOML drops a line end that comes straight after the opening quotes.
        row = first.line - (not first.text.rstrip().endswith(('"""', "'''", "“", "”")))
        places = []
        for line in text.split("\n"):
            row = min(row, len(lines) - 1)
            places.append(Place(self.name, row + 1, lines[row] if line in lines[row] else line))
            while lines[row].rstrip().endswith("\\") and row + 1 < len(lines):
                row += 1
            row += "\\n" not in lines[row]
        return tuple(places)

    def formula(self, value: object, key: Key) -> Formula:
        """A number or an expression."""
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise self.error(f"'{key[-1]}' must be a number, or an expression in quotes.", key)
        if not isinstance(value, str) and not abs(value) < 1e308:
            raise self.error(f"'{key[-1]}' must be a finite number.", key)
        text = value if isinstance(value, str) else repr(value)
        return Formula.parse(text, self.places(text, key))

    def difference(self, other: "Source", ignored: Key) -> str | None:
        """The first setting or data file that differs between two sources."""
        mine, theirs = (dict(_leaves(source.settings())) for source in (self, other))
        for key in mine | theirs:
            if key != ignored and not np.array_equal(np.asarray(mine.get(key)), np.asarray(theirs.get(key))):
                return ".".join(map(str, key))
        return next((path for path, content in self.files.items() if other.files.get(path, content) != content), None)

    def error(self, message: str, key: Key) -> ModelError:
        return ModelError(message, self.place(key))


def enclosing_keys(dotted: str) -> list[str]:
    """The dotted key of each table that holds a key, from the outermost; and last the key itself."""
    return list(accumulate(dotted.split("."), "{}.{}".format))


@lru_cache(maxsize=16)
def _lines(text: str) -> list[str]:
    return text.split("\n")


def _leaves(value: Setting, key: Key = ()) -> Iterator[tuple[Key, Setting]]:
    if isinstance(value, dict) or key == ("events",):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(inner, (*key, name))
    else:
        yield key, value


def _replaced(table: Setting, path: list[str], value: Setting, place: Place) -> Setting:
    """A copy of a table with the setting at this path replaced, or removed if the value is None."""
    head, *rest = path
    if isinstance(table, list) and head.isdecimal() and int(head) < len(table):
        changed = _replaced({head: table[int(head)]}, path, value, place)
        return [*table[: int(head)], *changed.values(), *table[int(head) + 1 :]]
    if not isinstance(table, dict):
        raise ModelError(f"there is no '{head}' inside this setting. Set the whole of it instead.", place)
    old = table.get(head, {})
    if rest and head == "boundary" and is_rule(old):
        old = {"all": old}
    if rest:
        return table | {head: _replaced(old, rest, value, place)}
    if value is None:
        return {key: entry for key, entry in table.items() if key != head}
    if isinstance(old, dict) and old.keys() & {"range", "about"} and not isinstance(value, dict):
        value = {key: old[key] for key in ("range", "about") if key in old} | {"value": value}
    return table | {head: value}
