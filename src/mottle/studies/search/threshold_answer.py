"""Where a test flips, and what that rests on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

from mottle.errors import counted
from mottle.results.answer import Answer
from mottle.studies.execution.job import Job
from mottle.studies.keys import described
from mottle.studies.ranges import Span
from mottle.studies.search.probe import Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TOLD, _CROWDED = 12, 0.2


@dataclass(frozen=True)
class Flip:
    """`holds` is the side on which the test is true. `below` and `above` are its keys at the ends of the bracket."""

    value: float
    bracket: tuple[float, float]
    holds: str
    below: Mapping[str, Any]
    above: Mapping[str, Any]

    @classmethod
    def between(cls, low: Reading, high: Reading, span: Span) -> "Flip":
        first, last = low.point[span.name], high.point[span.name]
        return cls((first + last) / 2, (first, last), "above" if high.value else "below", low.keys, high.keys)

    def __str__(self) -> str:
        error = (self.bracket[1] - self.bracket[0]) / 2
        digits = max(2, math.floor(math.log10(max(abs(self.value), error))) - math.floor(math.log10(error)) + 1)
        return f"{self.value:.{digits}g} ± {error:.2g}"


@dataclass(frozen=True)
class Gap:
    """A stretch in which the test has no value, from the first such point to the last."""

    range: tuple[float, float]
    reason: str


@dataclass(frozen=True)
class ThresholdAnswer(Answer):
    """`value`, `bracket` and `holds` are those of the lowest flip, or None. `ends` is the test at the range's ends."""

    name: str
    of: str
    when: str
    varied: str
    range: tuple[float, float]
    value: float | None
    bracket: tuple[float, float] | None
    holds: str | None
    flips: tuple[Flip, ...]
    ends: tuple[bool | None, bool | None]
    gaps: tuple[Gap, ...]
    scan: int
    points: int
    notes: tuple[str, ...]
    _span: Span = field(repr=False, compare=False)
    _readings: list[Reading] = field(repr=False, compare=False)

    @classmethod
    def made(
        cls, job: Job, span: Span, when: str, scan: int, flips: list[Flip], readings: list[Reading]
    ) -> "ThresholdAnswer":
        blanks = [list(group) for blank, group in groupby(readings, lambda reading: reading.value is None) if blank]
        gaps = [Gap((run[0].point[span.name], run[-1].point[span.name]), run[0].reason) for run in blanks]
        low, high = (None if reading.value is None else bool(reading.value) for reading in (readings[0], readings[-1]))
        return cls(
            job.model.name,
            job.name,
            when,
            span.name,
            (span.low, span.high),
            flips[0].value if flips else None,
            flips[0].bracket if flips else None,
            flips[0].holds if flips else None,
            tuple(flips),
            (low, high),
            tuple(gaps),
            scan,
            len({reading.point[span.name] for reading in readings}),
            tuple(_notes(flips, gaps, scan)),
            span,
            readings,
        )

    def __str__(self) -> str:
        name, (low, high), readings = self.varied, self.range, self._readings
        if len(self.flips) == 1:
            lines = [f"{self.name}: {self.when} holds {self.holds} {name} = {self.flips[0]}"]
            for end, keys in zip(self.flips[0].bracket, (self.flips[0].below, self.flips[0].above), strict=True):
                lines.append(f"  at {name} = {end:.10g}: {described(keys)}")
        elif self.flips:
            lines = [f"{self.name}: {self.when} flips {len(self.flips)} times"]
            for flip in self.flips[:_MOST_TOLD]:
                lines.append(f"  {'starts' if flip.holds == 'above' else 'ceases'} to hold at {name} = {flip}")
            lines += [f"  and {len(self.flips) - _MOST_TOLD} more; see --json"] * (len(self.flips) > _MOST_TOLD)
        else:
            always = "holds" if any(reading.value for reading in readings) else "is false"
            where = "wherever it has a value" if self.gaps else "at both ends, and at every point between"
            lines = [f"{self.name}: no flip from {name} = {low:g} to {high:g}. {self.when} {always} {where}"]
            lines += [
                f"  at {described(r.point)}: {described(r.keys) or 'no answer'}" for r in (readings[0], readings[-1])
            ]
        for gap in self.gaps[:3]:
            lines.append(f"No value from {name} = {gap.range[0]:g} to {gap.range[1]:g}: {gap.reason.splitlines()[0]}")
        step = f"a factor of {(high / low) ** (1 / (self.scan - 1)):.3g}" if self._span.log else ""
        method = f"a scan of {self.scan} from {low:g} to {high:g}{', then bisection' * bool(self.flips)}"
        lines.append(f"From {counted(self.points, 'answer')} of {self.of}: {method}.")
        lines.append(f"A window narrower than {step or f'{(high - low) / (self.scan - 1):.2g}'} may be missed.")
        return "\n".join([*lines, *self.notes])

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.search.figures import threshold_figure

        return threshold_figure(self, **options)


def _notes(flips: list[Flip], gaps: list[Gap], scan: int) -> list[str]:
    notes = [
        f"The flip near {flip.value:.6g} lies across a stretch with no value, so it is known only to its bracket."
        for flip in flips
        if any(flip.bracket[0] < gap.range[0] < flip.bracket[1] for gap in gaps)
    ]
    if len(flips) > max(3, _CROWDED * scan):
        notes.append("So many flips suggest that the test follows noise or chaos, or that the scan is too coarse.")
    return notes
