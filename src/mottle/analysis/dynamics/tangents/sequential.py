"""Any number of tangent vectors from one compiled copy: each stretch of the orbit is run once for each of them."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.tangents.gram_schmidt import COUNT, LOGS, ROUNDS, STORE, orthonormalise, turn_to
from mottle.analysis.dynamics.tangents.vectors import DITHER, STRETCH, TAKEN, Tangents
from mottle.discrete.inputs import MASK, STEPS
from mottle.discrete.randomness import uniform
from mottle.discrete.system import System
from mottle.kernels.machine import aligned
from mottle.kernels.program import Block, If, Set, Statement, Swap, While
from mottle.language.tree import TIME, Expr, field, node, scalar, where
from mottle.model.memory import require_memory
from mottle.numerics.arrays import Array
from mottle.stepping.clock import FAILED, LIMIT, STALE, START, STOP, TARGET
from mottle.stepping.method import CompiledMethod
from mottle.stepping.workspace import pairs

_PASS, _FIRST, _LAST = scalar("#pass"), scalar("#first step of stretch"), scalar("#last step of stretch")
_AIM, _TRUE_STOP = scalar("#aim"), scalar("#true stop")
_FEW_EQUATIONS = 16  # so few are compiled side by side, which saves repeating the orbit


class PagedTangents(Tangents):
    """The whole loop, with its orthonormalisation, is machine code."""

    def __init__(
        self,
        system: System,
        count: int,
        threads: int | None,
        transverse: bool = False,
        extra: Callable[[System], System] | None = None,
    ) -> None:
        copies = count if not system.shape and count * len(system.rates) <= _FEW_EQUATIONS else 1
        super().__init__(system, count, copies, threads, transverse, extra)

    @cached_property
    def store(self) -> Array:
        """Indexed by vector, species and place in a field's memory."""
        size = self.count * len(self.names) * self.machine.layout.size
        require_memory(16 * size, f"{self.count:,} tangent vectors", "Ask for a smaller --count.")
        store = aligned(size, np.float64)
        self.machine.attach(STORE, store)
        self.machine.attach(LOGS, self.logs)
        self.machine[COUNT] = self.count
        for scale in self.scales:
            self.machine[scale] = self.machine[scale] or 1
        return store.reshape(self.count, len(self.names), -1)

    @property
    def spent(self) -> float:
        entries = len(self.names) * math.prod(self.base.shape)
        projections = self.machine[ROUNDS] * self.count * (self.count + 4) / 2
        return super().spent * self.count / self.copies + float(projections) * (1e-8 + 2e-10 * entries)

    def leading(self) -> Array:
        return np.asarray(self.store[0])

    def _replace(self, living: NDArray[np.intp]) -> None:
        self.store[: len(living)] = self.store[living]
        for vector in self.store[len(living) :]:
            for page in vector:
                self.machine.layout.interior(page)[...] = self._noise()
        self.work.run("orthonormalise", lambda: orthonormalise(self.base, self.transverse))

    def _use(self, name: str) -> None:
        new = name not in self._methods
        super()._use(name)
        if new:
            assert isinstance(self.method, CompiledMethod)
            self.method.routine = self.machine.compile(self._stretches(self.method.step()))

    def _stretches(self, step: list[Statement]) -> list[Statement]:
        """The last vector goes first. It shrinks fastest, so its steps decide how long the stretch may be."""
        work, healthy = self.work, FAILED.equals(0)
        stretch: list[Statement] = [
            While(
                (TIME < _AIM) & (TIME < STOP) & (STEPS < _LAST) & healthy,
                Swap(work.now, work.before),
                Set({START: TIME}),
                *step,
            ),
            If(math.inf > _LAST, Set({TAKEN: STEPS - _FIRST, STOP: TIME, _AIM: math.inf, _LAST: math.inf})),
        ]
        return [
            While(
                (TIME < TARGET) & (TIME < STOP) & (STEPS < LIMIT) & healthy,
                Set({_TRUE_STOP: STOP, _AIM: TARGET, _FIRST: STEPS, _LAST: STEPS + node("floor", STRETCH)}),
                *self._for_each_vector(stretch, _written_scalars(step)),
                Set({STOP: _TRUE_STOP}),
                If(
                    healthy,
                    *self._dither(),
                    *self._make_uniform(),
                    *orthonormalise(self.base, self.transverse),
                    self._next_stretch(),
                ),
            )
        ]

    def _event(self, number: int) -> list[Statement]:
        _ = self.store  # an event at the start comes before any other use
        changed = self._for_each_vector(super()._event(number), ())
        return [*changed, Set({TAKEN: 1}), *orthonormalise(self.base, self.transverse)]

    def _for_each_vector(self, body: list[Statement], clock: Iterable[Expr]) -> list[Statement]:
        """Run the body from the same state and clock, with each vector in turn as the tangent."""
        tangents, scales = [leaf for vector in self.vectors for leaf in vector], self.scales * self.copies
        pages = [field(f"{leaf.data} (page)") for leaf in tangents]
        state = [*(leaf for leaf in self.work.now if leaf not in set(tangents)), *dict.fromkeys(clock)]
        kept = {leaf: node(leaf.op, data=f"{leaf.data} (kept)") for leaf in state if self.copies < self.count}
        load = pairs(tangents, (page * scale for page, scale in zip(pages, scales, strict=True)))
        save = pairs(pages, (leaf * (1 / scale) for leaf, scale in zip(tangents, scales, strict=True)))
        return [
            Set({**{copy: leaf for leaf, copy in kept.items()}, _PASS: COUNT / self.copies}),
            While(
                (_PASS > 0) & FAILED.equals(0),
                *turn_to(pages, (_PASS - 1) * len(pages)),
                Set({**kept, **load, STALE: 1}),
                *body,
                Set({**save, _PASS: _PASS - 1}),
            ),
        ]

    def _dither(self) -> list[Statement]:
        blurred = {leaf: leaf * (1 - DITHER * uniform("#dither", STEPS, True)) for leaf in map(field, self.names)}
        return [If(DITHER, Set(blurred))] if self.base.discrete else []

    def _make_uniform(self) -> list[Statement]:
        """Rounding would otherwise seed the very differences whose growth is being measured."""

        def level(leaf: Expr) -> Expr:
            if self.base.inside is None:
                return node("highest", leaf)
            return where(MASK, node("highest", where(MASK, leaf, -math.inf)), 0)

        return [Set({field(name): level(field(name)) for name in self.names})] if self.transverse else []


def _written_scalars(statements: Iterable[Statement]) -> Iterator[Expr]:
    for statement in statements:
        if isinstance(statement, Set):
            yield from (target for target, _ in statement.changes if target.op == "scalar")
        elif isinstance(statement, Block):
            yield from _written_scalars(statement.body)
