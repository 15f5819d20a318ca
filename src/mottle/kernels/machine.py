"""The memory that compiled routines work on, and the threads that run them."""

import ctypes
import os
import sys
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import filterfalse
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mottle.discrete.evaluate import convolution
from mottle.discrete.inputs import MASK, Inputs
from mottle.errors import ModelError
from mottle.kernels import zones
from mottle.kernels.compiler import POINTED, Routine, compiled
from mottle.kernels.context import array_key
from mottle.kernels.interrupts import uninterrupted
from mottle.kernels.layout import Layout
from mottle.kernels.program import Statement
from mottle.language.tree import Expr

_SMALL_FIELD = 512  # numbers; asking for the memory of a smaller one takes longer than a run on it
_CACHE_LINES = [0] * 16  # spare entries, which keep one thread's tables off the cache lines of another's
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_void_p))
_LENT = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)

Memory = NDArray[Any]  # doubles or floats for a field, and also integers for a table
Contents = Any  # of a node: a float for a scalar, and an array for a field


class Machine:
    """Scalars, fields and arrays by name. Those that a routine uses start at 0, unless they are inputs.

    `machine[node]` is a scalar's value, or a view of a field's cells. A `Swap` moves a field, so take views afresh.
    """

    def __init__(self, layout: Layout, inputs: Inputs, threads: int | None = None) -> None:
        self.layout, self.threads = layout, min(thread_count(threads), layout.chunks)
        self.scalars: dict[str, float] = defaultdict(float)
        self._addresses = {POINTED: 0, array_key("#yield"): _yield_address()}
        self._cells: dict[int, Memory] = {}  # of the field at each address
        self._blocks: list[tuple[range, Memory]] = []  # the addresses of some small fields, and their cells
        self._arrays: dict[str, Memory] = {}  # held, so that their addresses stay good
        self._functions: dict[str, object] = {}  # likewise
        self._failures: list[BaseException] = []  # of calls to Python, which cannot pass through machine code
        self._pool: ThreadPoolExecutor | None = None
        self.inputs = inputs
        self.load(inputs)

    def load(self, inputs: Inputs) -> None:
        """Take the values of the parameters and of all other inputs."""
        self.inputs = inputs
        self.scalars.update(inputs.scalars)
        for name, values in inputs.fields.items():
            if name in self._addresses:  # the others are copied when first used, which a start never is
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

    def reserve(self, fields: Iterable[Expr]) -> None:
        """Give these fields their memory now, which is quicker than one by one when each is first used."""
        self._addresses_of([leaf.data for leaf in fields])

    def numbers(self, fields: Iterable[Expr]) -> list[float]:
        """The values of fields that have one cell. For many fields, this is far quicker than making their views."""
        kind = ctypes.c_float if self.layout.single else ctypes.c_double
        return [kind.from_address(address).value for address in self._addresses_of([leaf.data for leaf in fields])]

    def release(self, fields: Iterable[Expr]) -> None:
        """Give back the memory of fields that will not be read again."""
        for leaf in fields:
            self._cells.pop(self._addresses.pop(leaf.data, 0), None)

    def attach(self, name: str, values: Memory) -> None:
        """Lend an array as a table or a store."""
        self._arrays[name] = values
        self._addresses[array_key(name)] = _address(values)

    def lend(self, name: str, function: Callable[[int, int, int], None]) -> None:
        """Lend a function for `Callback`. What it raises is raised when the routine ends."""
        failures = self._failures

        def guarded(phase: int, thread: int, threads: int) -> None:
            try:
                function(phase, thread, threads)
            except BaseException as error:
                failures.append(error)

        self._functions[name] = callback = _LENT(guarded)
        self._addresses[array_key(name)] = ctypes.cast(callback, ctypes.c_void_p).value or 0

    def compile(self, program: Iterable[Statement]) -> Routine:
        return compiled(tuple(program), self.layout)

    def run(self, routine: Routine, threads: int | None = None) -> None:
        """Run a routine to its end. The result is the same on any number of threads."""
        threads = 1 if routine.convolutions else threads or self.threads
        failures = self._failures
        failures.clear()
        self._prepare(routine, failures)
        numbers = [*map(self.scalars.__getitem__, routine.scalars), *_CACHE_LINES]
        addresses = [*self._addresses_of(routine.arrays), *_CACHE_LINES]
        tables = [(array("d", numbers), array("Q", addresses)) for _ in range(threads)]
        calls = [(one.buffer_info()[0], other.buffer_info()[0], n, threads) for n, (one, other) in enumerate(tables)]
        with uninterrupted(threads > 1 or bool(routine.convolutions or self._functions)):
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
        for name, length in routine.stores:
            if name not in self._arrays:
                self.attach(name, aligned(length, float))
        if routine.convolutions:
            self._callback = _CALLBACK(partial(self._convolve, routine, failures))
            self._addresses[array_key("#convolve")] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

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

    def _field(self, name: str) -> Memory:
        address = self._addresses.get(name) or self._addresses_of([name])[0]
        cells = self._cells.get(address)
        return self._at(address) if cells is None else cells

    def _at(self, address: int) -> Memory:
        """The cells at an address: those of a field, or of a page of some store."""
        if address in self._cells:
            return self._cells[address]
        for addresses, block in self._blocks:
            if address in addresses:
                return self._cells.setdefault(address, block[addresses.index(address), ...])
        size = self.layout.size * np.dtype(self.layout.dtype).itemsize
        raw = memoryview((ctypes.c_char * size).from_address(address))
        return self.layout.interior(np.frombuffer(raw, self.layout.dtype))

    def _addresses_of(self, names: Sequence[str]) -> list[int]:
        """Where arrays and fields lie. A field is given its memory when it is first used."""
        try:
            return list(map(self._addresses.__getitem__, names))
        except KeyError:
            new = list(filterfalse(self._addresses.__contains__, names))
        self._addresses.update(zip(new, self._new_fields(len(new)), strict=True))
        for name in self.inputs.fields.keys() & new:
            self._field(name)[...] = self.inputs.fields[name]
        return list(map(self._addresses.__getitem__, names))

    def _new_fields(self, count: int) -> Sequence[int]:
        """The addresses of so many more fields. Small ones share a block of memory."""
        layout = self.layout
        if layout.size > _SMALL_FIELD:
            return [self._new_large_field() for _ in range(count)]
        block = aligned(count * layout.size, layout.dtype)
        start = _address(block)
        addresses = range(start, start + block.nbytes, block.nbytes // count)
        self._blocks.append((addresses, layout.pages(block, self.inputs.shape)))
        return addresses

    def _new_large_field(self) -> int:
        # Fields that start at the same place in a page compete for the same cache sets, so stagger them.
        values = aligned(self.layout.size, self.layout.dtype, 64 * (5 * len(self._cells) % 64))
        self._cells[_address(values)] = self.layout.interior(values)
        return _address(values)


def aligned(size: int, dtype: DTypeLike, stagger: int = 0) -> Memory:
    """Zeros that start on a cache line; with `stagger`, that many bytes into a page."""
    length, boundary = size * np.dtype(dtype).itemsize, 4096 if stagger else 64
    raw = np.zeros(length + boundary, np.uint8)
    start: int = (stagger - _address(raw)) % boundary
    values: Memory = raw[start : start + length].view(dtype)
    return values


def _address(values: Memory) -> int:
    """Where an array starts. NumPy's own way takes ten times as long, which a small run would notice."""
    if values.flags.carray and values.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(values.data))
    return values.ctypes.data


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
