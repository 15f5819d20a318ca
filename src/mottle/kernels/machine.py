"""The memory that compiled routines work on, and the threads that run them."""

import ctypes
import os
import sys
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mottle.discrete.evaluate import convolution
from mottle.discrete.inputs import MASK, Inputs
from mottle.errors import ModelError
from mottle.kernels import zones
from mottle.kernels.compiler import POINTED, Routine, Slot, compiled
from mottle.kernels.interrupts import uninterrupted
from mottle.kernels.layout import Layout
from mottle.kernels.program import Statement
from mottle.language.tree import Expr

_FIELDS_A_BLOCK = 16
_CACHE_LINES = [0] * 16  # spare entries, which keep one thread's tables off the cache lines of another's
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_void_p))


Memory = NDArray[Any]  # doubles or floats for a field, and also integers for a table
Contents = Any  # of a node: a float for a scalar, and an array for a field


class Machine:
    """Scalars, fields and arrays by name. Those that a routine uses start at 0, unless they are inputs.

    `machine[node]` is a scalar's value, or a view of a field's cells. A `Swap` moves a field, so take views afresh.
    """

    def __init__(self, layout: Layout, inputs: Inputs, threads: int | None = None) -> None:
        self.layout, self.threads = layout, min(thread_count(threads), layout.chunks)
        self.scalars: dict[str, float] = defaultdict(float)
        self._addresses: dict[Slot, int] = {POINTED: 0, ("array", "#yield"): _yield_address()}
        self._cells: dict[int, Memory] = {}  # of the field at each address
        self._arrays: dict[str, Memory] = {}  # held, so that their addresses stay good
        self._spare: list[tuple[int, Memory]] = []
        self._pool: ThreadPoolExecutor | None = None
        self.inputs = inputs
        self.load(inputs)

    def load(self, inputs: Inputs) -> None:
        """Take the values of the parameters and of all other inputs."""
        self.inputs = inputs
        self.scalars.update(inputs.scalars)
        for name, values in inputs.fields.items():
            if ("field", name) in self._addresses:  # the others are copied when first used, which a start never is
                self._field(name)[...] = values
        if MASK.data in inputs.fields and zones.has_zones(self.layout):
            self.attach(zones.TABLE, zones.zone_table(inputs.fields[MASK.data], self.layout))
        for name, table in inputs.tables.items():
            self.attach(name, np.ascontiguousarray(table, float))
            self.scalars[f"rows of {name}"] = len(table)
        for name, matrix in inputs.matrices.items():
            for part in ("starts", "columns", "weights"):
                self.attach(f"#{part} of {name}", getattr(matrix, part))

    def __getitem__(self, leaf: Expr) -> Contents:
        return self.scalars[leaf.data] if leaf.op == "scalar" else self._field(leaf.data)

    def __setitem__(self, leaf: Expr, value: Contents) -> None:
        if leaf.op == "scalar":
            self.scalars[leaf.data] = float(value)
        else:
            self[leaf][...] = value

    def release(self, fields: Iterable[Expr]) -> None:
        """Give back the memory of fields that will not be read again."""
        for leaf in fields:
            self._cells.pop(self._addresses.pop(("field", leaf.data), 0), None)

    def attach(self, name: str, values: Memory) -> None:
        """Lend an array as a table or a store."""
        self._arrays[name] = values
        self._addresses["array", name] = values.ctypes.data

    def compile(self, program: Iterable[Statement]) -> Routine:
        return compiled(tuple(program), self.layout)

    def run(self, routine: Routine, threads: int | None = None) -> None:
        """Run a routine to its end. The result is the same on any number of threads."""
        threads = 1 if routine.convolutions else threads or self.threads
        failures: list[BaseException] = []
        self._prepare(routine, failures)
        numbers = [self.scalars[name] for name in routine.scalars] + _CACHE_LINES
        addresses = [self._addresses.get(slot) or self._address(slot) for slot in routine.arrays] + _CACHE_LINES
        tables = [(array("d", numbers), array("Q", addresses)) for _ in range(threads)]
        calls = [(one.buffer_info()[0], other.buffer_info()[0], n, threads) for n, (one, other) in enumerate(tables)]
        with uninterrupted(threads > 1 or bool(routine.convolutions)):
            if threads > 1 and self._pool is None:
                self._pool = ThreadPoolExecutor(self.threads - 1, "mottle")
            others = [self._pool.submit(routine.function, *call) for call in calls[1:] if self._pool]
            routine.function(*calls[0])
            for other in others:
                other.result()
            self.scalars.update(zip(routine.scalars, tables[0][0], strict=False))
            self._addresses.update(zip(routine.arrays, tables[0][1], strict=False))
        if failures:
            raise failures[0]

    def _prepare(self, routine: Routine, failures: list[BaseException]) -> None:
        """Set up the memory of the barriers and tiles, and the function by which a routine asks for a convolution."""
        if self.layout.chunks > 1:
            self.attach("#arrived", np.zeros(16, np.int64))
            self.attach("#shares", np.zeros(2 * routine.reductions * self.layout.chunks))
        if routine.scratch * self.threads > len(self._arrays.get("#tiles", ())):
            self.attach("#tiles", aligned(routine.scratch * self.threads, self.layout.dtype))
        if routine.convolutions:
            self._callback = _CALLBACK(partial(self._convolve, routine, failures))
            self._addresses["array", "#convolve"] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    @np.errstate(all="ignore")
    def _convolve(
        self, routine: Routine, failures: list[BaseException], n: int, scalars: Sequence[float], arrays: Sequence[int]
    ) -> None:
        """Compute a routine's convolution number n, when its machine code calls back with its two tables."""
        step = routine.convolutions[n]
        source, target = self._at(arrays[step.source]), self._at(arrays[step.target])
        time, *amounts = [scalars[place] for place in step.numbers]
        try:
            target[...] = np.nan if failures else convolution(step.kernel, self.inputs, time)(source, amounts)
        except BaseException as error:  # it cannot pass through machine code; NaN makes the routine stop
            failures.append(error)
            target[...] = np.nan

    def _at(self, address: int) -> Memory:
        """The cells at an address: those of a field, or of a page of some store."""
        if address in self._cells:
            return self._cells[address]
        size = self.layout.size * np.dtype(self.layout.dtype).itemsize
        raw = memoryview((ctypes.c_char * size).from_address(address))
        return self.layout.interior(np.frombuffer(raw, self.layout.dtype))

    def _field(self, name: str) -> Memory:
        return self._cells[self._address(("field", name))]

    def _address(self, slot: Slot) -> int:
        """Where an array or a field lies. A field is given its memory when it is first used."""
        kind, name = slot
        if kind == "field" and slot not in self._addresses:
            self._spare = self._spare or self._new_fields()
            address, memory = self._spare.pop()
            cells = self.layout.interior(memory)
            self._addresses[slot] = address
            self._cells[address] = cells if self.inputs.shape else cells.reshape(())
            if name in self.inputs.fields:
                self._cells[address][...] = self.inputs.fields[name]
        return self._addresses[slot]

    def _new_fields(self) -> list[tuple[int, Memory]]:
        """The address and memory of one more field, or of several if they are small."""
        size, dtype = self.layout.size, self.layout.dtype
        if size > 512:
            # Fields that start at the same place in a page compete for the same cache sets, so stagger them.
            values = aligned(size, dtype, 64 * (5 * len(self._cells) % 64))
            return [(values.ctypes.data, values)]
        # Small ones are made many at a time, since asking for memory takes longer than a run on them.
        block = aligned(_FIELDS_A_BLOCK * -(-size // 16) * 16, dtype).reshape(_FIELDS_A_BLOCK, -1)
        start, stride = block.ctypes.data, block.strides[0]
        return [(start + n * stride, values) for n, values in enumerate(block[:, :size])]


def aligned(size: int, dtype: DTypeLike, stagger: int = 0) -> Memory:
    """Zeros that start on a cache line; with `stagger`, that many bytes into a page."""
    length, boundary = size * np.dtype(dtype).itemsize, 4096 if stagger else 64
    raw = np.zeros(length + boundary, np.uint8)
    start: int = (stagger - raw.ctypes.data) % boundary
    values: Memory = raw[start : start + length].view(dtype)
    return values


def thread_count(threads: int | None) -> int:
    """The number that was asked for, or else one for each core."""
    if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
        raise ModelError(f"threads is {threads!r}. It must be a whole number, 1 or more.")
    return int(threads or available_cores())


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _yield_address() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
