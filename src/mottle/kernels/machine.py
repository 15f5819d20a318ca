"""The memory that compiled routines work on, and the threads that run them."""

import ctypes
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mottle.discrete.evaluate import convolution
from mottle.discrete.inputs import Inputs
from mottle.errors import ModelError
from mottle.kernels.compiler import Routine, compiled
from mottle.kernels.interrupts import uninterrupted
from mottle.kernels.layout import Layout
from mottle.kernels.program import Statement
from mottle.language.tree import Expr

_FIELDS_A_BLOCK = 16
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_void_p))


Memory = NDArray[Any]  # doubles or floats for a field, and also integers for a table
Contents = Any  # of a node: a float for a scalar, and an array for a field


class _Buffer(NamedTuple):
    values: Memory
    address: int


class Machine:
    """Scalars, fields and arrays by name. Those that a routine uses start at 0, unless they are inputs.

    `machine[node]` is a scalar's value, or a view of a field's cells. A `Swap` moves a field, so take views afresh.
    """

    def __init__(self, layout: Layout, inputs: Inputs, threads: int | None = None) -> None:
        self.layout, self.threads = layout, min(thread_count(threads), layout.chunks)
        self.scalars: dict[str, float] = defaultdict(float)
        self._memory: dict[tuple[str, str], _Buffer] = {}
        self._spare: list[_Buffer] = []
        self._pool: ThreadPoolExecutor | None = None
        self.inputs = inputs
        self.load(inputs)

    def load(self, inputs: Inputs) -> None:
        """Take the values of the parameters and of all other inputs."""
        self.inputs = inputs
        self.scalars.update(inputs.scalars)
        for name, values in inputs.fields.items():
            if ("field", name) in self._memory:  # the others are copied when first used, which a start never is
                self._cells(self._field(name))[...] = values
        for name, table in inputs.tables.items():
            self.attach(name, np.ascontiguousarray(table, float))
            self.scalars[f"rows of {name}"] = len(table)
        for name, matrix in inputs.matrices.items():
            for part in ("starts", "columns", "weights"):
                self.attach(f"#{part} of {name}", getattr(matrix, part))

    def __getitem__(self, leaf: Expr) -> Contents:
        return self.scalars[leaf.data] if leaf.op == "scalar" else self._cells(self._field(leaf.data))

    def __setitem__(self, leaf: Expr, value: Contents) -> None:
        if leaf.op == "scalar":
            self.scalars[leaf.data] = float(value)
        else:
            self[leaf][...] = value

    def release(self, fields: Iterable[Expr]) -> None:
        """Give back the memory of fields that will not be read again."""
        for leaf in fields:
            self._memory.pop(("field", leaf.data), None)

    def attach(self, name: str, values: Memory) -> None:
        """Lend an array as a table or a store."""
        self._memory["array", name] = _Buffer(values, values.ctypes.data)

    def compile(self, program: Iterable[Statement]) -> Routine:
        return compiled(tuple(program), self.layout)

    def run(self, routine: Routine, threads: int | None = None) -> None:
        """Run a routine to its end. The result is the same on any number of threads."""
        threads = 1 if routine.convolutions else threads or self.threads
        failures: list[BaseException] = []
        shared = self._shared(routine, failures)
        memories = [self._find(kind, name, routine) for kind, name in routine.arrays]
        numbers = [self.scalars[name] for name in routine.scalars]
        addresses = [
            shared.get(name, 0) if memory is None else memory.address
            for (_, name), memory in zip(routine.arrays, memories, strict=True)
        ]
        # Spare entries keep one thread's tables off the cache lines of another's.
        scalars = [(ctypes.c_double * (len(numbers) + 16))(*numbers) for _ in range(threads)]
        arrays = [(ctypes.c_void_p * (len(addresses) + 16))(*addresses) for _ in range(threads)]
        calls = [(ctypes.addressof(scalars[n]), ctypes.addressof(arrays[n]), n, threads) for n in range(threads)]
        with uninterrupted(threads > 1 or bool(routine.convolutions)):
            if threads > 1 and self._pool is None:
                self._pool = ThreadPoolExecutor(self.threads - 1, "mottle")
            others = [self._pool.submit(routine.function, *call) for call in calls[1:] if self._pool]
            routine.function(*calls[0])
            for other in others:
                other.result()
            self.scalars.update(zip(routine.scalars, scalars[0], strict=False))
            by_address = {memory.address: memory for memory in memories if memory}
            for key, memory, address in zip(routine.arrays, memories, arrays[0], strict=False):
                if memory and memory.address != address:
                    self._memory[key] = by_address[address]
        if failures:
            raise failures[0]

    def _find(self, kind: str, name: str, routine: Routine) -> _Buffer | None:
        if kind == "field":
            return None if name in routine.aliases else self._field(name)
        return None if name in ("#yield", "#convolve") else self._memory[kind, name]

    def _shared(self, routine: Routine, failures: list[BaseException]) -> dict[str, int]:
        """Set up the memory of the barriers, and return the addresses of the functions that a routine may call."""
        functions = {}
        if self.layout.chunks > 1:
            self.attach("#arrived", np.zeros(16, np.int64))
            self.attach("#shares", np.zeros(2 * routine.reductions * self.layout.chunks))
            functions["#yield"] = _yield_address()
        if routine.convolutions:
            self._callback = _CALLBACK(lambda *call: self._convolve(routine, failures, *call))
            functions["#convolve"] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        return functions

    def _convolve(
        self, routine: Routine, failures: list[BaseException], n: int, scalars: Sequence[float], arrays: Sequence[int]
    ) -> None:
        """Compute a routine's convolution number n, when its machine code calls back with its two tables."""
        step = routine.convolutions[n]
        source, target = (
            self._at(arrays[routine.arrays.index(("field", name))]) for name in (step.source, step.target)
        )
        time, *amounts = (scalars[routine.scalars.index(name)] for name in step.numbers)
        try:
            with np.errstate(all="ignore"):
                target[...] = np.nan if failures else convolution(step.kernel, self.inputs, time)(source, amounts)
        except BaseException as error:  # it cannot pass through machine code; NaN makes the routine stop
            failures.append(error)
            target[...] = np.nan

    def _at(self, address: int) -> Memory:
        size = self.layout.size * np.dtype(self.layout.dtype).itemsize
        raw = memoryview((ctypes.c_char * size).from_address(address))
        return self.layout.interior(np.frombuffer(raw, self.layout.dtype))

    def _cells(self, memory: _Buffer) -> Memory:
        cells = self.layout.interior(memory.values)
        return cells if self.inputs.shape else cells.reshape(())

    def _field(self, name: str) -> _Buffer:
        if ("field", name) not in self._memory:
            self._spare = self._spare or self._new_fields()
            self._memory["field", name] = self._spare.pop()
            if name in self.inputs.fields:
                self._cells(self._field(name))[...] = self.inputs.fields[name]
        return self._memory["field", name]

    def _new_fields(self) -> list[_Buffer]:
        """Memory for one more field, or for several if they are small."""
        size, dtype = self.layout.size, self.layout.dtype
        if size > 512:
            # Fields that start at the same place in a page compete for the same cache sets, so stagger them.
            values = aligned(size, dtype, 64 * (5 * len(self._memory) % 64))
            return [_Buffer(values, values.ctypes.data)]
        # Small ones are made many at a time, since asking for memory takes longer than a run on them.
        block = aligned(_FIELDS_A_BLOCK * -(-size // 16) * 16, dtype).reshape(_FIELDS_A_BLOCK, -1)
        start, stride = block.ctypes.data, block.strides[0]
        return [_Buffer(values, start + n * stride) for n, values in enumerate(block[:, :size])]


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
