"""The passes over all cells: the fused vector loop, and the product with a network's matrix."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from mottle.discrete.randomness import NormalStream
from mottle.kernels.context import KernelContext, Span
from mottle.kernels.draws import Normals
from mottle.kernels.fission import varying
from mottle.kernels.ir import DOUBLE, INTEGER, Cell, Type, Value
from mottle.kernels.maths import maximum
from mottle.kernels.plan import CellPass, Couple
from mottle.kernels.program import ROUGH
from mottle.kernels.team import ThreadTeam
from mottle.kernels.zones import Zones
from mottle.language.tree import find

NEUTRAL = {"sum": 0.0, "highest": -math.inf}
_NODES_INLINE = 120  # LLVM is slow on a long function, so a longer pass becomes a function of its own


def is_long(cell_pass: CellPass) -> bool:
    return len(varying(value for _, value in cell_pass.stores + cell_pass.reductions)) > _NODES_INLINE


def write_cell_pass(cell_pass: CellPass, context: KernelContext, team: ThreadTeam) -> None:
    """Write a pass over each thread's chunks. A reduction then adds the chunks' parts, always in the same order."""
    reads = find((value for _, value in cell_pass.stores + cell_pass.reductions), "read")
    team.about_to([target.data for target, _ in cell_pass.stores], [read.data[0] for read in reads if read.data[1][0]])
    barrier_number = team.barriers_passed.get()
    with team.own_chunks() as chunk:
        start, stop = (team.slab(0), team.slab(1)) if team.chunks == 1 else (team.slab(chunk), team.slab(chunk + 1))
        thickness = context.layout.width if len(context.layout.cells) == 1 else 1
        for n, total in enumerate(write_region(cell_pass, context, [(start * thickness, stop * thickness)])):
            alone = context.scalar(cell_pass.reductions[n][0].data)
            (alone if team.chunks == 1 else Cell(team.share(n, chunk, barrier_number), DOUBLE)).set(total)
    if cell_pass.reductions and team.chunks > 1:
        team.barrier()
        write_totals(cell_pass, team, team.chunks, barrier_number)


def write_totals(cell_pass: CellPass, team: ThreadTeam, parts: Value | int, barrier_number: Value) -> None:
    """Give each reduction's scalar its value, from the parts that the threads shared before the last barrier."""
    code = team.code
    for n, (target, reduction) in enumerate(cell_pass.reductions):
        whole = code.variable(code.constant(NEUTRAL[reduction.op], DOUBLE))
        with code.loop(0, parts) as part:
            whole.set(combine(reduction.op, whole.get(), Cell(team.share(n, part, barrier_number), DOUBLE).get()))
        team.context.scalar(target.data).set(whole.get())


def write_region(
    cell_pass: CellPass,
    context: KernelContext,
    region: Sequence[Span],
    together: int = 1,
    also: Callable[[list[Value]], None] | None = None,
) -> list[Value]:
    """The vector loop over a region, which gives the cells on the leading axes. Gives its part of each reduction.

    Rows that are computed `together` share what they read. `also` writes more code for each vector.
    """
    code, layout = context.code, context.layout
    vector, kinds = Type(context.element, layout.width), [reduction.op for _, reduction in cell_pass.reductions]
    roots = [value for _, value in cell_pass.stores] + [reduction.args[0] for _, reduction in cell_pass.reductions]
    zones = Zones(roots, context)
    known = context.hoist(zones.roots, layout.width)
    targets = [(context.memory(target.data), context.layout_of(target.data)) for target, _ in cell_pass.stores]
    ends_with_row = bool(kinds) or any(home is layout for _, home in targets)  # the rows of a tile go on past the edge
    types = [vector if reduction.data == ROUGH else vector.of("double") for _, reduction in cell_pass.reductions]
    totals = [code.variable(code.constant(NEUTRAL[kind], type)) for kind, type in zip(kinds, types, strict=True)]
    normal = [draw for draw in find(roots, "draw") if isinstance(draw.data, NormalStream)]
    batches = [{draw: Normals(context.key(draw), layout) for draw in normal} for _ in range(together)]
    along_row = region[-1] if len(region) == len(layout.cells) else (0, layout.cells[-1])
    with _vectors(context, region, together) as (row, *rest):
        indices = [[row + n, *rest] for n in range(together)]
        if also:
            also(indices[0])
        rows = [
            (index, known | {draw: normals.in_turn(index, *along_row) for draw, normals in batch.items()})
            for index, batch in zip(indices, batches, strict=True)
        ]
        for form in zones.branches(indices):
            for index, values in [(index, context.in_cells(form, given, index, layout.width)) for index, given in rows]:
                if layout.cells[-1] % layout.width and ends_with_row:
                    # The last vector of a row runs past its end.
                    live = index[-1].spread(layout.width) + code.lane_numbers(layout.width) < layout.cells[-1]
                    idle = [0.0] * len(targets) + [NEUTRAL[kind] for kind in kinds]
                    values = [live.choose(value, blank) for value, blank in zip(values, idle, strict=True)]
                for (target, home), value in zip(targets, values, strict=False):
                    target.at(context.position(index, home), vector).set(value)
                for kind, total, value in zip(kinds, totals, values[len(targets) :], strict=True):
                    total.set(combine(kind, total.get(), value.to(total.type.element)))
    return [_across_lanes(kind, total.get()).to("double") for kind, total in zip(kinds, totals, strict=True)]


@contextmanager
def _vectors(context: KernelContext, region: Sequence[Span], together: int) -> Iterator[list[Value]]:
    """Loop over the vectors of a region, and give the index of each one's first cell."""
    cells = context.layout.cells
    spans = [*region, *((0, length) for length in cells[len(region) :])]
    steps = [*[together, 1][: len(cells) - 1], context.layout.width]
    with ExitStack() as loops:
        yield [loops.enter_context(context.code.loop(*span, step)) for span, step in zip(spans, steps, strict=True)]


def combine(kind: str, a: Value, b: Value) -> Value:
    return a + b if kind == "sum" else maximum(a, b)


def _across_lanes(kind: str, vector: Value) -> Value:
    lanes = [vector.lane(lane) for lane in range(vector.type.lanes)]
    while len(lanes) > 1:
        lanes = [combine(kind, a, b) for a, b in zip(lanes[::2], lanes[1::2], strict=True)]
    return lanes[0]


def write_couple(couple: Couple, context: KernelContext, team: ThreadTeam) -> None:
    """Write the product of a network's sparse matrix with a field, row by row."""
    code, layout, number = context.code, context.layout, Type(context.element)
    team.about_to([couple.target], [couple.source])
    starts, columns, weights = (
        context.array("array", f"#{part} of {couple.matrix}").get() for part in ("starts", "columns", "weights")
    )
    source, target = (context.array("field", name).get() for name in (couple.source, couple.target))
    with code.loop(team.slab(team.first) * layout.width, team.slab(team.last) * layout.width) as node:
        total = code.variable(code.constant(0, DOUBLE))
        with code.when(node < layout.cells[0]):
            with code.loop(starts.at(node, INTEGER).get(), starts.at(node + 1, INTEGER).get()) as link:
                sent = source.at(context.position([columns.at(link, INTEGER).get()]), number).get()
                total.set(total.get() + weights.at(link, DOUBLE).get() * sent.to("double"))
            target.at(context.position([node]), number).set(total.get().to(context.element))
