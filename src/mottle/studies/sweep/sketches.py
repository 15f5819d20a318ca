"""What a figure needs of a point beyond its keys: the final fields, the course in time, or the orbit of a map.

Such a sketch is taken where the point is answered, so that the whole answer need not be sent or kept. A sweep takes
those of its usual figure as it goes. For any other figure, the points are computed again.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.registry import RUN, AnswerKind, answer_kind
from mottle.discrete.assembly import discretise
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.header import VOLUME
from mottle.results.progress import progress
from mottle.results.run_answer import RunAnswer
from mottle.stepping.failure import Stopped
from mottle.stepping.runner import Runner
from mottle.studies.execution.executor import open_executor
from mottle.studies.execution.job import Job, Sketcher
from mottle.studies.execution.outcome import PointOutcome, Sketch
from mottle.studies.keys import Keys, from_text
from mottle.studies.sweep.grid import SEED, SweepGrid
from mottle.studies.sweep.rows import Rows, evenly_chosen

Thumbnail = NDArray[np.float32]

# The most points that a figure of each kind draws.
MOST_PICTURES = 100
_MOST_COURSES = 400
_MOST_ORBITS = 1000
_WIDEST_THUMBNAIL = 256  # cells
_VALUES_AN_ORBIT = 256  # of each species, over all the cells that are followed
_CELLS_AN_ORBIT = 8


class PictureAnswer(Protocol):
    """What `AnswerKind.PICTURE` promises of an answer."""

    @property
    def species(self) -> str:
        """The name of the field that it describes."""

    def final_picture(self) -> tuple[Array, tuple[float, ...]]:
        """That field, with NaN off the mask, and the length of each axis."""


def final_pictures(answer: RunAnswer | PictureAnswer) -> dict[str, Thumbnail]:
    """Sketch each species at the end of a run, or the one field that an answer describes."""
    if isinstance(answer, RunAnswer):
        return {name: _thumbnail(answer.data[name].values[-1].squeeze()) for name in answer.final}
    values, _ = answer.final_picture()
    return {answer.species: _thumbnail(values)}


def _thumbnail(values: Array) -> Thumbnail:
    """Thin a field out. Of a volume, take the middle slice."""
    if values.ndim == 3:
        values = values[..., values.shape[2] // 2]
    strides = tuple(slice(None, None, math.ceil(cells / _WIDEST_THUMBNAIL)) for cells in values.shape)
    return np.array(values[strides], np.float32)


def time_courses(answer: RunAnswer) -> dict[str, Array]:
    """Sketch each measure and species of a run as two rows: the times, and its value or its mean over the habitat."""
    data = answer.data
    courses = {}
    for name in [*answer.measures, *answer.final]:
        course = data[name]
        time, *space = course.dims
        if space:
            course = course.weighted(data[VOLUME]).mean(space) if VOLUME in data else course.mean(space)
        courses[name] = np.array([data[time].values, course.values])
    return courses


def orbit(model: Model, threads: int) -> dict[str, list[float]]:
    """Run a map, and give the values that each species visits in the last steps, in a few cells.

    No answer holds these, so this is asked like a question of its own.
    """
    system = discretise(model)
    runner = Runner(system, threads)
    until = int(model.run.until)
    habitat = np.flatnonzero(system.habitat)
    cells = habitat[:: math.ceil(len(habitat) / _CELLS_AN_ORBIT)]
    last_steps = min(_VALUES_AN_ORBIT // len(cells), until // 2)
    visited: dict[str, list[float]] = {name: [] for name in model.species}
    with suppress(Stopped):  # an event may end the run early
        runner.advance(until - last_steps)
        while runner.time < until:
            runner.step()
            state = runner.state
            for name, values in visited.items():
                values += state[name].flat[cells].tolist()
    return visited


def for_usual_figure(job: Job, grid: SweepGrid) -> Sketcher | None:
    """Choose the sketch that the usual figure of a sweep will need, so that drawing it computes nothing again."""
    is_run = job.answer_kind is AnswerKind.RUN
    if is_run and grid.moving == [SEED] and len(grid) <= _MOST_COURSES:
        return time_courses
    has_picture = job.answer_kind is AnswerKind.PICTURE or (is_run and job.model.space.axes > 1)
    return final_pictures if has_picture and len(grid) <= MOST_PICTURES else None


@dataclass(frozen=True)
class SketchSource:
    """Gives the sketches of a sweep's points by their numbers, and computes those that the sweep did not keep."""

    job: Job
    rows: Rows
    threads: int | None

    def pictures(self) -> dict[int, dict[str, Thumbnail]]:
        """Give the final fields. If the sweep's question has no picture of its own, they are those of a run."""
        if answer_kind(self.job.name) is AnswerKind.PICTURE:
            job = self.job
        else:
            job = Job(self.job.model, RUN.name, {}).without_frames()
        return self._sketches(job, final_pictures, self.rows.numbers)

    def courses(self) -> dict[int, dict[str, Array]]:
        return self._sketches(self.job, time_courses, self.rows.numbers[:_MOST_COURSES])

    def orbits(self) -> dict[int, Keys | None]:
        """Give the `orbit` of each point, or of an even choice of them; None where the run fails."""
        outcomes = self._compute(Job(self.job.model, orbit, {}), evenly_chosen(self.rows.numbers, _MOST_ORBITS))
        return {number: from_text(outcome.answer) if outcome.answer else None for number, outcome in outcomes.items()}

    def _sketches(self, job: Job, sketch: Sketcher, numbers: list[int]) -> dict[int, Sketch]:
        """Give the sketch of each of these points that has an answer."""
        outcomes = {number: self.rows.outcomes[number] for number in numbers if self.rows.outcomes[number].answer}
        same_sketch = self.job.sketch is sketch
        missing = [number for number, outcome in outcomes.items() if not same_sketch or outcome.sketch is None]
        outcomes |= self._compute(replace(job, sketch=sketch), missing)
        return {number: outcome.sketch for number, outcome in outcomes.items() if outcome.sketch is not None}

    def _compute(self, job: Job, numbers: list[int]) -> dict[int, PointOutcome]:
        """Run a job at these points of the sweep, on this machine."""
        outcomes: dict[int, PointOutcome] = {}
        with open_executor(job, self.threads) as executor, progress("the figure", len(numbers)) as report:

            def on_done(number: int, outcome: PointOutcome) -> None:
                outcomes[number] = outcome
                report(len(outcomes))

            executor.run(self.rows.grid.tasks(numbers), len(numbers), on_done)
        return dict(sorted(outcomes.items()))
