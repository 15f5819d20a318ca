"""What each column of the data is: the time, a place, or an observation of the model."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from mottle.errors import ModelError, Place, listing
from mottle.language.syntax import Formula
from mottle.language.typography import plain
from mottle.language.vocabulary import INDICES, POSITIONS
from mottle.model.checks import check
from mottle.model.model import Model
from mottle.tables import Table, folded, is_number
from mottle.tables.dates import is_date

Pairs = Mapping[str, object] | Iterable[str] | str | None
_CLOCKS = ("t", "time")
_CALENDARS = ("date", "datetime", "timestamp", "day", "week", "month", "year", "hour", "minute", "step", "generation")
_NODES = ("node", "name", "place", "patch", "site")


@dataclass(frozen=True)
class Roles:
    """Columns by number. `indexed` says that the places are cell indices or nodes, not coordinates."""

    time: int
    places: list[int]
    indexed: bool
    observed: dict[int, Formula]
    stated: frozenset[int]  # the observations that the user named


def read_pairs(given: Pairs, option: str, usage: str) -> dict[str, str]:
    """COLUMN=TEXT, as options or as a mapping."""
    if isinstance(given, Mapping):
        return {str(title): str(text) for title, text in given.items()}
    pairs: dict[str, str] = {}
    for pair in given if isinstance(given, Iterable) and not isinstance(given, str) else [given] if given else []:
        title, _, text = (part.strip() for part in str(pair).partition("="))
        if not (title and text) or title in pairs:
            raise ModelError(f"{option} takes {usage}, once for each column. It got '{pair}'.")
        pairs[title] = text
    return pairs


def likely_titles(model: Model, observe: Mapping[str, str], time: str | None) -> list[str]:
    """Those by which the header is told from a title above it."""
    return [*([time] if time else [*_CLOCKS, *_CALENDARS]), *(observe or _observable(model))]


def read_roles(table: Table, model: Model, observe: Mapping[str, str], time: str | None, others: set[int]) -> Roles:
    """`others` are the columns that have some other use."""
    if not table.header:
        raise ModelError("the data have no header. Add a first row that names the columns.", Place(table.name))
    observed = {table.column(title): observation(model, title, text) for title, text in observe.items()}
    if len(observed) < len(observe):
        raise ModelError("--observe names one column twice. Give it once.")
    taken, names = {*observed, *others}, _observable(model)
    # A name that the model declares wins, in its own letter case.
    declared = {n for n, title in enumerate(table.header) if plain(title) in names}
    clock = table.column(time) if time else _time_column(table, taken | declared, names)
    if clock in observed:
        raise ModelError(f"'{table.header[clock]}' cannot be both the time and an observation. Choose another.")
    places, indexed = _place_columns(table, model, taken | declared | {clock})
    stated = frozenset(observed)
    for n, title in enumerate(table.header):
        alike = [plain(title)] if n in declared else [name for name in names if folded(name) == folded(plain(title))]
        if n not in declared:  # beside a column u, a column U is something else
            alike = [name for name in alike if name not in map(plain, table.header)]
        if alike and not observe and n not in {clock, *places, *taken}:
            if len(alike) > 1:
                hint = f"Say which, as in --observe {title}={alike[0]}."
                raise ModelError(f"the column '{title}' may be {listing(alike, 'or')}. {hint}", Place(table.name))
            observed[table.column(title)] = observation(model, title, alike[0])
    if not observed:
        title = next((title for n, title in enumerate(table.header) if n not in {clock, *places}), "COLUMN")
        raise ModelError(
            f"no column is named like a species or a measure ({listing(names)}). "
            f'Say what was observed, as in --observe "{title}={model.species[0]}".',
            Place(table.name),
        )
    return Roles(clock, places, indexed, observed, stated)


def observation(model: Model, title: str, text: str) -> Formula:
    """An expression, checked as a measure would be."""
    formula = Formula.parse(text, (Place(f"--observe {title}", text=text),))
    check(replace(model, measures={**model.measures, "#observed": formula}))
    return formula


def _observable(model: Model) -> list[str]:
    return list(dict.fromkeys([*model.species, *model.measures, *model.named]))


def _time_column(table: Table, taken: set[int], names: list[str]) -> int:
    words = {n: folded(title) for n, title in enumerate(table.header) if n not in taken and not table.numbers_rows(n)}
    whole = [[n for n, word in words.items() if word.removesuffix("s") in titles] for titles in (_CLOCKS, _CALENDARS)]
    # Failing those, one like "Time (days)" or "week ending"; or dates under any title.
    begun = [n for n, word in words.items() if re.split(r"[\W_]", word)[0].removesuffix("s") in _CLOCKS + _CALENDARS]
    dated = [n for n in words if is_date(table.rows[0, n]) and not is_number(table.rows[0, n])]
    for found in (*whole, begun, dated):
        if len(found) == 1:
            return found[0]
        if found:
            choices = listing((f"'{table.header[n]}'" for n in found), "or")
            raise ModelError(f"the time may be in {choices}. Say which with --time.", Place(table.name))
    rest = [n for n, word in words.items() if word not in {*POSITIONS, *INDICES, *_NODES, *map(folded, names)}]
    if len(rest) != 1:
        raise ModelError("it is unclear which column is the time. Name it with --time.", Place(table.name))
    return rest[0]


def _place_columns(table: Table, model: Model, taken: set[int]) -> tuple[list[int], bool]:
    space = model.space
    free = {folded(title): n for n, title in reversed(list(enumerate(table.header))) if n not in taken}
    if space.network:
        nodes = set(space.network.nodes)
        worded = [n for n in free.values() if table.rows[0, n] in nodes and not table.rows[0, n].isdecimal()]
        titled = [free[title] for title in _NODES if title in free]
        numbered = [n for title, n in free.items() if title == "i" == table.header[n]]
        return (titled or worded or numbered)[:1], True
    for names, indexed in ((POSITIONS, False), (INDICES, True)):
        found = {name: free.get(f"cell_{name}", free.get(name)) for name in names[: space.axes]}
        columns = [n for n in found.values() if n is not None]
        if columns and len(columns) == space.axes:
            return columns, indexed
        if columns and not indexed:
            lacking = listing(name for name, n in found.items() if n is None)
            raise ModelError(f"a place needs {listing(found)}. Add a column {lacking}.", Place(table.name))
    return [], False
