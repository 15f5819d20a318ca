"""The function being compiled: where it finds its scalars and arrays, and how it computes an expression."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import NamedTuple

import numpy as np

from mottle.discrete.padding import continuation
from mottle.discrete.randomness import NormalStream
from mottle.kernels import draws, maths
from mottle.kernels.ir import ATTRIBUTES, DOUBLE, INTEGER, POINTER, Cell, FunctionBuilder, Type, Value
from mottle.kernels.layout import Layout
from mottle.language.tree import Expr, fold, is_rare, walk
from mottle.numerics.arrays import Array

Known = dict[Expr, Value]
Span = tuple[Value | int, Value | int]  # from one cell of an axis up to another


class Tile(NamedTuple):
    """A part of the grid whose fields lie apart, in a `layout` of their own, each its `homes` rows from `memory`.

    A tile is indexed as the grid is, but may reach beyond the edges, where its cells stand for those one period away.
    """

    layout: Layout
    memory: Value
    homes: Mapping[str, int]
    copies: Mapping[str, str]  # the name here of each field that is copied from the grid


def array_key(name: str) -> str:
    """The name under which an array's address is kept, beside those of the fields."""
    return f"{name} (array)"


class KernelContext:
    """One kernel while it is written: its code, and the slots of the scalars and arrays that it has used so far.

    Every thread runs the same function, on its own copy of the scalars and of the table of arrays.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.element = layout, "float" if layout.single else "double"
        arguments = "ptr noalias %scalars, ptr noalias %arrays, i64 %thread, i64 %threads"
        self.code = FunctionBuilder(f"void @run({arguments}) {ATTRIBUTES}", {})
        self.scalars, self.arrays = (Value(self.code, POINTER, name) for name in ("%scalars", "%arrays"))
        self.scalar_slots: dict[str, int] = {}
        self.tile: Tile | None = None  # set while the passes of a pipeline are written
        self.array_slots: dict[str, int] = {}
        self.stores: dict[str, int] = {}  # the arrays that the routine needs for itself, with their lengths
        self._stand_ins: dict[str, Callable[[], Cell]] = {}

    def scalar(self, name: str) -> Cell:
        if name in self._stand_ins:
            return self._stand_ins[name]()
        return self.scalars.at(self.scalar_slots.setdefault(name, len(self.scalar_slots)), DOUBLE)

    def array(self, kind: str, name: str) -> Cell:
        """The slot with the address of a `field`, or of any other `array`."""
        if name in self._stand_ins:
            return self._stand_ins[name]()
        return self.arrays.at(self.slot(kind, name), POINTER)

    @property
    def is_in_loop(self) -> bool:
        return bool(self._stand_ins)

    @contextmanager
    def each(self, members: Iterable[tuple[Expr, Sequence[Expr]]], times: int) -> Iterator[Value]:
        """Write the block as a loop, in which each stand-in is in turn each of its fields, scalars or numbers."""
        with self.code.loop(0, times) as turn:
            self._stand_ins = {name.data: self._in_turn(leaves, turn) for name, leaves in members}
            yield turn
            self._stand_ins = {}

    def _in_turn(self, leaves: Sequence[Expr], turn: Value) -> Callable[[], Cell]:
        """What writes the code that finds the leaf of this turn, from a table of their values or their slots."""
        if leaves[0].op == "number":
            numbers = self.code.table((leaf.data for leaf in leaves), DOUBLE)
            return lambda: numbers.at(turn, DOUBLE)
        if leaves[0].op == "scalar":
            slots = self.code.table(self.scalar_slots.setdefault(leaf.data, len(self.scalar_slots)) for leaf in leaves)
            return lambda: self.scalars.at(slots.at(turn, INTEGER).get(), DOUBLE)
        slots = self.code.table(self.slot("field", leaf.data) for leaf in leaves)
        return lambda: self.arrays.at(slots.at(turn, INTEGER).get(), POINTER)

    def slot(self, kind: str, name: str) -> int:
        """The place of an array's address in the table."""
        return self.array_slots.setdefault(name if kind == "field" else array_key(name), len(self.array_slots))

    def uniform(self, roots: Iterable[Expr]) -> list[Value]:
        """Expressions of scalars, always in double precision."""
        return [value.to("double") for value in fold(roots, self._uniform)]

    def _uniform(self, expr: Expr, args: list[Value]) -> Value:
        """Compute one node that is the same in every cell, from its arguments."""
        match expr.op:
            case "number":
                return self.code.constant(expr.data, DOUBLE)
            case "scalar":
                return self.scalar(expr.data).get()
            case "shared_draw":
                return draws.uniform(draws.key(expr.data, *args), self.code.constant(0))
            case "lookup":
                return self.array("array", expr.data).get().at(args[0].to("i64"), DOUBLE).get()
            case "search":
                rows = self.scalar(f"rows of {expr.data}").get().to("i64")
                return maths.search(self.array("array", expr.data).get(), rows, args[0])
        return maths.apply(expr, args, "double")

    def hoist(self, roots: Sequence[Expr], lanes: int) -> Known:
        """What does not change from cell to cell, computed ahead of the loop: numbers, and fields' addresses."""
        nodes = walk(roots, lambda expr: expr.uniform)
        fixed = [expr for expr in nodes if expr.uniform]
        numbers = dict(zip(fixed, self.uniform(fixed), strict=True))
        known = {expr: value.to(self.element).spread(lanes) for expr, value in numbers.items()}
        for expr in nodes:
            if expr.op in ("field", "read"):
                known[expr] = self.memory(expr.data if expr.op == "field" else expr.data[0])
        return known

    def memory(self, name: str) -> Value:
        """The address of a field: in the tile, if it has a home there."""
        tile = self.tile
        if tile and name in tile.homes:
            return tile.memory.at(tile.homes[name] * tile.layout.strides[0], Type(self.element)).address
        return self.array("field", name).get()

    def layout_of(self, name: str) -> Layout:
        return self.tile.layout if self.tile and name in self.tile.homes else self.layout

    def position(self, index: Sequence[Value], layout: Layout | None = None) -> Value:
        """How far into a field's memory a cell lies, in the grid's layout unless another is given."""
        layout = layout or self.layout
        position = self.code.constant(layout.distance(layout.margins))
        for along, stride in zip(index, layout.strides, strict=True):
            position = position + along * stride
        return position

    def is_inside(self, index: Sequence[Value]) -> Value:
        """Whether a tile's cell lies in the grid."""
        tests = ((along >= 0) & (along < cells) for along, cells in zip(index, self.layout.cells, strict=True))
        return reduce(operator.and_, tests)

    def wrapped(self, along: Value, axis: int) -> Value:
        """The index on one axis of the grid's cell for which a tile's cell stands."""
        cells = self.layout.cells[axis]
        return (along < 0).choose(along + cells, (along < cells).choose(along, along - cells))

    def in_cells(self, roots: Sequence[Expr], known: Known, index: Sequence[Value], lanes: int) -> list[Value]:
        """Expressions in the `lanes` cells that start at `index`."""
        type, here = Type(self.element, lanes), self.position(index)
        in_tile = self.position(index, self.tile.layout) if self.tile else here

        def load(expr: Expr, name: str, offset: Sequence[int] | None = None) -> Value:
            layout = self.layout_of(name)
            position = here if layout is self.layout else in_tile
            return known[expr].at(position + layout.distance(offset) if offset else position, type).get()

        lines: dict[Expr, list[Value]] = {}

        def compute(expr: Expr, args: list[Value]) -> Value:
            if expr.uniform:
                return known[expr]
            match expr.op:
                case "field":
                    return load(expr, expr.data)
                case "read":
                    assert all(abs(step) <= halo for step, halo in zip(expr.data[1], self.layout.halo, strict=True))
                    return load(expr, *expr.data)
                case "padded":
                    lines[expr] = [arg.to(self.element) for arg in args]
                    return args[0]
                case "shift":
                    return self._shuffled(lines[expr.args[0]], expr.args[0].data, expr.data[0])
                case "index":
                    # The scalar is converted, as few processors can convert a vector of long integers.
                    first = index[expr.data].to(self.element).spread(lanes)
                    along = first + self.code.constants(range(lanes), type) if expr.data == len(index) - 1 else first
                    return self.wrapped(along, expr.data) if self.tile else along
                case "draw":
                    return (known[expr] if expr in known else self._draw(expr, index, lanes)).to(self.element)
            return maths.apply(expr, args, self.element)

        return [value.to(self.element) for value in self._in_order(roots, compute, {})]

    def key(self, draw: Expr) -> Value:
        """The random bits that all cells of a draw share."""
        return draws.key(draw.data, *self.uniform(draw.args))

    def _draw(self, draw: Expr, index: Sequence[Value], lanes: int) -> Value:
        if isinstance(draw.data, NormalStream):
            return draws.Normals(self.key(draw), self.layout).alone(index, lanes)
        first = self.code.constant(0)
        for along, cells in zip(index, self.layout.cells, strict=True):
            first = first * cells + along
        return draws.uniform(self.key(draw), first.spread(lanes) + self.code.lane_numbers(lanes))

    def _in_order(
        self, roots: Sequence[Expr], compute: Callable[[Expr, list[Value]], Value], done: Known
    ) -> list[Value]:
        """Compute each node that is not yet `done`. A rare branch is skipped unless some lane takes it."""
        for expr in walk(roots, lambda expr: expr in done or expr.uniform or is_rare(expr)):
            if expr in done:
                continue
            if expr.uniform or not is_rare(expr):
                done[expr] = compute(expr, [] if expr.uniform else [done[arg] for arg in expr.args])
                continue
            test, usual = self._in_order(expr.args[::2], compute, done)
            result = self.code.variable(usual.to(self.element))
            with self.code.when(test.to("i1").any()):
                [rare] = self._in_order(expr.args[1:2], compute, dict(done))
                result.set(compute(expr, [test, rare, usual]))
            done[expr] = result.get()
        return [done[root] for root in roots]

    def _shuffled(self, padded: list[Value], kinds: tuple[str, ...], step: int) -> Value:
        """A shift of a line that is all in one vector, with the amounts of its two edges."""
        line, *amounts = padded
        cells, type = self.layout.cells[0], line.type
        rule = continuation(np.arange(type.lanes).clip(max=cells - 1) + step, cells, kinds)

        def weighted(value: Value, weights: Array) -> Value:
            """Where the weight is 0 there is nothing, even of a value that is not finite."""
            weight = self.code.constants(weights, type)
            return weight.differs(0).choose(value * weight, -0.0)

        result = weighted(line.shuffled(rule.source), rule.sign)
        for amount, cell, weights in zip(amounts, (0, cells - 1), rule.weights, strict=True):
            result = result + weighted(amount.shuffled([cell] * type.lanes), weights)
        return result
