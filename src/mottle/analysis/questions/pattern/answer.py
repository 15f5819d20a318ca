"""The answer of `pattern`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.analysis.questions.pattern.motion import AT_REST
from mottle.errors import counted
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mottle.analysis.questions.pattern.picture import Picture
    from mottle.analysis.questions.pattern.spectrum import Spectrum
    from mottle.analysis.questions.pattern.watch import Record


@dataclass(frozen=True)
class PatternAnswer(Answer):
    """What one field looks like at the end of a run, and how it was moving."""

    species: str
    kind: str
    wavelength: float | None
    predicted: float | None
    contrast: float
    count: int | None
    orientation: float | None
    behaviour: str
    period: float | None
    change: float
    final: Summary
    time: float
    method: str
    notes: tuple[str, ...]
    _name: str = field(repr=False, compare=False)
    _trend: float | None = field(repr=False, compare=False)
    _picture: "Picture" = field(repr=False, compare=False)
    _spectrum: "Spectrum | None" = field(repr=False, compare=False)
    _record: "Record" = field(repr=False, compare=False)

    def final_picture(self) -> tuple[Array, tuple[float, ...]]:
        """The final field, with NaN off the mask, and the length of each axis.

        Axes that are one cell long are dropped. A network gives a value for each node, and no lengths.
        """
        picture = self._picture
        return np.where(picture.inside, picture.values, np.nan), tuple(picture.lengths.tolist())

    def __str__(self) -> str:
        lines = [f"At t = {self.time:g}, {self.species} {self._looks()}.", self._moves()]
        if self.wavelength is not None:
            theory = "" if self.predicted is None else f"; linear theory predicts {self.predicted:.4g}"
            lines.insert(1, f"The wavelength is {self.wavelength:.4g}{theory}.")
        return "\n".join([*lines, f"Values: {self.final}. Contrast: {self.contrast:.3g}.", *self.notes])

    def _looks(self) -> str:
        if self.kind == "uniform":
            return "is uniform"
        if not self._picture.spacing:
            return "differs from node to node"
        if self.kind == "mixed":
            return "forms a mix of round patches and stripes"
        if self.count == 1:
            return f"is uneven, but has no pattern that repeats: just one {self.kind.removesuffix('s')}"
        if self.count is not None:
            return f"forms {counted(self.count, self.kind.removesuffix('s'))}"
        if self.orientation is not None:
            return f"forms stripes that run at {self.orientation:.0f}° to the {self._picture.labels[0]} axis"
        return "forms stripes" + (" in no one direction (a labyrinth)" if self._picture.values.ndim == 2 else "")

    def _moves(self) -> str:
        changed = f"over the last tenth of the run it changed by {float(f'{100 * self.change:.2g}'):g}% of its "
        changed += "size" if self.kind == "uniform" else "variation"
        if self.behaviour == "steady":
            nearly = "nearly " * (self.change > AT_REST)
            return f"It is {nearly}steady: {changed}." if self.change > 1e-6 else "It is steady."
        if self.behaviour == "oscillating":
            return f"It oscillates with a period of {self.period:.5g}."
        if self.behaviour == "irregular":
            return "It is irregular: it keeps changing, and does not repeat."
        if self.period and self._trend:
            way = "grows" if self._trend > 1 else "fades"
            changed = f"it swings with a period of {self.period:.4g}, and the swing {way}"
        return f"It is still changing: {changed}. Give a later --until to see where it goes."

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.pattern.figure import draw

        return draw(self, **options)
