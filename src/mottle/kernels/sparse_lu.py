"""The LU factorisation of a sparse matrix at a point, and solves with it, in machine code.

The pattern is known when the program is compiled, so all the indexing is in constant tables, and the code is equally
short for any matrix. A row of L or of U is stored as the *blocks* of adjacent columns in which it has an entry. Each
block is one vector, so the dense corner that elimination leaves is done at the processor's full width.

It is the transpose that is factorised. Then the solves, like the elimination, only take a multiple of one row from a
vector, and need no sum across lanes.

Rows are never exchanged. That keeps the rounding errors of one species out of another that is absent.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from mottle.kernels.context import KernelContext
from mottle.kernels.ir import DOUBLE, INTEGER, POINTER, Cell, Type, Value
from mottle.kernels.program import Factorise, Pattern, Solve
from mottle.language.tree import Expr
from mottle.numerics.arrays import IndexArray
from mottle.numerics.elimination import elimination

_LANES = 4
_FEWEST_FOR_VECTORS = 24  # unknowns; with fewer, waiting for a vector's parts takes longer than it saves


class SparseLU:
    """Writes the code for matrices of one pattern. Rows and columns are numbered in the order of elimination.

    Its store has the blocks of L in row 0, then those of U, and so on for each row. After them come the inverses of
    the pivots, and two whole rows to work in.
    """

    def __init__(self, pattern: Pattern, context: KernelContext) -> None:
        self.context, self.code = context, context.code
        self.size = size = 1 + max(row for row, _ in pattern)
        present = np.zeros((size, size), bool)
        transposed = np.array(pattern)[:, ::-1]
        present[tuple(transposed.T)] = True
        self._order, filled = elimination(present)
        self._places = np.argsort(self._order)[transposed]  # the row and column of each entry
        self._lanes = lanes = _LANES if size >= _FEWEST_FOR_VECTORS else 1
        self._block = Type("double", lanes)
        self._width = -(-size // lanes) * lanes
        halves = np.zeros((size, 2, self._width), bool)
        halves[:, 0, :size], halves[:, 1, :size] = np.tril(filled, -1), np.triu(filled, 1)
        blocks = halves.reshape(2 * size, -1, lanes).any(2)
        self._first_block = self._starts(blocks.sum(1))
        self._block_column = self.code.table(np.nonzero(blocks)[1] * lanes)
        rows, columns = np.nonzero(halves[:, 0])
        numbers = (np.cumsum(blocks) - 1).reshape(blocks.shape)
        self._first_multiplier = self._starts(halves[:, 0].sum(1))
        self._multiplier_column = self.code.table(columns)
        self._multiplier_place = self.code.table(numbers[2 * rows, columns // lanes] * lanes + columns % lanes)
        self._pivots_start = int(blocks.sum()) * lanes
        self.store = f"#factors {hash(pattern)}"
        context.stores[self.store] = self._pivots_start + 3 * self._width

    def write_factor(self, statement: Factorise) -> None:
        """Row by row: spread the row out, take from it a multiple of each earlier row of U, and pack it."""
        code, (factors, pivots, work) = self.code, self._memory()
        by_row = np.argsort(self._places[:, 0], kind="stable")
        first_entry = self._starts(np.bincount(self._places[:, 0]))
        columns, slots = code.table(self._places[by_row, 1]), self._slots(statement.entries[n] for n in by_row)
        [shift] = self.context.uniform([statement.shift])
        with code.loop(0, self.size) as row:
            for half in (0, 1):
                with self._blocks(row * 2 + half) as (_, column):
                    work.at(column, self._block).set(0)
            work.at(row, DOUBLE).set(0)
            with self._range(first_entry, row) as entry:
                value = self._field(slots, entry).get()
                work.at(_read(columns, entry), DOUBLE).set((abs(value) < math.inf).choose(-value, 0))
            work.at(row, DOUBLE).set(work.at(row, DOUBLE).get() + shift)
            with self._range(self._first_multiplier, row) as entry:
                earlier = _read(self._multiplier_column, entry)
                multiplier = work.at(earlier, DOUBLE).get() * pivots.at(earlier, DOUBLE).get()
                factors.at(_read(self._multiplier_place, entry), DOUBLE).set(multiplier)
                self._subtract(multiplier, earlier * 2 + 1, factors, work)
            pivots.at(row, DOUBLE).set(code.constant(1, DOUBLE) / work.at(row, DOUBLE).get())
            with self._blocks(row * 2 + 1) as (place, column):
                is_upper = column.spread(self._lanes) + code.lane_numbers(self._lanes) > row.spread(self._lanes)
                factors.at(place, self._block).set(is_upper.choose(work.at(column, self._block).get(), 0))

    def write_solve(self, statement: Solve) -> None:
        """For each vector: forward substitution with the rows of U, and back substitution with those of L."""
        code, (factors, pivots, work) = self.code, self._memory()
        halfway = work.at(self._width, DOUBLE).address
        slots = self._slots(vector[n] for vector in statement.vectors for n in self._order)
        with code.loop(0, len(statement.vectors)) as vector:
            with code.loop(0, self.size) as row:
                work.at(row, DOUBLE).set(self._field(slots, vector * self.size + row).get())
            with code.loop(0, self.size) as row:
                value = work.at(row, DOUBLE).get() * pivots.at(row, DOUBLE).get()
                halfway.at(row, DOUBLE).set(value)
                self._subtract(value, row * 2 + 1, factors, work)
            with code.loop(0, self.size) as from_end:
                row = code.constant(self.size - 1) - from_end
                value = halfway.at(row, DOUBLE).get()
                self._field(slots, vector * self.size + row).set(value)
                self._subtract(value, row * 2, factors, halfway)

    def _subtract(self, multiple: Value, half_row: Value, factors: Value, vector: Value) -> None:
        """Take a multiple of a row of L or U from a vector."""
        multiples = multiple.spread(self._lanes)
        with self._blocks(half_row) as (place, column):
            part = vector.at(column, self._block)
            part.set(part.get() - multiples * factors.at(place, self._block).get())

    def _memory(self) -> tuple[Value, Value, Value]:
        """The addresses of the blocks, of the inverses of the pivots, and of the rows to work in."""
        factors = self.context.array("array", self.store).get()
        pivots = factors.at(self._pivots_start, DOUBLE).address
        return factors, pivots, pivots.at(self._width, DOUBLE).address

    def _starts(self, counts: IndexArray) -> Value:
        return self.code.table([0, *np.cumsum(counts)])

    def _slots(self, fields: Iterable[Expr]) -> Value:
        return self.code.table([self.context.slot("field", leaf.data) for leaf in fields])

    def _field(self, slots: Value, index: Value) -> Cell:
        return self.context.arrays.at(_read(slots, index), POINTER).get().at(0, DOUBLE)

    @contextmanager
    def _range(self, starts: Value, row: Value) -> Iterator[Value]:
        with self.code.loop(_read(starts, row), _read(starts, row + 1)) as index:
            yield index

    @contextmanager
    def _blocks(self, half_row: Value) -> Iterator[tuple[Value, Value]]:
        """Loop over the blocks of a row of L or U, and give each one's place in the store and its first column."""
        with self._range(self._first_block, half_row) as block:
            yield block * self._lanes, _read(self._block_column, block)


def _read(table: Value, index: Value) -> Value:
    return table.at(index, INTEGER).get()
