"""Any number of tangent vectors from one compiled copy: each stretch of the orbit is run once for each of them.

The vectors wait in a store. For each in turn, a *pass* puts the state and the clock back to the start of the stretch,
loads the vector as the tangent, takes the steps, and saves it again. So more vectors need no more compiling.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.tangents.gram_schmidt import (
    COUNT,
    LOG_GROWTH,
    ROUNDS,
    STORE,
    orthonormalise,
    point_at_pages,
)
from mottle.analysis.dynamics.tangents.simulation import DITHER, STEPS_TAKEN, STRETCH, TangentSimulation
from mottle.discrete.inputs import MASK, STEPS
from mottle.discrete.randomness import uniform
from mottle.discrete.system import System
from mottle.kernels.machine import aligned
from mottle.kernels.program import Block, If, Pipeline, Set, Statement, Subroutine, Swap, While
from mottle.language.tree import TIME, Expr, field, node, scalar, where
from mottle.model.memory import require_memory
from mottle.numerics.arrays import Array, IndexArray
from mottle.stepping.clock import FAILED, LIMIT, STALE, START, STOP, TARGET
from mottle.stepping.method import CompiledMethod
from mottle.stepping.workspace import pairs

_PASSES_LEFT = scalar("#passes left")
_FIRST_STEP = scalar("#first step of stretch")
# The first pass of a stretch ends at this step or this time. In the later passes both are infinite.
_LAST_STEP = scalar("#last step of stretch")
_STRETCH_TARGET = scalar("#target of stretch")
_TRUE_STOP = scalar("#true stop")  # keeps STOP, while that marks the end of the stretch

_FEW_EQUATIONS = 16  # without space, so few tangent equations are all compiled, which saves repeating the orbit
# The estimated seconds that Gram–Schmidt takes for one projection, and for each of its entries.
_SECONDS_A_PROJECTION = 1e-8
_SECONDS_AN_ENTRY = 2e-10


class SequentialTangents(TangentSimulation):
    """Tangent vectors of a system with no delay and no triggered event. The whole loop is machine code."""

    def __init__(
        self,
        base: System,
        count: int,
        threads: int | None,
        transverse: bool = False,
        augment: Callable[[System], System] | None = None,
    ) -> None:
        all_at_once = not base.shape and count * len(base.rates) <= _FEW_EQUATIONS
        super().__init__(base, count, count if all_at_once else 1, threads, transverse, augment)

    @property
    def spent(self) -> float:
        """The estimated seconds of all the passes, and of Gram–Schmidt."""
        entries = len(self.species) * math.prod(self.base.shape)
        projections = float(self.machine[ROUNDS] * self.count * (self.count + 4) / 2)
        stepping = super().spent * self.count / self.copies
        return stepping + projections * (_SECONDS_A_PROJECTION + _SECONDS_AN_ENTRY * entries)

    def leading_vector(self) -> Array:
        return np.asarray(self._store[0])

    def _log_volume(self) -> float:
        """The vectors are orthonormal before and after each event, so their growth tells it."""
        return float(self._log_growth.sum())

    @cached_property
    def _store(self) -> Array:
        """The vectors, in units of the scales, indexed by vector, species and place in a field's padded memory.

        The first use makes it, and gives the machine all else that the programs read.
        """
        size = self.count * len(self.species) * self.machine.layout.size
        require_memory(16 * size, f"{self.count:,} tangent vectors", "Ask for a smaller --count.")
        store = aligned(size, np.float64)
        self.machine.attach(STORE, store)
        self.machine.attach(LOG_GROWTH, self._log_growth)
        self.machine[COUNT] = self.count
        for scale in self._scale_scalars:
            if not self.machine[scale]:  # an event at t = 0 acts before the species are first scaled
                self.machine[scale] = 1
        return store.reshape(self.count, len(self.species), -1)

    def _replace_collapsed(self, living: IndexArray) -> None:
        self._store[: len(living)] = self._store[living]
        for vector in self._store[len(living) :]:
            for page in vector:
                self.machine.layout.interior(page)[...] = self._random_fields()
        self.work.run("orthonormalise", lambda: orthonormalise(self.base, self.transverse))

    def _use(self, name: str) -> None:
        """Switch to a method, and put the loop over stretches in place of its own time loop."""
        is_new = name not in self._methods
        super()._use(name)
        if is_new:
            assert isinstance(self.method, CompiledMethod)
            self.method.routine = self.machine.compile(self._time_loop(self.method.step()))

    def _event(self, number: int) -> list[Statement]:
        """The program of a timed event, which acts on every vector and counts as a stretch of one step."""
        _ = self._store  # an event at t = 0 comes before any other use of it
        acting = self._for_each_vector(super()._event(number), ())
        return [*acting, Set({STEPS_TAKEN: 1}), *orthonormalise(self.base, self.transverse)]

    def _time_loop(self, step: list[Statement]) -> list[Statement]:
        """The program that takes stretch after stretch by this step, with Gram–Schmidt after each."""
        healthy = FAILED.equals(0)
        last_step = STEPS + node("floor", STRETCH)
        return [
            While(
                (TIME < TARGET) & (TIME < STOP) & (STEPS < LIMIT) & healthy,
                Set({_TRUE_STOP: STOP, _STRETCH_TARGET: TARGET, _FIRST_STEP: STEPS, _LAST_STEP: last_step}),
                *self._for_each_vector(self._one_pass(step), _written_scalars(step)),
                Set({STOP: _TRUE_STOP}),
                If(
                    healthy,
                    *self._blur_orbit(),
                    *self._make_orbit_uniform(),
                    *orthonormalise(self.base, self.transverse),
                    self._next_stretch(),
                ),
            )
        ]

    def _one_pass(self, step: list[Statement]) -> list[Statement]:
        """The steps of one stretch. The first pass counts them, and makes the time that it reaches the others' stop."""
        going = (TIME < _STRETCH_TARGET) & (TIME < STOP) & (STEPS < _LAST_STEP) & FAILED.equals(0)
        is_first_pass = math.inf > _LAST_STEP
        fix_end = Set({STEPS_TAKEN: STEPS - _FIRST_STEP, STOP: TIME, _STRETCH_TARGET: math.inf, _LAST_STEP: math.inf})
        return [
            While(going, Swap(self.work.now, self.work.before), Set({START: TIME}), *step),
            If(is_first_pass, fix_end),
        ]

    def _for_each_vector(self, body: list[Statement], clock: Iterable[Expr]) -> list[Statement]:
        """Statements that run the body from the same state and `clock` scalars, with each vector in turn as tangent.

        The last vector goes first. It shrinks fastest, so its steps should decide how long the stretch may be.
        """
        tangents = [leaf for vector in self._tangent_fields for leaf in vector]
        scales = self._scale_scalars * self.copies
        pages = [field(f"{leaf.data} (page)") for leaf in tangents]
        rewound = [*(leaf for leaf in self.work.now if leaf not in set(tangents)), *dict.fromkeys(clock)]
        if self.copies == self.count:  # there is only one pass
            rewound = []
        backups = [node(leaf.op, data=f"{leaf.data} (kept)") for leaf in rewound]
        load = pairs(tangents, (page * scale for page, scale in zip(pages, scales, strict=True)))
        save = pairs(pages, (leaf * (1 / scale) for leaf, scale in zip(tangents, scales, strict=True)))
        return [
            Set({**pairs(backups, rewound), _PASSES_LEFT: COUNT / self.copies}),
            While(
                (_PASSES_LEFT > 0) & FAILED.equals(0),
                *point_at_pages(pages, (_PASSES_LEFT - 1) * len(pages)),
                Set({**pairs(rewound, backups), **load, STALE: 1}),
                *body,
                Set({**save, _PASSES_LEFT: _PASSES_LEFT - 1}),
            ),
        ]

    def _blur_orbit(self) -> list[Statement]:
        """Statements that refill the last digits of a map's state, once `dither` has been called."""
        if not self.base.discrete:
            return []
        factor = 1 - DITHER * uniform("#dither", STEPS, shared=True)
        return [If(DITHER, Set({field(name): field(name) * factor for name in self.species}))]

    def _make_orbit_uniform(self) -> list[Statement]:
        """Statements that give all cells of a transverse orbit the same values again.

        Rounding would otherwise seed the very differences whose growth is being measured.
        """
        if not self.transverse:
            return []

        def levelled(leaf: Expr) -> Expr:
            if self.base.inside is None:
                return node("highest", leaf)
            return where(MASK, node("highest", where(MASK, leaf, -math.inf)), 0)

        return [Set({field(name): levelled(field(name)) for name in self.species})]


def _written_scalars(statements: Iterable[Statement]) -> Iterator[Expr]:
    """Every scalar that these statements may set."""
    for statement in statements:
        if isinstance(statement, Set):
            yield from (target for target, _ in statement.changes if target.op == "scalar")
        elif isinstance(statement, Block | Subroutine | Pipeline):
            yield from _written_scalars(statement.body)
