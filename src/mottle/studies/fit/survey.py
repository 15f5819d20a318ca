"""From the user's table and options to the data, with an account of whatever was left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.errors import ModelError, Place, counted, listing
from mottle.model.model import Model
from mottle.model.values import Series
from mottle.studies.fit.columns import Pairs, likely_titles, read_pairs, read_roles
from mottle.studies.fit.data import Data, as_table, model_times, read_data, read_spread
from mottle.tables import Reading
from mottle.tables.dates import in_words


@dataclass(frozen=True)
class Survey:
    data: Data
    clock: str  # what the model's time is, in words
    notes: list[str]
    warnings: list[str]


def read_survey(
    model: Model,
    source: Any,
    reading: Reading,
    observe: Pairs,
    sd: Pairs,
    time: str | None,
    start: object,
    unit: str | None,
    until: float,
) -> Survey:
    observed, spreads = read_pairs(observe, "--observe", "COLUMN=EXPRESSION"), read_pairs(sd, "--sd", "COLUMN=NUMBER")
    table = as_table(source, likely_titles(model, observed, time), reading)
    used = {n for n in map(table.find, spreads.values()) if n is not None}
    roles = read_roles(table, model, observed, time, used)
    for title in spreads:
        if table.column(title) not in roles.observed:
            raise ModelError(f"--sd names '{title}', which is not observed. Give it for an observed column.")
    if spreads and len(spreads) < len(roles.observed):
        raise ModelError("--sd weighs columns against each other. Give it for every observed column, or for none.")
    empty = np.logical_and.reduce([table.gaps(column) for column in roles.observed])
    if empty.all():
        raise ModelError("the observed columns hold no values.", Place(table.name))
    # A row with no value needs no time. One that has a time still counts, as it may hold the first date.
    table = table.only(~(empty & table.gaps(roles.time)))
    times, first = model_times(table, roles.time, start, unit)
    whole = read_data(table, model, roles, times, {table.column(t): read_spread(table, s) for t, s in spreads.items()})
    data, notes = whole.only(whole.times <= until), []
    if len(data) < len(whole):
        notes.append(f"The fit leaves out {counted(len(whole) - len(data), 'value')} after t = {until:g}.")
    if lacking := [title for n, title in enumerate(data.titles) if not (data.columns == n).any()]:
        raise ModelError(f"'{lacking[0]}' has no value up to t = {until:g}. Give a later --until.", Place(table.name))
    used |= {roles.time, *roles.places, *roles.observed}
    if unused := [f"'{title}'" for n, title in enumerate(table.header) if n not in used and not table.numbers_rows(n)]:
        notes.append(f"Not used: the column{'s' * (len(unused) > 1)} {listing(unused)}.")
    if model.run.dt and model.run.method in ("auto", "euler", "rk4"):
        notes.append(
            f"The equations were solved accurately. A run with steps of dt = {model.run.dt:g} may differ a little."
        )
    if first is None:
        clock = table.header[roles.time] + (f" minus {start}" if start else "")
    else:
        clock = f"{(unit or 'day').removesuffix('s')}s since {in_words(first)}"
    return Survey(data, clock, notes, list(_doubts_of_time(model, data, start, first, unit)))


def _doubts_of_time(model: Model, data: Data, start: object, first: float | None, unit: str | None) -> Iterator[str]:
    begin, end = data.times[[0, -1]]
    if start is None and begin > max(10 * (end - begin), model.run.until):
        yield f"the model runs from t = 0 to {begin:g} before the first value. If it begins later, give --start."
    for name, entry in model.parameters.items():
        origin = getattr(entry.value, "start", None) if isinstance(entry.value, Series) else None
        if None not in (origin, first) and (origin != first or not (unit or "day").startswith("day")):
            yield f"the table of '{name}' counts days since {in_words(origin or 0)}, but the data do not. Match them."
