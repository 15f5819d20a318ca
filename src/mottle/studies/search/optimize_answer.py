"""The best point that a search found, and what that rests on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.errors import counted, listing
from mottle.results.answer import Answer
from mottle.studies.execution.job import Job
from mottle.studies.keys import Keys, described, from_text
from mottle.studies.ranges import Span
from mottle.studies.search.probe import Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Optimum:
    parameters: Mapping[str, float]
    value: float


@dataclass(frozen=True)
class OptimizeAnswer(Answer):
    """`answer` is that of the question at the best point. `others` are the lesser optima, found only roughly."""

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
    _readings: list[Reading] = field(repr=False, compare=False)

    @classmethod
    def made(
        cls,
        job: Job,
        spans: list[Span],
        goal: str,
        quantity: str,
        optima: list[Reading],
        converged: bool,
        idle: list[str],
        samples: int,
        readings: list[Reading],
    ) -> "OptimizeAnswer":
        best, *others = (Optimum(reading.point, float(reading.value or 0)) for reading in optima)
        bounded = [s.name for s in spans if best.parameters[s.name] in (s.low, s.high) and s.name not in idle]
        blank = [reading for reading in readings if reading.value is None]
        notes = []
        if idle:
            notes.append(f"The value is the same at both bounds of {listing(idle)}, which may not matter here.")
        if bounded:
            notes.append(f"The best point lies at a bound of {listing(bounded)}; a wider range may hold a better.")
        if not converged:
            notes.append("The last descent did not settle. The quantity may be noisy, or its valley long and narrow.")
        if not math.isfinite(best.value):
            notes.append("The value is infinite, so other points may be as good.")
        if blank:
            first = f"At {described(blank[0].point)}: {blank[0].reason.splitlines()[0]}"
            notes.append(f"{counted(len(blank), 'point')} gave no value, and counted as the worst. {first}")
        return cls(
            job.model.name,
            job.name,
            goal,
            quantity,
            best.parameters,
            best.value,
            converged,
            tuple(bounded),
            tuple(others),
            from_text(str(optima[0].outcome.answer)),
            samples,
            len(readings),
            len(blank),
            tuple(notes),
            spans,
            readings,
        )

    def __str__(self) -> str:
        best, worst, pick = ("lowest", "highest", max) if self.goal == "minimize" else ("highest", "lowest", min)
        extreme = pick(reading.value for reading in self._readings if reading.value is not None)
        return "\n".join(
            [
                f"{self.name}: {self.quantity} is {best}, {self.value:.7g}, at {described(self.parameters)}",
                *(f"  another optimum: {o.value:.7g} near {described(o.parameters, 3)}" for o in self.others),
                f"From {counted(self.points, 'answer')} of {self.of}: {self.samples:,} even samples, then descents. "
                f"The {worst} value seen was {extreme:.7g}.",
                *self.notes,
            ]
        )

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.search.figures import optimize_figure

        return optimize_figure(self, **options)
