"""What the page draws: the field on the screen, and a trace of everything over time."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.lab.messages import Look
from mottle.language.tree import TIME
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.answer import Json, Summary
from mottle.stepping.frame import Frame

# Larger spaces are thinned out for the screen: the side of an image, a line, and a row of a space-time picture.
_MOST_SIDE = 1024
_MOST_ALONG = 8192
_MOST_COLUMNS = 800
_LARGEST = 3e38  # in single precision
# The samples across a chart: of a model with space, of one without, and of a map that is sampled at every step.
_SAMPLES = 500
_SAMPLES_AT_A_POINT = 4000
_STEPS_IN_VIEW = 500


class ChartTrace:
    """Samples that the page has not had yet. They are `interval` apart, and the charts span `window`.

    A sample is the time, the growth, each measure, and each field's lowest, mean and highest value.
    A line or a network also has a row of each field, for its space-time picture.
    """

    def __init__(self, model: Model) -> None:
        axes = len(model.space.shape)
        self.window = model.run.until or 100.0
        self.interval = self.window / (_SAMPLES if axes else _SAMPLES_AT_A_POINT)
        if model.discrete and axes < 2:  # a map may jump about, so no step is left out
            self.window, self.interval = min(self.window, _STEPS_IN_VIEW), 1
        self.interval = max(self.interval, 1) if model.discrete else self.interval
        self.stride = math.ceil(model.space.shape[0] / _MOST_COLUMNS) if axes == 1 else 0
        self.columns = math.ceil(model.space.shape[0] / self.stride) if self.stride else 0
        self.last = -math.inf
        self._waiting: deque[tuple[list[float], bytes]] = deque(maxlen=math.ceil(self.window / self.interval) + 1)

    def add(self, system: System, frame: Frame, again: bool = False) -> None:
        """Take a sample. Two have the same time only if the state jumped there, which the caller says by `again`."""
        if frame.time > self.last or again:
            self.last = frame.time
            self._waiting.append(self._sample(system, frame))

    def take(self, system: System, now: Frame | None) -> dict[str, bytes]:
        """Give up the waiting samples, and one of `now`, which keeps the charts level with the picture."""
        taken = [*self._waiting, *([self._sample(system, now)] if now else [])]
        self._waiting.clear()
        samples = np.array([sample for sample, _ in taken], "<f8")
        return {"samples": samples.tobytes(), "rows": b"".join(rows for _, rows in taken)}

    def _sample(self, system: System, frame: Frame) -> tuple[list[float], bytes]:
        sample = [frame.time, growth(system, frame.time), *frame.measures.values()]
        for values in frame.fields.values():
            whole = Summary.over(system, values) if values.ndim else Summary(*[float(values)] * 3)
            sample += [whole.min, whole.mean, whole.max]
        cut = (slice(None, None, self.stride),)
        rows = [_drawn(system, values, cut) for values in frame.fields.values()] if self.stride else []
        return sample, b"".join(row.tobytes() for row in rows)


def picture(system: System, frame: Frame, look: Look) -> tuple[dict[str, Json], bytes]:
    """One field, in rows along its first axis as an image has them, and what is needed to place it."""
    shape = system.shape
    most = _MOST_SIDE if shape[1:] else shape[0] if system.model.space.network else _MOST_ALONG
    cut: list[slice | int] = [slice(None, None, math.ceil(n / most)) for n in shape]
    about: dict[str, Json] = {"field": look.field, "growth": growth(system, frame.time)}
    if len(shape) == 3:
        cut[look.normal] = min(int(look.depth * shape[look.normal]), shape[look.normal] - 1)
        about |= {"normal": look.normal, "slice": cut[look.normal]}
    values = _drawn(system, frame.fields[look.field], tuple(cut))
    about |= {"shape": values.shape, "strides": [part.step for part in cut if isinstance(part, slice)]}
    return about, values.tobytes(order="F")


def growth(system: System, time: float) -> float:
    """The factor by which every length has grown since the start."""
    if system.model.space.growth is None:
        return 1.0
    first, now = np.broadcast_to(evaluate([system.scale], system.inputs, {TIME: np.array([0.0, time])})[0], 2)
    return float(now / first)


def _drawn(system: System, values: Array, cut: tuple[slice | int, ...]) -> NDArray[np.float32]:
    """Cut a field for the page: in single precision, with NaN off the mask, and clipped to what that can hold."""
    drawn = np.array(np.clip(values[cut], -_LARGEST, _LARGEST), "<f4")
    if system.inside is not None:
        drawn[~system.inside[cut]] = np.nan
    return drawn
