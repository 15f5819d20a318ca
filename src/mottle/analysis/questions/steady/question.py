"""`steady`: the steady state of the whole space, and its stability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.analysis.checks import without_triggers
from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.steady.search import find_steady
from mottle.analysis.dynamics.steady.stability import judged_rate
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.system import State, System
from mottle.errors import SolverError
from mottle.model.model import Model, as_model
from mottle.numerics import eigen
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SteadyAnswer(Answer):
    """For a map the eigenvalues are multipliers, and `growth_rate` is the logarithm of the largest one's size."""

    name: str
    final: Mapping[str, Summary]
    stable: bool
    stability: str
    leading: complex
    eigenvalues: tuple[complex, ...]
    growth_rate: float
    residual: float
    start: str
    notes: tuple[str, ...]
    _system: System = field(repr=False, compare=False)
    _state: State = field(repr=False, compare=False)

    @property
    def values(self) -> dict[str, Array]:
        """Each species in every cell; NaN off the mask."""
        inside = self._system.inside
        return {
            name: np.where(True if inside is None else inside, cells, np.nan) for name, cells in self._state.items()
        }

    def __str__(self) -> str:
        value = self.leading
        shown = f"{value.real:.6g}" + (f" ± {abs(value.imag):.6g}i" if value.imag else "")
        kind = "multiplier" if self._system.discrete else "eigenvalue"
        article, width = "an" if self.stability == "unstable" else "a", max(map(len, self.final))
        return "\n".join(
            [
                f"{self.name} has {article} {self.stability} steady state, with leading {kind} {shown}:",
                *(f"  {name:{width}}  {summary}" for name, summary in self.final.items()),
                f"Newton's method found it from {self.start}.",
                *self.notes,
            ]
        )

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.steady.figure import steady_figure

        title = f"{self.name}: {self.stability} steady state"
        return steady_figure(title, self._system, self._state, self.eigenvalues, **options)


def steady(
    model: Model | str | PathLike[str], *, until: float | None = None, threads: int | None = None
) -> SteadyAnswer:
    """Solve for a steady state of the whole space, stable or not, by sparse Newton.

    It starts from [initial], and from the end of a long run if that fails or loses a species. With `until` it starts
    from the state at that time, and from no other. Totals that the equations conserve keep their values.
    """
    model, omitted = without_triggers(as_model(model, until))
    until = None if until is None else model.run.until
    whole = discretise(model)
    system = variants.without_noise(whole)
    timing = Timing.of(system)
    if timing.period or timing.changing:
        hint = "'mottle floquet' finds the cycle that it follows" if timing.period else "Try 'mottle run'"
        raise system.refusal(f"this model changes with t, so it has no steady state. {hint}.")
    equations = Equations(system)
    try:
        vector, start, unwanted = find_steady(equations, until, threads)
    except SolverError as failure:
        raise SolverError(" ".join([str(failure), *omitted])) from None
    state = equations.state(vector)
    linear = equations.linear(state)
    if not linear.finite:
        raise SolverError(
            "the equations have no finite slope at the steady state, so it has no eigenvalues. "
            "Look for a root, a logarithm or a ratio of species that are 0 there."
        )
    found = list(map(complex, eigen.leading(linear)))
    rate, error = judged_rate(equations, state, linear, found[0])
    eigenvalues = tuple(z if system.discrete or abs(z.real) > error else complex(0, z.imag) for z in found)
    verdict = "unstable" if rate > 0 else "stable" if rate < 0 else "neutral"
    notes = {
        "Noise is left out.": whole.noisy,
        "Unlike the run from [initial], it loses a species or its sign. For another, give a late --until.": unwanted,
        "Events after that time are left out.": until is not None and timing.last_event > until,
        "Some small changes neither grow nor fade, as when a total is conserved.": verdict == "neutral",
    }
    shown = {name: state[name] for name in model.species}
    return SteadyAnswer(
        model.name,
        {name: Summary.over(system, values) for name, values in shown.items()},
        verdict != "unstable",
        verdict,
        eigenvalues[0],
        eigenvalues,
        rate,
        float(np.abs(equations.change(vector)).max()),
        start,
        (*omitted, *(note for note, applies in notes.items() if applies)),
        system,
        shown,
    )
