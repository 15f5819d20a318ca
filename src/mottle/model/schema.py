"""The keys of a model file, and the plain types of their values."""

from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Annotated, Literal, Self, TypeVar

from mottle.errors import ModelError, suggest
from mottle.model.annotations import Bounds, Mismatch, checked
from mottle.model.method_names import AUTO
from mottle.model.source import Key, Source
from mottle.model.toml import Setting
from mottle.tables import Reading

Positive = Annotated[float, Bounds(above=0)]


@dataclass(frozen=True, kw_only=True)
class Section:
    """A table of the file, with a field for each of its keys. Those that are not `given` have their defaults."""

    given: frozenset[str] = field(default=frozenset(), repr=False, compare=False)

    @classmethod
    @cache
    def annotations(cls) -> dict[str, object]:
        """The type of each key."""
        return {key.name: key.type for key in fields(cls) if key.name != "given"}

    def updated(self, **changes: Setting) -> Self:
        """A copy in which these keys are given. Their values are not checked."""
        return replace(self, given=self.given.union(changes), **changes)


@dataclass(frozen=True, kw_only=True)
class Document(Section):
    """The top of the file. Its tables are checked later, each by its own schema."""

    name: str = ""
    description: str = ""
    source: str = ""
    equations: str
    parameters: dict[str, Setting] = field(default_factory=dict)
    space: dict[str, Setting] = field(default_factory=dict)
    initial: dict[str, Setting]
    measures: dict[str, Setting] = field(default_factory=dict)
    events: list[dict[str, Setting]] = field(default_factory=list)
    run: dict[str, Setting] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class TableKeys(Section):
    """The keys that say how to read a data table whose format is ambiguous."""

    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    sheet: str | None = None
    encoding: str | None = None

    @property
    def reading(self) -> Reading:
        return Reading(self.decimal, self.dates, self.sheet, self.encoding)


@dataclass(frozen=True, kw_only=True)
class SpaceKeys(TableKeys):
    """The keys of [space]."""

    cells: Annotated[list[Annotated[int, Bounds(above=0)]], Bounds(least=1, most=3)] | None = None
    size: list[Setting] | None = None
    origin: list[Setting] | None = None
    geometry: str | None = None
    network: str | None = None
    directed: bool | None = None
    matrix: Setting = None
    mask: Setting = None
    growth: Setting = None
    boundary: Setting = None


@dataclass(frozen=True, kw_only=True)
class ValueKeys(TableKeys):
    """The keys of a parameter or a start that is written as a table."""

    value: Setting = None
    range: Annotated[list[float], Bounds(least=2, most=2)] | None = None
    about: str = ""
    file: str | None = None
    column: str | None = None
    channel: Literal["red", "green", "blue", "alpha", "grey"] | None = None
    variable: str | None = None
    time: str | None = None
    start: Setting = None
    between: Literal["linear", "step"] | None = None
    repeat: Positive | None = None


@dataclass(frozen=True, kw_only=True)
class EventKeys(Section):
    """The keys of one of the [[events]]."""

    at: Setting = None
    every: Setting = None
    when: Setting = None
    after: Setting = None
    set: Annotated[dict[str, Setting], Bounds(least=1)] = field(default_factory=dict)
    stop: bool = False


@dataclass(frozen=True, kw_only=True)
class RunSettings(Section):
    """The keys of [run], with their defaults. `method_names.py` says which methods there are."""

    until: Annotated[float, Bounds(least=0)] = 100.0
    method: str = AUTO
    dt: Positive | None = None
    tolerance: Annotated[float, Bounds(above=0, below=1)] = 1e-6
    absolute_tolerance: Positive = 1e-12
    save: list[str] = field(default_factory=list)
    frames: Annotated[int, Bounds(least=2, most=10**8)] = 101
    seed: Annotated[int, Bounds(least=0, below=2**53)] = 0
    precision: Literal["double", "single"] = "double"


S = TypeVar("S", bound=Section)
_HOMES: dict[str, type[Section]] = {
    "at the top of the file": Document,
    "in [run]": RunSettings,
    "in [space]": SpaceKeys,
}
_REQUIRED = {
    "equations": 'Add them above the first [section], as in equations = "du/dt = -u".',
    "initial": "Add a section [initial], with a line such as u = 1.",
}


def validated(schema: type[S], table: dict[str, Setting], source: Source, key: Key = ()) -> S:
    """Check one table of the file, and explain its first mistake."""
    known = schema.annotations()
    # A misspelt key also leaves the right one missing; the misspelling is the one to tell.
    for name in table:
        if name not in known:
            homes = [f"It belongs {home}." for home, other in _HOMES.items() if name in other.annotations()]
            raise source.error(f"unknown key '{name}'. {homes[0] if homes else suggest(name, known)}", (*key, name))
    values = {}
    for name, annotation in known.items():
        if name in table:
            values[name] = _checked_key(name, table[name], annotation, source, key)
        elif schema is Document and name in _REQUIRED:
            raise _missing(name, table, source)
    return schema(given=frozenset(table), **values)


def _checked_key(name: str, value: Setting, annotation: object, source: Source, key: Key) -> Setting:
    if name == "events" and not isinstance(value, list):
        raise source.error("each event has its own header with double brackets: [[events]].", (*key, name))
    try:
        return checked(value, annotation, (*key, name))
    except Mismatch as mismatch:
        raise source.error(f"'{name}' {mismatch}", mismatch.path) from None


def _missing(name: str, document: dict[str, Setting], source: Source) -> ModelError:
    for title, entry in document.items():
        if isinstance(entry, dict) and name in entry:
            return source.error(f"'{name}' is inside [{title}]. Move it above every [section].", (title, name))
    return source.error(f"'{name}' is missing. {_REQUIRED[name]}", (name,))
