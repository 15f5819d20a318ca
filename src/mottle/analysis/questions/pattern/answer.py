"""The answer of `pattern`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mottle.analysis.questions.pattern.motion import AT_REST
from mottle.analysis.questions.pattern.picture import Picture
from mottle.analysis.questions.pattern.spectrum import RadialSpectrum
from mottle.analysis.questions.pattern.watch import FieldRecord
from mottle.errors import counted
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_CHANGE_TOLD = 1e-6  # of a steady field; a smaller one is not worth a number


@dataclass(frozen=True)
class PatternAnswer(Answer):
    """What one field looks like at the end of a run, and how it was moving.

    `predicted` is the wavelength by linear theory. `count` is that of the spots, holes or peaks. `orientation` is the
    direction of stripes, in degrees. `change` is how far the field moved over the last tenth of the run, as a share of
    its variation over space, or of its size if it is uniform.
    """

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
    _trend: float | None = field(repr=False, compare=False)  # the factor by which its swing is changing
    _picture: Picture = field(repr=False, compare=False)
    _spectrum: RadialSpectrum | None = field(repr=False, compare=False)
    _record: FieldRecord = field(repr=False, compare=False)

    def final_picture(self) -> tuple[Array, tuple[float, ...]]:
        """The final field, with NaN off the mask, and the length of each axis.

        Axes that are one cell long are dropped. A network gives a value for each node, and no lengths.
        """
        picture = self._picture
        return np.where(picture.inside, picture.values, np.nan), picture.lengths

    def __str__(self) -> str:
        lines = [f"At t = {self.time:g}, {self.species} {self._appearance_phrase()}."]
        if self.wavelength is not None:
            theory = "" if self.predicted is None else f"; linear theory predicts {self.predicted:.4g}"
            lines.append(f"The wavelength is {self.wavelength:.4g}{theory}.")
        lines.append(self._motion_sentence())
        return "\n".join([*lines, f"Values: {self.final}. Contrast: {self.contrast:.3g}.", *self.notes])

    def _appearance_phrase(self) -> str:
        """What the field looks like, to follow its name."""
        if self.kind == "uniform":
            return "is uniform"
        if self._picture.is_network:
            return "differs from node to node"
        if self.kind == "mixed":
            return "forms a mix of round patches and stripes"
        if self.count == 1:
            return f"is uneven, but has no pattern that repeats: just one {self.kind.removesuffix('s')}"
        if self.count is not None:
            return f"forms {counted(self.count, self.kind.removesuffix('s'))}"
        axes = self._picture.grid.axes
        if self.orientation is not None:
            return f"forms stripes that run at {self.orientation:.0f}° to the {axes[0].label} axis"
        return "forms stripes in no one direction (a labyrinth)" if len(axes) == 2 else "forms stripes"

    def _motion_sentence(self) -> str:
        """How the field was moving at the end."""
        if self.behaviour == "oscillating":
            return f"It oscillates with a period of {self.period:.5g}."
        if self.behaviour == "irregular":
            return "It is irregular: it keeps changing, and does not repeat."
        percent = float(f"{100 * self.change:.2g}")
        yardstick = "size" if self.kind == "uniform" else "variation"
        how = f"over the last tenth of the run it changed by {percent:g}% of its {yardstick}"
        if self.behaviour == "steady":
            steady = "nearly steady" if self.change > AT_REST else "steady"
            return f"It is {steady}: {how}." if self.change > _LEAST_CHANGE_TOLD else "It is steady."
        if self.period and self._trend:
            way = "grows" if self._trend > 1 else "fades"
            how = f"it swings with a period of {self.period:.4g}, and the swing {way}"
        return f"It is still changing: {how}. Give a later --until to see where it goes."

    def _figure(self, **options: object) -> "Figure":
        """The field, its spectrum, and its course in time."""
        from mottle.analysis.questions.pattern.figure import draw

        return draw(
            title=f"{self._name}: {self.kind}, {self.behaviour}",
            species=self.species,
            time=self.time,
            picture=self._picture,
            record=self._record,
            spectrum=self._spectrum,
            wavelength=self.wavelength,
            predicted=self.predicted,
            period=self.period,
            irregular=self.behaviour == "irregular",
            **options,
        )
