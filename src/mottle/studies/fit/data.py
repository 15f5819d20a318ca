"""The data as one list of values, each with its time, its place and what it observes."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mottle.errors import ModelError, ModelWarning, Place, suggest
from mottle.language.syntax import Formula
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.studies.fit.columns import Roles, observation
from mottle.studies.fit.sensitivity import observed_system
from mottle.tables import Reading, Table, read_bytes, read_table
from mottle.tables.numbers import value_of

_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0, "year": 365.25}


@dataclass(frozen=True, eq=False)
class Data:
    """Value n observes `formulas[columns[n]]`. Values are in order of time. One of the whole space has NaN as place."""

    titles: list[str]
    formulas: list[Formula]
    indexed: bool
    times: Array
    columns: NDArray[np.intp]
    places: Array
    values: Array
    spreads: Array  # the relative standard deviation of each
    rows: NDArray[np.intp]  # of the table
    table: Table

    def __len__(self) -> int:
        return len(self.times)

    def only(self, chosen: Any) -> "Data":
        names = ("times", "columns", "places", "values", "spreads", "rows")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def refuse(self, wrong: Any, message: str) -> None:
        """Stop at the first value that is wrong, if there is one."""
        if np.any(wrong):
            raise ModelError(message, self.table.place(int(self.rows[wrong].min())))


def as_table(data: Any, titles: list[str], reading: Reading) -> Table:
    if isinstance(data, str | PathLike):
        return read_table(read_bytes(Path(data)), str(data), titles, reading)
    data = data.to_dataframe() if hasattr(data, "to_dataframe") else data  # xarray
    if hasattr(data, "reset_index") and (any(data.index.names) or data.index.dtype.kind in "mM"):  # pandas
        data = data.reset_index()
    if not hasattr(data, "items"):
        raise ModelError(f"the data must be a path, a data frame or a dict of columns, not {type(data).__name__}.")
    reading.check(Place("<data>"))
    return Table.of(data, "<data>", reading)


def model_times(table: Table, column: int, start: object, unit: str | None) -> tuple[Array, float | None]:
    """The model's time in each row; and for dates, its start in seconds since 1970."""
    times, first = table.times(column, start)
    if unit is not None and first is None:
        raise ModelError("--unit turns dates into the model's time, but these times are numbers. Remove it.")
    if (unit := str(unit or "day").removesuffix("s")) not in _DAYS:
        raise ModelError(f"'{unit}' is not a unit of time. {suggest(unit, _DAYS)}")
    if (times < 0).any():
        message = "this time is before the start of the model. Give an earlier --start."
        raise ModelError(message, table.place(int(np.argmax(times < 0)), column))
    return times / _DAYS[unit], first


def read_data(table: Table, model: Model, roles: Roles, times: Array, spreads: Mapping[int, Array]) -> Data:
    places, nodes = _places(table, model, roles), model.space.network.nodes if model.space.network else ()
    formulas, parts = dict(roles.observed), []
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # about the file's run, not the data's
        outputs = observed_system(model, list(formulas.values())).saved.values()
    for number, (column, output) in enumerate(zip(formulas, outputs, strict=True)):
        title, here, values = table.header[column], places.copy(), np.array(table.numbers(column, gaps=True))
        rows = np.flatnonzero(~np.isnan(values))
        if not len(rows):
            raise ModelError(f"the column '{title}' holds no values. Fill it in, or leave it out.", Place(table.name))
        if output.uniform or not model.space.shape:
            here[:] = np.nan
            if roles.places:  # a long table repeats a value of the whole space at each place
                rows = rows[np.unique(np.stack([times[rows], values[rows]]), axis=1, return_index=True)[1]]
        elif title in nodes and not roles.places:
            here[:] = nodes.index(title)
        elif not roles.places and column not in roles.stated:
            formulas[column] = observation(model, title, f"mean({formulas[column].text})")  # as `run` writes it
        elif np.isnan(here[rows]).any():
            wanted = "node" if nodes else ", ".join("xyz"[: model.space.axes])
            raise ModelError(
                f"'{title}' observes {formulas[column].text}, which varies in space, but this row has no place. "
                f"Give it in columns ({wanted}), or observe total(...), mean(...) or at(...).",
                table.place(int(rows[np.isnan(here[rows]).any(axis=1).argmax()])),
            )
        spread = spreads[column][rows] if column in spreads else np.ones(len(rows))
        parts.append((times[rows], np.full(len(rows), number), here[rows], values[rows], spread, rows))
    joined: list[Any] = [np.concatenate(part) for part in zip(*parts, strict=True)]
    data = Data([table.header[n] for n in formulas], list(formulas.values()), roles.indexed, *joined, table)  # type: ignore[call-arg]
    data.refuse(~(data.spreads > 0), "a standard deviation must be above 0. Fill it in, or leave the value out.")
    if model.discrete:
        message = "a map moves in whole steps, but this time is not whole. Give another --start or --unit."
        data.refuse(np.abs(data.times - data.times.round()) > 1e-9, message)
        data = replace(data, times=data.times.round())
    return data.only(np.argsort(data.times, kind="stable"))


def read_spread(table: Table, text: str) -> Array:
    """One standard deviation for all rows, or the column that has one for each."""
    number = value_of(text) if table.find(text) is None else None
    return np.array(table.numbers(table.column(text), gaps=True) if number is None else [number] * len(table.rows))


def _places(table: Table, model: Model, roles: Roles) -> Array:
    network = model.space.network
    if not roles.places:
        return np.full((len(table.rows), len(model.space.shape)), np.nan)
    if network is None or table.header[roles.places[0]] == "i":
        return np.transpose([table.numbers(column, gaps=True) for column in roles.places])
    [column] = roles.places
    index, cells = {node: float(n) for n, node in enumerate(network.nodes)}, table.texts(column)
    places = np.array([[index.get(cell, np.nan)] for cell in cells])
    if (unknown := np.isnan(places[:, 0]) & ~table.gaps(column)).any():
        name = cells[row := int(unknown.argmax())]
        raise ModelError(f"'{name}' is not a node. {suggest(name, network.nodes[:2000])}", table.place(row, column))
    return places
