"""What `persistence` answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.discrete.grid import Grid
from mottle.discrete.system import State
from mottle.errors import listing
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECOVERING = ("invades", "inflow", "conserved")  # the verdicts under which a species is safe

_RING = "the species displace one another in a ring, and each falls lower at every round"
_VERDICTS = {
    "invades": "invades",
    "established": "cannot invade, but survives once established",
    "excluded": "cannot invade",
    "neutral": "neither grows nor fades, to within the error",
    "inflow": "has an inflow, so it is never absent",
    "conserved": "is part of a conserved total",
}


@dataclass(frozen=True)
class PersistenceAnswer(Answer):
    """Each species' invasion rate and verdict, and its `floor`: the lowest mean that it keeps in the long run.

    `error` is the largest of `errors`. `groups` invade together, and `about` says what each rate rests on.
    """

    name: str
    persistent: bool
    rates: Mapping[str, float | None]
    floor: Mapping[str, float | None]
    error: float
    errors: Mapping[str, float | None]
    verdicts: Mapping[str, str]
    groups: tuple[tuple[str, ...], ...]
    about: Mapping[str, str]
    notes: tuple[str, ...]
    _grid: Grid = field(repr=False, compare=False)
    _shapes: State = field(repr=False, compare=False)
    _discrete: bool = field(repr=False, compare=False)

    def __str__(self) -> str:
        heading = ["", "rate when rare (a step)" if self._discrete else "rate when rare", "floor", ""]
        rows = [heading, *map(self._row, self.rates)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            [
                f"{self.name} {self._outcome()}.",
                *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
                *(f"{listing(group)} feed one another, and share a rate." for group in self.groups if len(group) > 1),
                *self.notes,
            ]
        )

    def _outcome(self) -> str:
        if self.persistent:
            return "is persistent: every species recovers when rare"
        failing = [name for name, verdict in self.verdicts.items() if verdict not in RECOVERING]
        reason = f"{listing(failing)} would not recover when rare" if failing else _RING
        return f"is not persistent: {reason}"

    def _row(self, name: str) -> list[str]:
        """One species' line of the table."""
        rate, error, floor = self.rates[name], self.errors[name] or 0, self.floor[name]
        shown_error = f" ± {error:.1g}" if rate and error > 1e-6 * abs(rate) else ""
        given = f", given {self.about[name]}" if name in self.about else ""
        return [
            name,
            "none" if rate is None else f"{rate:.6g}{shown_error}",
            "unknown" if floor is None else f"{floor:.6g}",
            _VERDICTS[self.verdicts[name]] + given,
        ]

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.persistence.figure import draw

        title = f"{self.name}: {'persistent' if self.persistent else 'not persistent'}"
        return draw(title, self._grid, self.rates, self.floor, self._shapes, **options)
