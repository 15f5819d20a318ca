"""A table's cells, and its columns as numbers or dates."""

import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from mottle.errors import ModelError, Place, suggest
from mottle.tables.calendar import read_dates
from mottle.tables.dates import DAY, is_date
from mottle.tables.numbers import MARKS, MISSING, decimal_mark, doubtful_mark, value_of
from mottle.tables.reading import Reading


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` holds trimmed text, by row and column. `header` is empty if the file starts with numbers.

    A table that was never a text file has no `separator`.
    """

    name: str
    header: list[str]
    rows: Any
    lines: NDArray[np.int64]
    separator: str
    reading: Reading

    @classmethod
    def of(cls, columns: Mapping[Any, Any], name: str, reading: Reading) -> "Table":
        """From columns in memory, such as those of a data frame."""
        cells = [np.asarray(with_gaps(values)) for _, values in columns.items()]
        if not cells or any(column.shape != (cells[0].size,) for column in cells) or not cells[0].size:
            raise ModelError("the columns must be lists of one length, and not empty.", Place(name))
        if any(column.dtype.kind == "m" for column in cells):
            hint = "Divide it by the model's unit of time, such as np.timedelta64(1, 'D')."
            raise ModelError(f"a column holds durations, not numbers. {hint}", Place(name))
        rows = np.strings.strip(np.stack([column.astype(StringDType()) for column in cells], axis=1))
        return cls(name, [str(title).strip() for title in columns], rows, np.arange(len(rows)) + 1, "", reading)

    def only(self, rows: Any) -> "Table":
        """The rows that a NumPy index picks."""
        return Table(self.name, self.header, self.rows[rows], self.lines[rows], self.separator, self.reading)

    def place(self, row: int, column: int | None = None) -> Place:
        cells, between = self.rows[row].tolist(), self.separator or ", "
        start = sum(len(cell) + len(between) for cell in cells[: column or 0])
        end = 0 if column is None else start + max(len(cells[column]), 1)
        return Place(self.name, int(self.lines[row]), between.join(cells), start, end)

    def find(self, title: str) -> int | None:
        """The column with this title. Letter case and spacing count only where they tell two columns apart."""
        found = [n for n, cell in enumerate(self.header) if cell == title] or [
            n for n, cell in enumerate(self.header) if folded(cell) == folded(title)
        ]
        if len(found) > 1:
            raise ModelError(f"two columns are called '{title}'. Rename one.", Place(self.name))
        return found[0] if found else None

    def column(self, title: str) -> int:
        found = self.find(title)
        if found is None:
            hint = suggest(title, self.header[:2000]) if self.header else "Add a first row that names the columns."
            if self.separator and not (title.isascii() or self.reading.encoding):
                hint += f" If its letters are garbled, name the code page: {self.reading.offer('encoding', 'cp1250')}."
            raise ModelError(f"there is no column '{title}'. {hint}", Place(self.name))
        return found

    def texts(self, column: int) -> list[str]:
        cells: list[str] = self.rows[:, column].tolist()
        return cells

    def numbers_rows(self, column: int) -> bool:
        """Whether this is the untitled first column in which pandas and R count the rows."""
        return column == 0 and not self.header[0] and bool(np.strings.isdecimal(self.rows[:, 0]).all())

    def gaps(self, column: int) -> NDArray[np.bool_]:
        """Whether each cell is blank, or says that its value is missing."""
        return np.array([cell.casefold() in MISSING for cell in self.texts(column)], bool)

    def numbers(self, column: int, *, gaps: bool = False) -> list[float]:
        """A column as numbers. With `gaps`, a blank or NA cell is NaN."""
        numbers: list[float] = []
        decimals: dict[str, bool] = {}
        for row, cell in enumerate(self.texts(column)):
            number = value_of(cell)
            if number is None or math.isinf(number):
                number = self._gap(row, column, gaps)
            elif not cell[-4:-3].isdigit() and (mark := doubtful_mark(cell)):
                if mark not in decimals:
                    decimals[mark] = self._is_decimal(mark, row, column)
                number = number if decimals[mark] else float(round(1000 * number))
            numbers.append(number)
        return numbers

    def times(self, column: int, start: object = None) -> tuple[NDArray[np.float64], float | None]:
        """The time since `start`, which by default is 0 or the first date. For dates it is in days.

        With dates, the start is returned too, in seconds since 1970.
        """
        cells, stated = self.texts(column), None if start is None else str(start).strip()
        # Numbers such as 20240331 are dates only if every one could be.
        if all(map(is_date, cells if value_of(cells[0]) is not None else cells[:1])):
            seconds, first = read_dates(cells, stated, self.reading, lambda row: self.place(row, column))
            return (seconds - first) / DAY, first
        if re.match(r"[^\W\d_]{3,9}[-/ ]\d|\d+[-/: ]\w", cells[0]) and value_of(cells[0]) is None:
            hint = "Write a number, or a date with its year in full, as in 2024-03-31, 2024-03 or 2024-03-31 14:30."
            raise ModelError(f"'{cells[0][:40]}' is not a time that can be read. {hint}", self.place(0, column))
        numbers, since = np.array(self.numbers(column)), 0.0 if stated is None else value_of(stated)
        if since is None or math.isinf(since):
            raise ModelError(
                f"the times are numbers, so the start cannot be {stated!r:.40}. Give a number.", Place(self.name)
            )
        return numbers - since, None

    def _gap(self, row: int, column: int, allowed: bool) -> float:
        cell, place = self.rows[row, column], self.place
        worded = row == 0 and all(value_of(other) is None for other in self.rows[0]) and len(self.rows) > 1
        units = " If this row holds units, put # before it." if worded else ""
        if value_of(cell) is not None:
            raise ModelError(f"'{cell[:40]}' is too large a number.", place(row, column))
        if cell.casefold() not in MISSING:
            hint = "Write it plainly, as in 1234.5" + (", or leave the cell blank." if allowed else ".")
            raise ModelError(f"'{cell[:40]}' is not a number. {hint}{units}", place(row, column))
        if not allowed:
            raise ModelError(f"a number is missing here. Fill it in.{units}", place(row, column))
        return math.nan

    def _is_decimal(self, mark: str, row: int, column: int) -> bool:
        """Whether the mark of 1,234 or 1.234 is decimal. The column decides, or else the rest of the file."""
        if self.reading.decimal:
            return MARKS[self.reading.decimal] == mark
        if mark == "." and self.separator in ("", ",") and not self._has_commas:
            return True
        shown = {decimal_mark(cell): cell for cell in self.texts(column)}
        marks = shown.keys() - {None}
        if marks == {mark}:
            return True
        # Beside a plain 2,5, the 1.234 of the same column may have been typed by another hand.
        if len(marks) == 1 and any(mark in cell and decimal_mark(cell) for cell in self.texts(column)):
            return False
        if not marks and self.separator and len(self._decimal_marks) == 1:
            return mark in self._decimal_marks
        if mark == "." and self.separator != ";" and "," not in marks | self._decimal_marks:
            return True
        cell = self.rows[row, column]
        raise ModelError(
            f"'{cell}' may have a decimal mark or a thousands mark, so it is ambiguous. "
            f"Give {self.reading.offer('decimal')}, or write {cell.replace(mark, '')} or {cell.replace(mark, '.')}0.",
            self.place(row, column),
        )

    @cached_property
    def _has_commas(self) -> bool:
        return bool((np.strings.find(self.rows, ",") >= 0).any())

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return {mark for n in range(self.rows.shape[1]) for mark in map(decimal_mark, set(self.texts(n))) if mark}


def with_gaps(values: Any) -> Any:
    """A masked array with NaN under its mask, where NumPy would show the fill value. Anything else as it is."""
    # `np.ma` is slow to import, and no array is masked unless it has been.
    masked = "numpy.ma" in sys.modules and isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf"
    return values.astype(float).filled(np.nan) if masked else values


def folded(title: str) -> str:
    return " ".join(title.casefold().split())
