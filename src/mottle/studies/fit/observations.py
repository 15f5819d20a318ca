"""The data as one list of values, each with its time, its place and what it observes."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mottle.errors import ModelError, ModelWarning, Place, suggest
from mottle.language.syntax import Formula
from mottle.model.model import Model
from mottle.numerics.arrays import Array, BoolArray, IndexArray
from mottle.studies.fit.columns import ColumnRoles, parse_observation
from mottle.studies.fit.sensitivity import observed_system
from mottle.tables import Table

_WHOLE_STEP = 1e-9  # a map's time may miss a whole number by this much, as it may after a division by its unit
_MOST_SUGGESTED_NODES = 2000  # the names among which a misspelt one is looked for


@dataclass(frozen=True, eq=False)
class Observations:
    """The observed values in order of time. Each array has an entry for each value.

    Value n comes from the observed column number `columns[n]`, which has a title and observes a formula.
    """

    titles: list[str]
    formulas: list[Formula]
    indexed: bool  # the places are cell indices or nodes, not coordinates
    times: Array
    columns: IndexArray
    places: Array  # by value and axis; NaN for a value of the whole space
    values: Array
    deviations: Array  # the standard deviations, of which only the ratios count
    rows: IndexArray  # in the table, for messages
    table: Table

    def __len__(self) -> int:
        return len(self.times)

    def only(self, chosen: BoolArray | IndexArray) -> "Observations":
        """Some of the values, or all of them in another order."""
        names = ("times", "columns", "places", "values", "deviations", "rows")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def refuse(self, wrong: BoolArray | np.bool_, message: str) -> None:
        """Raise an error that points to the first row with a wrong value, if there is one."""
        if np.any(wrong):
            raise ModelError(message, self.table.place(int(self.rows[wrong].min())))


@dataclass(frozen=True, eq=False)
class _Column:
    """The values of one observed column, without its gaps. The arrays are as in `Observations`."""

    formula: Formula
    rows: IndexArray
    places: Array
    values: Array


def read_observations(
    table: Table, model: Model, roles: ColumnRoles, times: Array, deviations: Mapping[int, Array]
) -> Observations:
    """Gather the observed columns. `times`, and the `deviations` of any column, have an entry for each row."""
    places = _places(table, model, roles)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # about the file's run, not the data's
        expressions = observed_system(model, list(roles.observed.values())).saved.values()
    columns = {}
    for n, expr in zip(roles.observed, expressions, strict=True):
        varies = bool(model.space.shape) and not expr.uniform
        columns[n] = _read_column(table, model, roles, n, varies, times, places)
    rows = np.concatenate([column.rows for column in columns.values()])
    equal = np.ones(len(times))
    data = Observations(
        titles=[table.header[n] for n in columns],
        formulas=[column.formula for column in columns.values()],
        indexed=roles.indexed,
        times=times[rows],
        columns=np.repeat(np.arange(len(columns)), [len(column.rows) for column in columns.values()]),
        places=np.concatenate([column.places for column in columns.values()]),
        values=np.concatenate([column.values for column in columns.values()]),
        deviations=np.concatenate([deviations.get(n, equal)[column.rows] for n, column in columns.items()]),
        rows=rows,
        table=table,
    )
    data.refuse(~(data.deviations > 0), "a standard deviation must be above 0. Fill it in, or leave the value out.")
    if model.discrete:
        message = "a map moves in whole steps, but this time is not whole. Give another --start or --unit."
        data.refuse(np.abs(data.times - data.times.round()) > _WHOLE_STEP, message)
        data = replace(data, times=data.times.round())
    return data.only(np.argsort(data.times, kind="stable"))


def _read_column(
    table: Table, model: Model, roles: ColumnRoles, column: int, varies: bool, times: Array, places: Array
) -> _Column:
    """Read one observed column. If its formula `varies` in space, each value needs a place, or else is a mean."""
    title = table.header[column]
    formula = roles.observed[column]
    nodes = model.space.network.nodes if model.space.network else ()
    values = np.array(table.numbers(column, gaps=True))
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise ModelError(f"the column '{title}' holds no values. Fill it in, or leave it out.", Place(table.name))
    if not varies:
        places = np.full_like(places, np.nan)
        if roles.places:  # a long table repeats a value of the whole space at each place
            _, distinct = np.unique(np.stack([times[rows], values[rows]]), axis=1, return_index=True)
            rows = rows[distinct]
    elif title in nodes and not roles.places:
        places = np.full_like(places, nodes.index(title))
    elif not roles.places and column not in roles.stated:
        formula = parse_observation(model, title, f"mean({formula.text})")  # as `run` writes it
    elif np.isnan(places[rows]).any():
        wanted = "node" if nodes else ", ".join("xyz"[: model.space.axes])
        unplaced = rows[np.isnan(places[rows]).any(axis=1)]
        raise ModelError(
            f"'{title}' observes {formula.text}, which varies in space, but this row has no place. "
            f"Give it in columns ({wanted}), or observe total(...), mean(...) or at(...).",
            table.place(int(unplaced[0])),
        )
    return _Column(formula, rows, places[rows], values[rows])


def _places(table: Table, model: Model, roles: ColumnRoles) -> Array:
    """The place of each row, by row and axis; NaN where it has none. A node's place is its number."""
    network = model.space.network
    if not roles.places:
        return np.full((len(table.rows), len(model.space.shape)), np.nan)
    if network is None or table.header[roles.places[0]] == "i":
        return np.transpose([table.numbers(column, gaps=True) for column in roles.places])
    [column] = roles.places
    numbers = {node: float(n) for n, node in enumerate(network.nodes)}
    names = table.texts(column)
    places = np.array([[numbers.get(name, np.nan)] for name in names])
    unknown = np.isnan(places[:, 0]) & ~table.gaps(column)
    if unknown.any():
        row = int(unknown.argmax())
        hint = suggest(names[row], network.nodes[:_MOST_SUGGESTED_NODES])
        raise ModelError(f"'{names[row]}' is not a node. {hint}", table.place(row, column))
    return places
