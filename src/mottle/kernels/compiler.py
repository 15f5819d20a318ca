"""Programs to machine code. Parameters are read at run time, so equal programs share one compilation."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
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
from mottle.kernels.program import If, Pipeline, Point, Put, Set, Statement, Subroutine, Swap, Wavefront, While
from mottle.kernels.schedule import scheduled
from mottle.kernels.subnormals import Subnormals
from mottle.kernels.team import ThreadTeam
from mottle.kernels.wavefront import MOST_LEVELS, write_wavefront

# LLVM is slow on a long function, so longer swaps than this become functions of their own.
_SWAPS_A_PART = 24
# Thorough optimising nearly doubles the wait for a long program, whose steps it speeds by a few per cent. So it is kept
# for programs of fewer lines than this, where it gains far more, and for large grids, whose runs are long.
_SHORT_PROGRAM = 600

Slot = tuple[str, str]  # "field" or "array", and a name
POINTED = ("array", "#pointed")  # stands for each field whose address the routine sets itself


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
    arrays: tuple[Slot, ...]
    convolutions: tuple[CompiledConvolution, ...]
    reductions: int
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
        writer.stride,
        writer.scratch,
    )


class Writer:
    """Writes a program as an LLVM module."""

    def __init__(self, program: Iterable[Statement], layout: Layout) -> None:
        self.context = KernelContext(layout)
        self.code, self.team = self.context.code, ThreadTeam(self.context)
        self.aliases: set[Slot] = set()
        self.convolutions: list[CompiledConvolution] = []
        self._calls: dict[Subroutine, str] = {}  # the instruction for each
        self.stride, self.subnormals = 1, Subnormals(self.code)
        self.scratch = 0
        self.subnormals.flush()
        for statement in hoisted(program):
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
                for _, group in groupby(plan(statement, context.layout), type):
                    self._passes(list(group))
            case Swap(pairs):
                for start in range(0, len(pairs), _SWAPS_A_PART):
                    with self.code.apart(len(pairs) > _SWAPS_A_PART):
                        self._swap(pairs[start : start + _SWAPS_A_PART])
            case Point(alias, store, page):
                self.aliases.add(("field", alias.data))
                offset = context.uniform([page])[0].to("i64") * context.layout.size
                memory = context.array("array", store).get().at(offset, Type(context.element))
                context.array("field", alias.data).set(memory.address)
            case Put(table, row, value):
                # Every thread writes the same number, and reads back its own.
                index, number = context.uniform([row, value])
                context.array("array", table).get().at(index.to("i64"), DOUBLE).set(number)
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
        self._passes([schedule.scalars])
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

    def _swap(self, pairs: Pairs) -> None:
        for one, other in pairs:
            first, second = (self.context.array("field", leaf.data) for leaf in (one, other))
            held = first.get()
            first.set(second.get())
            second.set(held)
            self.team.exchange(one.data, other.data)

    def _passes(self, passes: list[Pass]) -> None:
        """Write a run of passes that are all of one kind."""
        context = self.context
        if pads := [step for step in passes if isinstance(step, Pad)]:
            write_pads(pads, context, self.team)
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
