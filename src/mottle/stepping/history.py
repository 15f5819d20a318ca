"""The past of a delay equation: the curves of recent steps, in a ring."""

import math
from collections.abc import Sequence

import numpy as np

from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import System
from mottle.kernels.machine import Machine, aligned
from mottle.kernels.program import If, Point, Put, Set, Statement, While
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, largest, node, scalar, smallest, substitute
from mottle.model.memory import require_memory
from mottle.numerics.arrays import Array
from mottle.stepping.clock import NUDGE, START
from mottle.stepping.curve import Curve, polynomial

_PAGES = "#history"
_STARTS = "#history starts"
_LENGTHS = "#history lengths"
_CAPACITY = scalar("#history capacity")
_NEWEST = scalar("#history newest")  # the number of the last step that was recorded
_SHORTEST = scalar("#shortest delay")
_LONGEST = scalar("#longest delay")


class History:
    """A ring buffer of curves, in which step n has the slot n mod capacity. It grows to span the longest delay."""

    def __init__(self, system: System, machine: Machine, degree: int) -> None:
        self.system, self.machine = system, machine
        self.lags = list(dict.fromkeys(delayed.args[0] for delayed in system.delays))
        kept = dict.fromkeys(delayed.data for delayed in system.delays)
        self.pages = {name: [field(f"{name} (history {power})") for power in range(degree + 1)] for name in kept}
        self.slot_size = len(kept) * (degree + 1) * machine.layout.size
        self.arrays: dict[str, Array] = {}
        if self.lags:
            machine[_NEWEST] = -1
            self.measure_delays(system)
            run = system.model.run
            self.grow(math.ceil(min(machine[_LONGEST], run.until) / run.dt) + 4 if run.dt else 16)

    def measure_delays(self, system: System) -> None:
        """Take the lengths of the delays. If one has grown past what was kept, the oldest kept value holds there."""
        if max(system.delays.values()) > self.machine[_LONGEST] and self.arrays:
            starts, lengths, pages = self.ring()
            steps = int(self.machine[STEPS])
            slots = np.arange(max(0, steps - len(starts) + 1), steps) % len(starts)
            oldest = next((slot for slot in slots if starts[slot] or lengths[slot] != 1 or pages[slot].any()), None)
            if oldest is not None and starts[oldest]:
                starts[oldest], lengths[oldest], pages[oldest, :, 1:] = 0, starts[oldest] + lengths[oldest], 0
        self.machine[_SHORTEST], self.machine[_LONGEST] = min(system.delays.values()), max(system.delays.values())

    def begin_late(self) -> None:
        """Record that the present state has always held, for a run that is taken up midway without its past."""
        self.machine[_NEWEST] = last = int(self.machine[STEPS]) - 1
        if self.lags and last >= 0:
            _, lengths, pages = self.ring()
            lengths[last % len(lengths)] = self.machine[TIME]
            for page, name in zip(pages[last % len(lengths), :, 0], self.pages, strict=True):
                self.machine.layout.interior(page)[...] = self.machine[field(name)]

    def ring(self) -> tuple[Array, Array, Array]:
        """Each slot's start and length, and its curves by species, power and cell."""
        starts, size = self.arrays[_STARTS], self.machine.layout.size
        return starts, self.arrays[_LENGTHS], self.arrays[_PAGES].reshape(len(starts), len(self.pages), -1, size)

    @property
    def overlaps(self) -> Expr:
        """Whether the step is longer than a delay, and so reads its own curve."""
        return STEP * (1 - 1e-9) > _SHORTEST if self.lags else ZERO

    @property
    def has_room(self) -> Expr:
        """Whether the step that the next one would overwrite is past every delay."""
        return (STEPS < _CAPACITY) | (self._entry(_STARTS, STEPS + 1) < TIME - _LONGEST) if self.lags else ONE

    def make_room(self) -> None:
        if self.lags:
            steps, starts = int(self.machine[STEPS]), self.arrays[_STARTS]
            oldest = starts[(steps + 1) % len(starts)]
            if steps >= len(starts) and not oldest < self.machine[TIME] - self.machine[_LONGEST]:
                self.grow(len(starts) * 3 // 2)

    def grow(self, capacity: int) -> None:
        """Move the recorded steps into a ring with this many slots."""
        dtype, steps = self.machine.layout.dtype, int(self.machine[STEPS])
        size = capacity * self.slot_size * np.dtype(dtype).itemsize
        require_memory(size, f"the history of {capacity:,} steps", "Use fewer cells, longer steps or a shorter delay.")
        # An unwritten slot starts at 0, before any delay can reach, so it counts as free.
        arrays = {_PAGES: aligned(capacity * self.slot_size, dtype), _STARTS: np.zeros(capacity)}
        arrays[_LENGTHS] = np.ones(capacity)
        held = len(self.arrays.get(_STARTS, ()))
        for name, old in self.arrays.items():
            for step in range(max(0, steps - held), steps):
                arrays[name].reshape(capacity, -1)[step % capacity] = old.reshape(held, -1)[step % held]
        self.adopt(arrays)

    def adopt(self, arrays: dict[str, Array]) -> None:
        self.arrays = arrays
        for name, values in arrays.items():
            self.machine.attach(name, values)
            self.machine[_CAPACITY] = len(arrays[_STARTS])

    def saved(self) -> dict[str, Array]:
        """A copy without the padding, which differs from one processor to another."""
        return {
            name: (self._cells(values) if name == _PAGES else values).copy() for name, values in self.arrays.items()
        }

    def restore(self, saved: dict[str, Array]) -> None:
        if saved:
            layout = self.machine.layout
            self.arrays = {name: values.copy() for name, values in saved.items()}
            self.arrays[_PAGES] = aligned(len(saved[_PAGES]) * layout.size, layout.dtype)
            self._cells(self.arrays[_PAGES])[...] = saved[_PAGES]
        self.adopt(self.arrays)

    def _cells(self, pages: Array) -> Array:
        layout = self.machine.layout
        return pages.reshape(-1, *layout.padded)[:, *layout.inner]

    def record(self, curve: Curve) -> list[Statement]:
        """Keep the curve of the step being taken."""
        if not self.lags:
            return []
        changes = {
            page: coefficients[power] if power < len(coefficients) else ZERO
            for name, coefficients in zip(self.system.rates, curve, strict=True)
            for power, page in enumerate(self.pages.get(name, ()))
        }
        slot = STEPS % _CAPACITY
        return [
            *self._turn_to(STEPS),
            Put(_STARTS, slot, START),
            Put(_LENGTHS, slot, STEP),
            Set({**changes, _NEWEST: STEPS}),
        ]

    def guess(self, before: Sequence[Expr]) -> list[Statement]:
        """Before an attempt at a step: forget any earlier attempt, and if the step reads itself, guess it flat."""
        flat = self.record([[value] for value in before])
        return [Set({_NEWEST: STEPS - 1}), If(self.overlaps, *flat)] if self.lags else []

    def recorded_ends(self) -> tuple[list[Statement], dict[str, Expr]]:
        """Where the curve last recorded for this step ends."""
        return self._turn_to(STEPS), {name: polynomial(pages, 1) for name, pages in self.pages.items()}

    def recall(self, roots: Sequence[Expr], time: Expr) -> tuple[list[Statement], dict[Expr, Expr]]:
        """Statements that fill a field for each `delayed` node in the roots, and those fields."""
        statements: list[Statement] = []
        fields: dict[Expr, Expr] = {}
        for n, lag in enumerate(self.lags):
            wanted = {e: field(f"{e.data} (lag {n})") for e in find(roots, "delayed") if e.args[0] is lag}
            if wanted:
                statements += self._recall(wanted, scalar(f"#history cursor {n}"), time - lag, NUDGE / 2 * time)
            fields |= wanted
        return statements, fields

    def _recall(self, wanted: dict[Expr, Expr], cursor: Expr, when: Expr, nudge: Expr) -> list[Statement]:
        """Read the past at one time: from the given history before t = 0, or else from the step that holds it."""
        pick, oldest = when + nudge, largest(STEPS - _CAPACITY + 1, 0)  # at a jump, take the later side
        early = (pick < 0) | (_NEWEST < 0)
        given = substitute([self.system.history[delayed.data] for delayed in wanted], {TIME: smallest(when, 0)})
        fraction = (when - self._entry(_STARTS, cursor)) / self._entry(_LENGTHS, cursor)
        return [
            If(early, Set(dict(zip(wanted.values(), given, strict=True)))),
            If(
                early.equals(0),
                Set({cursor: smallest(largest(cursor, oldest), _NEWEST)}),
                While((cursor < _NEWEST) & (self._entry(_STARTS, cursor + 1) <= pick), Set({cursor: cursor + 1})),
                While((cursor > oldest) & (self._entry(_STARTS, cursor) > pick), Set({cursor: cursor - 1})),
                *self._turn_to(cursor),
                Set({target: polynomial(self.pages[delayed.data], fraction) for delayed, target in wanted.items()}),
            ),
        ]

    def _turn_to(self, step: Expr) -> list[Statement]:
        pages = [page for pages in self.pages.values() for page in pages]
        return [Point(tuple(pages), _PAGES, step % _CAPACITY * len(pages))]

    @staticmethod
    def _entry(table: str, step: Expr) -> Expr:
        return node("lookup", step % _CAPACITY, data=table)
