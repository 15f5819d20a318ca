"""The rows of a sweep as columns: an array over the grid for each key."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.studies.keys import leaves, shown
from mottle.studies.sweep.rows import Rows

if TYPE_CHECKING:
    import xarray

Columns = dict[str, "Column"]
# A spreadsheet may also start a cell after a semicolon, where that is its separator.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


class Column:
    """`values` are numbers, with NaN where there is none. Text is coded as an index into `words`."""

    def __init__(self, size: int) -> None:
        self.values = np.full(size, np.nan)
        self.kind: type | None = None
        self.words: list[str] = []
        self._codes: dict[str, int] = {}

    def put(self, number: int, value: Any) -> None:
        kind = type(value)
        if kind is not self.kind:
            if kind is str and self.kind is not None:  # text among numbers makes text of them all
                known = np.flatnonzero(~np.isnan(self.values))
                self.values[known] = [self._code(shown(self[int(n)], 17)) for n in known]
            self.kind = kind if self.kind is None else str if str in (kind, self.kind) else float
        self.values[number] = self._code(shown(value, 17)) if self.kind is str else value

    def __getitem__(self, number: int) -> Any:
        value = self.values[number]
        if math.isnan(value) or self.kind is None:
            return None
        return self.words[int(value)] if self.kind is str else self.kind(value)

    @property
    def categories(self) -> list[str]:
        """The names of the values 0, 1, …; none if they are quantities."""
        return ["false", "true"] if self.kind is bool else self.words

    def array(self) -> Any:
        """In its own type, where that can hold the gaps."""
        if self.kind is str:
            return np.array([*self.words, ""], object)[np.nan_to_num(self.values, nan=-1).astype(int)]
        return self.values if np.isnan(self.values).any() or self.kind is float else self.values.astype(self.kind)

    def _code(self, word: str) -> int:
        if word not in self._codes:
            self._codes[word] = len(self.words)
            self.words.append(word)
        return self._codes[word]


def columns_of(size: int, records: Iterable[tuple[int, Iterable[tuple[str, Any]]]]) -> Columns:
    """From the named values of each point."""
    columns: Columns = {}
    for number, values in records:
        for name, value in values:
            if name not in columns:
                columns[name] = Column(size)
            columns[name].put(number, value)
    return columns


def answer_columns(rows: Rows) -> Columns:
    return columns_of(len(rows.grid), ((number, leaves(keys)) for number, keys in rows.answered()))


def table(rows: Rows) -> Columns:
    """Every key, then the failures and warnings. A name that a varied setting has taken gets the prefix `answer.`."""
    remarks = {name: Column(len(rows.grid)) for name in ("failure", "warnings")}
    for number, outcome in rows.outcomes.items():
        remarks["failure"].put(number, (outcome.failure or "").partition("\n")[0])
        remarks["warnings"].put(number, " ".join(outcome.warnings))
    columns: Columns = {}
    for name, column in [*answer_columns(rows).items(), *remarks.items()]:
        while name in rows.grid.values or (name in remarks and column is not remarks[name]) or name in columns:
            name = f"answer.{name}"
        columns[name] = column
    return columns


def dataset(rows: Rows, attributes: Mapping[str, Any]) -> "xarray.Dataset":
    import xarray

    grid = rows.grid
    coordinates = {
        name: np.array(values) if grid.is_numeric(name) else np.array([shown(value, 15) for value in values], object)
        for name, values in grid.values.items()
    }
    variables = {name: (list(grid.values), column.array().reshape(grid.shape)) for name, column in table(rows).items()}
    return xarray.Dataset(variables, coordinates, dict(attributes))


def write_csv(rows: Rows, path: Path) -> None:
    columns = table(rows)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, [*rows.grid.values, *columns]))
        for number in rows.numbers:
            writer.writerow(map(_cell, [*rows.grid[number].values(), *(column[number] for column in columns.values())]))


def _cell(value: Any) -> Any:
    """A number, or text that no spreadsheet takes for a formula. `-inf` would be one, so it is left blank."""
    if type(value) in (int, float):
        return value if math.isfinite(value) else ""
    return "" if value is None else _FORMULA.sub(r"\1'", " ".join(shown(value).split()))
