"""A sweep in words: a short table, and what failed."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.errors import counted, listing
from mottle.studies.keys import described, shown
from mottle.studies.sweep.grid import SEED, Grid
from mottle.studies.sweep.table import Column, Columns

if TYPE_CHECKING:
    from mottle.studies.sweep.answer import SweepAnswer

_MOST_LINES, _MOST_FAILURES = 41, 3


def sweep_words(answer: "SweepAnswer", columns: Columns) -> str:
    rows, grid = answer.rows, answer.rows.grid
    counts = [counted(answer.points, "point")]
    counts += [f"{len(rows):,} finished"] if len(rows) < answer.points else []
    counts += [f"{len(rows) - answer.computed:,} of them saved before"] if 0 < answer.computed < len(rows) else []
    counts += [f"{answer.failed:,} failed"] if answer.failed else []
    lines = [f"{answer.name}: {answer.of} over {listing(grid.values)} ({', '.join(counts)})"]
    lines += _ensembles(grid, columns) if SEED in grid.moving else _points(answer, columns)
    failures = [(number, outcome.failure) for number, outcome in rows.outcomes.items() if outcome.failure]
    for number, failure in failures[:_MOST_FAILURES]:
        lines.append(f"At {described(grid[number])}: {failure.splitlines()[0]}")
    if len(failures) > _MOST_FAILURES:
        lines.append(f"--out or --json gives the reasons of the other {len(failures) - _MOST_FAILURES:,}.")
    return "\n".join(lines)


def _points(answer: "SweepAnswer", columns: Columns) -> list[str]:
    rows, table = answer.rows, []
    for number in spread(rows.numbers, _MOST_LINES):
        blank = "failed" if rows.outcomes[number].failure else "-"
        values = [blank if column[number] is None else column[number] for column in columns.values()]
        table.append([*rows.grid[number].values(), *values])
    return _aligned([*rows.grid.values, *columns], table, len(rows))


def _ensembles(grid: Grid, columns: Columns) -> list[str]:
    others = Grid({name: values for name, values in grid.values.items() if name != SEED})
    members = np.moveaxis(np.arange(len(grid)).reshape(grid.shape), list(grid.values).index(SEED), -1)
    members = members.reshape(len(others), -1)
    table = [
        [*others[n].values(), *(_summary(column, members[n]) for column in columns.values())]
        for n in spread(range(len(others)), _MOST_LINES)
    ]
    note = f"Each is the mean over {members.shape[1]:,} seeds ± its standard error, or a share of them."
    return [*_aligned([*others.values, *columns], table, len(others)), note]


def _summary(column: Column, members: Any) -> str:
    values = column.values[members]
    values = values[~np.isnan(values)]
    if not values.size:
        return "-"
    of = f" (of {values.size})" if values.size < len(members) else ""
    if column.categories:
        counts = np.bincount(values.astype(int), minlength=2)
        told = 1 if column.kind is bool else int(counts.argmax())
        return f"{counts[told] / values.size:.0%} {column.categories[told]}{of}"
    with np.errstate(all="ignore"):
        error = f" ± {values.std(ddof=1) / math.sqrt(values.size):.2g}" if values.size > 1 else ""
        return f"{values.mean():.6g}{error}{of}"


def spread(items: Any, most: int) -> list[Any]:
    """At most so many, evenly from first to last."""
    return [items[n] for n in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _aligned(titles: list[str], table: list[list[Any]], whole: int) -> list[str]:
    cells = [titles, *([shown(value)[:40] for value in row] for row in table)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return lines + [f"These are {len(table)} of {whole:,} lines; --out or --json gives all."] * (len(table) < whole)
