"""The answer of `equilibria`."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.dynamics.homogeneous.stability import Equilibrium, in_words
from mottle.errors import counted, listing
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_EIGENVALUES = 5  # that the text shows for one state, with a conjugate pair as one


@dataclass(frozen=True)
class Conserved:
    """A weighted sum of the species that never changes, and its value in [initial]."""

    weights: dict[str, float]
    total: float

    def __str__(self) -> str:
        terms = (f"{'-' if weight < 0 else '+'} {abs(weight):.6g}*{name}" for name, weight in self.weights.items())
        weighted_sum = " ".join(terms).replace(" 1*", " ").removeprefix("+ ")
        return f"{weighted_sum} = {self.total:.6g}"


@dataclass(frozen=True)
class EquilibriaAnswer(Answer):
    """The uniform states of a model. They are `complete` unless the search saw a sign that it had missed some."""

    states: list[Equilibrium]
    conserved: list[Conserved]
    complete: bool
    notes: list[str]
    _model: Model = field(repr=False, compare=False)
    _lines: list[Array] = field(repr=False, compare=False)  # for each line of states, points on it

    def __str__(self) -> str:
        lines = [f"{self._model.name}: {self._headline()}."]
        for state in self.states:
            lines.append(f"  {in_words(state.values)}")
            lines += [f"      {line}" for line in self._description(state)]
        return "\n".join(lines + self.notes)

    def _headline(self) -> str:
        """How many families and isolated states there are, and how many of the latter are stable."""
        families = Counter(state.kind for state in self.states if state.free)
        parts = [f"{counted(count, kind)} of uniform states" for kind, count in families.items()]
        isolated = [state for state in self.states if not state.free]
        if len(isolated) == 1:
            parts.append(f"1 uniform state, which is {isolated[0].stability}")
        elif isolated:
            stable_count = sum(state.stable for state in isolated)
            stable = "stable or neutral" if any(state.stability == "neutral" for state in isolated) else "stable"
            parts.append(f"{len(isolated)} uniform states, {stable_count or 'none'} of them {stable}")
        return listing(parts) or "no uniform state was found"

    def _description(self, state: Equilibrium) -> list[str]:
        """The lines that say what kind of state this is."""
        if state.kind == "singular":
            return [f"{state.stability}, judging by the slope just beside it: at the state itself there is none"]
        spectrum = self._spectrum(state.eigenvalues)
        if not state.free:
            proviso = ", stable while the total is kept" if self.conserved and state.attracts else ""
            return [f"{state.stability} {state.kind}{proviso}; {spectrum}"]
        lines = [
            f"one of a {state.kind} of states, along which {listing(state.free)} can vary",
            f"{state.stability} here; {spectrum}",
        ]
        if state.changes_at:
            lines.append(f"stability changes at {in_words(state.changes_at)}")
        return lines

    def _spectrum(self, eigenvalues: list[complex]) -> str:
        """The leading eigenvalues as text."""
        numbers = [f"{z.real:.6g} ± {z.imag:.6g}i" if z.imag else f"{z.real:.6g}" for z in eigenvalues if z.imag >= 0]
        if len(numbers) > _MOST_EIGENVALUES:
            numbers[_MOST_EIGENVALUES:] = ["..."]
        noun = "multiplier" if self._model.discrete else "eigenvalue"
        plural = "s" if len(eigenvalues) > 1 else ""
        return f"{noun}{plural} {', '.join(numbers)}"

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.equilibria.figure import phase_figure

        return phase_figure(self._model, self.states, self._lines, **options)
