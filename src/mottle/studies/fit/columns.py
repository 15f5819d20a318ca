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

Pairs = Mapping[str, object] | Iterable[str] | str | None  # a text for each column: a mapping, or COLUMN=TEXT

_TIME_TITLES = ("t", "time")
_DATE_TITLES = ("date", "datetime", "timestamp", "day", "week", "month", "year", "hour", "minute", "step", "generation")
_NODE_TITLES = ("node", "name", "place", "patch", "site")


@dataclass(frozen=True)
class ColumnRoles:
    """The columns of a table that a fit uses, each by its number."""

    time: int
    places: list[int]  # one for each axis, or none
    indexed: bool  # the places are cell indices or nodes, not coordinates
    observed: dict[int, Formula]
    stated: frozenset[int]  # the observations that the user named; the others were found by their titles


def read_pairs(given: Pairs, option: str, usage: str) -> dict[str, str]:
    """The text that an option gives for each column. `usage` shows its form in a message."""
    if isinstance(given, Mapping):
        return {str(title): str(text) for title, text in given.items()}
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given] if given else []
    pairs: dict[str, str] = {}
    for pair in given:
        title, _, text = (part.strip() for part in str(pair).partition("="))
        if not (title and text) or title in pairs:
            raise ModelError(f"{option} takes {usage}, once for each column. It got '{pair}'.")
        pairs[title] = text
    return pairs


def likely_titles(model: Model, observe: Mapping[str, str], time: str | None) -> list[str]:
    """The titles that the header probably has, by which it is told from any rows of text above it."""
    of_time = [time] if time else [*_TIME_TITLES, *_DATE_TITLES]
    return [*of_time, *(observe if observe else _observable_names(model))]


def read_roles(
    table: Table, model: Model, observe: Mapping[str, str], time: str | None, others: set[int]
) -> ColumnRoles:
    """Find the columns of the time, the places and the observations. `others` are those that have some other use."""
    if not table.header:
        raise ModelError("the data have no header. Add a first row that names the columns.", Place(table.name))
    stated = {table.column(title): parse_observation(model, title, text) for title, text in observe.items()}
    if len(stated) < len(observe):
        raise ModelError("--observe names one column twice. Give it once.")
    names = _observable_names(model)
    # A column with a name that the model declares, in the same letter case, is never taken for a time or a place.
    taken = {*stated, *others, *(n for n, title in enumerate(table.header) if plain(title) in names)}
    clock = table.column(time) if time else _time_column(table, taken, names)
    if clock in stated:
        raise ModelError(f"'{table.header[clock]}' cannot be both the time and an observation. Choose another.")
    places, indexed = _place_columns(table, model, taken | {clock})
    observed = stated if stated else _observations_by_title(table, model, {clock, *places, *others})
    if not observed:
        title = next((title for n, title in enumerate(table.header) if n not in {clock, *places}), "COLUMN")
        raise ModelError(
            f"no column is named like a species or a measure ({listing(names)}). "
            f'Say what was observed, as in --observe "{title}={model.species[0]}".',
            Place(table.name),
        )
    return ColumnRoles(clock, places, indexed, observed, frozenset(stated))


def parse_observation(model: Model, title: str, text: str) -> Formula:
    """Parse the expression that a column observes, and check it as a measure would be checked."""
    formula = Formula.parse(text, (Place(f"--observe {title}", text=text),))
    check(replace(model, measures={**model.measures, "#observed": formula}))
    return formula


def _observable_names(model: Model) -> list[str]:
    return list(dict.fromkeys([*model.species, *model.measures, *model.named]))


def _observations_by_title(table: Table, model: Model, taken: set[int]) -> dict[int, Formula]:
    """The columns that are named like a species, a measure or a named expression, each with that name as formula."""
    names = _observable_names(model)
    titles = [plain(title) for title in table.header]
    unclaimed = [name for name in names if name not in titles]  # beside a column u, a column U is something else
    observed = {}
    for n, title in enumerate(table.header):
        if n in taken:
            continue
        alike = [titles[n]] if titles[n] in names else [name for name in unclaimed if folded(name) == folded(titles[n])]
        if len(alike) > 1:
            hint = f"Say which, as in --observe {title}={alike[0]}."
            raise ModelError(f"the column '{title}' may be {listing(alike, 'or')}. {hint}", Place(table.name))
        if alike:
            observed[table.column(title)] = parse_observation(model, title, alike[0])
    return observed


def _time_column(table: Table, taken: set[int], names: list[str]) -> int:
    """The column of the time, by the surest sign that any column shows; or else the only one that is left."""
    words = {n: folded(title) for n, title in enumerate(table.header) if n not in taken and not table.numbers_rows(n)}
    first_words = {n: re.split(r"[\W_]", word)[0] for n, word in words.items()}  # of "Time (days)" or "week ending"
    by_sign = (
        [n for n in words if words[n].removesuffix("s") in _TIME_TITLES],
        [n for n in words if words[n].removesuffix("s") in _DATE_TITLES],
        [n for n in words if first_words[n].removesuffix("s") in _TIME_TITLES + _DATE_TITLES],
        [n for n in words if is_date(table.rows[0, n]) and not is_number(table.rows[0, n])],
    )
    for found in by_sign:
        if len(found) == 1:
            return found[0]
        if found:
            choices = listing((f"'{table.header[n]}'" for n in found), "or")
            raise ModelError(f"the time may be in {choices}. Say which with --time.", Place(table.name))
    rest = [n for n, word in words.items() if word not in {*POSITIONS, *INDICES, *_NODE_TITLES, *map(folded, names)}]
    if len(rest) != 1:
        raise ModelError("it is unclear which column is the time. Name it with --time.", Place(table.name))
    return rest[0]


def _place_columns(table: Table, model: Model, taken: set[int]) -> tuple[list[int], bool]:
    """The columns that give a place, and whether they hold indices or nodes instead of coordinates."""
    space = model.space
    # Of two columns with one title, the first counts.
    free = {folded(title): n for n, title in reversed(list(enumerate(table.header))) if n not in taken}
    if space.network:
        return _node_column(table, set(space.network.nodes), free), True
    for names, indexed in ((POSITIONS, False), (INDICES, True)):
        found = {name: free.get(f"cell_{name}", free.get(name)) for name in names[: space.axes]}
        columns = [n for n in found.values() if n is not None]
        if columns and len(columns) == space.axes:
            return columns, indexed
        if columns and not indexed:
            lacking = listing(name for name, n in found.items() if n is None)
            raise ModelError(f"a place needs {listing(found)}. Add a column {lacking}.", Place(table.name))
    return [], False


def _node_column(table: Table, nodes: set[str], free: Mapping[str, int]) -> list[int]:
    """The column of nodes, if there is one: titled as such, or starting with a node's name, or the index i."""
    titled = [free[title] for title in _NODE_TITLES if title in free]
    named = [n for n in free.values() if table.rows[0, n] in nodes and not table.rows[0, n].isdecimal()]
    numbered = [n for n in free.values() if table.header[n] == "i"]
    return [*titled, *named, *numbered][:1]
