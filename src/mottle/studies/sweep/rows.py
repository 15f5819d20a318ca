"""The rows of a sweep. They are held as text, and read one at a time, so that a million of them fit in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

from mottle.errors import counted
from mottle.studies.execution.job import Outcome
from mottle.studies.keys import Keys, from_text
from mottle.studies.sweep.grid import Grid


@dataclass(frozen=True)
class Row:
    """One of `answer` and `failure` is None."""

    varied: Mapping[str, Any]
    answer: Keys | None
    failure: str | None
    warnings: tuple[str, ...]


class Rows(Sequence[Row]):
    """The finished points, in the order of the grid. `outcomes` has them by their numbers there."""

    def __init__(self, grid: Grid, outcomes: Mapping[int, Outcome]) -> None:
        self.grid, self.outcomes = grid, dict(sorted(outcomes.items()))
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
        return ((number, from_text(outcome.answer)) for number, outcome in self.outcomes.items() if outcome.answer)

    def _row(self, number: int) -> Row:
        answer, failure, _, warnings, _ = self.outcomes[number]
        return Row(self.grid[number], None if answer is None else from_text(answer), failure, warnings)
