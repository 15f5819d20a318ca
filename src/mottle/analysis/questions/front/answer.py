"""The answer of `front`."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.questions.front.tracker import FrontSnapshot
from mottle.results.answer import Answer
from mottle.results.wording import swamped_clause

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LAST_DIGIT = 1e-5  # as a share of the prediction: a smaller error is not shown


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
    kind: str  # "pulled", "pushed", "bistable" or "pinned"
    predicted: float | None  # by linear theory
    behind: dict[str, float]  # infinite for a species that grows without limit
    ahead: dict[str, float]
    wake: str  # "uniform", or "uneven" if `behind` is only a mean
    pulse: bool  # whether `species` returns to its value ahead
    width: float
    species: str  # the one whose edge was followed
    direction: str
    axis: str
    time: float  # for which it was followed, on the finest cells
    levels: tuple[Level, ...]
    notes: tuple[str, ...]
    _name: str = field(repr=False, compare=False)
    _unit: str = field(repr=False, compare=False)
    _snapshot: FrontSnapshot = field(repr=False, compare=False)
    _prediction_error: float = field(repr=False, compare=False)
    _varies_ahead: bool = field(repr=False, compare=False)  # with the habitat or the seasons, so `ahead` is a mean
    _wake_repeats: bool = field(repr=False, compare=False)

    def __str__(self) -> str:
        return "\n".join([self._headline(), self._reason(), self._sides(), self._evidence(), *self.notes])

    def _headline(self) -> str:
        """The sentence that says what moves, which way and how fast."""
        front = f"The {'pulse' if self.pulse else 'front'} of {self.species}"
        if not self.pulse and self.behind[self.species] < self.ahead[self.species]:
            front = f"The front in which {self.species} falls"
        if self.speed == 0:
            return f"{front} stands still."
        speed = f"speed {self.speed:.5g} ± {self.error:.1g}{self._unit}"
        if doubt := swamped_clause(self.speed, self.error):
            return f"{front} hardly moves, and which way is not known: {speed}{doubt}."
        towards = "higher" if (self.direction == "right") == (self.speed > 0) else "lower"
        verb = "advances" if self.speed > 0 else "retreats"
        return f"{front} {verb} towards {towards} {self.axis}: {speed}."

    def _reason(self) -> str:
        """The sentence that explains its `kind`."""
        if self.kind == "pinned":
            return "It is pinned: what spills over its edge is too little to tip the ground beyond."
        if self.kind == "bistable":
            return "It is bistable: the state ahead is stable, so linear theory predicts nothing."
        if self.predicted is None:
            return "It is pushed by growth behind its edge. Linear theory gives no speed for this state ahead."
        predicted = f"{self.predicted:.6g}"
        if self._prediction_error > _LAST_DIGIT * abs(self.predicted):
            predicted += f" ± {self._prediction_error:.1g}"
        if self.kind == "pushed":
            return f"It is pushed by growth behind its edge, and outruns linear theory's {predicted}."
        return f"It is pulled by growth at its leading edge: linear theory predicts {predicted}."

    def _sides(self) -> str:
        """The sentences that give the states ahead and behind."""
        ahead = f"{'on average ' * self._varies_ahead}{_in_words(self.ahead)}"
        finite = {name: value for name, value in self.behind.items() if math.isfinite(value)}
        unlimited = [f"{name} grows without limit" for name in self.behind if name not in finite]
        behind = _in_words(finite)
        if finite and self.wake != "uniform":
            behind = (
                f"on average {behind}" if self._wake_repeats or unlimited else f"an uneven wake, on average {behind}"
            )
        return f"Ahead: {ahead}. Behind: {'; '.join(filter(None, [behind, *unlimited]))}."

    def _evidence(self) -> str:
        """The sentence that says how it was measured."""
        measured = f"Measured on a strip of its own, up to t = {self.time:.4g}"
        if len(self.levels) == 1:
            return f"{measured}."
        speeds = ", ".join(f"{level.speed:.5g} at {level.spacing:.3g}" for level in self.levels)
        return f"{measured}, in the limit of fine cells ({speeds})."

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.front.figure import front_figure

        title = f"{self._name}: a {self.kind} {'pulse' if self.pulse else 'front'}, speed {self.speed:.4g}"
        others = [name for name in self.ahead if name != self.species]
        return front_figure(title, self._snapshot, [self.species, *others], self.speed, self.predicted, **options)


def _in_words(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())
