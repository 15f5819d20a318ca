"""The keys of a model file, and the plain types of their values."""

from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mottle.errors import suggest
from mottle.model.method_names import AUTO
from mottle.model.source import Key, Source
from mottle.model.toml import Setting
from mottle.tables import Reading

Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    """A table of the file. It takes no unknown key, and converts no value from another type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class Document(Section):
    """The top of the file. Its tables are checked later, each by its own schema."""

    name: str = ""
    description: str = ""
    source: str = ""
    equations: str
    parameters: dict[str, Setting] = {}
    space: dict[str, Setting] = {}
    initial: dict[str, Setting]
    measures: dict[str, Setting] = {}
    events: list[dict[str, Setting]] = []
    run: dict[str, Setting] = {}


class TableKeys(Section):
    """The keys that say how to read a data table whose format is ambiguous."""

    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    sheet: str | None = None
    encoding: str | None = None

    @property
    def reading(self) -> Reading:
        return Reading(self.decimal, self.dates, self.sheet, self.encoding)


class SpaceKeys(TableKeys):
    """The keys of [space]."""

    cells: Annotated[list[Annotated[int, Field(gt=0)]], Field(min_length=1, max_length=3)] | None = None
    size: list[Setting] | None = None
    origin: list[Setting] | None = None
    geometry: str | None = None
    network: str | None = None
    directed: bool | None = None
    matrix: Setting = None
    mask: Setting = None
    growth: Setting = None
    boundary: Setting = None


class ValueKeys(TableKeys):
    """The keys of a parameter or a start that is written as a table."""

    value: Setting = None
    range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    about: str = ""
    file: str | None = None
    column: str | None = None
    channel: Literal["red", "green", "blue", "alpha", "grey"] | None = None
    variable: str | None = None
    time: str | None = None
    start: Setting = None
    between: Literal["linear", "step"] | None = None
    repeat: Positive | None = None


class EventKeys(Section):
    """The keys of one of the [[events]]."""

    at: Setting = None
    every: Setting = None
    when: Setting = None
    after: Setting = None
    set: Annotated[dict[str, Setting], Field(min_length=1)] = {}
    stop: bool = False


class RunSettings(Section):
    """The keys of [run], with their defaults. `method_names.py` says which methods there are."""

    until: Annotated[float, Field(ge=0)] = 100.0
    method: str = AUTO
    dt: Positive | None = None
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-6
    absolute_tolerance: Positive = 1e-12
    save: list[str] = []
    frames: Annotated[int, Field(ge=2, le=10**8)] = 101
    seed: Annotated[int, Field(ge=0, lt=2**53)] = 0
    precision: Literal["double", "single"] = "double"


S = TypeVar("S", bound=Section)
_HOMES: dict[str, type[Section]] = {
    "at the top of the file": Document,
    "in [run]": RunSettings,
    "in [space]": SpaceKeys,
}
_MISSING = {
    "equations": 'Add them above the first [section], as in equations = "du/dt = -u".',
    "initial": "Add a section [initial], with a line such as u = 1.",
}
_EXPECTED = {
    "too_short": "has too few entries",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table of names and values",
}


def validated(schema: type[S], table: dict[str, Setting], source: Source, key: Key = ()) -> S:
    """Check one table of the file, and explain its first mistake."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing; the misspelling is the one to tell.
        mistake = min(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
    name = str(mistake["loc"][0])
    kind = mistake["type"]
    if kind == "extra_forbidden":
        homes = [f"It belongs {home}." for home, other in _HOMES.items() if name in other.model_fields]
        message = f"unknown key '{name}'. {homes[0] if homes else suggest(name, schema.model_fields)}"
    elif kind == "missing":
        inside = [title for title, entry in table.items() if isinstance(entry, dict) and name in entry]
        if inside:
            raise source.error(f"'{name}' is inside [{inside[0]}]. Move it above every [section].", (inside[0], name))
        message = f"'{name}' is missing. {_MISSING[name]}"
    elif (name, kind) == ("events", "list_type"):
        message = "each event has its own header with double brackets: [[events]]."
    else:
        expected = _EXPECTED.get(kind, mistake["msg"].replace("Input should", "must").replace("List should", "must"))
        expected = expected.replace("valid integer", "whole number").replace("valid ", "")
        message = f"'{name}' {expected.partition(' after validation')[0]}. It is {mistake['input']!r:.60}."
    raise source.error(message, (*key, *mistake["loc"]))
