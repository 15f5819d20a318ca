"""The answer of `fit`."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.errors import counted, listing
from mottle.model.model import Model
from mottle.results.answer import Answer
from mottle.studies.fit.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FitAnswer(Answer):
    """What the data do not fix has an infinite error, and its bounds as interval.

    If the fit has not `converged`, errors and intervals are NaN.
    """

    parameters: dict[str, float]
    errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlations: dict[str, dict[str, float]]
    cell_errors: dict[str, float]
    loss: float
    scatter: float  # the standard deviation of a residual
    count: int
    observed: dict[str, str]
    converged: bool
    starts: int
    agreeing: int
    trials: int
    failed: int
    differences: dict[str, str]  # the parameters whose slopes are not exact, and why
    warnings: list[str]
    notes: list[str]
    _model: Model = field(repr=False, compare=False)
    _estimate: Estimate = field(repr=False, compare=False)
    _clock: str = field(repr=False)  # what the model's time is, in words

    @property
    def model(self) -> Model:
        """The model with the fitted values."""
        return self._model

    def __str__(self) -> str:
        misfit = self._estimate.misfit
        compared = listing(title if title == text else f"{title} as {text}" for title, text in self.observed.items())
        failed = f"; {self.failed} of {counted(self.trials, 'trial')} failed" if self.failed else ""
        starts = counted(self.starts, "start")
        reached = f"{self.agreeing} of {starts} reached this loss"
        reached = reached if self.agreeing else f"This loss was found only by refining the best of {starts}"
        lines = [
            f"Fitted {counted(self.count, 'value')} of {compared} in {misfit.data.table.name}, "
            f"with {misfit.scatter.name} errors:",
            *(f"  {line}" for line in self.estimates()),
            f"The {misfit.scatter.loss} is {self.loss:.6g}, and the residuals scatter by {self.scatter:.3g}."
            + ("" if self._clock == "t" else f" Here t is {self._clock}."),
            f"{reached}{failed}. {self._slopes()}",
            *self.notes,
        ]
        if self.cell_errors:
            moves = listing(f"{name} by {error:.2g}" for name, error in self.cell_errors.items())
            coarse = any(error > self.errors[name] for name, error in self.cell_errors.items())
            lines.append(
                f"The size of the cells may move {moves}."
                + " That is more than the standard error: use more cells." * coarse
            )
        lines += [f"Beware: {warning.partition('. ')[0].removesuffix('.')}." for warning in self.warnings]
        return "\n".join(lines)

    def estimates(self) -> list[str]:
        """A line for each parameter, to the digits that its error allows."""
        lines, width = [], max(map(len, self.parameters))
        for (name, value), pressed in zip(self.parameters.items(), self._estimate.pressed, strict=True):
            error, (low, high) = self.errors[name], self.intervals[name]
            if not math.isfinite(error):
                lines.append(f"{name:{width}} = {value:.6g}, {'not determined' if self.converged else 'not converged'}")
                continue
            digits = min(max(3 + math.ceil(math.log10(abs(value) / error)), 3), 15) if value and error else 6
            interval = f"95% interval {low:.{digits}g} to {high:.{digits}g}" + ", at its bound" * bool(pressed)
            lines.append(f"{name:{width}} = {value:.{digits}g} ± {error:.3g} ({interval})")
        return lines

    def _slopes(self) -> str:
        reasons = [
            f"{listing(name for name, its in self.differences.items() if its == reason)} ({reason})"
            for reason in dict.fromkeys(self.differences.values())
        ]
        return f"Slopes are by differences for {'; '.join(reasons)}." if reasons else "The slopes are exact."

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.fit.figure import draw

        return draw(self._estimate, self._clock, **options)
