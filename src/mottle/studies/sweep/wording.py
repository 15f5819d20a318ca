"""A sweep in words: a short table, and what failed."""

import math
from collections.abc import Sequence

import numpy as np

from mottle.errors import counted, listing
from mottle.numerics.arrays import IndexArray
from mottle.studies.columns import KeyColumn, KeyColumns
from mottle.studies.keys import format_value, format_values
from mottle.studies.sweep.grid import SEED, SweepGrid
from mottle.studies.sweep.rows import Rows, evenly_chosen

_MOST_LINES = 41
_MOST_FAILURES = 3
_WIDEST_CELL = 40  # characters


def sweep_words(title: str, rows: Rows, computed: int, columns: KeyColumns) -> str:
    """Write a heading, a table of these columns, and the first failures. `computed` rows were not saved before."""
    grid = rows.grid
    failures = rows.failures()
    counts = [counted(len(grid), "point")]
    if len(rows) < len(grid):
        counts.append(f"{len(rows):,} finished")
    if 0 < computed < len(rows):
        counts.append(f"{len(rows) - computed:,} of them saved before")
    if failures:
        counts.append(f"{len(failures):,} failed")
    lines = [f"{title} over {listing(grid.values)} ({', '.join(counts)})"]
    lines += _table_of_ensembles(grid, columns) if SEED in grid.moving else _table_of_points(rows, columns)
    for number, failure in list(failures.items())[:_MOST_FAILURES]:
        first_line = "".join(failure.splitlines()[:1])
        lines.append(f"At {format_values(grid[number])}: {first_line}")
    if len(failures) > _MOST_FAILURES:
        lines.append(f"--out or --json gives the reasons of the other {len(failures) - _MOST_FAILURES:,}.")
    return "\n".join(lines)


def _table_of_points(rows: Rows, columns: KeyColumns) -> list[str]:
    table = []
    for number in evenly_chosen(rows.numbers, _MOST_LINES):
        blank = "failed" if rows.outcomes[number].failure else "-"
        values = [blank if column[number] is None else column[number] for column in columns.values()]
        table.append([*rows.grid[number].values(), *values])
    return _aligned([*rows.grid.values, *columns], table, len(rows))


def _table_of_ensembles(grid: SweepGrid, columns: KeyColumns) -> list[str]:
    """Write a line for each combination of the settings other than the seed."""
    others = SweepGrid({name: values for name, values in grid.values.items() if name != SEED})
    numbers = np.arange(len(grid)).reshape(grid.shape)
    members = np.moveaxis(numbers, list(grid.values).index(SEED), -1).reshape(len(others), -1)
    table = [
        [*others[n].values(), *(_ensemble_summary(column, members[n]) for column in columns.values())]
        for n in evenly_chosen(range(len(others)), _MOST_LINES)
    ]
    note = f"Each is the mean over {members.shape[1]:,} seeds ± its standard error, or a share of them."
    return [*_aligned([*others.values, *columns], table, len(others)), note]


def _ensemble_summary(column: KeyColumn, members: IndexArray) -> str:
    """Summarise a key over these points: its mean and standard error, the share of "true", or its commonest word."""
    values = column.values[members]
    values = values[~np.isnan(values)]
    if not values.size:
        return "-"
    out_of = f" (of {values.size})" if values.size < len(members) else ""
    if column.categories:
        counts = np.bincount(values.astype(int), minlength=2)
        code = column.categories.index("true") if column.kind is bool else int(counts.argmax())
        return f"{counts[code] / values.size:.0%} {column.categories[code]}{out_of}"
    with np.errstate(all="ignore"):
        error = f" ± {values.std(ddof=1) / math.sqrt(values.size):.2g}" if values.size > 1 else ""
        return f"{values.mean():.6g}{error}{out_of}"


def _aligned(titles: list[str], table: Sequence[Sequence[object]], full_length: int) -> list[str]:
    """Lay a table out in columns, and say so if it is only a part of `full_length` lines."""
    cells = [titles, *([format_value(value)[:_WIDEST_CELL] for value in row] for row in table)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if len(table) < full_length:
        lines.append(f"These are {len(table)} of {full_length:,} lines; --out or --json gives all.")
    return lines
