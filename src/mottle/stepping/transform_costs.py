"""What steps cost that are solved by transforms, and whether a state is one that they help with."""

import math
from functools import cached_property

import numpy as np

from mottle.discrete.own_stencil import own_stencils
from mottle.discrete.sample import Sample
from mottle.discrete.system import System
from mottle.language.tree import find
from mottle.stepping.cost import Costs
from mottle.stepping.traits import Traits
from mottle.stepping.transform_matrix import EMPTY, LEAST_STIFFNESS

_SOLVES_A_STEP = 2
_CALL = 4e-5  # the seconds in Python for the transform along one axis, and its inverse
_MOST_FACTORS = 96  # a length whose prime factors add up to more is transformed by way of a longer one (Bluestein)
_HELD_SHARE = 0.5  # of the spectral radius, that transport must account for
_CLEAR_WIN = 1.5  # the factor by which it must be expected to beat a stabilised explicit method
_TIME_SCALES = 100  # that a run is taken to span at least, where no reaction shows how fast the state changes
_WORTH_A_LOOK = 1e-5  # the seconds of an evaluation. A cheaper model would notice a look at its first state


class TransformCosts(Costs):
    """The machine counts an evaluation for each solve."""

    handicap = 1.5  # it is nearly as accurate as an explicit pair, but gains less from threads
    window = 30

    def __init__(self, system: System, traits: Traits) -> None:
        super().__init__(system, traits)
        self.set_up = min(0.2 + 2e-5 * system.cells, 0.7)  # code for a large grid is optimised more thoroughly

    @cached_property
    def step(self) -> float:
        return self.of_steps(1, _SOLVES_A_STEP)

    def of_steps(self, steps: float, evaluations: float) -> float:
        """Each step and each solve has one evaluation, and passes over several fields."""
        passes = self.evaluation + 4.5e-9 * self.system.unknowns
        return (steps + evaluations) * passes + evaluations * self._transforms

    @cached_property
    def _transforms(self) -> float:
        """The seconds of those of one solve."""
        system = self.system
        moving = system.shared("moving species", lambda: sum(bool(find([r], "shift")) for r in system.rates.values()))
        factors = (min(_sum_of_prime_factors(length), _MOST_FACTORS) for length in system.shape)
        return moving * sum(_CALL + 7e-10 * each * system.cells for each in factors)

    def best_pace(self, step: float, radius: float) -> float:
        """Its steps are taken to be 3 times as long as those of the method in use, whose order is lower."""
        return self.step / (3 * step)

    def may_help(self, sample: Sample, radius: float) -> bool:
        held, left = _rates(sample)
        return held > _HELD_SHARE * radius and self._beats_stabilised(held, left)

    def foreseen_radius(self, sample: Sample) -> float:
        if self.evaluation < _WORTH_A_LOOK:
            return 0.0
        held, left = _rates(sample)
        left = max(left, _TIME_SCALES / (self.system.model.run.until or math.inf))
        return held if self._beats_stabilised(held, left) else 0.0

    def _beats_stabilised(self, held: float, left: float) -> bool:
        """Whether a step costs clearly less than an explicit method must spend on as much time.

        The rate that is `left` sets the step. A stabilised method covers it in about √(held / left) evaluations.
        """
        return held > left * (_CLEAR_WIN * self.step / self.evaluation) ** 2


@np.errstate(all="ignore")
def _rates(sample: Sample) -> tuple[float, float]:
    """The fastest rate that the transforms would deal with, and the fastest that they are known to leave."""
    held, left = 0.0, 0.0
    for stencil in own_stencils(sample.system).values():
        values = sample.of([stencil.stiffness, stencil.reaction, stencil.nearby])
        if not np.isfinite(values).all():
            return 0.0, math.inf
        stiffness, reaction, nearby = values
        mean = stiffness.mean()
        left = max(left, abs(reaction.mean()))
        is_even = np.abs(stiffness - mean).max() < (1 - LEAST_STIFFNESS) * mean
        if is_even and nearby.min() > EMPTY * nearby.max():
            held = max(held, mean)
        else:
            left = max(left, np.abs(stiffness).max())
    return float(held), float(left)


def _sum_of_prime_factors(number: int) -> int:
    total, factor = 0, 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            total += factor
            number //= factor
    return total + number
