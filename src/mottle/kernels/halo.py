"""Filling the cells beyond the edges, by the table in `discrete.padding`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext

import numpy as np

from mottle.discrete.padding import continuation
from mottle.kernels.context import KernelContext, Span
from mottle.kernels.ir import Type, Value
from mottle.kernels.plan import Pad
from mottle.kernels.team import ThreadTeam
from mottle.language.tree import find

_PADS_A_PART = 4


def write_pads(pads: list[Pad], context: KernelContext, team: ThreadTeam) -> None:
    """Write the filling of some fields' halos. They are declared together, so that one barrier serves them all."""
    reach = {expr.data for pad in pads for expr in find(pad.amounts, "field")}
    reach |= {read.data[0] for pad in pads for read in find(pad.amounts, "read")}
    # The first and last threads fill the halo of the first axis. They read far rows only if it wraps or is deep.
    own_rows = context.layout.slabs // team.chunks
    far = {pad.name for pad in pads if pad.kinds[0] == "wrap" or depths(pad)[0] > own_rows}
    team.about_to([pad.name for pad in pads], reach | far)
    for start in range(0, len(pads), _PADS_A_PART):
        with context.code.apart(len(pads) > _PADS_A_PART):
            _write_sides(pads[start : start + _PADS_A_PART], context, team)


def _write_sides(pads: list[Pad], context: KernelContext, team: ThreadTeam) -> None:
    """Write each thread's share of the halos: those beside its own rows."""
    at_edge = team.thread.equals(0), team.thread.equals(team.threads - 1)
    for pad in pads:
        margin = _margin(pad, 0)
        rows: Span = (-margin, context.layout.cells[0] + margin)
        if team.chunks > 1:
            low, high = (edge.to("i64") * margin for edge in at_edge)
            rows = low * -1 + team.slab(team.first), high + team.slab(team.last)
        for axis, depth in enumerate(depths(pad)):
            for side in (0, 1) if depth else ():
                with context.code.when(at_edge[side]) if axis == 0 and team.chunks > 1 else nullcontext():
                    write_side(pad, axis, side, context, [rows])


def depths(pad: Pad) -> list[int]:
    return [max(map(abs, steps)) for steps in zip(*pad.offsets, strict=True)]


def reads_corners(pad: Pad) -> bool:
    return any(np.count_nonzero(offset) > 1 for offset in pad.offsets)


def _margin(pad: Pad, axis: int) -> int:
    """How far the halos of later axes reach into this one's: not at all, unless a stencil reads the corners."""
    return depths(pad)[axis] if reads_corners(pad) else 0


def write_side(pad: Pad, axis: int, side: int, context: KernelContext, region: Sequence[Span]) -> None:
    """Fill the halo of one side, beside a region. That gives the cells on the leading axes; the rest are whole."""
    code, cells = context.code, context.layout.cells[axis]
    lanes = context.layout.width if axis < len(context.layout.cells) - 1 else 1
    memory, layout, number = context.memory(pad.name), context.layout_of(pad.name), Type(context.element, lanes)
    known = context.hoist(pad.amounts[2 * axis : 2 * axis + 2], lanes)
    for run in _runs(cells, depths(pad)[axis], side):
        rule = continuation(run, cells, pad.kinds[2 * axis : 2 * axis + 2])
        with code.loop(0, len(run)) as step, _across(pad, axis, context, region) as (index, inside):
            index[axis] = _line(rule.source, step)
            value = memory.at(context.position(index, layout), number).get() * rule.sign[0] if rule.sign[0] else None
            for edge in np.flatnonzero(rule.weights.any(1)):
                inside[axis] = code.constant(int(edge) * (cells - 1))
                [amount] = context.in_cells([pad.amounts[2 * axis + edge]], known, inside, lanes)
                term = _line(rule.weights[edge], step).to(context.element).spread(lanes) * amount
                value = term if value is None else value + term
            assert value is not None
            index[axis] = _line(run, step)
            memory.at(context.position(index, layout), number).set(value)


def _runs(cells: int, depth: int, side: int) -> list[np.ndarray]:
    """The positions beyond one edge, in runs one domain long. Along a run, everything in the table is linear."""
    positions = np.arange(cells, cells + depth) if side else np.arange(-1, -depth - 1, -1)
    return [positions[start : start + cells] for start in range(0, depth, cells)]


def _line(values: np.ndarray, step: Value) -> Value:
    return step * int(values[min(1, len(values) - 1)] - values[0]) + int(values[0])


@contextmanager
def _across(
    pad: Pad, axis: int, context: KernelContext, region: Sequence[Span]
) -> Iterator[tuple[list[Value], list[Value]]]:
    """Loop over the other axes. Give each cell's index, and that of the cell inside the domain that it images."""
    code, cells = context.code, context.layout.cells
    index, inside = [], []
    with ExitStack() as loops:
        for other, length in enumerate(cells):
            margin = _margin(pad, other) if other < axis else 0
            start, stop = region[other] if other < len(region) else (-margin, length + margin)
            step = context.layout.width if other == len(cells) - 1 else 1
            along = code.constant(0) if other == axis else loops.enter_context(code.loop(start, stop, step))
            index.append(along)
            inside.append(_imaged(along, length, margin, pad.kinds[2 * other] == "wrap") if margin else along)
        yield index, inside


def _imaged(position: Value, cells: int, margin: int, wraps: bool) -> Value:
    period = cells if wraps else 2 * cells
    lifted = position + period * margin
    phase = lifted - lifted / period * period
    return (phase < cells).choose(phase, phase * -1 + (period - 1))
