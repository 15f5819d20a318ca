"""Numbers too small to be normal are flushed to 0 while a routine runs.

The tip of every front is made of them, and many x86 processors take a hundred cycles over each. The mode belongs to
the thread, so the caller's is put back before any Python runs.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from mottle.kernels import jit
from mottle.kernels.ir import FunctionBuilder, Type, Value

_FLUSH_TO_ZERO = 0x8000


class Subnormals:
    """Writes the switches between the caller's floating-point mode and the one that flushes."""

    def __init__(self, code: FunctionBuilder) -> None:
        self.code, self.mode = code, code.variable(code.constant(0, Type("i32")))
        self._transfer("stmxcsr")
        self.callers = self.mode.get()

    def flush(self) -> None:
        self._switch(self.callers | _FLUSH_TO_ZERO)

    def restore(self) -> None:
        self._switch(self.callers)

    @contextmanager
    def restored(self) -> Iterator[None]:
        self.restore()
        yield
        self.flush()

    def _switch(self, mode: Value) -> None:
        self.mode.set(mode)
        self._transfer("ldmxcsr")

    def _transfer(self, instruction: str) -> None:
        if jit.is_x86():
            self.code.declarations[instruction] = f"declare void @llvm.x86.sse.{instruction}(ptr)"
            self.code.line(f"call void @llvm.x86.sse.{instruction}({self.mode.address})")
