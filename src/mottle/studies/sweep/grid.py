"""The points of a sweep: every combination of the values, numbered with the last setting changing fastest."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from mottle.studies.execution.outcome import Task
from mottle.studies.keys import Point, UserValue

SEED = "run.seed"  # a sweep over this setting is an ensemble


@dataclass(frozen=True, eq=False)
class SweepGrid:
    """The `values` of each varied setting. `grid[number]` is one point."""

    values: Mapping[str, Sequence[UserValue]]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, number: int) -> dict[str, UserValue]:
        return {name: values[number // stride % len(values)] for name, values, stride in self._strides}

    @cached_property
    def _strides(self) -> list[tuple[str, Sequence[UserValue], int]]:
        return [(name, values, math.prod(self.shape[n + 1 :])) for n, (name, values) in enumerate(self.values.items())]

    @property
    def moving(self) -> list[str]:
        """The settings that take more than one value."""
        return [name for name, values in self.values.items() if len(values) > 1]

    @property
    def moving_but_seed(self) -> list[str]:
        return [name for name in self.moving if name != SEED]

    def is_numeric(self, name: str) -> bool:
        return all(type(value) in (int, float) for value in self.values[name])

    def tasks(self, numbers: Iterable[int]) -> Iterator[Task]:
        """Give these points as an executor takes them. Each is made as it is read."""
        return ((number, self[number]) for number in numbers)

    def changes_naming_files(self) -> Iterator[Point]:
        """Give each single change that may make the model read a file."""
        for name, values in self.values.items():
            yield from ({name: value} for value in values if isinstance(value, str | dict))
