"""The rows of a sweep as a table, with a column for each key: as an xarray dataset, or as CSV."""

import csv
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mottle.results.answer import Json
from mottle.studies.columns import KeyColumn, KeyColumns, columns_of
from mottle.studies.keys import format_value, leaves
from mottle.studies.sweep.rows import Rows

if TYPE_CHECKING:
    import xarray

# The start of a cell that a spreadsheet would run as a formula.
# It may also start a cell after a semicolon, where that is its separator.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


def answer_columns(rows: Rows) -> KeyColumns:
    """Give a column for each single value in the answers."""
    return columns_of(len(rows.grid), ((number, leaves(keys)) for number, keys in rows.answered()))


def _all_columns(rows: Rows) -> KeyColumns:
    """Give every key, then the failures and the warnings. A name that is already taken gets the prefix `answer.`."""
    remarks = {name: KeyColumn(len(rows.grid)) for name in ("failure", "warnings")}
    for number, outcome in rows.outcomes.items():
        remarks["failure"].put(number, (outcome.failure or "").partition("\n")[0])
        remarks["warnings"].put(number, " ".join(outcome.warnings))
    columns: KeyColumns = {}
    for name, column in [*answer_columns(rows).items(), *remarks.items()]:
        while name in rows.grid.values or (name in remarks and column is not remarks[name]) or name in columns:
            name = f"answer.{name}"
        columns[name] = column
    return columns


def dataset(rows: Rows, attributes: Mapping[str, object]) -> "xarray.Dataset":
    """Make a dataset with a variable for each column, and a dimension for each varied setting."""
    import xarray

    grid = rows.grid
    coordinates = {}
    for name, values in grid.values.items():
        if grid.is_numeric(name):
            coordinates[name] = np.array(values)
        else:
            coordinates[name] = np.array([format_value(value, 15) for value in values], object)
    columns = _all_columns(rows)
    variables = {name: (list(grid.values), column.array().reshape(grid.shape)) for name, column in columns.items()}
    return xarray.Dataset(variables, coordinates, dict(attributes))


def write_csv(rows: Rows, path: Path) -> None:
    """Write a line for each finished point: its settings, and then the columns."""
    columns = _all_columns(rows)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_csv_cell, [*rows.grid.values, *columns]))
        for number in rows.numbers:
            writer.writerow(
                map(_csv_cell, [*rows.grid[number].values(), *(column[number] for column in columns.values())])
            )


def _csv_cell(value: Json) -> Json:
    """Give a number, or text that no spreadsheet takes for a formula. `-inf` would be one, so it is left blank."""
    if type(value) in (int, float):
        return value if math.isfinite(value) else ""
    return "" if value is None else _FORMULA.sub(r"\1'", " ".join(format_value(value).split()))
