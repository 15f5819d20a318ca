"""The answer of `lyapunov`."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.discrete.system import System
from mottle.errors import counted
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 8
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


def with_error(value: float, error: float) -> str:
    """As many digits as the error allows, up to six."""
    if not math.isfinite(value):
        return "-inf"
    error = max(error, 1e-5 * abs(value))
    if not error:
        return "0"
    decimals = 1 - math.floor(math.log10(error))
    if decimals <= 7:
        return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"
    return f"{round(value, decimals) + 0.0:.6g} ± {error:.2g}"


def time_unit(system: System) -> str:
    return "per step" if system.discrete else "per unit of time"


@dataclass(frozen=True)
class LyapunovAnswer(Answer):
    """Exponents are natural logarithms for each step, or unit of time. Errors are one standard error."""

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
    _system: System = field(repr=False, compare=False)
    _times: Array = field(repr=False, compare=False)
    _running: Array = field(repr=False, compare=False)

    def __str__(self) -> str:
        values = [with_error(*pair) for pair in zip(self.exponents, self.errors, strict=True)]
        lines = [_VERDICTS[self.kind].format(f"{values[0]} {time_unit(self._system)}")]
        if len(values) > 1:
            shown = values if len(values) <= _MOST_SHOWN else [*values[:3], "…", values[-1]]
            lines.append(f"{'All' if self.complete else 'The first'} {len(values)} exponents: {', '.join(shown)}.")
        if -math.inf in self.exponents:
            lines.append("An exponent of -inf belongs to a direction that the equations wipe out altogether.")
        if self.chaotic:
            lines += self._size_of_chaos()
        if self.local is not None:
            lines.append(f"Local exponents: {Summary.of(self.local[~np.isnan(self.local)])}.")
        by = "" if self._system.discrete else f", by {self.method}"
        lines.append(f"Averaged from t = {self.transient:.6g} to {self.time:.6g}{by}; errors are standard errors.")
        return "\n".join([*lines, *self.notes])

    def _size_of_chaos(self) -> list[str]:
        def per_cell(value: float | None) -> str:
            return "" if value is None else f" ({value:.3g} a cell)"

        more = "at least " if self.positive == len(self.exponents) and not self.complete else ""
        entropy = f"{more}{self.entropy:.4g}{per_cell(self.entropy_per_cell)}"
        positive = f"With {more}{counted(self.positive, 'clearly positive exponent')}, the entropy is {entropy}."
        if self.dimension is None:
            needed = f"The Kaplan–Yorke dimension is above {len(self.exponents)}"
            return [positive, f"{needed}. More exponents are needed to find it: raise --count."]
        return [positive, f"The Kaplan–Yorke dimension is {self.dimension:.4g}{per_cell(self.dimension_per_cell)}."]

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.lyapunov.figure import draw

        return draw(self, **options)
