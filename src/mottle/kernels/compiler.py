"""Programs to machine code. Parameters are read at run time, so equal programs share one compilation."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from mottle.discrete.kernel import Kernel
from mottle.kernels import jit
from mottle.kernels.cell_pass import is_long, write_cell_pass, write_couple
from mottle.kernels.context import KernelContext
from mottle.kernels.halo import write_pads
from mottle.kernels.invariants import hoisted
from mottle.kernels.ir import DOUBLE, Type, Value
from mottle.kernels.layout import Layout
from mottle.kernels.pipeline import write_pipeline
from mottle.kernels.plan import CellPass, Convolve, Couple, Let, Pad, Pairs, Pass, plan
from mottle.kernels.program import (
    Callback,
    Factorise,
    If,
    Pattern,
    Pipeline,
    Point,
    Put,
    Set,
    Solve,
    Statement,
    Subroutine,
    Swap,
    Wavefront,
    While,
)
from mottle.kernels.rolling import FEWEST_MEMBERS, Column, rolled, stand_in
from mottle.kernels.schedule import scheduled
from mottle.kernels.sparse_lu import SparseLU
from mottle.kernels.subnormals import Subnormals
from mottle.kernels.team import ThreadTeam
from mottle.kernels.wavefront import MOST_LEVELS, write_wavefront
from mottle.language.tree import Expr, field

# Thorough optimising nearly doubles the wait for a long program, whose steps it speeds by a few per cent. So it is kept
# for programs of fewer lines than this, where it gains far more, and for large grids, whose runs are long.
_SHORT_PROGRAM = 600

POINTED = "#pointed"  # stands for each field whose address the routine sets itself


class CompiledConvolution(NamedTuple):
    """A kernel, with the places in a routine's tables of its two fields, and of the time and the edges' amounts."""

    kernel: Kernel
    source: int
    target: int
    numbers: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Routine:
    """A compiled program, and the names of what it expects in its two tables."""

    function: Callable[[int, int, int, int], None]
    scalars: tuple[str, ...]
    arrays: tuple[str, ...]
    convolutions: tuple[CompiledConvolution, ...]
    reductions: int
    stores: tuple[tuple[str, int], ...]  # the arrays that only it uses, with their lengths
    stride: int  # the steps that it is fastest to take at once
    scratch: int  # the numbers that each thread needs room for, for the tiles of pipelines


@lru_cache(maxsize=256)
def compiled(program: tuple[Statement, ...], layout: Layout) -> Routine:
    """The machine code of a program, for fields with this layout."""
    writer = Writer(program, layout)
    text = writer.module()
    return Routine(
        jit.load(text, thorough=text.count("\n") < _SHORT_PROGRAM or layout.is_large),
        tuple(writer.context.scalar_slots),
        tuple(POINTED if slot in writer.aliases else slot for slot in writer.context.array_slots),
        tuple(writer.convolutions),
        writer.team.most_reductions,
        tuple(writer.context.stores.items()),
        writer.stride,
        writer.scratch,
    )


class Writer:
    """Writes a program as an LLVM module."""

    def __init__(self, program: Iterable[Statement], layout: Layout) -> None:
        self.context = KernelContext(layout)
        self.code, self.team = self.context.code, ThreadTeam(self.context)
        self.aliases: set[str] = set()
        self.convolutions: list[CompiledConvolution] = []
        self._calls: dict[Subroutine, str] = {}  # the instruction for each
        self._factorisations: dict[Pattern, SparseLU] = {}
        self.stride, self.subnormals = 1, Subnormals(self.code)
        self.scratch = 0
        self.subnormals.flush()
        for statement in program if layout.size == 1 else hoisted(program):
            self._statement(statement)
        self.subnormals.restore()
        self.code.line("ret void")

    def module(self) -> str:
        return "\n".join([*self.code.declarations.values(), str(self.code)])

    def _statement(self, statement: Statement) -> None:
        """Write the code of one statement, and of those inside it."""
        context, team = self.context, self.team
        match statement:
            case Set():
                for part in rolled(statement):
                    if isinstance(part, Set):
                        self._set(part)
                    else:
                        with self._in_loop(part.members, part.times):
                            self._set(part.body)
            case Swap(pairs):
                self._swap(pairs)
            case Factorise():
                self._lu(statement.pattern).write_factor(statement)
            case Solve():
                self._lu(statement.pattern).write_solve(statement)
            case Point():
                self._point(statement)
            case Put(table, row, value):
                # Every thread writes the same number, and reads back its own.
                index, number = context.uniform([row, value])
                context.array("array", table).get().at(index.to("i64"), DOUBLE).set(number)
            case Callback(function, phases):
                team.barrier()
                with self.code.loop(0, phases) as phase:
                    address = context.array("array", function).get()
                    with self.subnormals.restored():
                        self.code.line(f"call void {address.name}({phase}, {team.thread}, {team.threads})")
                    team.barrier()
            case Subroutine():
                team.barrier_if_pending()
                self._call(statement)
            case Wavefront():
                write_wavefront(statement, context, team)
                self.stride = MOST_LEVELS
            case Pipeline():
                self._pipeline(statement)
            case If() | While():
                team.barrier_if_pending()

                def test() -> Value:
                    return context.uniform([statement.test])[0].to("i1")

                with self.code.when(test()) if isinstance(statement, If) else self.code.while_(test):
                    for inner in statement.body:
                        self._statement(inner)
                    team.barrier_if_pending()

    def _pipeline(self, pipeline: Pipeline) -> None:
        """Write a pipeline tile by tile, or where that does not suit, as the plain passes of its body."""
        schedule = scheduled(pipeline, self.context.layout)
        if schedule is None:
            for inner in pipeline.body:
                self._statement(inner)
            return
        write_pipeline(schedule, self.context, self.team)
        self._passes([schedule.levels.scalars])
        self.scratch = max(self.scratch, schedule.tile.size)

    def _call(self, call: Subroutine) -> None:
        """Call the function that runs a body, and write that function if this is its first call."""
        if call in self._calls:
            self.code.line(self._calls[call])
            return
        with self.code.apart(worthwhile=True):
            for inner in call.body:
                self._statement(inner)
            self.team.barrier_if_pending()
        self._calls[call] = self.code.last_line

    def _set(self, statement: Set) -> None:
        for _, group in groupby(plan(statement, self.context.layout), type):
            self._passes(list(group))

    @contextmanager
    def _in_loop(self, members: Iterable[tuple[Expr, Column]], times: int) -> Iterator[None]:
        """Loop over members. The team cannot tell which fields a stand-in stands for, so it meets at every turn."""
        self.team.barrier_if_pending()
        with self.code.apart(worthwhile=True), self.context.each(members, times):
            yield
            self.team.barrier_if_pending()

    def _point(self, statement: Point) -> None:
        context, aliases = self.context, statement.aliases
        self.aliases.update(alias.data for alias in aliases)
        first = context.uniform([statement.first_page])[0].to("i64")
        store = context.array("array", statement.store).get()

        def point(alias: Expr, page: Value) -> None:
            context.array("field", alias.data).set(store.at(page * context.layout.size, Type(context.element)).address)

        if len(aliases) < FEWEST_MEMBERS:
            for n, alias in enumerate(aliases):
                point(alias, first + n)
        else:
            with context.each([(stand_in(aliases, 0), aliases)], len(aliases)) as turn:
                point(stand_in(aliases, 0), first + turn)

    def _swap(self, pairs: Pairs) -> None:
        """Exchange the addresses of each pair of fields, in a loop if they are many."""

        def exchange(one: Expr, other: Expr) -> None:
            first, second = (self.context.array("field", leaf.data) for leaf in (one, other))
            held = first.get()
            first.set(second.get())
            second.set(held)

        if len(pairs) < FEWEST_MEMBERS:
            for pair in pairs:
                exchange(*pair)
        else:
            members = {stand_in(column, n): column for n, column in enumerate(zip(*pairs, strict=True))}
            with self.context.each(members.items(), len(pairs)):
                exchange(*members)
        for one, other in pairs:
            self.team.exchange(one.data, other.data)

    def _pads(self, pads: list[Pad]) -> None:
        """Fill halos, those of many fields with the same rules in a loop."""
        name = stand_in((field(pads[0].name),), place=-1)
        alike: dict[Pad, list[Pad]] = defaultdict(list)
        for pad in pads:
            alike[replace(pad, name=name.data)].append(pad)
        for template, group in alike.items():
            if len(group) >= FEWEST_MEMBERS and not self.context.is_in_loop:
                with self._in_loop([(name, tuple(field(pad.name) for pad in group))], len(group)):
                    write_pads([template], self.context, self.team)
                pads = [pad for pad in pads if pad not in group]
        write_pads(pads, self.context, self.team)

    def _lu(self, pattern: Pattern) -> SparseLU:
        if pattern not in self._factorisations:
            self._factorisations[pattern] = SparseLU(pattern, self.context)
        return self._factorisations[pattern]

    def _passes(self, passes: list[Pass]) -> None:
        """Write a run of passes that are all of one kind."""
        context = self.context
        if pads := [step for step in passes if isinstance(step, Pad)]:
            self._pads(pads)
        for step in passes:
            match step:
                case CellPass():
                    with self.code.apart(is_long(step)):
                        write_cell_pass(step, context, self.team)
                case Couple():
                    write_couple(step, context, self.team)
                case Let(pairs):
                    for (target, _), value in zip(pairs, context.uniform(value for _, value in pairs), strict=True):
                        context.scalar(target.data).set(value)
                case Convolve():
                    # The FFT is SciPy's, so the kernel calls back into Python, and runs on one thread.
                    slots = [context.slot("field", name) for name in (step.source, step.target)]
                    numbers = tuple(context.scalar_slots[name] for name in step.numbers)
                    back = context.array("array", "#convolve").get()
                    arguments = f"i64 {len(self.convolutions)}, {context.scalars}, {context.arrays}"
                    with self.subnormals.restored():
                        self.code.line(f"call void {back.name}({arguments})")
                    self.convolutions.append(CompiledConvolution(step.kernel, slots[0], slots[1], numbers))
