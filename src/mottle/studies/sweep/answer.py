"""The result of a sweep, whether just made or read from disk."""

import html
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.errors import ModelError
from mottle.results.answer import Answer, plain
from mottle.studies.criterion import Criterion, visible
from mottle.studies.execution.job import Job, Outcome
from mottle.studies.sweep.files import find_journal
from mottle.studies.sweep.grid import Grid
from mottle.studies.sweep.rows import Rows
from mottle.studies.sweep.table import Column, Columns, answer_columns, dataset
from mottle.studies.sweep.wording import sweep_words

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

Show = str | Sequence[str] | None
_MOST_SHOWN = 4
# These keys say how an answer was reached, not what it is.
_BOOKKEEPING = re.compile(
    r"(name|time|steps|frames|transient|residual|about|reason|levels|(method|note|\w*error)s?)($|[.\[])"
)


@dataclass(frozen=True)
class SweepAnswer(Answer):
    """Of the `points`, `computed` were not found in a saved sweep. One that was stopped has fewer `rows`."""

    name: str
    of: str
    points: int
    computed: int
    failed: int
    rows: Rows
    _job: Job = field(repr=False, compare=False)
    _show: tuple[str, ...] = field(default=(), repr=False, compare=False)
    _threads: int | None = field(default=None, repr=False, compare=False)

    @classmethod
    def made(cls, job: Job, grid: Grid, outcomes: dict[int, Outcome], computed: int) -> "SweepAnswer":
        failed = sum(outcome.answer is None for outcome in outcomes.values())
        return cls(job.model.name, job.name, len(grid), computed, failed, Rows(grid, outcomes), job)

    @cached_property
    def data(self) -> "xarray.Dataset":
        """A variable for each key, such as `final.u.max`, over the varied settings."""
        return dataset(self.rows, {"title": self.name, "mottle_sweep_of": self.of})

    def to_dict(self) -> dict[str, Any]:
        return self._heading() | {"rows": [plain(row) for row in self.rows]}

    def json_lines(self) -> Iterator[str]:
        """The JSON object with a row on each line, made as it is read."""
        yield f'{json.dumps(self._heading())[:-1]}, "rows": ['
        for n, row in enumerate(self.rows, 1):
            yield f"  {json.dumps(plain(row), allow_nan=False)}{',' * (n < len(self.rows))}"
        yield "]}"

    def _heading(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("name", "of", "points", "computed", "failed")}

    def __str__(self) -> str:
        return sweep_words(self, self._shown)

    def _repr_html_(self) -> str:
        return super()._repr_html_() if self.failed < len(self.rows) else f"<pre>{html.escape(str(self))}</pre>"

    def _figure(self, show: Show = None, **options: Any) -> "Figure":
        from mottle.studies.sweep.figure import sweep_figure

        if self.failed == len(self.rows):
            raise ModelError("no point was answered, so there is nothing to draw.")
        return sweep_figure(self if show is None else replace(self, _show=listed(show)), **options)

    @cached_property
    def _shown(self) -> Columns:
        """The expressions that were asked for, or else the first few keys that differ from point to point."""
        grid = self.rows.grid
        if not self._show:
            return _telling(answer_columns(self.rows), len(self.rows) - self.failed)
        criteria = [Criterion(text, "--show") for text in self._show]
        columns = {criterion.text: Column(len(grid)) for criterion in criteria}
        for number, keys in self.rows.answered():
            names = visible(keys, grid[number], self._job.model.parameters)
            for criterion in criteria:
                if (value := criterion.single(names)) is not None:
                    columns[criterion.text].put(number, value)
        return columns


def listed(show: Show) -> tuple[str, ...]:
    return (show,) if isinstance(show, str) else tuple(show or ())


def _telling(columns: Columns, answered: int) -> Columns:
    # Plain keys come before those inside others, and a mean before the extremes, which at a point are the same.
    order = sorted(
        columns,
        key=lambda key: (key.count("["), "[" not in key and key.count("."), not key.endswith(".mean"), ".min" in key),
    )
    useful = [key for key in order if not _BOOKKEEPING.match(key) and len(columns[key].words) <= 8] or order
    chosen: Columns = {}
    for key in useful:
        values = columns[key].values
        repeated = any(np.array_equal(values, other.values, equal_nan=True) for other in chosen.values())
        if len(chosen) < _MOST_SHOWN and not repeated and _varies(values[~np.isnan(values)], answered):
            chosen[key] = columns[key]
    return chosen or {key: columns[key] for key in useful[:_MOST_SHOWN]}


def _varies(values: Any, answered: int) -> bool:
    return bool(values.size < answered or not np.allclose(values, values[0], rtol=1e-9, atol=0))


def open_sweep(path: Path) -> SweepAnswer:
    found = find_journal(path)
    if found is None:
        raise ModelError(f"there is no file '{path}'. Check the path.")
    return SweepAnswer.made(found.job, found.grid, found.outcomes, 0)
