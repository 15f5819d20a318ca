"""A criterion read at the points that a search chooses. No point is computed twice."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mottle.errors import ModelError
from mottle.results.progress import progress
from mottle.studies.criterion import Criterion, visible
from mottle.studies.execution.executor import Crew, all_failed, crew_for, pass_on_warnings
from mottle.studies.execution.job import Job, Outcome
from mottle.studies.keys import described, from_text
from mottle.studies.ranges import Span
from mottle.studies.search.rule import Rule

Shares = Sequence[float]  # a point, as the share of the way along each span


@dataclass(frozen=True)
class Reading:
    """`value` is None where there is none, and `reason` then says why. `keys` are those that the criterion used."""

    point: Mapping[str, float]
    value: float | None
    keys: Mapping[str, Any]
    reason: str
    outcome: Outcome


class Probe:
    def __init__(
        self, job: Job, spans: list[Span], criterion: Criterion | Rule, crew: Crew, report: Callable[[float], None]
    ) -> None:
        self.job, self.spans, self.criterion, self.crew, self.report = job, spans, criterion, crew, report
        self.readings: dict[tuple[float, ...], Reading] = {}

    def read(self, wanted: Sequence[Shares]) -> list[Reading]:
        """The points are computed side by side."""
        places = [tuple(span.at(float(n)) for span, n in zip(self.spans, shares, strict=True)) for shares in wanted]
        new = [place for place in dict.fromkeys(places) if place not in self.readings]
        points = [{span.name: value for span, value in zip(self.spans, place, strict=True)} for place in new]
        found: dict[int, Reading] = {}

        def done(number: int, outcome: Outcome) -> None:
            found[number] = self._reading(points[number], outcome)
            self.report(len(self.readings) + len(found))

        self.crew.ask(enumerate(points), len(points), done)
        self.readings |= {place: found[number] for number, place in enumerate(new)}
        return [self.readings[place] for place in places]

    def survey(self, wanted: Sequence[Shares]) -> list[Reading]:
        """The first points of a search, of which some must have a value."""
        readings = self.read(wanted)
        if all(reading.value is None for reading in readings):
            answered = next((reading for reading in readings if reading.outcome.answer), None)
            if answered is None:
                raise all_failed([reading.outcome for reading in readings], readings[0].point)
            raise ModelError(f"no point gave a value. At {described(answered.point)}, {answered.reason}")
        return readings

    def _reading(self, point: Mapping[str, float], outcome: Outcome) -> Reading:
        if outcome.answer is None:
            return Reading(point, None, {}, str(outcome.failure), outcome)
        criterion, keys = self.criterion, visible(from_text(outcome.answer), point, self.job.model.parameters)
        value, used = criterion.read(keys)
        if value is None:
            return Reading(point, None, used, f"'{criterion.text}' is undefined, with {described(used)}.", outcome)
        return Reading(point, value, used, "", outcome)


@contextmanager
def probing(
    job: Job, spans: list[Span], criterion: Criterion | Rule, expected: int, threads: int | None, scheduler: Any
) -> Iterator[Probe]:
    """`expected` is a guess at the number of points, for the progress bar."""
    job = job.without_frames()
    with crew_for(job, threads, scheduler) as crew, progress(job.model.name, expected) as report:
        yield (probe := Probe(job, spans, criterion, crew, lambda count: report(min(count, 0.99 * expected))))
    pass_on_warnings((reading.point, reading.outcome) for reading in probe.readings.values())
