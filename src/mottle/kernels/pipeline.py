"""Several passes for one trip through memory: the code of a `Pipeline`, by its schedule in `schedule.py`.

A tile treats every axis as periodic. At an edge that is not, a level's pads overwrite the cells beyond, just before it
reads them. Every cell is computed by the same instructions in any tile, so the number of threads changes nothing.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from mottle.kernels.cell_pass import NEUTRAL, combine, is_long, write_region, write_totals
from mottle.kernels.context import KernelContext, Tile
from mottle.kernels.halo import depths, write_side
from mottle.kernels.ir import DOUBLE, Cell, Type, Value
from mottle.kernels.levels import Margin, TileLevel
from mottle.kernels.plan import Pad
from mottle.kernels.schedule import Schedule
from mottle.kernels.team import ThreadTeam

Region = list[tuple[Value, Value]]  # from one cell up to another, on every axis


def write_pipeline(schedule: Schedule, context: KernelContext, team: ThreadTeam) -> None:
    """Write the loop over each thread's tiles, and then the reductions of the last level."""
    code, cells, last = context.code, context.layout.cells, schedule.levels.each[-1].cell_pass
    team.barrier_if_pending()
    barrier_number = team.barriers_passed.get()
    totals = [code.variable(code.constant(NEUTRAL[reduction.op], DOUBLE)) for _, reduction in last.reductions]
    top, bottom = (code.constant(0) + team.slab(chunk) for chunk in (team.first, team.last))
    with code.loop(0, cells[1], schedule.strip) as left:
        right = (left + schedule.strip).at_most(cells[1])
        own = [(top, bottom), (left, right), *((code.constant(0), code.constant(n)) for n in cells[2:])]
        context.tile = _tile(schedule, context, team.thread, left)
        with code.loop(top - 2 * schedule.levels.margin[0], bottom) as turn:
            _write_turn(schedule, context, own, turn, totals)
        context.tile = None
    for n, total in enumerate(totals):
        Cell(team.share(n, team.thread, barrier_number), DOUBLE).set(total.get())
    team.barrier()
    write_totals(last, team, team.threads, barrier_number)


def _write_turn(schedule: Schedule, context: KernelContext, own: Region, turn: Value, totals: list[Cell]) -> None:
    """Write one row of every level that has reached its margin, in the tile whose `own` cells are given."""
    code, top = context.code, own[0][0]
    _copy_inputs(schedule, context, _region(own, turn, schedule.levels.margin, context))
    for n, level in enumerate(schedule.levels.each):
        is_due = (turn >= top - 2 * level.margin[0]) & context.uniform([level.test])[0].to("i1")
        with code.when(is_due), code.apart(is_long(level.cell_pass)):
            region = _region(own, turn, level.margin, context)
            parts = _write_level(level, context, region, _prefetches(schedule, n))
            for (_, reduction), total, part in zip(level.cell_pass.reductions, totals, parts, strict=False):
                total.set(combine(reduction.op, total.get(), part))


def _tile(schedule: Schedule, context: KernelContext, thread: Value, left: Value) -> Tile:
    """Where a thread keeps the fields of the tile that starts at this column."""
    layout, scratch = schedule.tile, context.array("array", "#tiles").get()
    start = scratch.at(thread * layout.size - left * layout.strides[1], Type(context.element))
    return Tile(layout, start.address, schedule.homes, schedule.levels.copies)


def _region(own: Region, turn: Value, margin: Margin, context: KernelContext) -> Region:
    """The cells that a level with this margin computes in one turn."""
    layout = context.layout
    whole = (*margin[:-1], layout.vectors(margin[-1]) * layout.width)
    across = [(start - m, stop + m) for (start, stop), m in zip(own[1:], whole[1:], strict=True)]
    return [(turn + margin[0], turn + margin[0] + 1), *across]


def _copy_inputs(schedule: Schedule, context: KernelContext, region: Region) -> None:
    """Copy a region of the inputs into the tile. A row is up to three runs: before the grid, in it, and after it."""
    code, layout = context.code, context.layout
    vector, (start, stop), cells = Type(context.element, layout.width), region[-1], layout.cells[-1]
    ends = [(context.memory(name), context.memory(copy)) for name, copy in schedule.levels.copies.items()]
    with ExitStack() as loops:
        row = [loops.enter_context(code.loop(*span)) for span in region[:-1]]
        source_row = [context.wrapped(along, axis) for axis, along in enumerate(row)]
        # The last vector of a run may go past its end, and is then overwritten by the next run.
        shift = loops.enter_context(code.loop(-cells, 2 * cells, cells))
        column = loops.enter_context(code.loop(start.at_least(shift), stop.at_most(shift + cells), layout.width))
        there, here = context.position([*source_row, column - shift]), context.position([*row, column], schedule.tile)
        for source, target in ends:
            target.at(here, vector).set(source.at(there, vector).get())


def _prefetches(schedule: Schedule, n: int) -> list[tuple[str, int]]:
    """Level n's share of the grid's fields that the next turn will use, each with the rows from its own to those."""
    levels = schedule.levels.each
    leads = dict.fromkeys(schedule.levels.copies, schedule.levels.margin[0])
    leads |= {name: 0 for name, _ in levels[-1].reaches if name not in schedule.homes}
    leads |= {target.data: 0 for target, _ in levels[-1].cell_pass.stores}
    ahead = [(name, lead + 1 - levels[n].margin[0]) for name, lead in leads.items()]
    return ahead[n :: len(levels)]


def _write_level(
    level: TileLevel, context: KernelContext, region: Region, prefetches: Sequence[tuple[str, int]]
) -> list[Value]:
    """Write one level on a region, and give its part of each reduction."""
    for pad in level.pads:
        _write_pad(pad, context, region)
    ahead = [(context.memory(name), rows * context.layout.strides[0]) for name, rows in prefetches]

    def prefetch(index: list[Value]) -> None:
        for memory, distance in ahead:
            memory.at(context.position(index) + distance, Type(context.element)).prefetch()

    return write_region(level.cell_pass, context, region, also=prefetch)


def _write_pad(pad: Pad, context: KernelContext, region: Region) -> None:
    """Fill the halo that a region reads, at those edges that are not periodic."""
    code, layout, reach = context.code, context.layout, depths(pad)
    wraps = [kind == "wrap" for kind in pad.kinds[::2]]
    offsets = tuple(tuple(0 if skip else n for n, skip in zip(offset, wraps, strict=True)) for offset in pad.offsets)
    pad = replace(pad, offsets=offsets)
    read = [(start - depth, stop + depth) for (start, stop), depth in zip(region, reach, strict=True)]
    for axis, depth in enumerate(depths(pad)):
        (start, stop), cells = region[axis], layout.cells[axis]
        near = [(start < depth) & (stop > 0), (stop > cells - depth) & (start < cells)] if depth else []
        for side, is_near in enumerate(near):
            with code.when(is_near):
                write_side(pad, axis, side, context, read)
