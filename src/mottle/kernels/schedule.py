"""The schedule of a `Pipeline`: its passes as levels, how far each reaches beyond a tile, and where its fields lie.

A tile is a thread's rows of one strip of columns. All levels move down it together, each a few rows ahead of the next:

    turn                 v
    copy of the inputs   ####===..      # rows that a later level has yet to read
    level 0              ..####==.      = the rows that are computed in this turn
    last level           ....==...

Each level also computes the *margin* around the tile that the later ones read, so tiles need nothing of one another.
These are the overlapped tiles, with sliding windows, of Ragan-Kelley and others (2013).

A field needs only its *window* of rows. The windows lie end to end in one array, and slide along it together: each
field's new rows take the place of the oldest rows of the next. So all addresses differ by constants.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate

import numpy as np

from mottle.kernels.halo import depths
from mottle.kernels.layout import Layout
from mottle.kernels.plan import CellPass, Let, Pad, Pairs, Pass, plan
from mottle.kernels.program import ROUGH, If, Pipeline, Set
from mottle.language.tree import ONE, Expr, field, find, node, substitute

Margin = tuple[int, ...]  # cells on either side, for each axis

_BYTES_OF_WINDOWS = 2**19  # the second-level cache of a small core
_MARGINS_A_TILE = 8  # at least, along each axis, or the margins would cost more than the cache saves
ROWS_A_TURN = 1


@dataclass(frozen=True)
class Level:
    """One pass, with the pads of the fields that it reads beyond the edges, and the margin that it must compute.

    It runs only if its `test` holds. A level that is an `output` writes to the grid, and the others to the tile.
    """

    cell_pass: CellPass
    pads: tuple[Pad, ...]
    test: Expr = ONE
    is_output: bool = False
    margin: Margin = ()

    @property
    def reaches(self) -> list[tuple[str, Margin | None]]:
        """Each field that it reads, and how far away; None for the cell itself."""
        values = [value for _, value in self.cell_pass.stores + self.cell_pass.reductions]
        found: list[tuple[str, Margin | None]] = [(leaf.data, None) for leaf in find(values, "field")]
        for pad in self.pads:
            names = [pad.name, *(leaf.data for leaf in find(pad.amounts, "field"))]
            found += [(name, tuple(depths(pad))) for name in names]
        return found


@dataclass(frozen=True)
class Schedule:
    """`copies` gives the name in the tile of each input that is copied there, and `margins` the margin of each name.

    `homes` has the row of the `tile` at which each field's rows are counted from. `strip` is a tile's own columns.
    `scalars` are set after the last tile.
    """

    levels: tuple[Level, ...]
    copies: Mapping[str, str]
    margin: Margin
    homes: Mapping[str, int]
    tile: Layout
    strip: int
    scalars: Let


@lru_cache(maxsize=16)
def scheduled(pipeline: Pipeline, layout: Layout) -> Schedule | None:
    """The schedule of a pipeline; None unless it is several local passes, on a grid large enough to gain."""
    if len(layout.cells) < 2 or not layout.is_large:
        return None
    flow = _DataFlow(pipeline, layout)
    if not flow.is_local or len(flow.levels) < 2:
        return None
    levels, margins = _with_margins(flow.levels, len(layout.cells))
    # An input that only the last level reads, and only in the cell itself, is read where it lies.
    early = {name for level in levels[:-1] for name, _ in level.reaches} | {pad.name for pad in levels[-1].pads}
    copies = {name: copy for name, copy in flow.inputs.items() if copy in early or any(margins.get(copy, ()))}
    in_place = {copy: name for name, copy in flow.inputs.items() if name not in copies}
    levels[-1] = replace(levels[-1], cell_pass=_renamed_pass(levels[-1].cell_pass, in_place))
    margin = _widest([levels[0].margin, *(margins[copy] for copy in copies.values())])
    least = [_MARGINS_A_TILE * m for m in (*margin[:-1], max(margin[-1], layout.width))]
    if any(cells < fewest for cells, fewest in zip(layout.cells, least, strict=True)):
        return None
    windows = _windows(levels, dict.fromkeys(copies.values(), margin[0]))
    rows = sum(map(len, windows.values()))
    strip = _strip(layout, rows)
    if strip < least[1]:
        return None
    ends = accumulate(map(len, windows.values()))
    homes = {name: end - window.stop for (name, window), end in zip(windows.items(), ends, strict=True)}
    # A pad may reach twice its depth beyond a margin. Along a row, both are then rounded up to whole vectors.
    halo = [m + 2 * depth for m, depth in zip(margin, layout.halo, strict=True)]
    halo[-1] += 2 * layout.width
    tile = replace(layout, cells=(layout.cells[0] + rows, strip, *layout.cells[2:]), halo=tuple(halo))
    return Schedule(tuple(levels), copies, margin, homes, tile, strip, Let(tuple(flow.scalars.items())))


class _DataFlow:
    """A pipeline's passes as levels, in which every value of a field has a name of its own.

    Only the last level writes the fields that are kept. `inputs` has the new name of each field that is read before it
    is written, and `scalars` the final value of each scalar, in terms of the first.
    """

    def __init__(self, pipeline: Pipeline, layout: Layout) -> None:
        self.levels: list[Level] = []
        self.inputs: dict[str, str] = {}
        self.scalars: dict[Expr, Expr] = {}
        self._names: dict[str, str] = {}
        self._pads: dict[str, Pad] = {}
        steps = [step for statement in pipeline.body for step in _tested_passes(statement, layout)]
        self.is_local = _are_local([one for one, _ in steps])
        if not self.is_local:
            return
        for one, test in steps:
            if isinstance(one, Let):
                self.scalars |= dict(zip(dict(one.scalars), self._read(dict(one.scalars).values()), strict=True))
            elif isinstance(one, Pad):
                name = self._name(one.name)
                self._pads[name] = replace(one, name=name, amounts=tuple(self._read(one.amounts)))
            elif isinstance(one, CellPass):
                self._add(one, test)
        # Other tiles read an input's margins at any time, so it cannot be written in place.
        self.is_local = not any(leaf.data in self.inputs for leaf in pipeline.kept)
        last = self.levels[-1].cell_pass
        values = dict(last.stores)
        kept = {leaf: field(self._names[leaf.data]) for leaf in pipeline.kept if leaf.data in self._names}
        stores = tuple((leaf, values.get(value, value)) for leaf, value in kept.items())
        self.levels[-1] = replace(self.levels[-1], cell_pass=replace(last, stores=stores), is_output=True)

    def _name(self, name: str) -> str:
        """The present name of a field."""
        if name not in self._names:
            self._names[name] = self.inputs[name] = f"{name} #input"
        return self._names[name]

    def _read(self, values: Iterable[Expr]) -> list[Expr]:
        """Expressions as they read at this point of the body."""
        values = list(values)
        names = [leaf.data if leaf.op == "field" else leaf.data[0] for leaf in find(values, "field", "read")]
        return substitute(_renamed(values, {name: self._name(name) for name in names}), self.scalars)

    def _add(self, cell_pass: CellPass, test: Expr | None) -> None:
        stores, reductions = (self._read(dict(pairs).values()) for pairs in (cell_pass.stores, cell_pass.reductions))
        targets = list(dict(cell_pass.stores))
        if test is None:
            self._names |= {target.data: f"{target.data} #{len(self.levels)}" for target in targets}
            targets = [field(self._names[target.data]) for target in targets]
        renamed = CellPass(
            tuple(zip(targets, stores, strict=True)), tuple(zip(dict(cell_pass.reductions), reductions, strict=True))
        )
        padded = dict.fromkeys(read.data[0] for read in find(stores + reductions, "read"))
        level = Level(renamed, tuple(self._pads[name] for name in padded))
        self.levels.append(level if test is None else replace(level, test=self._read([test])[0], is_output=True))


def _tested_passes(statement: Set | If, layout: Layout) -> list[tuple[Pass, Expr | None]]:
    """The passes of a statement. The last of an `If` comes with its test, as the others only prepare for that one."""
    if isinstance(statement, Set):
        return [(one, None) for one in plan(statement, layout)]
    [inner] = statement.body
    assert isinstance(inner, Set)
    *preparing, last = plan(inner, layout)
    return [*((one, None) for one in preparing), (last, statement.test)]


def _are_local(passes: list[Pass]) -> bool:
    """Whether tiles can run these passes.

    Only the last may reduce, and only where the order does not matter. Only it may draw, as no margin has a number.
    """
    cell_passes = [one for one in passes if isinstance(one, CellPass)]
    amounts = [amount for one in passes if isinstance(one, Pad) for amount in one.amounts]
    if not cell_passes or not all(isinstance(one, CellPass | Pad | Let) for one in passes):
        return False
    return (
        not any(one.reductions for one in cell_passes[:-1])
        and all(total.op == "highest" or total.data == ROUGH for _, total in cell_passes[-1].reductions)
        and not find(amounts, "read", "draw")
        and not find((value for one in cell_passes[:-1] for _, value in one.stores), "draw")
    )


def _renamed(values: list[Expr], names: Mapping[str, str]) -> list[Expr]:
    changes = {field(old): field(new) for old, new in names.items()}
    reads = [read for read in find(values, "read") if read.data[0] in names]
    return substitute(
        values, changes | {read: node("read", data=(names[read.data[0]], read.data[1])) for read in reads}
    )


def _renamed_pass(cell_pass: CellPass, names: Mapping[str, str]) -> CellPass:
    def renamed(pairs: Pairs) -> Pairs:
        return tuple(zip(dict(pairs), _renamed([value for _, value in pairs], names), strict=True))

    return CellPass(renamed(cell_pass.stores), renamed(cell_pass.reductions))


def _with_margins(levels: list[Level], axes: int) -> tuple[list[Level], dict[str, Margin]]:
    """The levels with their margins, less what no later one reads; and the margin that is read of each field."""
    none = (0,) * axes
    margins: dict[str, Margin] = {}
    done: list[Level] = []
    for level in reversed(levels):
        stores = tuple(pair for pair in level.cell_pass.stores if level.is_output or pair[0].data in margins)
        if not (stores or level.is_output):
            continue
        margin = none if level.is_output else _widest([margins[target.data] for target, _ in stores])
        done.append(replace(level, cell_pass=replace(level.cell_pass, stores=stores), margin=margin))
        for name, reach in done[-1].reaches:
            needed = tuple(m + r for m, r in zip(margin, reach or none, strict=True))
            margins[name] = _widest([margins.get(name, none), needed])
    return done[::-1], margins


def _widest(margins: Iterable[Margin]) -> Margin:
    return tuple(map(max, zip(*margins, strict=True)))


def _windows(levels: list[Level], leads: dict[str, int]) -> dict[str, range]:
    """The rows of each field that are in use during a turn, counted from the first row of the last level.

    `leads` has how far ahead of that row each input is copied. A level is as far ahead as its margin.
    """
    inner = [level for level in levels if not level.is_output]
    leads = leads | {target.data: level.margin[0] for level in inner for target, _ in level.cell_pass.stores}
    windows = {name: range(lead, lead + ROWS_A_TURN) for name, lead in leads.items()}
    for level in levels:
        for name, reach in level.reaches:
            if name in windows:
                # A halo is filled whole, even for a row that reads only the nearest row of it.
                rows = max(2 * reach[0] - 1, 0) if reach else 0
                start, stop = level.margin[0] - rows, level.margin[0] + ROWS_A_TURN + rows
                windows[name] = range(min(windows[name].start, start), max(windows[name].stop, stop))
    return windows


def _strip(layout: Layout, rows: int) -> int:
    """The columns of a tile, such that so many rows fit in the cache, and the strips are about equal."""
    column = rows * math.prod(layout.cells[2:]) * np.dtype(layout.dtype).itemsize
    most = max(_BYTES_OF_WINDOWS // max(column, 1), 1)
    unit = layout.width if len(layout.cells) == 2 else 1
    return int(unit * math.ceil(layout.cells[1] / math.ceil(layout.cells[1] / most) / unit))
