"""Frames that the compiled time loop takes by itself, since a small model's steps cost less than a return to Python."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mottle.discrete.inputs import STEP, STEPS
from mottle.kernels.machine import aligned
from mottle.kernels.program import Point, Put, Set, Statement, While
from mottle.language.tree import TIME, Expr, field, largest, node, scalar, smallest
from mottle.numerics.arrays import Array
from mottle.stepping.accumulators import Accumulators
from mottle.stepping.agenda import Firings
from mottle.stepping.clock import SAME_TIME, START, TARGET
from mottle.stepping.curve import Curve
from mottle.stepping.frame import FRACTION, Frame, measure_scalar, observation
from mottle.stepping.workspace import Workspace

_TIMES = "#sample times"
_PAGES = "#sample pages"
_NUMBERS = "#sample numbers"
_ASKED = scalar("#samples asked")
_TAKEN = scalar("#samples taken")
_MOST_BYTES = 2**21  # of the frames that it holds at once
_FEWEST_FRAMES = 8
_MOST_FRAMES = 256


@dataclass(frozen=True)
class Frames:
    """Several frames by one method, with no event between them. Each array has one more axis, for time, in front."""

    time: Array
    steps: Array
    method: str
    fields: dict[str, Array]
    measures: dict[str, Array]
    firings: Mapping[int, Firings]

    def __len__(self) -> int:
        return len(self.time)

    def __iter__(self) -> Iterator[Frame]:
        for n, time in enumerate(self.time):
            fields = {name: values[n, ...] for name, values in self.fields.items()}
            measures = {name: float(values[n]) for name, values in self.measures.items()}
            yield Frame(float(time), int(self.steps[n]), self.method, fields, measures, self.firings)


class Sampler:
    """Takes a frame at each time that it was asked for, as soon as that lies within the last step.

    The loop's TARGET then moves on to the next such time. One at the very end of a step is not taken, as an event may
    yet act there; the loop returns instead. `method` is the one that has taken the frames.
    """

    def __init__(self, work: Workspace, accumulators: Accumulators) -> None:
        self.work, self.machine, self.accumulators = work, work.machine, accumulators
        self.method = ""
        system, layout = work.system, work.machine.layout
        self._names = [*system.rates, *system.saved]
        room = _room(work)
        self._times = np.zeros(room)
        self._numbers = np.zeros((room, 1 + len(system.measures)))
        pages = aligned(room * len(self._names) * layout.size, layout.dtype)
        self._cells = layout.pages(pages, system.shape).reshape(room, -1, *system.shape)
        for name, table in ((_TIMES, self._times), (_NUMBERS, self._numbers), (_PAGES, pages)):
            self.machine.attach(name, table)

    @staticmethod
    def suits(work: Workspace) -> bool:
        """Whether one thread has all the cells, and the frames are small. Beside large ones, Python costs little."""
        return work.machine.layout.chunks == 1 and _room(work) >= _FEWEST_FRAMES

    def ask(self, times: Array) -> None:
        """Wait for these times, in rising order, or for as many of them as there is room for."""
        count = min(len(times), len(self._times))
        self._times[:count] = times[:count]
        self.machine[_ASKED], self.machine[_TAKEN] = count, 0

    def collect(self, firings: Mapping[int, Firings]) -> Frames | None:
        """The frames taken since `ask`, if any. They are views, good until it is asked again."""
        system, count = self.work.system, int(self.machine[_TAKEN])
        self.machine[_ASKED] = self.machine[_TAKEN] = 0
        if not count:
            return None
        cells, numbers, shown = self._cells, self._numbers, {*system.model.species, *system.saved}
        fields = {name: cells[:count, n] for n, name in enumerate(self._names) if name in shown}
        steps = numbers[:count, 0]
        measures = {name: numbers[:count, n] for n, name in enumerate(system.measures, 1)}
        return Frames(self._times[:count], steps, self.method, fields, measures, dict(firings))

    def program(self, curve: Curve) -> Statement:
        """The statement that takes the frames within the last step, which has this curve."""
        work, system = self.work, self.work.system
        state, saved = work.fields("sample"), [field(f"#sample of {name}") for name in system.saved]
        numbers = [STEPS, *map(measure_scalar, system.measures)]
        return While(
            (_TAKEN < _ASKED) & (_time_of(_TAKEN) < TIME * (1 - SAME_TIME)),
            Set({FRACTION: (_time_of(_TAKEN) - START) / STEP}),
            Point((*state, *saved), _PAGES, _TAKEN * len(self._names)),
            *observation(work, self.accumulators, curve, state, saved),
            *(Put(_NUMBERS, _TAKEN * len(numbers) + n, value) for n, value in enumerate(numbers)),
            Set({_TAKEN: _TAKEN + 1, TARGET: _time_of(_TAKEN + 1)}),
        )


def _room(work: Workspace) -> int:
    """The number of frames that a sampler holds at once."""
    system, layout = work.system, work.machine.layout
    frame_bytes = (len(system.rates) + len(system.saved)) * layout.size * np.dtype(layout.dtype).itemsize
    return min(_MOST_BYTES // frame_bytes, _MOST_FRAMES)


def _time_of(sample: Expr) -> Expr:
    """The time of a sample; beyond those asked for, that of the last."""
    return node("lookup", largest(smallest(sample, _ASKED - 1), 0), data=_TIMES)
