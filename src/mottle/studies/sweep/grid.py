"""The points of a sweep: every combination of the values, numbered with the last setting changing fastest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

SEED = "run.seed"


@dataclass(frozen=True, eq=False)
class Grid:
    values: Mapping[str, Sequence[Any]]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, number: int) -> dict[str, Any]:
        return {name: values[number // stride % len(values)] for name, values, stride in self._strides}

    @cached_property
    def _strides(self) -> list[tuple[str, Sequence[Any], int]]:
        return [(name, values, math.prod(self.shape[n + 1 :])) for n, (name, values) in enumerate(self.values.items())]

    @property
    def moving(self) -> list[str]:
        """The settings that take more than one value."""
        return [name for name, values in self.values.items() if len(values) > 1]

    def is_numeric(self, name: str) -> bool:
        return all(type(value) in (int, float) for value in self.values[name])

    def naming_files(self) -> Iterator[dict[str, Any]]:
        """Each single change that may make the model read a file."""
        for name, values in self.values.items():
            yield from ({name: value} for value in values if isinstance(value, str | dict))
