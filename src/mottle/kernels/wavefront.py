"""Several steps for each pass through memory. It is the plain step's own passes, run on a few rows at a time.

    level 2   ...0000......1111...    Each thread first climbs the trapezoid over its own rows, every level a little
    level 1   ..000000....111111..    behind the one below, whose rows are still in the cache. After a barrier, they
    level 0   .00000000..11111111.    fill the wedges (dots) at the seams and the edges.

Rows or planes too large for the cache are cut into strips, which climb the second axis in the same way.
Two copies of the state are enough, as a level overwrites only cells that the level between has finished reading.
Every cell is computed by the same instructions, whatever the number of levels or threads.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from mottle.kernels.cell_pass import write_region
from mottle.kernels.context import KernelContext, Span
from mottle.kernels.fission import varying
from mottle.kernels.halo import depths, reads_corners, write_side
from mottle.kernels.ir import DOUBLE, Cell, Value
from mottle.kernels.layout import Layout
from mottle.kernels.plan import CellPass, Let, Pad, plan
from mottle.kernels.program import Set, Wavefront
from mottle.kernels.team import ThreadTeam
from mottle.language.tree import Operand, add_up, find, node, rebuilt

MOST_LEVELS = 16
_CELLS_A_PIECE = 8192  # that one level computes before the next level takes its turn
# By the number of axes: a row or plane of more bytes is cut into strips. Some 70 rows or 35 planes are in use at once.
# Narrower strips would fit a faster cache, but lose more than that gains at their sides.
_BYTES_A_STRIP = {2: 2**14, 3: 2**17}
_NARROWEST_STRIP = {2: 256, 3: 4}  # in cells, however many the species
_MOST_OPERATIONS_PAIRED = 150  # a step with no more than so many computes two rows at once


@dataclass(frozen=True)
class _Axis:
    """The lengths along one axis, in cells. All but the first are multiples of the cells that are computed at once."""

    cells: int
    length: int
    reach: int
    piece: int

    @classmethod
    def of(cls, cells: int, halo: int, unit: int, piece: int) -> "_Axis":
        return cls(cells, *(-(-n // unit) * unit for n in (cells, max(halo, 1), max(piece, 1))))

    def pieces(self, own: tuple[Value, Value], levels: Value) -> Value:
        return (own[1] - own[0] + levels * self.reach) / self.piece + 1

    @contextmanager
    def spans(self, own: tuple[Value, Value], wedge: Value, piece: Value, level: Value) -> Iterator[Span]:
        """Loop over what one level computes: a piece of the trapezoid, or the two halves of the wedge before it."""
        (first, last), code = own, level.code
        inset, ahead = (level + 1) * self.reach, first + piece * self.piece - level * self.reach
        with code.loop(0, wedge.to("i64") + 1) as half:
            seam = (first.equals(0) & half.equals(0)).choose(code.constant(self.length), first) + (half - 1) * inset
            start = wedge.choose(seam, ahead.at_least(first + inset)).at_least(0)
            stop = wedge.choose(seam + inset, (ahead + self.piece).at_most(last - inset)).at_most(self.cells)
            with code.when(start < stop):
                yield start, stop


def suits(step: Set, layout: Layout) -> bool:
    """Whether a step is one local pass, over a grid large enough to gain."""
    if len(layout.cells) < 2 or layout.chunks < 4 or layout.cells[0] < 16 * max(layout.halo[0], 1):
        return False
    passes = plan(step, layout)
    pads = passes[:-2]
    return [type(one) for one in passes] == [Pad] * len(pads) + [CellPass, Let] and all(
        isinstance(pad, Pad) and not find(pad.amounts, "read") for pad in pads
    )


def _axes(front: Wavefront, layout: Layout) -> tuple[int, _Axis, _Axis | None]:
    """How many rows are computed together, the first axis, and the second if it is cut into strips."""
    cells, light = layout.cells, len(varying(dict(front.step.changes).values())) <= _MOST_OPERATIONS_PAIRED
    together = 2 if light and len(cells) == 2 and cells[0] % 2 == 0 and cells[0] >= 2 * layout.chunks else 1
    size = math.prod(cells[2:]) * np.dtype(layout.dtype).itemsize * len(front.swap.pairs)
    unit = layout.width if len(cells) == 2 else 1
    count = -(-cells[1] * size // _BYTES_A_STRIP[len(cells)])
    strips = _Axis.of(cells[1], layout.halo[1], unit, max(cells[1] // count, _NARROWEST_STRIP[len(cells)]))
    is_cut = strips.piece < cells[1] and count > 1 and cells[1] > 2 * (MOST_LEVELS + 1) * strips.reach
    across = (strips.piece if is_cut else cells[1]) * math.prod(cells[2:])
    rows = _Axis.of(cells[0], layout.halo[0], together, _CELLS_A_PIECE // across)
    return together, rows, strips if is_cut else None


def write_wavefront(front: Wavefront, context: KernelContext, team: ThreadTeam) -> None:
    """Write both phases of a wavefront: the trapezoids, and then the wedges between them."""
    code, (together, rows, strips) = context.code, _axes(front, context.layout)
    slots = [[context.array("field", field.data) for field in pair] for pair in front.swap.pairs]
    buffers = [[slot.get() for slot in pair] for pair in slots]

    def turn_to(level: Value) -> None:
        odd = (level & 1).to("i1")
        for (one, other), (first, second) in zip(slots, buffers, strict=True):
            one.set(odd.choose(second, first))
            other.set(odd.choose(first, second))

    first, last = (team.slab(code.constant(0) + chunk) for chunk in (team.first, team.last))
    assert isinstance(first, Value) and isinstance(last, Value)
    first, last = first & -together, last & -together  # so that the same rows are together on any number of threads
    room = code.constant(team.chunks) / team.threads * (rows.cells // team.chunks) / (2 * rows.reach) - 1
    levels = context.scalar(front.levels.data).get().to("i64").at_most(room).at_least(1)
    sound = code.variable(levels)  # the first level at which a value was not finite
    team.barrier_if_pending()
    across = code.constant(0), code.constant(strips.length if strips else 0)
    last_strip = strips.pieces(across, levels) if strips else code.constant(0)
    with code.loop(0, 2) as phase:
        wedge = phase.to("i1")
        pieces = wedge.choose(code.constant(1), rows.pieces((first, last), levels))
        with ExitStack() as loops:
            strip, piece, level = (loops.enter_context(code.loop(0, n)) for n in (last_strip + 1, pieces, levels))
            loops.enter_context(code.when(sound.get().equals(levels)))
            region = [loops.enter_context(rows.spans((first, last), wedge, piece, level))]
            if strips:
                region.append(loops.enter_context(strips.spans(across, strip.equals(last_strip), strip, level)))
            turn_to(level)
            context.scalar(front.level.data).set(level.to("double"))
            checksum = _write_step(front.step, context, region, together)
            sound.set((abs(checksum) < math.inf).choose(sound.get(), level))
        _agree(sound, team)
    turn_to(sound.get().at_most(levels - 1))
    context.scalar(front.levels.data).set((sound.get() + 1).at_most(levels).to("double"))
    context.scalar(front.failed.data).set((sound.get() < levels).to("double"))


def _write_step(step: Set, context: KernelContext, region: Sequence[Span], together: int) -> Value:
    """Write one step on a region, and give its checksum."""
    *pads, cell_pass, _ = plan(step, context.layout)
    for pad in pads:
        assert isinstance(pad, Pad)
        _write_pad(pad, context, region)
    assert isinstance(cell_pass, CellPass)
    targets, values = zip(*cell_pass.stores, strict=True)
    if len(values) < 2 or context.layout.single:
        return write_region(cell_pass, context, region, together)[0]
    # Adding the product of two values takes one instruction, where adding both takes two. That may overflow though
    # both are finite, which is seldom in double precision, and the values themselves are then added.
    factors = [node("new", value) for value in values]  # which hides a value of 0, or the product would be dropped
    products = [math.prod(factors[n : n + 2]) for n in range(0, len(values), 2)]
    checksum = context.code.variable(write_region(_summing(cell_pass, products), context, region, together)[0])
    with context.code.when(~(abs(checksum.get()) < math.inf)):
        checksum.set(write_region(_summing(replace(cell_pass, stores=()), targets), context, region)[0])
    return checksum.get()


def _summing(cell_pass: CellPass, terms: Iterable[Operand]) -> CellPass:
    """The pass with a checksum of other terms."""
    [(total, checksum)] = cell_pass.reductions
    return replace(cell_pass, reductions=((total, rebuilt(checksum, [add_up(terms)])),))


def _write_pad(pad: Pad, context: KernelContext, region: Sequence[Span]) -> None:
    """Fill the halo that a region reads.

    A corner is filled from the halo of an earlier axis, perhaps at its far end, so that halo is then filled whole.
    What this takes from cells at other levels is never read.
    """
    code, cells, reach = context.code, context.layout.cells, depths(pad)
    read = [(start - depth, stop + depth) for (start, stop), depth in zip(region, reach, strict=False)]
    for axis, depth in enumerate(reach):
        start, stop = (code.constant(0) + end for end in (region[axis] if axis < len(region) else (0, cells[axis])))
        for side, near_edge in enumerate([start < depth, stop > cells[axis] - depth] if depth else ()):
            with code.when(near_edge):
                write_side(pad, axis, side, context, read[:axis] if reads_corners(pad) else region)


def _agree(lowest: Cell, team: ThreadTeam) -> None:
    """Write a barrier, after which every thread holds the lowest of their values."""
    barrier_number = team.barriers_passed.get()
    Cell(team.share(0, team.thread, barrier_number), DOUBLE).set(lowest.get().to("double"))
    team.barrier()
    with team.code.loop(0, team.threads) as thread:
        lowest.set(lowest.get().at_most(Cell(team.share(0, thread, barrier_number), DOUBLE).get().to("i64")))
