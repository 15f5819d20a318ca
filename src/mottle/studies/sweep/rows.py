"""The rows of a sweep. They are held as text, and read one at a time, so that a million of them fit in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from mottle.errors import counted
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.keys import Keys, Point, from_text
from mottle.studies.sweep.grid import SweepGrid


@dataclass(frozen=True)
class Row:
    """One point: the values of the `varied` settings, and either the keys of its `answer` or its `failure`."""

    varied: Point
    answer: Keys | None
    failure: str | None
    warnings: tuple[str, ...]


class Rows(Sequence[Row]):
    """The finished points, in the order of the grid. `outcomes` has them by their numbers there."""

    def __init__(self, grid: SweepGrid, outcomes: Mapping[int, PointOutcome]) -> None:
        self.grid = grid
        self.outcomes = dict(sorted(outcomes.items()))
        self.numbers = list(self.outcomes)

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        return list(map(self._row, self.numbers[index])) if isinstance(index, slice) else self._row(self.numbers[index])

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, self.numbers)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(mine == theirs for mine, theirs in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'row')}>"

    def answered(self) -> Iterator[tuple[int, Keys]]:
        """Give the number and the keys of each point that has an answer."""
        return ((number, from_text(outcome.answer)) for number, outcome in self.outcomes.items() if outcome.answer)

    def failures(self) -> dict[int, str]:
        """Give the reason of each point that has no answer, by its number."""
        return {number: str(outcome.failure) for number, outcome in self.outcomes.items() if outcome.answer is None}

    def _row(self, number: int) -> Row:
        outcome = self.outcomes[number]
        keys = None if outcome.answer is None else from_text(outcome.answer)
        return Row(self.grid[number], keys, outcome.failure, outcome.warnings)


def evenly_chosen(numbers: Sequence[int], most: int) -> list[int]:
    """Choose at most so many of the numbers, evenly from the first to the last."""
    places = np.linspace(0, len(numbers) - 1, min(most, len(numbers))).round().astype(int)
    return [numbers[place] for place in places]
