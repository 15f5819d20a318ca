"""`optimize`: find the settings, within bounds, at which a quantity of an answer is lowest or highest."""

from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.numerics.minimise import minima, sample
from mottle.studies.execution.job import Job, Question
from mottle.studies.ranges import Vary, point_count, read_spans
from mottle.studies.search.optimize_answer import OptimizeAnswer
from mottle.studies.search.probe import probing
from mottle.studies.search.rule import Wanted, criterion_for

_SAMPLES_A_SETTING, _USUAL_TOLERANCE = 64, 1e-5


def optimize(
    model: Model | str | PathLike[str],
    vary: Vary = (),
    *,
    minimize: Wanted | None = None,
    maximize: Wanted | None = None,
    of: Question = "run",
    samples: int | None = None,
    tolerance: float = _USUAL_TOLERANCE,
    scheduler: Any = None,
    until: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> OptimizeAnswer:
    """Find the best values of the settings in `vary`, each within its (low, high).

    The bounds are sampled evenly, a simplex descends into each valley that the samples show, and the deepest is
    followed until the point is within `tolerance`, a share of each range. `of` is the question, and gets the remaining
    options. No finite search can prove that a point is the best: a valley narrower than the samples may be missed.
    """
    job = Job.of(model, of, until, options)
    spans = read_spans(job.model, vary, until)
    text, goal, sign = (minimize, "minimize", 1) if maximize is None else (maximize, "maximize", -1)
    if text is None or None not in (minimize, maximize):
        raise ModelError('give one goal, either --minimize or --maximize, as in --minimize "measures.burden".')
    if not (isinstance(tolerance, Real) and 1e-14 <= tolerance < 1):
        raise ModelError(f"the tolerance is {tolerance!r}. It is a share of each range, from 1e-14 to under 1.")
    quantity = criterion_for(text, f"--{goal}")
    points = sample(
        point_count(_SAMPLES_A_SETTING * len(spans) if samples is None else samples, "--samples"), len(spans)
    )
    with probing(job, spans, quantity, len(points) + 100 * len(spans), threads, scheduler) as probe:

        def costs_of(wanted: Array) -> Array:
            values = [reading.value for reading in probe.read(wanted.tolist())]
            return np.array([np.inf if value is None else min(sign * value, 1e308) for value in values], float)

        sampled = probe.survey(points.tolist())
        found = minima(costs_of, points, tolerance)
        optima = probe.read([each.point.tolist() for each in found])
        # Each setting is moved alone to its two bounds, which shows whether it matters at all.
        lines = [np.where(np.arange(len(spans)) == n, [[0], [1]], found[0].point) for n in range(len(spans))]
        idle = [span.name for span, line in zip(spans, lines, strict=True) if (costs_of(line) == found[0].cost).all()]
    readings = list(probe.readings.values())
    return OptimizeAnswer.made(
        job, spans, goal, quantity.text, optima, found[0].converged, idle, len(sampled), readings
    )
