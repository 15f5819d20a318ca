"""Species that are angles, like the phases of oscillators: cells a whole turn apart are in step."""

import math

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import State, System
from mottle.language.tree import find
from mottle.numerics.arrays import Array

_PART_OF_A_TURN = 0.5**0.5  # irrational, so that no whole multiple of it is a whole number of turns
_NO_EFFECT = 1e-6  # the most that whole turns may change the rates, as a share of what parts of turns do


def angular_species(system: System) -> list[str]:
    """The species that are angles: the rates depend on them, but stay the same if any cell moves by whole turns.

    This is tried at one random state, with another number of turns in each cell.
    """
    if not find(system.expressions, "sin", "cos"):
        return []
    random = np.random.default_rng(0)
    state = {name: random.uniform(0.5, 3, system.shape) for name in system.rates}
    turns = math.tau * random.permutation(math.prod(system.shape)).reshape(system.shape) + math.tau
    unmoved = _changes(system, state)

    def effect(name: str, shift: Array) -> float:
        moved = _changes(system, state | {name: state[name] + shift})
        return float(np.abs(moved - unmoved).max())

    def is_angle(name: str) -> bool:
        return effect(name, turns) < _NO_EFFECT * effect(name, _PART_OF_A_TURN * turns)

    return [name for name in system.model.species if is_angle(name)]


def deviations_from_mean_direction(angles: Array) -> Array:
    """How far each angle is from the mean direction of them all, the short way round."""
    phasors = np.exp(1j * angles)
    return np.asarray(np.angle(phasors * np.exp(-1j * np.angle(phasors.mean()))))


def _changes(system: System, state: State) -> Array:
    """The rate of each species at this state; of a map, the change over one step."""
    given = system.given(state, 1.0) | {STEP: 1.0, STEPS: 1.0}
    rates = evaluate(system.rates.values(), system.inputs, given)
    changes = np.array([np.broadcast_to(rate, system.shape) for rate in rates])
    return changes - np.array([state[name] for name in system.rates]) if system.discrete else changes
