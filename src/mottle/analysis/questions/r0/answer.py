"""What `r0` answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.questions.r0.threshold import GrowthCurve
from mottle.discrete.grid import Grid
from mottle.numerics.spectrum import stability
from mottle.results.answer import Answer, Summary
from mottle.results.wording import swamped_clause

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNSHOWN_ERROR = 1e-6  # of R0: a smaller error is beyond the digits that are shown


@dataclass(frozen=True)
class R0Answer(Answer):
    """The basic reproduction number, with the `terms` that were counted as new infections.

    `state` holds the uninfected species that matter, without the disease. `about` says what kind of state it is.
    """

    name: str
    r0: float
    error: float
    growth_rate: float
    terms: tuple[str, ...]
    infected: tuple[str, ...]
    state: Mapping[str, Summary]
    about: str
    notes: tuple[str, ...]
    _growth: GrowthCurve = field(repr=False, compare=False)

    def __str__(self) -> str:
        error = f" ± {self.error:.1g}" if self.error > _UNSHOWN_ERROR * self.r0 else ""
        error += swamped_clause(self.r0, self.error)
        state = [f"{name} = {summary}" for name, summary in self.state.items()]
        rate = f"{self.growth_rate:.6g}" + (" a step" if self._growth.invader.system.discrete else "")
        return "\n".join(
            [
                f"{self.name}: R0 = {self.r0:.6g}{error}, {self._verdict()}. Its rate of growth is {rate}.",
                f"  infected        {', '.join(self.infected)}",
                f"  new infections  {'; '.join(self.terms)}",
                *([f"  disease-free    {'; '.join(state)}"] if state else []),
                *self.notes,
            ]
        )

    def _verdict(self) -> str:
        """What R0 says of a rare infection, within its error. An error that is unknown has its own note."""
        disease_free = stability(self.r0 - 1, 0.0 if math.isnan(self.error) else self.error)
        if disease_free != "neutral":
            return f"so a rare infection {'grows' if disease_free == 'unstable' else 'dies out'}"
        if self.error <= _UNSHOWN_ERROR:
            return "so a rare infection is on the threshold"
        return "which is too near 1 to tell if a rare infection grows"

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.r0.figure import draw

        growth = self._growth
        shape = {name: values for name, values in growth(1.0).shape().items() if name in self.infected}
        title = f"{self.name}: R0 = {self.r0:.4g}"
        return draw(
            title, Grid.of(growth.invader.system), self.r0, lambda weight: growth(weight).value, shape, **options
        )
