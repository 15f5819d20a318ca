"""What `persistence` answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.discrete.grid import Grid
from mottle.discrete.system import State
from mottle.errors import listing
from mottle.results.answer import Answer
from mottle.results.wording import is_swamped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECOVERING = ("invades", "inflow", "conserved")  # the verdicts under which a species is safe

_RING = "the species displace one another in a ring, and each falls lower at every round"
_TITLES = {True: "persistent", False: "not persistent", None: "persistence cannot be told"}
_VERDICTS = {
    "invades": "invades",
    "established": "cannot invade, but survives once established",
    "excluded": "cannot invade",
    "neutral": "neither grows nor fades, to within the error",
    "inflow": "has an inflow, so it is never absent",
    "conserved": "is part of a conserved total",
    "undefined": "cannot be taken out of the equations, so it has no rate",
}


@dataclass(frozen=True)
class PersistenceAnswer(Answer):
    """Each species' invasion rate and verdict, and its `floor`: the lowest mean that it keeps in the long run.

    `persistent` is None if that cannot be told. `error` is the largest of `errors`.
    `groups` invade together, and `about` says what each rate rests on.
    """

    name: str
    persistent: bool | None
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
                f"{self.name} {self._outcome()}{self._doubt()}.",
                *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
                *(f"{listing(group)} feed one another, and share a rate." for group in self.groups if len(group) > 1),
                *self.notes,
            ]
        )

    def _outcome(self) -> str:
        if self.persistent:
            return "is persistent: every species recovers when rare"
        if self.persistent is None:
            undefined = [name for name, verdict in self.verdicts.items() if verdict == "undefined"]
            return f"may or may not be persistent: {listing(undefined)} cannot be made rare, and the rest recover"
        failing = [name for name, verdict in self.verdicts.items() if verdict not in (*RECOVERING, "undefined")]
        if failing and all(self.verdicts[name] == "neutral" for name in failing):
            return f"is not persistent, as far as can be told: the rate of {listing(failing)} is 0 to within its error"
        reason = f"{listing(failing)} would not recover when rare" if failing else _RING
        return f"is not persistent: {reason}"

    def _is_swamped(self, name: str) -> bool:
        rate, error = self.rates[name], self.errors[name]
        return rate is not None and error is not None and is_swamped(rate, error)

    def _doubt(self) -> str:
        """The end of the first sentence, if its verdict rests on a rate that its error hides."""
        doubtful = [name for name, verdict in self.verdicts.items() if verdict != "neutral" and self._is_swamped(name)]
        return f", but the error in the rate of {listing(doubtful)} is about as large as that rate" if doubtful else ""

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

        title = f"{self.name}: {_TITLES[self.persistent]}"
        return draw(title, self._grid, self.rates, self.floor, self._shapes, **options)
