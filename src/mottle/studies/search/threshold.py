"""`threshold`: find where a test of an answer flips."""

import math
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from os import PathLike
from typing import Any

from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.studies.execution.job import Job, Question
from mottle.studies.ranges import Span, Vary, point_count, read_spans
from mottle.studies.search.probe import Probe, Reading, probing
from mottle.studies.search.rule import Wanted, criterion_for
from mottle.studies.search.threshold_answer import Flip, ThresholdAnswer

_USUAL_SCAN, _USUAL_TOLERANCE = 33, 1e-5
_MOST_POINTS_A_STEP = 20


def threshold(
    model: Model | str | PathLike[str],
    vary: Vary = (),
    *,
    when: Wanted | None = None,
    of: Question = "run",
    tolerance: float | None = None,
    scan: int = _USUAL_SCAN,
    scheduler: Any = None,
    until: float | None = None,
    threads: int | None = None,
    **options: Any,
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
    test, scan = criterion_for(when, "--when"), point_count(scan, "--scan")
    shares = [n / (scan - 1) for n in range(scan)]
    with probing(job, [span], test, scan + 12, threads, scheduler) as probe:
        marks = list(map(_Mark, shares, probe.survey([[share] for share in shares])))
        if any(mark.reading.value not in (None, 0, 1) for mark in marks):
            raise test.error(f"this is a number, not a test. Compare it, as in {test.text} > 0.")
        while wide := [pair for pair in _changes(marks, scan) if _is_wide(*pair, span, tolerance)]:
            marks = _with(marks, [(a.share + b.share) / 2 for a, b in wide], probe)
    known = [mark for mark in marks if mark.holds is not None]
    flips = [Flip.between(a.reading, b.reading, span) for a, b in pairwise(known) if a.holds != b.holds]
    return ThresholdAnswer.made(job, span, test.text, scan, flips, [mark.reading for mark in marks])


@dataclass(frozen=True)
class _Mark:
    share: float
    reading: Reading

    @property
    def holds(self) -> bool | None:
        return None if self.reading.value is None else bool(self.reading.value)


def _changes(marks: list[_Mark], scan: int) -> list[tuple[_Mark, _Mark]]:
    """A flip may also hide beside a point that has no value. But where those are scattered, there is no end to that."""
    patient = len(marks) < _MOST_POINTS_A_STEP * scan
    return [(a, b) for a, b in pairwise(marks) if a.holds != b.holds and (patient or None not in (a.holds, b.holds))]


def _is_wide(low: _Mark, high: _Mark, span: Span, tolerance: float | None) -> bool:
    first, last = span.at(low.share), span.at(high.share)
    if span.whole or span.at((low.share + high.share) / 2) in (first, last):
        return span.whole and last - first > 1
    return high.share - low.share > _USUAL_TOLERANCE if tolerance is None else last - first > tolerance


def _with(marks: list[_Mark], shares: list[float], probe: Probe) -> list[_Mark]:
    new = map(_Mark, shares, probe.read([[share] for share in shares]))
    return sorted([*marks, *new], key=lambda mark: mark.share)
