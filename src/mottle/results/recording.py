"""Where frames go as they are made: memory, or a CSV file of measures and means."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.model.memory import require_memory
from mottle.results.answer import Summary
from mottle.results.header import Header
from mottle.results.outputs import writing

if TYPE_CHECKING:
    import xarray

MEMORY_FOR_FRAMES = 2**30
Row = Mapping[str, Any]


def frames_that_fit(header: Header) -> int:
    return max(2, int(MEMORY_FOR_FRAMES // _frame_size(header)))


def _frame_size(header: Header) -> int:
    cells = math.prod(header.system.shape)
    return sum(np.dtype(kind).itemsize * (cells if axes else 1) for axes, kind in header.recorded.values())


class MemoryRecording:
    def __init__(self, header: Header, frames: int) -> None:
        self.header, self.count = header, 0
        remedy = "Lower run.frames, or stream them to disk with --out R.nc."
        require_memory(frames * _frame_size(header), f"keeping {frames:,} frames", remedy)
        self.arrays = {
            name: np.empty((frames, *(header.system.shape if axes else ())), kind)
            for name, (axes, kind) in header.recorded.items()
        }

    def append(self, row: Row, frames: int = 1) -> None:
        """Keep a frame, or several whose values are stacked."""
        place = slice(self.count, self.count + frames)
        for name, array in self.arrays.items():
            array[place] = row[name]
        self.count += frames

    def dataset(self) -> "xarray.Dataset":
        import xarray

        header = self.header
        variables = {name: (v.dimensions, v.values, v.attributes) for name, v in header.fixed.items()}
        for name, (axes, _) in header.recorded.items():
            variables[name] = ((header.time, *axes), self.arrays[name][: self.count], {})
        return xarray.Dataset(variables, attrs=header.attributes)


class CsvRecording:
    """A row for each frame: the time, the measures, and each species' mean over the habitat."""

    def __init__(self, header: Header, path: Path) -> None:
        self.header, self.path, system = header, path, header.system
        self.numbers, self.fields = [header.time, *system.measures], [*system.model.species, *system.saved]
        with writing(path):
            self.file = path.open("w", newline="", encoding="utf-8")
        # Names are identifiers and values are numbers, so no cell can be taken for a formula.
        self._write([*self.numbers, *self.fields])

    def append(self, row: Row) -> None:
        means = [Summary.over(self.header.system, row[name]).mean for name in self.fields]
        numbers = [*(float(row[name]) for name in self.numbers), *means]
        self._write([number if math.isfinite(number) else "" for number in numbers])

    def _write(self, cells: list[Any]) -> None:
        with writing(self.path):
            csv.writer(self.file).writerow(cells)
            self.file.flush()

    def close(self) -> None:
        with writing(self.path):
            self.file.close()
