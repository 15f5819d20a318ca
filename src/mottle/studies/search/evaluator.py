"""The value of a criterion at the points that a search chooses. No point is computed twice."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from mottle.analysis.quantities import KeyGuide
from mottle.errors import ModelError
from mottle.results.answer import Json
from mottle.results.progress import progress
from mottle.studies.criterion import visible_names
from mottle.studies.execution.cluster import Scheduler
from mottle.studies.execution.executor import Executor, open_executor
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import PointOutcome, all_failed, pass_on_warnings
from mottle.studies.keys import Keys, format_values, from_text, leaves, stars_in
from mottle.studies.ranges import Span
from mottle.studies.search.function_criterion import SearchCriterion

Shares = Sequence[float]  # a point, as the share of the way along each span


@dataclass(frozen=True)
class CriterionValue:
    """The criterion at one point, with the `keys` that it used. Where `value` is None, `reason` says why.

    `margins` are numbers that pass through 0 where a test may flip: the difference of the two sides of each of its
    comparisons, and then how far each key of the answer is from its critical value.
    """

    point: Mapping[str, float]
    value: float | None
    keys: Mapping[str, Json]
    reason: str
    outcome: PointOutcome
    margins: Mapping[str, float]

    @property
    def holds(self) -> bool | None:
        """The value as that of a test."""
        return None if self.value is None else bool(self.value)


class CriterionEvaluator:
    """Asks a job at points within some spans, and applies a criterion. `report` is told the count of points so far."""

    def __init__(
        self,
        job: Job,
        spans: list[Span],
        criterion: SearchCriterion,
        executor: Executor,
        report: Callable[[int], None],
    ) -> None:
        self._job = job
        self._spans = spans
        self._criterion = criterion
        self._executor = executor
        self._report = report
        self._known: dict[tuple[float, ...], CriterionValue] = {}  # by the value of each setting

    @property
    def tried(self) -> list[CriterionValue]:
        """Every point so far, in the order in which they were asked for."""
        return list(self._known.values())

    @property
    def gives_some_keys(self) -> bool:
        """Whether the outcomes hold only the keys that the criterion reads."""
        return self._job.wanted is not None

    def evaluate(self, wanted: Sequence[Shares]) -> list[CriterionValue]:
        """Give the criterion at these points. Those that are new are computed side by side."""
        places = [self._settings_at(shares) for shares in wanted]
        new = [place for place in dict.fromkeys(places) if place not in self._known]
        points = [{span.name: value for span, value in zip(self._spans, place, strict=True)} for place in new]
        found: dict[int, CriterionValue] = {}

        def on_done(number: int, outcome: PointOutcome) -> None:
            found[number] = self._apply_criterion(points[number], outcome)
            self._report(len(self._known) + len(found))

        self._executor.run(enumerate(points), len(points), on_done)
        self._known |= {place: found[number] for number, place in enumerate(new)}
        return [self._known[place] for place in places]

    def evaluate_first(self, wanted: Sequence[Shares]) -> list[CriterionValue]:
        """Evaluate the first points of a search, and raise if none has a value, since it could not go on."""
        results = self.evaluate(wanted)
        if any(result.value is not None for result in results):
            return results
        answered = next((result for result in results if result.outcome.answer), None)
        if answered is None:
            raise all_failed([result.outcome for result in results], results[0].point)
        raise ModelError(f"no point gave a value. At {format_values(answered.point)}, {answered.reason}")

    def _settings_at(self, shares: Shares) -> tuple[float, ...]:
        return tuple(span.at(float(share)) for span, share in zip(self._spans, shares, strict=True))

    def _apply_criterion(self, point: Mapping[str, float], outcome: PointOutcome) -> CriterionValue:
        if outcome.answer is None:
            return CriterionValue(point, None, {}, str(outcome.failure), outcome, {})
        keys = from_text(outcome.answer)
        names = visible_names(keys, point, self._job.model.parameters)
        value, used = self._criterion.evaluate(names)
        reason = f"'{self._criterion.text}' is undefined, with {format_values(used)}." if value is None else ""
        margins = self._criterion.margins(names) | _beyond_critical(keys, self._job.key_guide)
        return CriterionValue(point, value, used, reason, outcome, margins)


def _beyond_critical(keys: Keys, guide: KeyGuide) -> dict[str, float]:
    """Give each number on which a verdict of the question turns, less the value at which it does."""
    return {
        path: value - quantity.critical
        for quantity in guide.quantities
        if quantity.critical is not None
        for path, value in leaves(keys)
        if isinstance(value, float) and stars_in(quantity.keys, path) is not None
    }


@contextmanager
def open_evaluator(
    job: Job, spans: list[Span], criterion: SearchCriterion, expected: int, threads: int | None, scheduler: Scheduler
) -> Iterator[CriterionEvaluator]:
    """Give an evaluator with an executor and a progress bar, and at the end pass on the warnings of its points.

    The question is asked only for what the criterion reads, where it can be.
    `expected` is a guess at the number of points. The bar stops short of its end, in case there are more.
    """
    job = job.without_frames().reading_only(criterion.paths, [span.name for span in spans])
    with open_executor(job, threads, scheduler) as executor, progress(job.model.name, expected) as report:
        evaluator = CriterionEvaluator(job, spans, criterion, executor, lambda done: report(min(done, 0.99 * expected)))
        yield evaluator
    pass_on_warnings((result.point, result.outcome) for result in evaluator.tried)
