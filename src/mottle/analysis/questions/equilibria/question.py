"""`equilibria`: the uniform states of a model, and their stability without space."""

from collections import Counter
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import Linearisation
from mottle.analysis.dynamics.homogeneous.domain import is_balanced
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.stability import Equilibrium, classified, in_words
from mottle.analysis.dynamics.homogeneous.states import UniformStates, out_of_reach, uniform_states
from mottle.errors import counted, listing, warn
from mottle.model.model import Model, as_model
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Conserved:
    """A weighted sum of the species that never changes, and its value in [initial]."""

    weights: dict[str, float]
    total: float

    def __str__(self) -> str:
        terms = (f"{'-' if w < 0 else '+'} {abs(w):.6g}*{name}" for name, w in self.weights.items())
        return f"{' '.join(terms).replace(' 1*', ' ').removeprefix('+ ')} = {self.total:.6g}"


@dataclass(frozen=True)
class EquilibriaAnswer(Answer):
    states: list[Equilibrium]
    conserved: list[Conserved]
    complete: bool
    notes: list[str]
    _model: Model = field(repr=False, compare=False)
    _lines: list[Any] = field(repr=False, compare=False)

    def __str__(self) -> str:
        lines = [f"{self._model.name}: {self._counted()}."]
        for state in self.states:
            lines += [f"  {in_words(state.values)}", *(f"      {line}" for line in self._described(state))]
        return "\n".join(lines + self.notes)

    def _counted(self) -> str:
        alone = [state for state in self.states if not state.free]
        families = Counter(state.kind for state in self.states if state.free)
        told = [f"{counted(count, kind)} of uniform states" for kind, count in families.items()]
        if len(alone) == 1:
            told.append(f"1 uniform state, which is {alone[0].stability}")
        elif alone:
            either = " or neutral" * any(state.stability == "neutral" for state in alone)
            told.append(f"{len(alone)} uniform states, {sum(s.stable for s in alone) or 'none'} of them stable{either}")
        return listing(told) or "no uniform state was found"

    def _described(self, state: Equilibrium) -> list[str]:
        if state.kind == "singular":
            return [f"{state.stability}, judging by the slope just beside it: at the state itself there is none"]
        shown = [value for value in state.eigenvalues if value.imag >= 0]
        numbers = [f"{z.real:.6g} ± {z.imag:.6g}i" if z.imag else f"{z.real:.6g}" for z in shown[:5]]
        noun = ("multiplier" if self._model.discrete else "eigenvalue") + "s" * (len(state.eigenvalues) > 1)
        spectrum = f"{noun} {', '.join(numbers + ['...'] * (len(shown) > 5))}"
        if not state.free:
            held = self.conserved and state._attracts
            return [f"{state.stability} {state.kind}{', stable while the total is kept' if held else ''}; {spectrum}"]
        lines = [f"one of a {state.kind} of states, along which {listing(state.free)} can vary"]
        lines.append(f"{state.stability} here; {spectrum}")
        return lines + ([f"stability changes at {in_words(state.changes_at)}"] if state.changes_at else [])

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.equilibria.figure import phase_figure

        return phase_figure(self, **options)


def equilibria(
    model: Model | str | PathLike[str], *, until: float | None = None, threads: int | None = None
) -> EquilibriaAnswer:
    """Find the uniform states by Newton's method from many starts, and classify each by its eigenvalues.

    With fixed delays, those are the rightmost roots of the characteristic equation. Where a total is conserved,
    the states are those with the total of [initial].
    """
    if until is not None:
        warn("--until has no effect on equilibria, which does not run the model.")
    kinetics = Kinetics(as_model(model))
    found, linear = uniform_states(kinetics), Linearisation(kinetics, waves=False)
    states = classified(linear, found)
    conserved = [
        Conserved({name: float(w) for name, w in zip(kinetics.species, law, strict=True) if w}, float(total))
        for law, total in zip(found.laws, found.totals, strict=True)
    ]
    notes = _notes(kinetics, found, states, conserved)
    lines = [family.members for family in found.families if family.dimension == 1]
    return EquilibriaAnswer(states, conserved, not found.doubt, notes, kinetics.model, lines)


def _notes(kinetics: Kinetics, found: UniformStates, states: list[Equilibrium], laws: list[Conserved]) -> list[str]:
    space, notes = kinetics.model.space, []
    if laws:
        notes.append(
            f"Conserved, as in [initial]: {listing(map(str, laws))}. Other totals have other states, "
            "so each lies on a line of them, and is at best neutral."
        )
    if any(state.stability == "neutral" and state.kind in ("centre", "degenerate") for state in states):
        notes.append("At a neutral state the linear terms do not decide. Run the model from close by.")
    if kinetics.system.delays:
        notes.append("With delays there is no end to the eigenvalues. These are the rightmost.")
    if np.isnan(kinetics(np.zeros(len(kinetics.species)))).any():
        notes.append("The equations have no value where every species is 0, so that state is not judged.")
    if any(rule.kind not in ("no-flux", "periodic") for rule in space.boundary.rules.values()):
        notes.append("The edges are left out, and may not allow these states: 'mottle steady' takes them in.")
    elif not is_balanced(kinetics):
        notes.append("Some nodes lose more than they gain, so the network will not stay uniform: see 'mottle steady'.")
    elif space.shape and any(state.stable for state in states):
        notes.append("This is stability without space. 'mottle turing' tells whether waves grow.")
    for state in out_of_reach(kinetics, found)[:1]:
        example = in_words(dict(zip(kinetics.species, state.tolist(), strict=True)))
        notes.append(f"Negative states, such as {example}, are left out. To list them, start below 0 in [initial].")
    if found.doubt:
        notes.append(f"The search may be incomplete: {found.doubt}.")
    return notes + kinetics.omissions
