"""From the user's table and options to the observations, with an account of whatever was left out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mottle.errors import ModelError, Place, counted, listing, suggest
from mottle.model.model import Model
from mottle.model.values import Series
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import has_fixed_steps
from mottle.studies.fit.columns import ColumnRoles, Pairs, likely_titles, read_pairs, read_roles
from mottle.studies.fit.observations import Observations, read_observations
from mottle.tables import Reading, Table, read_bytes, read_table
from mottle.tables.dates import in_words
from mottle.tables.numbers import value_of

DataSource = Any  # a path, a dict of columns, or anything that acts like a data frame or an xarray dataset

_DAYS_IN = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0, "year": 365.25}
# Times that begin this many times their own span after t = 0, as years do, were probably meant to have a --start.
_LATE_BEGINNING = 10


@dataclass(frozen=True)
class Dataset:
    """The observations to fit, and what the user should be told of how they were read."""

    data: Observations
    clock: str  # what the model's time is, in words
    notes: list[str]
    warnings: list[str]


def read_dataset(
    model: Model,
    source: DataSource,
    reading: Reading,
    observe: Pairs,
    sd: Pairs,
    time: str | None,
    start: object,
    unit: str | None,
    until: float,
) -> Dataset:
    """Read the data up to the time `until`. The options are those of `fit`."""
    observed = read_pairs(observe, "--observe", "COLUMN=EXPRESSION")
    stated_deviations = read_pairs(sd, "--sd", "COLUMN=NUMBER")
    table = _as_table(source, likely_titles(model, observed, time), reading)
    deviation_columns = {n for n in map(table.find, stated_deviations.values()) if n is not None}
    roles = read_roles(table, model, observed, time, deviation_columns)
    _check_deviations(table, roles, stated_deviations)
    table = _without_blank_rows(table, roles)
    times, first_date = _model_times(table, roles.time, start, unit)
    deviations = {table.column(title): _read_deviations(table, text) for title, text in stated_deviations.items()}
    whole = read_observations(table, model, roles, times, deviations)
    data = _up_to(whole, until)

    notes = []
    if len(data) < len(whole):
        notes.append(f"The fit leaves out {counted(len(whole) - len(data), 'value')} after t = {until:g}.")
    used = {roles.time, *roles.places, *roles.observed, *deviation_columns}
    if unused := [f"'{title}'" for n, title in enumerate(table.header) if n not in used and not table.numbers_rows(n)]:
        notes.append(f"Not used: the {'columns' if len(unused) > 1 else 'column'} {listing(unused)}.")
    if has_fixed_steps(model):
        notes.append(
            f"The equations were solved accurately. A run with steps of dt = {model.run.dt:g} may differ a little."
        )
    if first_date is None:
        clock = table.header[roles.time] + (f" minus {start}" if start else "")
    else:
        clock = f"{_unit_name(unit)}s since {in_words(first_date)}"
    return Dataset(data, clock, notes, list(_warnings_of_time(model, data, start, first_date, unit)))


def _as_table(source: DataSource, titles: list[str], reading: Reading) -> Table:
    """The table in a file or in an object of Python's. `titles` help to find a file's header."""
    if isinstance(source, str | PathLike):
        return read_table(read_bytes(Path(source)), str(source), titles, reading)
    if hasattr(source, "to_dataframe"):  # xarray
        source = source.to_dataframe()
    if hasattr(source, "reset_index") and (any(source.index.names) or source.index.dtype.kind in "mM"):
        source = source.reset_index()  # an index of pandas that has a name, or holds times, is a column too
    if not hasattr(source, "items"):
        raise ModelError(f"the data must be a path, a data frame or a dict of columns, not {type(source).__name__}.")
    reading.check(Place("<data>"))
    return Table.of(source, "<data>", reading)


def _check_deviations(table: Table, roles: ColumnRoles, stated: Mapping[str, str]) -> None:
    for title in stated:
        if table.column(title) not in roles.observed:
            raise ModelError(f"--sd names '{title}', which is not observed. Give it for an observed column.")
    if stated and len(stated) < len(roles.observed):
        raise ModelError("--sd weighs columns against each other. Give it for every observed column, or for none.")


def _read_deviations(table: Table, text: str) -> Array:
    """A standard deviation for each row, from the title of a column or from one number for all."""
    number = value_of(text) if table.find(text) is None else None
    if number is None:
        return np.array(table.numbers(table.column(text), gaps=True))
    return np.full(len(table.rows), number)


def _without_blank_rows(table: Table, roles: ColumnRoles) -> Table:
    """The table without the rows that have neither a value nor a time. One with a time may hold the first date."""
    no_value = np.logical_and.reduce([table.gaps(column) for column in roles.observed])
    if no_value.all():
        raise ModelError("the observed columns hold no values.", Place(table.name))
    return table.only(~(no_value & table.gaps(roles.time)))


def _model_times(table: Table, column: int, start: object, unit: str | None) -> tuple[Array, float | None]:
    """The model's time in each row; and if the column holds dates, that of t = 0 in seconds since 1970."""
    times, first_date = table.times(column, start)
    if unit is not None and first_date is None:
        raise ModelError("--unit turns dates into the model's time, but these times are numbers. Remove it.")
    name = _unit_name(unit)
    if name not in _DAYS_IN:
        raise ModelError(f"'{name}' is not a unit of time. {suggest(name, _DAYS_IN)}")
    if (times < 0).any():
        message = "this time is before the start of the model. Give an earlier --start."
        raise ModelError(message, table.place(int(np.argmax(times < 0)), column))
    return times / _DAYS_IN[name], first_date


def _unit_name(unit: str | None) -> str:
    return str(unit).removesuffix("s") if unit else "day"


def _up_to(whole: Observations, until: float) -> Observations:
    """The values up to a time. Every column must keep at least one."""
    data = whole.only(whole.times <= until)
    for n, title in enumerate(data.titles):
        if not (data.columns == n).any():
            message = f"'{title}' has no value up to t = {until:g}. Give a later --until."
            raise ModelError(message, Place(data.table.name))
    return data


def _warnings_of_time(
    model: Model, data: Observations, start: object, first_date: float | None, unit: str | None
) -> Iterator[str]:
    """Warn where the data seem to count time from another origin than the model, or than one of its tables."""
    begin, end = data.times[[0, -1]]
    if start is None and begin > max(_LATE_BEGINNING * (end - begin), model.run.until):
        yield f"the model runs from t = 0 to {begin:g} before the first value. If it begins later, give --start."
    for name, entry in model.parameters.items():
        origin = entry.value.start if isinstance(entry.value, Series) else None
        if origin is None or first_date is None:
            continue
        if origin != first_date or _unit_name(unit) != "day":
            yield f"the table of '{name}' counts days since {in_words(origin)}, but the data do not. Match them."
