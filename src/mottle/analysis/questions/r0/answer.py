"""What `r0` answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.questions.r0.threshold import GrowthCurve
from mottle.discrete.grid import Grid
from mottle.results.answer import Answer, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        error = f" ± {self.error:.1g}" if self.error > 1e-6 * self.r0 else ""
        course = "grows" if self.r0 > 1 else "dies out" if self.r0 < 1 else "is on the threshold"
        state = [f"{name} = {summary}" for name, summary in self.state.items()]
        rate = f"{self.growth_rate:.6g}" + (" a step" if self._growth.invader.system.discrete else "")
        return "\n".join(
            [
                f"{self.name}: R0 = {self.r0:.6g}{error}, so a rare infection {course}. Its rate of growth is {rate}.",
                f"  infected        {', '.join(self.infected)}",
                f"  new infections  {'; '.join(self.terms)}",
                *([f"  disease-free    {'; '.join(state)}"] if state else []),
                *self.notes,
            ]
        )

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.r0.figure import draw

        growth = self._growth
        shape = {name: values for name, values in growth(1.0).shape().items() if name in self.infected}
        title = f"{self.name}: R0 = {self.r0:.4g}"
        return draw(
            title, Grid.of(growth.invader.system), self.r0, lambda weight: growth(weight).value, shape, **options
        )
