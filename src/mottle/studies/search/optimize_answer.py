"""The best point that a search found, and what that rests on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.errors import counted, listing
from mottle.results.answer import Answer
from mottle.studies.execution.job import Job
from mottle.studies.keys import Keys, format_values, from_text
from mottle.studies.ranges import Span
from mottle.studies.search.evaluator import CriterionValue

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Optimum:
    parameters: Mapping[str, float]
    value: float


@dataclass(frozen=True)
class OptimizeAnswer(Answer):
    """The `parameters` at which `quantity` is lowest or highest, and its `value` there.

    `answer` is that of the question at the best point. `others` are the lesser optima, found only roughly.
    """

    name: str
    of: str
    goal: str
    quantity: str
    parameters: Mapping[str, float]
    value: float
    converged: bool
    at_bounds: tuple[str, ...]
    others: tuple[Optimum, ...]
    answer: Keys
    samples: int
    points: int
    failed: int
    notes: tuple[str, ...]
    _spans: list[Span] = field(repr=False, compare=False)
    _tried: list[CriterionValue] = field(repr=False, compare=False)

    @classmethod
    def from_search(
        cls,
        job: Job,
        spans: list[Span],
        goal: str,
        quantity: str,
        optima: list[CriterionValue],
        converged: bool,
        idle: list[str],
        samples: int,
        tried: list[CriterionValue],
    ) -> "OptimizeAnswer":
        """Make the answer from the `optima`, best first. `idle` are the settings that seem not to matter."""
        best, *others = (Optimum(result.point, float(result.value or 0)) for result in optima)
        on_a_bound = [span.name for span in spans if best.parameters[span.name] in (span.low, span.high)]
        at_bounds = [name for name in on_a_bound if name not in idle]
        failed = [result for result in tried if result.value is None]
        return cls(
            name=job.model.name,
            of=job.name,
            goal=goal,
            quantity=quantity,
            parameters=best.parameters,
            value=best.value,
            converged=converged,
            at_bounds=tuple(at_bounds),
            others=tuple(others),
            answer=from_text(str(optima[0].outcome.answer)),
            samples=samples,
            points=len(tried),
            failed=len(failed),
            notes=tuple(_notes(best, converged, idle, at_bounds, failed)),
            _spans=spans,
            _tried=tried,
        )

    def __str__(self) -> str:
        values = [result.value for result in self._tried if result.value is not None]
        if self.goal == "minimize":
            best = "lowest"
            worst = f"The highest value seen was {max(values):.7g}."
        else:
            best = "highest"
            worst = f"The lowest value seen was {min(values):.7g}."
        lines = [f"{self.name}: {self.quantity} is {best}, {self.value:.7g}, at {format_values(self.parameters)}"]
        for other in self.others:
            lines.append(f"  another optimum: {other.value:.7g} near {format_values(other.parameters, 3)}")
        method = f"{self.samples:,} even samples, then descents"
        lines.append(f"From {counted(self.points, 'answer')} of {self.of}: {method}. {worst}")
        return "\n".join([*lines, *self.notes])

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.search.figures import optimize_figure

        title = f"{self.name}: {self.goal}"
        optima = [self.parameters, *(other.parameters for other in self.others)]
        return optimize_figure(title, self.quantity, self._spans, self._tried, optima, self.value, **options)


def _notes(
    best: Optimum, converged: bool, idle: list[str], at_bounds: list[str], failed: list[CriterionValue]
) -> list[str]:
    """Give the reasons to doubt the best point."""
    notes = []
    if idle:
        notes.append(f"The value is the same at both bounds of {listing(idle)}, which may not matter here.")
    if at_bounds:
        notes.append(f"The best point lies at a bound of {listing(at_bounds)}; a wider range may hold a better.")
    if not converged:
        notes.append("The last descent did not settle. The quantity may be noisy, or its valley long and narrow.")
    if not math.isfinite(best.value):
        notes.append("The value is infinite, so other points may be as good.")
    if failed:
        first = f"At {format_values(failed[0].point)}: {failed[0].reason.splitlines()[0]}"
        notes.append(f"{counted(len(failed), 'point')} gave no value, and counted as the worst. {first}")
    return notes
