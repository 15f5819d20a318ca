"""Species that are angles, like the phases of oscillators: cells a whole turn apart are in step."""

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import System
from mottle.language.tree import find
from mottle.numerics.arrays import Array


def angles(system: System) -> list[str]:
    """The species that matter to the rates, but not if any cell's value moves by whole turns."""
    if not find(system.expressions, "sin", "cos"):
        return []
    random = np.random.default_rng(0)
    state = {name: random.uniform(0.5, 3, system.shape) for name in system.rates}
    turns = 2 * np.pi * random.permutation(np.prod(system.shape)).reshape(system.shape) + 2 * np.pi

    def changes(name: str, shift: Array) -> Array:
        moved = state | {name: state[name] + shift}
        given = system.given(moved, 1.0) | {STEP: 1.0, STEPS: 1.0} | {past: moved[past.data] for past in system.delays}
        rates = zip(system.rates, evaluate(list(system.rates.values()), system.inputs, given), strict=True)
        return np.array([rate - moved[own] * system.discrete for own, rate in rates])

    def is_angle(name: str) -> bool:
        here, turned, between = (changes(name, share * turns) for share in (0, 1, 0.5**0.5))
        return bool(np.abs(turned - here).max() < 1e-6 * np.abs(between - here).max())

    return [name for name in system.model.species if is_angle(name)]


def around_their_mean(values: Array) -> Array:
    """How far each angle is from the mean direction, the short way round."""
    pointers = np.exp(1j * values)
    return np.asarray(np.angle(pointers * np.exp(-1j * np.angle(pointers.mean()))))
