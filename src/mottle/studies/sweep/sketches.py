"""What a figure needs of a point beyond its keys: the final pattern, the course in time, or the orbit of a map."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from mottle.discrete.assembly import discretise
from mottle.model.model import Model
from mottle.results.header import VOLUME
from mottle.stepping.simulation import Simulation, Stopped
from mottle.studies.execution.job import Job
from mottle.studies.sweep.grid import SEED, Grid

MOST_PICTURES, MOST_COURSES = 100, 400
_WIDEST, _ORBIT_POINTS, _ORBIT_CELLS = 256, 256, 8


def final_pictures(answer: Any) -> dict[str, Any]:
    """Each field at the end of a run, or the one that `pattern` described. Of a volume, the middle slice."""
    if hasattr(answer, "_picture"):
        fields = {answer.species: np.where(answer._picture.inside, answer._picture.values, np.nan)}
    else:
        fields = {name: answer.data[name].values[-1].squeeze() for name in answer.final}
    flat = {name: values[..., values.shape[2] // 2] if values.ndim == 3 else values for name, values in fields.items()}
    return {
        name: np.array(values[tuple(slice(None, None, -(-n // _WIDEST)) for n in values.shape)], np.float32)
        for name, values in flat.items()
    }


def courses(answer: Any) -> dict[str, Any]:
    """For each measure and species of a run, two rows: the times, and its value or its mean over the habitat."""
    data, found = answer.data, {}
    for name in [*answer.measures, *answer.final]:
        time, *space = data[name].dims
        cells = data[name].weighted(data[VOLUME]) if space and VOLUME in data else data[name]
        found[name] = np.array([data[time].values, (cells.mean(space) if space else cells).values])
    return found


def orbit(model: Model, threads: int) -> dict[str, list[float]]:
    """A question of its own: the values that a map visits in the last steps of its run, in a few cells."""
    system = discretise(model)
    simulation, until = Simulation(system, threads), int(model.run.until)
    habitat = np.flatnonzero(np.ones(system.shape) if system.inside is None else system.inside)
    cells = habitat[:: -(-len(habitat) // _ORBIT_CELLS)]
    with suppress(Stopped):
        simulation.advance(until - min(_ORBIT_POINTS // len(cells), until // 2))
    visited: dict[str, list[float]] = {name: [] for name in model.species}
    while simulation.time < until and not simulation.stopped:
        simulation.step()
        state = simulation.state
        for name, values in visited.items():
            values += state[name].flat[cells].tolist()
    return visited


def by_product(job: Job, grid: Grid) -> Callable[[Any], Any] | None:
    """The sketch that the usual figure of a sweep will need, so that drawing it computes nothing again."""
    if job.question == "run" and grid.moving == [SEED] and len(grid) <= MOST_COURSES:
        return courses
    pictured = job.question == "pattern" or (job.question == "run" and job.model.space.axes > 1)
    return final_pictures if pictured and len(grid) <= MOST_PICTURES else None
