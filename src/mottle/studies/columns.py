"""The keys of many answers as columns: one array for each key, with an entry for each point."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mottle.results.answer import Json
from mottle.studies.keys import format_value

_EXACT_DIGITS = 17  # enough to tell any two floats apart


class KeyColumn:
    """One key at each of `size` points.

    `values` are floats, with NaN where there is none. `kind` is the type that they stand for: bool, int, float or str.
    Text is coded as an index into `words`.
    """

    def __init__(self, size: int) -> None:
        self.values = np.full(size, np.nan)
        self.kind: type | None = None
        self.words: list[str] = []
        self._codes: dict[str, int] = {}

    def put(self, number: int, value: Json) -> None:
        """Set the value at a point."""
        if type(value) is not self.kind:
            self._widen_for(type(value))
        self.values[number] = self._code(value) if self.kind is str else value

    def __getitem__(self, number: int) -> Json:
        value = self.values[number]
        if math.isnan(value) or self.kind is None:
            return None
        return self.words[int(value)] if self.kind is str else self.kind(value)

    @property
    def categories(self) -> list[str]:
        """The names of the values 0, 1, …; none if they are quantities."""
        return ["false", "true"] if self.kind is bool else self.words

    def array(self) -> NDArray[np.generic]:
        """The values in their own type, if that can hold the gaps. A gap in text is an empty word."""
        if self.kind is str:
            codes = np.nan_to_num(self.values, nan=-1).astype(int)
            return np.asarray(np.array([*self.words, ""], object)[codes])
        return self.values if np.isnan(self.values).any() or self.kind is float else self.values.astype(self.kind)

    def _widen_for(self, kind: type) -> None:
        """Make room for a value of another type. Unlike numbers become floats; text among them makes text of all."""
        if self.kind is None:
            self.kind = kind
        elif kind is str:
            known = np.flatnonzero(~np.isnan(self.values))
            self.values[known] = [self._code(self[int(n)]) for n in known]
            self.kind = str
        elif self.kind is not str:
            self.kind = float

    def _code(self, value: Json) -> int:
        word = format_value(value, _EXACT_DIGITS)
        if word not in self._codes:
            self._codes[word] = len(self.words)
            self.words.append(word)
        return self._codes[word]


KeyColumns = dict[str, KeyColumn]


def columns_of(size: int, records: Iterable[tuple[int, Iterable[tuple[str, Json]]]]) -> KeyColumns:
    """Gather columns over `size` points. A record is the number of a point, and its values by name."""
    columns: KeyColumns = {}
    for number, values in records:
        for name, value in values:
            if name not in columns:
                columns[name] = KeyColumn(size)
            columns[name].put(number, value)
    return columns
