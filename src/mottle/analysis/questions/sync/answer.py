"""The answer of `sync`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mottle.analysis.questions.sync.watch import SynchronyRecord
from mottle.discrete.grid import Grid
from mottle.results.answer import Answer
from mottle.results.wording import rate_unit, swamped_clause, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What the transverse exponent means, by whether the cells are synchronised and by its verdict.
_MEANINGS: dict[tuple[bool, str | None], str] = {
    (True, "stable"): "small differences between cells die out.",
    (False, "stable"): "small differences would die out, but this start has not led to the synchronous state.",
    (True, "unstable"): "small differences would grow, but the cells have none to start from.",
    (False, "unstable"): "small differences between cells grow.",
}


@dataclass(frozen=True)
class SyncAnswer(Answer):
    """How alike the cells become, and whether a state in which they are all alike is stable.

    `distance` and `transverse` are about all species. The correlations are about `species`, and so is `all_low`, the
    share of the time in which every cell is low at once. An angle is low by its sine, which `species` then names.
    """

    synchronized: bool
    distance: float
    transverse: float | None
    transverse_error: float | None
    stability: str | None
    correlation: float | None
    separations: tuple[float, ...]
    correlations: tuple[float, ...]
    species: str
    low: float | None
    all_low: float | None
    all_low_if_independent: float | None
    time: float
    notes: tuple[str, ...]
    _name: str = field(repr=False, compare=False)
    _field: str = field(repr=False, compare=False)  # the name of the species itself
    _yardstick: str = field(repr=False, compare=False)  # the words that follow the distance
    _discrete: bool = field(repr=False, compare=False)
    _grid: Grid = field(repr=False, compare=False)
    _record: SynchronyRecord = field(repr=False, compare=False)

    def __str__(self) -> str:
        cells = "nodes" if self._grid.nodes else "cells"
        verdict = "Synchronised" if self.synchronized else "Not synchronised"
        differ = f"differ by {self.distance:.3g} {self._yardstick}" if self.distance else "are alike to the last digits"
        doubt = ""
        if self.transverse is not None and (swamped := swamped_clause(self.transverse, self.transverse_error or 0)):
            doubt = f", and their transverse exponent may be 0{swamped}"
        lines = [f"{verdict}: by t = {self.time:.6g}, the {self._grid.habitat.sum():,} {cells} {differ}{doubt}."]
        if self.transverse is not None:
            value = f"{with_error(self.transverse, self.transverse_error or 0)} {rate_unit(self._discrete)}"
            meaning = _MEANINGS.get((self.synchronized, self.stability), "this run cannot tell it from 0.")
            lines.append(f"The transverse exponent is {value}: {meaning}")
        if self.correlation is None:
            lines.append(f"Late in the run {self._field} hardly varies in time, so it has no correlation.")
        else:
            near = f", and {self.correlations[0]:.3f} for the nearest" if self.correlations else ""
            lines.append(f"The correlation of {self._field} is {self.correlation:.3f} over all pairs{near}.")
        if self.all_low is not None and self.all_low_if_independent is not None:
            level = "their own mean" if self.low is None else f"{self.low:g}"
            shares = f"{_percent(self.all_low)} of the time ({_percent(self.all_low_if_independent)} if independent)"
            lines.append(f"All {cells} have {self.species} under {level} at once for {shares}.")
        return "\n".join([*lines, *self.notes])

    def _figure(self, **options: object) -> "Figure":
        """The cells through time, their distance, and their correlation."""
        from mottle.analysis.questions.sync.figure import draw

        return draw(
            name=self._name,
            species=self._field,
            discrete=self._discrete,
            grid=self._grid,
            record=self._record,
            separations=self.separations,
            correlations=self.correlations,
            **options,
        )


def _percent(share: float) -> str:
    return "under 0.001%" if 0 < share < 1e-5 else f"{100 * share:.3g}%"
