"""Asking the question at a level, and reading its answer as single entries that can be compared."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mottle.analysis.quantities import Quantity
from mottle.analysis.registry import AnswerKind
from mottle.errors import ModelError, MottleError, counted
from mottle.numerics.arrays import Array
from mottle.results.answer import Json
from mottle.results.run_answer import RunAnswer
from mottle.studies.criterion import Names, visible_names
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.keys import from_text, is_bookkeeping, stars_in
from mottle.studies.verify.levels import Refiner, Resolution
from mottle.studies.verify.request import Request

_STRUCTURE = re.compile(r"given|[\d,]+ items?")  # the entry of a table or a list, as against that of a single value

_FRAMES = 41  # of a run on the model's own cells: enough to see how large its numbers get
_LATE_FRAMES = 11  # the last quarter of those
_MOST_BEND = 0.5  # of the last change. A decay that would seem to pass 0 in the next frame bends by more than 1


class Course(NamedTuple):
    """How large a species or a measure got in a run, and how far it swung to both sides of 0 towards the end."""

    peak: float
    swing: float


@dataclass(frozen=True)
class LevelReading:
    """An answer at one level. `entries` are its results by key, with the values of `--show`.

    `names` is what a formula can read. A run on the model's own cells has `courses`, under the keys `final.NAME` and
    `measures.NAME`.
    """

    entries: dict[str, Json]
    names: Names
    courses: Mapping[str, Course]


class LevelAsker:
    """Asks a job's question at any level, once. The levels differ so much in size that each has all the threads."""

    def __init__(self, request: Request, refiner: Refiner, threads: int) -> None:
        self.outcomes: dict[Resolution, PointOutcome] = {}
        self._readings: dict[Resolution, LevelReading] = {}
        self._job = request.job
        self._guide = request.question.keys
        self._shown = request.shown
        self._refiner = refiner
        self._threads = threads

    def read(self, level: Resolution) -> LevelReading | None:
        """The reading at a level; None if the question failed there, and then `outcomes` says why."""
        if level not in self.outcomes:
            outcome = self.outcomes[level] = self._ask(level)
            if outcome.answer is not None:
                self._readings[level] = self._reading(outcome.answer, outcome.sketch or {}, level)
        return self._readings.get(level)

    def _ask(self, level: Resolution) -> PointOutcome:
        try:
            job = replace(self._job, model=self._refiner.model_at(level))
        except MottleError as error:
            return PointOutcome(None, str(error), refused=isinstance(error, ModelError))
        if job.answer_kind is AnswerKind.RUN and level.cells == 1:
            return replace(job, sketch=_courses).answer({"run.frames": _FRAMES}, self._threads)
        return job.without_frames().answer({}, self._threads)

    def _reading(self, text: str, courses: Mapping[str, Course], level: Resolution) -> LevelReading:
        keys = from_text(text)
        model = self._refiner.model
        left_out = [*self._guide.left_out, *(self._guide.of_cells if model.space.size else ())]
        entries = {
            key: value
            for key, value in _entries(keys, "", self._guide.open_lists)
            if not is_bookkeeping(key) and not any(stars_in(pattern, key) is not None for pattern in left_out)
        }
        names = visible_names(keys, {}, model.parameters)
        if level.cells > 1 and "measures" in names:
            names["measures"] = dict.fromkeys(self._refiner.measures_of_cells) | names["measures"]
        entries |= {criterion.text: criterion.single(names) for criterion in self._shown}
        return LevelReading(entries, names, courses)


def is_number(value: Json) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def is_verdict(value: Json) -> bool:
    """Whether an entry says something by itself: a truth value or a word, and not a null or the size of a list."""
    return isinstance(value, bool) or (isinstance(value, str) and not _STRUCTURE.fullmatch(value))


def described(quantities: Iterable[Quantity], key: str) -> tuple[Quantity, str]:
    """The quantity that describes a key, and what the last `*` of its pattern stands for."""
    for quantity in quantities:
        if (stars := stars_in(quantity.keys, key)) is not None:
            return quantity, stars[-1] if stars else ""
    return Quantity(key), ""


def _entries(value: Json, path: str, open_lists: Sequence[str]) -> Iterator[tuple[str, Json]]:
    """Give each single value but prose, with its path. Unlike `keys.leaves`, give nulls and lists' lengths too."""
    if isinstance(value, dict):
        if path:
            yield path, "given"
        for name, inner in value.items():
            yield from _entries(inner, f"{path}.{name}" if path else name, open_lists)
    elif isinstance(value, list):
        is_open = any(stars_in(pattern, path) is not None for pattern in open_lists)
        yield path, "given" if is_open else counted(len(value), "item")
        for n, inner in enumerate(value):
            yield from _entries(inner, f"{path}[{n}]", open_lists)
    elif not (isinstance(value, str) and " " in value):
        yield path, value


def _courses(answer: RunAnswer) -> dict[str, Course]:
    names = {f"final.{name}": name for name in answer.final} | {f"measures.{name}": name for name in answer.measures}
    return {key: _course(np.asarray(answer.data[name].values, float)) for key, name in names.items()}


def _ends_straight(series: Array) -> bool:
    """Whether a series is nearly straight at its end, as in passing 0. One that dies away or crashes bends there."""
    if len(series) < 3:
        return False
    before, last = np.diff(series[-3:])
    return bool(abs(last - before) < _MOST_BEND * abs(last))


def _course(frames: Array) -> Course:
    frames = np.nan_to_num(frames, posinf=0, neginf=0)
    late = frames[-_LATE_FRAMES:]
    if frames.ndim == 1 and _ends_straight(frames):
        late = np.append(late, 2 * late[-1] - late[-2])  # it may end just before it passes 0
    swing = np.minimum(late.max(axis=0), -late.min(axis=0)).max()
    return Course(float(np.abs(frames).max()), max(0.0, float(swing)))
