"""The result of a sweep, whether just made or read from disk."""

import html
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mottle.errors import ModelError
from mottle.results.answer import Answer, Json, plain
from mottle.studies.columns import KeyColumns
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.keys import Show, expressions_of
from mottle.studies.sweep.figure_kinds import check_kind, draws_species, usual_kind
from mottle.studies.sweep.files import find_journal
from mottle.studies.sweep.grid import SweepGrid
from mottle.studies.sweep.rows import Rows
from mottle.studies.sweep.shown import expression_columns, telling_columns
from mottle.studies.sweep.sketches import SketchSource
from mottle.studies.sweep.table import dataset
from mottle.studies.sweep.wording import sweep_words

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SweepAnswer(Answer):
    """The rows of a sweep of the question `of`.

    Of the `points`, `computed` were not found in a saved sweep. One that was stopped has fewer `rows` than points.
    """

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
    def from_outcomes(
        cls,
        job: Job,
        grid: SweepGrid,
        outcomes: Mapping[int, PointOutcome],
        computed: int,
        show: tuple[str, ...] = (),
        threads: int | None = None,
    ) -> "SweepAnswer":
        """Make the answer from the finished points. `threads` is for what a figure may have to compute again."""
        rows = Rows(grid, outcomes)
        return cls(job.model.name, job.name, len(grid), computed, len(rows.failures()), rows, job, show, threads)

    @cached_property
    def data(self) -> "xarray.Dataset":
        """A variable for each key, such as `final.u.max`, over the varied settings."""
        return dataset(self.rows, {"title": self.name, "mottle_sweep_of": self.of})

    def to_dict(self) -> dict[str, Json]:
        return self._heading() | {"rows": [plain(row) for row in self.rows]}

    def json_lines(self) -> Iterator[str]:
        """Give the JSON object with a row on each line. Each is made as it is read."""
        yield f'{json.dumps(self._heading()).removesuffix("}")}, "rows": ['
        for n, row in enumerate(self.rows, 1):
            comma = "," if n < len(self.rows) else ""
            yield f"  {json.dumps(plain(row), allow_nan=False)}{comma}"
        yield "]}"

    def _heading(self) -> dict[str, Json]:
        return {key: getattr(self, key) for key in ("name", "of", "points", "computed", "failed")}

    def __str__(self) -> str:
        return sweep_words(self._title, self.rows, self.computed, self._shown)

    def _repr_html_(self) -> str:
        return super()._repr_html_() if self.failed < len(self.rows) else f"<pre>{html.escape(str(self))}</pre>"

    def _figure(self, show: Show = None, **options: Any) -> "Figure":
        if self.failed == len(self.rows):
            raise ModelError("no point was answered, so there is nothing to draw.")
        if show is not None:
            return replace(self, _show=expressions_of(show)).plot(**options)
        return self._draw(**options)

    def _draw(self, kind: str | None = None, species: str | None = None) -> "Figure":
        """Draw this kind of figure, or else the one that suits the sweep best."""
        from mottle.studies.sweep.key_figures import key_figure
        from mottle.studies.sweep.species_figures import species_figure

        model = self._job.model
        grid = self.rows.grid
        keys_chosen = bool(self._show)
        if not kind:
            kind = usual_kind(model, grid, self.of, keys_chosen)
        check_kind(kind, model, grid, self.of)
        if draws_species(kind, grid, self.of, keys_chosen):
            return species_figure(kind, SketchSource(self._job, self.rows, self._threads), species)
        if species is not None:
            raise ModelError(f"the figure '{kind}' draws keys, not species. Choose them with show.")
        return key_figure(kind, self._title, self.rows, self._shown)

    @property
    def _title(self) -> str:
        return f"{self.name}: {self.of}"

    @cached_property
    def _shown(self) -> KeyColumns:
        """The columns of the table and the figure."""
        if self._show:
            return expression_columns(self.rows, self._show, self._job.model)
        return telling_columns(self.rows)


def open_sweep(path: Path) -> SweepAnswer:
    """Read a saved sweep, finished or not."""
    journal = find_journal(path)
    if journal is None:
        raise ModelError(f"there is no file '{path}'. Check the path.")
    return SweepAnswer.from_outcomes(journal.job, journal.grid, journal.outcomes, computed=0)
