"""The answer of `front`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mottle.analysis.questions.front.chase import Sighting


@dataclass(frozen=True)
class Level:
    """The speed on one size of cell."""

    spacing: float
    speed: float
    error: float


@dataclass(frozen=True)
class FrontAnswer(Answer):
    """The speed of a flat front, positive when the state behind gains ground."""

    speed: float
    error: float
    kind: str
    predicted: float | None
    behind: dict[str, float]
    ahead: dict[str, float]
    wake: str
    pulse: bool
    width: float
    species: str
    direction: str
    axis: str
    time: float
    levels: tuple[Level, ...]
    notes: tuple[str, ...]
    _name: str = field(repr=False, compare=False)
    _unit: str = field(repr=False, compare=False)
    _seen: "Sighting" = field(repr=False, compare=False)

    def __str__(self) -> str:
        behind = _state(self.behind) if self.wake == "uniform" else f"an uneven wake, on average {_state(self.behind)}"
        sides = f"Ahead: {_state(self.ahead)}. Behind: {behind}."
        return "\n".join([self._headline(), self._reason(), sides, self._evidence(), *self.notes])

    def _headline(self) -> str:
        front = f"The {'pulse' if self.pulse else 'front'} of {self.species}"
        if not self.pulse and self.behind[self.species] < self.ahead[self.species]:
            front = f"The front in which {self.species} falls"
        if self.speed == 0:
            return f"{front} stands still."
        towards = "higher" if (self.direction == "right") == (self.speed > 0) else "lower"
        verb = "advances" if self.speed > 0 else "retreats"
        return f"{front} {verb} towards {towards} {self.axis}: speed {self.speed:.5g} ± {self.error:.1g}{self._unit}."

    def _reason(self) -> str:
        if self.kind == "pinned":
            return "It is pinned: what spills over its edge is too little to tip the ground beyond."
        if self.kind == "bistable":
            return "It is bistable: the state ahead is stable, so linear theory predicts nothing."
        if self.predicted is None:
            return "It is pushed by growth behind its edge. Linear theory gives no speed for this state ahead."
        if self.kind == "pushed":
            return f"It is pushed by growth behind its edge, and outruns linear theory's {self.predicted:.6g}."
        return f"It is pulled by growth at its leading edge: linear theory predicts {self.predicted:.6g}."

    def _evidence(self) -> str:
        told = f"Measured on a strip of its own, up to t = {self.time:.4g}"
        if len(self.levels) == 1:
            return f"{told}."
        speeds = ", ".join(f"{level.speed:.5g} at {level.spacing:.3g}" for level in self.levels)
        return f"{told}, in the limit of fine cells ({speeds})."

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.front.figure import draw

        return draw(self, **options)


def _state(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())
