"""What `steady` answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.discrete.grid import Grid
from mottle.discrete.system import State
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SteadyAnswer(Answer):
    """A steady state and its stability. `start` says in words where Newton's method found it from.

    For a map the eigenvalues are multipliers, and `growth_rate` is the logarithm of the largest one's size.
    """

    name: str
    final: Mapping[str, Summary]
    stable: bool
    stability: str
    leading: complex
    eigenvalues: tuple[complex, ...]
    growth_rate: float
    residual: float
    start: str
    notes: tuple[str, ...]
    _grid: Grid = field(repr=False, compare=False)
    _state: State = field(repr=False, compare=False)
    _discrete: bool = field(repr=False, compare=False)

    @property
    def values(self) -> dict[str, Array]:
        """Each species in every cell; NaN off the mask."""
        return {name: np.where(self._grid.habitat, cells, np.nan) for name, cells in self._state.items()}

    def __str__(self) -> str:
        value = self.leading
        shown = f"{value.real:.6g}" + (f" ± {abs(value.imag):.6g}i" if value.imag else "")
        kind = "multiplier" if self._discrete else "eigenvalue"
        article = "an" if self.stability == "unstable" else "a"
        width = max(map(len, self.final))
        return "\n".join(
            [
                f"{self.name} has {article} {self.stability} steady state, with leading {kind} {shown}:",
                *(f"  {name:{width}}  {summary}" for name, summary in self.final.items()),
                f"Newton's method found it from {self.start}.",
                *self.notes,
            ]
        )

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.steady.figure import draw

        title = f"{self.name}: {self.stability} steady state"
        return draw(title, self._grid, self._state, self.eigenvalues, self._discrete, **options)
