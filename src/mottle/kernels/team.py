"""Threads inside a kernel: who owns which cells, and when they must wait for one another."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mottle.kernels import jit
from mottle.kernels.context import KernelContext
from mottle.kernels.ir import DOUBLE, INTEGER, Value

_SPINS = 2000  # after so many, a waiting thread yields its core


class ThreadTeam:
    """Writes the code by which the threads share the cells, and the barriers at which they wait for one another.

    Each thread owns a run of chunks, and writes no cell of another's. So a barrier is needed only between a write and
    a read that reaches across to other rows, in either order. `written` and `reached` are the fields since the last.
    """

    def __init__(self, context: KernelContext) -> None:
        self.context = context
        self.code = context.code
        self.chunks = context.layout.chunks
        self.thread, self.threads = (Value(self.code, INTEGER, name) for name in ("%thread", "%threads"))
        self.first: Value | int = 0
        self.last: Value | int = 1
        if self.chunks > 1:
            self.first, self.last = ((self.thread + n) * self.chunks / self.threads for n in (0, 1))
        self.barriers_passed = self.code.variable(self.code.constant(0))
        self.backward = self.code.variable(self.code.constant(0))
        self.most_reductions = 0
        self.written: set[str] = set()
        self.reached: set[str] = set()

    @contextmanager
    def own_chunks(self) -> Iterator[Value]:
        """Loop over this thread's chunks. Passes alternate in direction, to start on what is still in the cache."""
        self.backward.set(self.backward.get() ^ 1)
        backward = self.backward.get().to("i1")
        with self.code.loop(self.first, self.last) as chunk:
            yield backward.choose(chunk * -1 + self.first + self.last - 1, chunk)

    def slab(self, chunk: Value | int) -> Value | int:
        """Where a chunk starts on the first axis."""
        slabs = self.context.layout.slabs
        return chunk * slabs // self.chunks if isinstance(chunk, int) else chunk * slabs / self.chunks

    def about_to(self, write: Iterable[str], reach: Iterable[str]) -> None:
        """Declare the fields that the next pass writes, and those that it reads outside its own rows."""
        write, reach = set(write), set(reach)
        if write & self.reached or reach & self.written:
            self.barrier()
        self.written |= write
        self.reached |= reach

    def exchange(self, one: str, other: str) -> None:
        """Note that two fields have been swapped."""
        renamed = {one: other, other: one}
        self.written, self.reached = ({renamed.get(n, n) for n in names} for names in (self.written, self.reached))

    def barrier_if_pending(self) -> None:
        """Write a barrier after any write or far read. A branch needs it, as what follows is unknown."""
        if self.written or self.reached:
            self.barrier()

    def barrier(self) -> None:
        """Write a barrier: each thread adds to a shared count, and spins until all have."""
        self.written, self.reached = set(), set()
        if self.chunks == 1:
            return
        code = self.code
        self.barriers_passed.set(self.barriers_passed.get() + 1)
        with code.when(self.threads > 1):
            arrived = self.context.array("array", "#arrived").get()
            everyone = self.barriers_passed.get() * self.threads
            code.emit(INTEGER, f"atomicrmw add {arrived}, i64 1 acq_rel")
            spins = code.variable(code.constant(0))
            with code.while_(lambda: code.emit(INTEGER, f"load atomic i64, {arrived} acquire, align 8") < everyone):
                spins.set(spins.get() + 1)
                if jit.is_x86():
                    code.declarations["pause"] = "declare void @llvm.x86.sse2.pause()"
                    code.line("call void @llvm.x86.sse2.pause()")
                with code.when(spins.get() > _SPINS):  # the one we wait for may need this core
                    code.emit(INTEGER, f"call i32 {self.context.array('array', '#yield').get().name}()")

    def share(self, reduction: int, chunk: Value, barrier_number: Value) -> Value:
        """The address of one chunk's part of a reduction. Two sets alternate, as a thread may be a barrier ahead."""
        self.most_reductions = max(self.most_reductions, reduction + 1)
        index = ((barrier_number & 1) + 2 * reduction) * self.chunks + chunk
        return self.context.array("array", "#shares").get().at(index, DOUBLE).address
