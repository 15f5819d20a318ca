"""`threshold`: find where a test of an answer flips, by a scan and then bisection.

All brackets are halved together, so that each round gives the executor several points. The test may have no value at
some points. A flip may hide beside those, so the edges of such a stretch are bisected too.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from os import PathLike

from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.studies.execution.cluster import Scheduler
from mottle.studies.execution.job import Job, QuestionOrName
from mottle.studies.keys import UserValue
from mottle.studies.ranges import Span, Vary, point_count, read_spans
from mottle.studies.search.evaluator import CriterionEvaluator, CriterionValue, open_evaluator
from mottle.studies.search.function_criterion import ExpressionOrFunction, criterion_for
from mottle.studies.search.threshold_answer import ThresholdAnswer

_USUAL_SCAN = 33
_USUAL_TOLERANCE = 1e-5  # of the range
_USUAL_HALVINGS = 12  # from a step of the usual scan to the usual tolerance
# Points without a value may be scattered without end, so their edges are left once there are this many times the scan.
_MOST_POINTS_A_STEP = 20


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

    The range is scanned at `scan` even points, and each flip between two of them is then bisected until its bracket is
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
        samples = _bisect_all(list(map(_Sample, shares, scanned)), evaluator, span, tolerance)
    return ThresholdAnswer.from_search(job, span, test.text, scan, [sample.result for sample in samples])


@dataclass(frozen=True)
class _Sample:
    """The test at this share of the way along the range."""

    share: float
    result: CriterionValue


def _bisect_all(
    scanned: list[_Sample], evaluator: CriterionEvaluator, span: Span, tolerance: float | None
) -> list[_Sample]:
    """Halve every bracket until none is too wide, and give all the samples in order."""
    samples = scanned
    while True:
        brackets = _brackets(samples, with_gaps=len(samples) < _MOST_POINTS_A_STEP * len(scanned))
        middles = [(low.share + high.share) / 2 for low, high in brackets if _is_wide(low, high, span, tolerance)]
        if not middles:
            return samples
        new = map(_Sample, middles, evaluator.evaluate([[share] for share in middles]))
        samples = sorted([*samples, *new], key=lambda sample: sample.share)


def _brackets(samples: list[_Sample], with_gaps: bool) -> list[tuple[_Sample, _Sample]]:
    """Give the neighbours between which the test flips; `with_gaps`, also those of which only one has a value."""
    brackets = []
    for low, high in pairwise(samples):
        has_gap = low.result.holds is None or high.result.holds is None
        if low.result.holds != high.result.holds and (with_gaps or not has_gap):
            brackets.append((low, high))
    return brackets


def _is_wide(low: _Sample, high: _Sample, span: Span, tolerance: float | None) -> bool:
    """Whether a bracket is wider than the tolerance, and has a value inside it to try."""
    first = span.at(low.share)
    last = span.at(high.share)
    if span.whole:
        return last - first > 1
    if span.at((low.share + high.share) / 2) in (first, last):
        return False
    return high.share - low.share > _USUAL_TOLERANCE if tolerance is None else last - first > tolerance
