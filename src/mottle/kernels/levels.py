"""The passes of a `Pipeline` as *levels*, in which every value of a field has a name of its own.

A level's *margin* is the cells around a tile that it must also compute, because later levels read them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from mottle.kernels.halo import depths
from mottle.kernels.layout import Layout
from mottle.kernels.plan import CellPass, Let, Pad, Pairs, Pass, plan
from mottle.kernels.program import ROUGH, If, Pipeline, Set
from mottle.language.tree import ONE, Expr, field, find, node, substitute

Margin = tuple[int, ...]  # cells on either side, for each axis
Tested = tuple[Pass, Expr | None]  # a pass, and the test of its `If`


@dataclass(frozen=True)
class TileLevel:
    """One pass, with the pads of the fields that it reads in other cells.

    It runs only if its `test` holds. An output writes to the grid, and any other level to the tile.
    """

    cell_pass: CellPass
    pads: tuple[Pad, ...]
    margin: Margin
    test: Expr = ONE
    is_output: bool = False

    @property
    def reaches(self) -> list[tuple[str, Margin]]:
        """Each field that it reads, and how far away."""
        values = [value for _, value in self.cell_pass.stores + self.cell_pass.reductions]
        found = [(leaf.data, (0,) * len(self.margin)) for leaf in find(values, "field")]
        for pad in self.pads:
            names = [pad.name, *(leaf.data for leaf in find(pad.amounts, "field"))]
            found += [(name, tuple(depths(pad))) for name in names]
        return found


@dataclass(frozen=True)
class TileLevels:
    """A whole pipeline. `copies` has the name in the tile of each input that is copied there, with this `margin`.

    The `scalars` are set after the last tile.
    """

    each: tuple[TileLevel, ...]
    copies: Mapping[str, str]
    margin: Margin
    scalars: Let


def as_levels(pipeline: Pipeline, layout: Layout) -> TileLevels | None:
    """The levels of a pipeline; None if tiles cannot run it, or if it is a single pass."""
    tested = [one for statement in pipeline.body for one in _tested_passes(statement, layout)]
    if not _suit_tiles([one for one, _ in tested]):
        return None
    flow = _DataFlow(tested, pipeline.kept, len(layout.cells))
    if any(leaf.data in flow.inputs for leaf in pipeline.kept):  # another tile might still need the old value
        return None
    (*earlier, last), margins = _with_margins(flow.levels)
    # An input that only the last level reads, and only in the cell itself, is read where it lies.
    early = {name for level in earlier for name, _ in level.reaches} | {pad.name for pad in last.pads}
    copies = {name: copy for name, copy in flow.inputs.items() if copy in early or any(margins.get(copy, ()))}
    in_place = {copy: name for name, copy in flow.inputs.items() if name not in copies}
    stores, reductions = (_renamed(pairs, in_place) for pairs in (last.cell_pass.stores, last.cell_pass.reductions))
    last = replace(last, cell_pass=CellPass(stores, reductions))
    return TileLevels((*earlier, last), copies, _widest(margins.values()), Let(tuple(flow.scalars.items())))


def _tested_passes(statement: Set | If, layout: Layout) -> list[Tested]:
    """The passes of a statement. The last of an `If` comes with its test, as the others only prepare for that one."""
    if isinstance(statement, Set):
        return [(one, None) for one in plan(statement, layout)]
    [inner] = statement.body
    assert isinstance(inner, Set)
    *preparing, last = plan(inner, layout)
    return [*((one, None) for one in preparing), (last, statement.test)]


def _suit_tiles(passes: list[Pass]) -> bool:
    """Whether these are several local passes, which give the same on tiles as on the whole grid."""
    cell_passes = [one for one in passes if isinstance(one, CellPass)]
    pads = [one for one in passes if isinstance(one, Pad)]
    if len(cell_passes) < 2 or not all(isinstance(one, CellPass | Pad | Let) for one in passes):
        return False
    *earlier, last = cell_passes
    # The cells beyond an edge are either those one period away, or a halo. They cannot be both.
    edges = {(axis, pad.kinds[2 * axis] == "wrap") for pad in pads for axis, depth in enumerate(depths(pad)) if depth}
    edges_agree = len(edges) == len(dict(edges))
    # Only the last pass may reduce, and only where the order does not matter.
    reduces_last = not any(one.reductions for one in earlier)
    in_any_order = all(total.op == "highest" or total.data == ROUGH for _, total in last.reductions)
    # Random numbers go by a cell's number, which one beyond an edge does not have.
    margins_draw = find((value for one in earlier for _, value in one.stores), "draw")
    rules_are_local = not find((amount for pad in pads for amount in pad.amounts), "read", "draw")
    return edges_agree and reduces_last and in_any_order and not margins_draw and rules_are_local


class _DataFlow:
    """Gives each value of a field a name of its own, and leaves the writing of the kept fields to the last level.

    `inputs` has the new name of each field that is read before it is written, and `scalars` the final value of each
    scalar, in terms of the first values.
    """

    def __init__(self, passes: Iterable[Tested], kept: Iterable[Expr], axes: int) -> None:
        self.levels: list[TileLevel] = []
        self.inputs: dict[str, str] = {}
        self.scalars: dict[Expr, Expr] = {}
        self._names: dict[str, str] = {}
        self._pads: dict[str, Pad] = {}
        self._no_margin = (0,) * axes
        for one, test in passes:
            if isinstance(one, Let):
                self.scalars |= self._read(one.scalars)
            elif isinstance(one, Pad):
                name = self._name(one.name)
                amounts = self._read(tuple((amount, amount) for amount in one.amounts))
                self._pads[name] = replace(one, name=name, amounts=tuple(amount for _, amount in amounts))
            elif isinstance(one, CellPass):
                self._add(one, test)
        self._keep([leaf for leaf in kept if leaf.data in self._names])

    def _name(self, name: str) -> str:
        """The present name of a field."""
        if name not in self._names:
            self._names[name] = self.inputs[name] = f"{name} #input"
        return self._names[name]

    def _read(self, pairs: Pairs) -> Pairs:
        """The pairs, with their values as they read at this point of the body."""
        leaves = find((value for _, value in pairs), "field", "read")
        names = [leaf.data if leaf.op == "field" else leaf.data[0] for leaf in leaves]
        return _substituted(_renamed(pairs, {name: self._name(name) for name in names}), self.scalars)

    def _add(self, cell_pass: CellPass, test: Expr | None) -> None:
        """Add the level of a pass. One that has a test writes its fields straight to the grid."""
        stores, reductions = self._read(cell_pass.stores), self._read(cell_pass.reductions)
        padded = dict.fromkeys(read.data[0] for read in find((value for _, value in stores + reductions), "read"))
        pads = tuple(self._pads[name] for name in padded)
        if test is not None:
            [test] = substitute([test], self.scalars)
            self.levels.append(TileLevel(CellPass(stores, reductions), pads, self._no_margin, test, is_output=True))
            return
        self._names |= {target.data: f"{target.data} #{len(self.levels)}" for target, _ in stores}
        stores = tuple((field(self._names[target.data]), value) for target, value in stores)
        self.levels.append(TileLevel(CellPass(stores, reductions), pads, self._no_margin))

    def _keep(self, kept: list[Expr]) -> None:
        """Let the last level store these fields, and no others."""
        last = self.levels[-1]
        finals = tuple((leaf, field(self._names[leaf.data])) for leaf in kept)
        stores = _substituted(finals, dict(last.cell_pass.stores))
        self.levels[-1] = replace(last, cell_pass=replace(last.cell_pass, stores=stores), is_output=True)


def _substituted(pairs: Pairs, changes: Mapping[Expr, Expr]) -> Pairs:
    values = substitute((value for _, value in pairs), changes)
    return tuple((target, value) for (target, _), value in zip(pairs, values, strict=True))


def _renamed(pairs: Pairs, names: Mapping[str, str]) -> Pairs:
    """The pairs, with their values reading some fields under other names."""
    changes = {field(old): field(new) for old, new in names.items()}
    for read in find((value for _, value in pairs), "read"):
        name, offset = read.data
        changes[read] = node("read", data=(names.get(name, name), offset))
    return _substituted(pairs, changes)


def _with_margins(levels: list[TileLevel]) -> tuple[list[TileLevel], dict[str, Margin]]:
    """The levels with their margins, less what no later one reads; and the margin that is read of each field."""
    margins: dict[str, Margin] = {}
    done: list[TileLevel] = []
    for level in reversed(levels):
        if not level.is_output:
            stores = tuple((target, value) for target, value in level.cell_pass.stores if target.data in margins)
            if not stores:
                continue
            margin = _widest(margins[target.data] for target, _ in stores)
            level = replace(level, cell_pass=replace(level.cell_pass, stores=stores), margin=margin)
        for name, reach in level.reaches:
            needed = tuple(m + r for m, r in zip(level.margin, reach, strict=True))
            margins[name] = _widest([margins.get(name, needed), needed])
        done.append(level)
    return done[::-1], margins


def _widest(margins: Iterable[Margin]) -> Margin:
    return tuple(map(max, zip(*margins, strict=True)))
