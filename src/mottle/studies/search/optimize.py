"""`optimize`: find the settings, within bounds, at which a quantity of an answer is lowest or highest.

The bounds are mapped onto the unit cube, and the quantity onto a cost, for `numerics/minimise.py` to search.
"""

from dataclasses import replace
from numbers import Real
from os import PathLike

import numpy as np

from mottle.errors import ModelError, warn
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.numerics.minimise import minima, sample
from mottle.numerics.simplex import Costs, LocalMinimum
from mottle.studies.execution.cluster import Scheduler
from mottle.studies.execution.executor import open_executor
from mottle.studies.execution.job import Job, QuestionOrName
from mottle.studies.execution.outcome import PointOutcome
from mottle.studies.keys import UserValue
from mottle.studies.ranges import Span, Vary, point_count, read_spans
from mottle.studies.search.evaluator import CriterionValue, open_evaluator
from mottle.studies.search.function_criterion import ExpressionOrFunction, criterion_for
from mottle.studies.search.optimize_answer import OptimizeAnswer

_SAMPLES_A_SETTING = 64
_DESCENT_POINTS_A_SETTING = 100  # a guess, for the progress bar
_USUAL_TOLERANCE = 1e-5  # of each range
_LEAST_TOLERANCE = 1e-14  # a `Span` keeps no more digits
_WORST_COST = 1e308  # an infinite cost means no value, which must be worse than any


def optimize(
    model: Model | str | PathLike[str],
    vary: Vary = (),
    *,
    minimize: ExpressionOrFunction | None = None,
    maximize: ExpressionOrFunction | None = None,
    of: QuestionOrName = "run",
    samples: int | None = None,
    tolerance: float = _USUAL_TOLERANCE,
    scheduler: Scheduler = None,
    until: float | None = None,
    threads: int | None = None,
    **options: UserValue,
) -> OptimizeAnswer:
    """Find the best values of the settings in `vary`, each within its (low, high).

    The bounds are sampled evenly, a simplex descends into each valley that the samples show, and the deepest is
    followed until the point is within `tolerance`, a share of each range. `of` is the question, and gets the remaining
    options. No finite search can prove that a point is the best: a valley narrower than the samples may be missed.
    """
    job = Job.of(model, of, until, options)
    spans = read_spans(job.model, vary, until)
    goal, given = _one_goal(minimize, maximize)
    if not (isinstance(tolerance, Real) and _LEAST_TOLERANCE <= tolerance < 1):
        raise ModelError(f"the tolerance is {tolerance!r}. It is a share of each range, from 1e-14 to under 1.")
    quantity = criterion_for(given, f"--{goal}")
    sign = 1 if goal == "minimize" else -1
    samples = point_count(_SAMPLES_A_SETTING * len(spans) if samples is None else samples, "--samples")
    points = sample(samples, len(spans))
    expected = samples + _DESCENT_POINTS_A_SETTING * len(spans)
    with open_evaluator(job, spans, quantity, expected, threads, scheduler) as evaluator:

        def costs_of(wanted: Array) -> Array:
            values = [result.value for result in evaluator.evaluate(wanted.tolist())]
            return np.array([np.inf if value is None else min(sign * value, _WORST_COST) for value in values], float)

        evaluator.evaluate_first(points.tolist())
        found = minima(costs_of, points, tolerance)
        optima = evaluator.evaluate([minimum.point.tolist() for minimum in found])
        idle = _idle_settings(spans, found[0], costs_of)
    if evaluator.gives_some_keys:
        optima[0] = _with_whole_answer(optima[0], job, threads, scheduler)
    return OptimizeAnswer.from_search(
        job, spans, goal, quantity.text, optima, found[0].converged, idle, samples, evaluator.tried
    )


def _with_whole_answer(best: CriterionValue, job: Job, threads: int | None, scheduler: Scheduler) -> CriterionValue:
    """Ask at the best point again, for the keys that the search did not read. If that fails, keep those it did."""
    outcomes: dict[int, PointOutcome] = {}
    with open_executor(job, threads, scheduler) as executor:
        executor.run([(0, best.point)], 1, outcomes.__setitem__)
    if outcomes[0].answer is None:
        warn(f"at the best point, only a part of the answer could be found: {outcomes[0].failure}")
        return best
    return replace(best, outcome=outcomes[0])


def _one_goal(
    minimize: ExpressionOrFunction | None, maximize: ExpressionOrFunction | None
) -> tuple[str, ExpressionOrFunction]:
    """Give the name of the goal that was set, and its quantity."""
    if minimize is not None and maximize is None:
        return "minimize", minimize
    if maximize is not None and minimize is None:
        return "maximize", maximize
    raise ModelError('give one goal, either --minimize or --maximize, as in --minimize "measures.burden".')


def _idle_settings(spans: list[Span], best: LocalMinimum, costs_of: Costs) -> list[str]:
    """Give the settings that seem not to matter: the best cost stays when one is moved alone to either bound."""
    idle = []
    for axis, span in enumerate(spans):
        at_bounds = np.array([best.point, best.point])
        at_bounds[:, axis] = 0, 1
        if (costs_of(at_bounds) == best.cost).all():
            idle.append(span.name)
    return idle
