"""Where a test flips, and what that rests on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

from mottle.errors import counted
from mottle.results.answer import Answer, Json
from mottle.studies.execution.job import Job
from mottle.studies.keys import format_values
from mottle.studies.ranges import Span
from mottle.studies.search.evaluator import CriterionValue

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FLIPS_TOLD = 12
_MOST_GAPS_TOLD = 3
# Flips get a note of doubt if they are more than a few, and more than this share of the scan's points.
_FEW_FLIPS = 3
_CROWDED = 0.2


@dataclass(frozen=True)
class Flip:
    """A place where the test changes, which is the middle of its `bracket`.

    `holds` is the side on which the test is true. `below` and `above` are its keys at the ends of the bracket.
    """

    value: float
    bracket: tuple[float, float]
    holds: str
    below: Mapping[str, Json]
    above: Mapping[str, Json]

    @classmethod
    def between(cls, low: CriterionValue, high: CriterionValue, span: Span) -> "Flip":
        bracket = low.point[span.name], high.point[span.name]
        return cls((bracket[0] + bracket[1]) / 2, bracket, "above" if high.holds else "below", low.keys, high.keys)

    def __str__(self) -> str:
        """The value, down to the first digit of its error."""
        error = (self.bracket[1] - self.bracket[0]) / 2
        digits = max(2, math.floor(math.log10(max(abs(self.value), error))) - math.floor(math.log10(error)) + 1)
        return f"{self.value:.{digits}g} ± {error:.2g}"


@dataclass(frozen=True)
class UndefinedStretch:
    """A stretch in which the test has no value, from the first such point to the last."""

    range: tuple[float, float]
    reason: str


@dataclass(frozen=True)
class ThresholdAnswer(Answer):
    """Where the test `when` flips along the setting `varied`.

    `value`, `bracket` and `holds` are those of the lowest flip, or None. `ends` is the test at the range's ends.
    """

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
    gaps: tuple[UndefinedStretch, ...]
    scan: int
    points: int
    notes: tuple[str, ...]
    _span: Span = field(repr=False, compare=False)
    _tried: list[CriterionValue] = field(repr=False, compare=False)

    @classmethod
    def from_search(cls, job: Job, span: Span, when: str, scan: int, tried: list[CriterionValue]) -> "ThresholdAnswer":
        """Make the answer from every point that was tried, in the order of the range."""
        defined = [result for result in tried if result.holds is not None]
        flips = [Flip.between(low, high, span) for low, high in pairwise(defined) if low.holds != high.holds]
        gaps = _undefined_stretches(tried, span)
        return cls(
            name=job.model.name,
            of=job.name,
            when=when,
            varied=span.name,
            range=(span.low, span.high),
            value=flips[0].value if flips else None,
            bracket=flips[0].bracket if flips else None,
            holds=flips[0].holds if flips else None,
            flips=tuple(flips),
            ends=(tried[0].holds, tried[-1].holds),
            gaps=tuple(gaps),
            scan=scan,
            points=len({result.point[span.name] for result in tried}),
            notes=tuple(_notes(flips, gaps, scan)),
            _span=span,
            _tried=tried,
        )

    def __str__(self) -> str:
        if len(self.flips) == 1:
            lines = self._one_flip()
        elif self.flips:
            lines = self._several_flips()
        else:
            lines = self._no_flip()
        for gap in self.gaps[:_MOST_GAPS_TOLD]:
            low, high = gap.range
            lines.append(f"No value from {self.varied} = {low:g} to {high:g}: {gap.reason.splitlines()[0]}")
        return "\n".join([*lines, *self._method(), *self.notes])

    def _one_flip(self) -> list[str]:
        [flip] = self.flips
        lines = [f"{self.name}: {self.when} holds {self.holds} {self.varied} = {flip}"]
        for end, keys in zip(flip.bracket, (flip.below, flip.above), strict=True):
            lines.append(f"  at {self.varied} = {end:.10g}: {format_values(keys)}")
        return lines

    def _several_flips(self) -> list[str]:
        lines = [f"{self.name}: {self.when} flips {len(self.flips)} times"]
        for flip in self.flips[:_MOST_FLIPS_TOLD]:
            lines.append(f"  {'starts' if flip.holds == 'above' else 'ceases'} to hold at {self.varied} = {flip}")
        if len(self.flips) > _MOST_FLIPS_TOLD:
            lines.append(f"  and {len(self.flips) - _MOST_FLIPS_TOLD} more; see --json")
        return lines

    def _no_flip(self) -> list[str]:
        low, high = self.range
        always = "holds" if any(result.holds for result in self._tried) else "is false"
        where = "wherever it has a value" if self.gaps else "at both ends, and at every point between"
        lines = [f"{self.name}: no flip from {self.varied} = {low:g} to {high:g}. {self.when} {always} {where}"]
        for end in (self._tried[0], self._tried[-1]):
            lines.append(f"  at {format_values(end.point)}: {format_values(end.keys) if end.keys else 'no answer'}")
        return lines

    def _method(self) -> list[str]:
        """Say how the range was searched, and what that could miss."""
        low, high = self.range
        steps = self.scan - 1
        step = f"a factor of {(high / low) ** (1 / steps):.3g}" if self._span.log else f"{(high - low) / steps:.2g}"
        method = f"a scan of {self.scan} from {low:g} to {high:g}{', then a root search' if self.flips else ''}"
        return [
            f"From {counted(self.points, 'answer')} of {self.of}: {method}.",
            f"A window narrower than {step} may be missed.",
        ]

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.search.figures import threshold_figure

        flips = [(flip.value, str(flip)) for flip in self.flips]
        return threshold_figure(f"{self.name}: {self.when}", self._span, self._tried, flips, **options)


def _undefined_stretches(tried: list[CriterionValue], span: Span) -> list[UndefinedStretch]:
    groups = groupby(tried, lambda result: result.value is None)
    runs = [list(group) for undefined, group in groups if undefined]
    return [UndefinedStretch((run[0].point[span.name], run[-1].point[span.name]), run[0].reason) for run in runs]


def _notes(flips: list[Flip], gaps: list[UndefinedStretch], scan: int) -> list[str]:
    """Give the reasons to doubt the flips."""
    notes = [
        f"The flip near {flip.value:.6g} lies across a stretch with no value, so it is known only to its bracket."
        for flip in flips
        if any(flip.bracket[0] < gap.range[0] < flip.bracket[1] for gap in gaps)
    ]
    if len(flips) > max(_FEW_FLIPS, _CROWDED * scan):
        notes.append("So many flips suggest that the test follows noise or chaos, or that the scan is too coarse.")
    return notes
