"""`equilibria`: the uniform states of a model, and their stability without space.

The steps are in `analysis/dynamics/homogeneous`:

1. Write the equations for fields that are the same everywhere (`kinetics.py`).
2. Find the totals that they conserve (`invariants.py`), and hold those at their values in [initial].
3. Search for the roots by Newton's method from many starts (`states.py`), and tell isolated ones from lines of them.
4. Classify each by the eigenvalues of the linearised equations (`stability.py`).

This file adds the notes on what that leaves out. `answer.py` puts it in words, and `figure.py` draws it.
"""

from os import PathLike

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import WaveLinearisation
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.modes import is_balanced
from mottle.analysis.dynamics.homogeneous.stability import Equilibrium, classify_states, in_words
from mottle.analysis.dynamics.homogeneous.states import UniformStates, negative_states, uniform_states
from mottle.analysis.questions.equilibria.answer import Conserved, EquilibriaAnswer
from mottle.errors import listing, warn
from mottle.model.model import Model, as_model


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
    found = uniform_states(kinetics)
    states = classify_states(WaveLinearisation(kinetics, waves=False), found)
    conserved = [
        Conserved({name: weight for name, weight in kinetics.named(law).items() if weight}, float(total))
        for law, total in zip(found.laws, found.totals, strict=True)
    ]
    return EquilibriaAnswer(
        states=states,
        conserved=conserved,
        complete=not found.doubt,
        notes=[
            *_notes_on_states(kinetics, states, conserved),
            *_notes_on_space(kinetics, states),
            *_notes_on_search(kinetics, found),
            *kinetics.omissions,
        ],
        _model=kinetics.model,
        _lines=[family.members for family in found.families if family.dimension == 1],
    )


def _notes_on_states(kinetics: Kinetics, states: list[Equilibrium], conserved: list[Conserved]) -> list[str]:
    """What a user needs to know to read the eigenvalues."""
    notes = []
    if conserved:
        notes.append(
            f"Conserved, as in [initial]: {listing(map(str, conserved))}. Other totals have other states, "
            "so each lies on a line of them, and is at best neutral."
        )
    if any(state.stability == "neutral" and state.kind in ("centre", "degenerate") for state in states):
        notes.append("At a neutral state the linear terms do not decide. Run the model from close by.")
    if kinetics.system.delays:
        notes.append("With delays there is no end to the eigenvalues. These are the rightmost.")
    if np.isnan(kinetics(np.zeros(len(kinetics.species)))).any():
        notes.append("The equations have no value where every species is 0, so that state is not judged.")
    return notes


def _notes_on_space(kinetics: Kinetics, states: list[Equilibrium]) -> list[str]:
    """The chief way, if any, in which the model's space may change the result."""
    space = kinetics.model.space
    if any(rule.kind not in ("no-flux", "periodic") for rule in space.boundary.rules.values()):
        return ["The edges are left out, and may not allow these states: 'mottle steady' takes them in."]
    if not is_balanced(kinetics):
        return ["Some nodes lose more than they gain, so the network will not stay uniform: see 'mottle steady'."]
    if space.shape and any(state.stable for state in states):
        return ["This is stability without space. 'mottle turing' tells whether waves grow."]
    return []


def _notes_on_search(kinetics: Kinetics, found: UniformStates) -> list[str]:
    """Which states the list leaves out, or may have missed."""
    notes = []
    negative = negative_states(kinetics, found)
    if len(negative):
        example = in_words(kinetics.named(negative[0]))
        notes.append(f"Negative states, such as {example}, are left out. To list them, start below 0 in [initial].")
    if found.doubt:
        notes.append(f"The search may be incomplete: {found.doubt}.")
    return notes
