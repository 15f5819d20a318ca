"""`threshold`: find where a test of an answer flips, by a scan and then by narrowing each bracket."""

import math
from numbers import Real
from os import PathLike

from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.studies.execution.cluster import Scheduler
from mottle.studies.execution.job import Job, QuestionOrName
from mottle.studies.keys import UserValue
from mottle.studies.ranges import Vary, point_count, read_spans
from mottle.studies.search.evaluator import open_evaluator
from mottle.studies.search.function_criterion import ExpressionOrFunction, criterion_for
from mottle.studies.search.narrowing import Narrowing
from mottle.studies.search.threshold_answer import ThresholdAnswer

_USUAL_SCAN = 33
_USUAL_HALVINGS = 12  # from a step of the usual scan to the usual tolerance


def threshold(
    model: Model | str | PathLike[str],
    vary: Vary = (),
    *,
    when: ExpressionOrFunction | None = None,
    of: QuestionOrName = "run",
    tolerance: float | None = None,
    scan: int = _USUAL_SCAN,
    scheduler: Scheduler = None,
    until: float | None = None,
    threads: int | None = None,
    **options: UserValue,
) -> ThresholdAnswer:
    """Find every value of one setting at which the test `when` flips.

    The range is scanned at `scan` even points, and each flip between two of them is then narrowed until its bracket is
    within `tolerance`: by default, 1e-5 of the range. `of` is the question, and gets the remaining options.
    """
    job = Job.of(model, of, until, options)
    span, *others = read_spans(job.model, vary, until)
    if others:
        raise ModelError("a threshold is that of one setting. Give one --vary, or map two with sweep.")
    if when is None:
        raise ModelError('there is no test. Give one, as in --when "final.u.max > 1".')
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < math.inf):
        raise ModelError(f"the tolerance is {tolerance!r}. It must be a number above 0.")
    test = criterion_for(when, "--when")
    scan = point_count(scan, "--scan")
    shares = [n / (scan - 1) for n in range(scan)]
    with open_evaluator(job, [span], test, scan + _USUAL_HALVINGS, threads, scheduler) as evaluator:
        scanned = evaluator.evaluate_first([[share] for share in shares])
        if any(result.value not in (None, 0, 1) for result in scanned):
            raise test.error(f"this is a number, not a test. Compare it, as in {test.text} > 0.")
        tried = Narrowing(span, tolerance, shares, scanned).finish(evaluator)
    return ThresholdAnswer.from_search(job, span, test.text, scan, tried)
