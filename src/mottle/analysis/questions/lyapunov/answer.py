"""The answer of `lyapunov`."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mottle.discrete.grid import Grid
from mottle.errors import counted
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer, Summary
from mottle.results.wording import rate_unit, swamped_clause, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 8  # of more exponents, the text gives only the first three and the last
_ON_A_CYCLE = "Not chaotic: the orbit is a stable cycle, so the largest Lyapunov exponent is 0. It was measured as {}."
_VERDICTS = {
    "chaotic": "Chaotic: the largest Lyapunov exponent is {}.",
    "stable": "Not chaotic: nearby orbits converge. The largest Lyapunov exponent is {}.",
    "neutral": "No chaos found: the largest Lyapunov exponent is {}, which this run cannot tell from 0.",
    "repelling": (
        "No chaos found, though the largest Lyapunov exponent is {}: the orbit sits on an unstable state, "
        "such as an equilibrium or one without a species that could invade. Start a little away from it."
    ),
    "transient": (
        "No chaos found, though the largest Lyapunov exponent is {}: the orbit is still on its way, "
        "as when it grows or a front spreads. A later --until will show where it ends."
    ),
}


@dataclass(frozen=True)
class LyapunovAnswer(Answer):
    """The Lyapunov exponents in descending order, averaged from `transient` to `time`, and what they mean.

    Exponents are natural logarithms for each step, or unit of time. Errors are one standard error. `positive` and
    `entropy` are the number and the sum of those that are clearly positive. `complete` says that there are no others.
    """

    exponents: tuple[float, ...]
    errors: tuple[float, ...]
    largest: float
    positive: int
    dimension: float | None
    entropy: float
    chaotic: bool
    kind: str
    complete: bool
    dimension_per_cell: float | None
    entropy_per_cell: float | None
    local: Array | None
    time: float
    transient: float
    settled: bool
    method: str
    notes: tuple[str, ...]
    _name: str = field(repr=False, compare=False)
    _discrete: bool = field(repr=False, compare=False)
    _grid: Grid = field(repr=False, compare=False)
    _times: Array = field(repr=False, compare=False)  # the edges of the blocks that were averaged
    _running_means: Array = field(repr=False, compare=False)  # of each exponent, at the end of each block
    _measured_zero: float | None = field(default=None, repr=False, compare=False)  # the largest on a cycle, as measured

    def __str__(self) -> str:
        values = [with_error(*pair) for pair in zip(self.exponents, self.errors, strict=True)]
        lines = [self._verdict_sentence()]
        if len(values) > 1:
            shown = values if len(values) <= _MOST_SHOWN else [*values[:3], "…", values[-1]]
            lines.append(f"{'All' if self.complete else 'The first'} {len(values)} exponents: {', '.join(shown)}.")
        if -math.inf in self.exponents:
            lines.append("An exponent of -inf belongs to a direction that the equations wipe out altogether.")
        if self.chaotic:
            lines += [self._entropy_sentence(), self._dimension_sentence()]
        if self.local is not None:
            lines.append(f"Local exponents: {Summary.of(self.local[~np.isnan(self.local)])}.")
        by = "" if self._discrete else f", by {self.method}"
        lines.append(f"Averaged from t = {self.transient:.6g} to {self.time:.6g}{by}; errors are standard errors.")
        return "\n".join([*lines, *self.notes])

    def _verdict_sentence(self) -> str:
        error, unit = self.errors[0], rate_unit(self._discrete)
        if self._measured_zero is not None:
            return _ON_A_CYCLE.format(f"{with_error(self._measured_zero, error)} {unit}")
        swamped = "" if self.settled else swamped_clause(self.largest, error)  # if settled, it is 0 within its error
        return _VERDICTS[self.kind].format(f"{with_error(self.largest, error)} {unit}{swamped}")

    def _entropy_sentence(self) -> str:
        may_be_more = self.positive == len(self.exponents) and not self.complete
        at_least = "at least " if may_be_more else ""
        entropy = f"{at_least}{self.entropy:.4g}{_per_cell(self.entropy_per_cell)}"
        return f"With {at_least}{counted(self.positive, 'clearly positive exponent')}, the entropy is {entropy}."

    def _dimension_sentence(self) -> str:
        if self.dimension is None:
            bound = f"The Kaplan–Yorke dimension is above {len(self.exponents)}"
            return f"{bound}. More exponents are needed to find it: raise --count."
        return f"The Kaplan–Yorke dimension is {self.dimension:.4g}{_per_cell(self.dimension_per_cell)}."

    def _figure(self, **options: object) -> "Figure":
        """The spectrum, how it converged, and any local exponents."""
        from mottle.analysis.questions.lyapunov.figure import draw

        return draw(
            name=self._name,
            discrete=self._discrete,
            exponents=np.array(self.exponents),
            errors=np.array(self.errors),
            dimension=self.dimension if self.chaotic else None,
            times=self._times,
            running_means=self._running_means,
            grid=self._grid,
            local=self.local,
            **options,
        )


def _per_cell(value: float | None) -> str:
    return "" if value is None else f" ({value:.3g} a cell)"
