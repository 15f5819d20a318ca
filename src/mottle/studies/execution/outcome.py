"""What came of each point of a study, and what is said of the failures and warnings of all points together."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from mottle.errors import ModelError, MottleError, SolverError, counted, warn
from mottle.studies.keys import Point, format_values

Sketch: TypeAlias = Any  # what a job's `sketch` takes from an answer; it must pickle

_LOST = "the processes that tried this point died"
_MOST_WARNINGS = 3
_LETTERS_COMPARED = 60  # two warnings are of one kind if they end in the same letters, so many


class PointOutcome(NamedTuple):
    """The answer at one point, as `to_text` gives it; or else the reason that there is none."""

    answer: str | None
    failure: str | None = None
    refused: bool = False  # the failure was one of input, not of computation
    warnings: tuple[str, ...] = ()
    sketch: Sketch = None

    @classmethod
    def lost(cls, how: str) -> "PointOutcome":
        """The outcome of a point that kills the processes that try it."""
        return cls(None, f"{_LOST} ({how}). It may need more memory than they have.")

    @property
    def is_lost(self) -> bool:
        """Whether the failure was the machine's, so that another try may succeed."""
        return (self.failure or "").startswith((_LOST, "MemoryError"))


Task = tuple[int, Point]  # a point, with the number by which its outcome is reported
OnDone = Callable[[int, PointOutcome], None]


def without_place(message: str, file: str) -> str:
    """A failure or a warning without the file's name and the quoted line, which would only clutter a list."""
    return re.sub(rf"^{re.escape(file)}(:\d+|, --set \S+)?: ", "", message).partition("\n    ")[0]


def all_failed(outcomes: Sequence[PointOutcome], first: Point) -> MottleError:
    """The error to raise for a study in which no point was answered. `first` is the point of the first outcome."""
    kind = ModelError if all(outcome.refused for outcome in outcomes) else SolverError
    if len({outcome.failure for outcome in outcomes}) == 1:
        return kind(str(outcomes[0].failure))
    return kind(f"all {len(outcomes):,} points failed. At {format_values(first)}: {outcomes[0].failure}")


def pass_on_warnings(outcomes: Iterable[tuple[Point, PointOutcome]]) -> None:
    """Give each warning once, not once a point. Those that differ only in their numbers count as one."""
    counts = Counter[str]()
    examples: dict[str, tuple[Point, str]] = {}
    for point, outcome in outcomes:
        by_kind = {_kind_of(message): message for message in outcome.warnings}
        for kind, message in by_kind.items():
            counts[kind] += 1
            examples.setdefault(kind, (point, message))
    for kind, count in counts.most_common(_MOST_WARNINGS):
        point, message = examples[kind]
        others = f" and {counted(count - 1, 'other point')}" if count > 1 else ""
        warn(f"at {format_values(point)}{others}: {message}")
    if len(counts) > _MOST_WARNINGS:
        warn(f"there were {counted(len(counts) - _MOST_WARNINGS, 'more kind')} of warning.")


def _kind_of(message: str) -> str:
    return "".join(filter(str.isalpha, message))[-_LETTERS_COMPARED:]
