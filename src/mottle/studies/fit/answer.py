"""The answer of `fit`."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mottle.errors import counted, listing
from mottle.model.model import Model
from mottle.results.answer import Answer
from mottle.studies.fit.estimation import BestFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FitAnswer(Answer):
    """The fitted parameters, with their standard errors and 95% intervals.

    What the data do not fix has an infinite error, and its bounds as interval. If the fit has not `converged`, errors
    and intervals are NaN.
    """

    parameters: dict[str, float]
    errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlations: dict[str, dict[str, float]]
    cell_errors: dict[str, float]  # how far the size of a continuum's cells may move each value
    loss: float
    scatter: float  # the standard deviation of a residual
    count: int  # of the values in the data
    observed: dict[str, str]  # the expression that each column observes
    converged: bool
    starts: int
    agreeing: int  # the starts that reached the lowest loss
    trials: int
    failed: int
    differences: dict[str, str]  # the parameters whose slopes are not exact, and why
    warnings: list[str]
    notes: list[str]
    _model: Model = field(repr=False, compare=False)
    _fit: BestFit = field(repr=False, compare=False)
    _clock: str = field(repr=False)  # what the model's time is, in words

    @property
    def model(self) -> Model:
        """The model with the fitted values."""
        return self._model

    def __str__(self) -> str:
        misfit = self._fit.misfit
        compared = listing(title if title == text else f"{title} as {text}" for title, text in self.observed.items())
        clock = "" if self._clock == "t" else f" Here t is {self._clock}."
        lines = [
            f"Fitted {counted(self.count, 'value')} of {compared} in {misfit.data.table.name}, "
            f"with {misfit.likelihood.name} errors:",
            *(f"  {line}" for line in self.estimates()),
            f"The {misfit.likelihood.loss} is {self.loss:.6g}, and the residuals scatter by {self.scatter:.3g}.{clock}",
            f"{self._on_the_search()} {self._on_the_slopes()}",
            *self.notes,
        ]
        if self.cell_errors:
            lines.append(self._on_the_cells())
        lines += [f"Beware: {warning.partition('. ')[0].removesuffix('.')}." for warning in self.warnings]
        return "\n".join(lines)

    def estimates(self) -> list[str]:
        """A line for each parameter, to the digits that its error allows."""
        width = max(map(len, self.parameters))
        return [
            f"{name:{width}} = {self._estimate(name, at_bound)}"
            for name, at_bound in zip(self.parameters, self._fit.at_bound.tolist(), strict=True)
        ]

    def _estimate(self, name: str, at_bound: bool) -> str:
        """One parameter's value, with its error and its interval."""
        value = self.parameters[name]
        error = self.errors[name]
        if not math.isfinite(error):
            return f"{value:.6g}, {'not determined' if self.converged else 'not converged'}"
        digits = min(max(3 + math.ceil(math.log10(abs(value) / error)), 3), 15) if value and error else 6
        low, high = self.intervals[name]
        remark = ", at its bound" if at_bound else ""
        return f"{value:.{digits}g} ± {error:.3g} (95% interval {low:.{digits}g} to {high:.{digits}g}{remark})"

    def _on_the_search(self) -> str:
        starts = counted(self.starts, "start")
        failed = f"; {self.failed} of {counted(self.trials, 'trial')} failed" if self.failed else ""
        if self.agreeing:
            return f"{self.agreeing} of {starts} reached this loss{failed}."
        return f"This loss was found only by refining the best of {starts}{failed}."

    def _on_the_slopes(self) -> str:
        reasons = [
            f"{listing(name for name, its in self.differences.items() if its == reason)} ({reason})"
            for reason in dict.fromkeys(self.differences.values())
        ]
        return f"Slopes are by differences for {'; '.join(reasons)}." if reasons else "The slopes are exact."

    def _on_the_cells(self) -> str:
        moves = listing(f"{name} by {error:.2g}" for name, error in self.cell_errors.items())
        too_coarse = any(error > self.errors[name] for name, error in self.cell_errors.items())
        advice = " That is more than the standard error: use more cells." if too_coarse else ""
        return f"The size of the cells may move {moves}.{advice}"

    def _figure(self, **options: object) -> "Figure":
        from mottle.studies.fit.figure import draw  # Matplotlib is slow to import

        return draw(self._fit, self._clock, **options)
