"""The last few states of a multistep method, and the polynomials through them.

Within a step, time is the fraction θ of that step. `before` is at θ = 0, and the older states are at negative θ.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from mottle.discrete.inputs import STEP
from mottle.kernels.program import Set, Statement, Swap
from mottle.language.tree import ONE, ZERO, Expr, add_up, scalar
from mottle.stepping.curve import Curve
from mottle.stepping.workspace import Workspace, pairs


class PastStates:
    """The states at the starts of the last steps, for the backward differentiation formula of some order.

    The *predictor* is the polynomial through `before` and all of them. A step adds its *correction* times a
    polynomial that is 1 at the end of the step and 0 at all the states but the oldest.
    """

    def __init__(self, work: Workspace, states: Sequence[list[Expr]]) -> None:
        self.work = work
        self.states = states  # the newest first
        self.ages = [scalar(f"#age of state {n}") for n in range(len(states))]  # at the start of the step
        self._times = [ZERO, *(-age / STEP for age in self.ages)]

    def moved_on(self) -> list[Statement]:
        """Take in the start of the last step, which `now` holds until the next is attempted."""
        newest_last = [*reversed(self.states), self.work.now]
        ages = pairs(self.ages, (age + STEP for age in [ZERO, *self.ages[:-1]]))
        return [*(Swap(older, newer) for older, newer in pairwise(newest_last)), Set(ages)]

    def made_up(self, slopes: Sequence[Expr]) -> Set:
        """Put the states on the straight line with these slopes, as a start needs. The next step has order 1."""
        changes = {}
        for steps, (state, age) in enumerate(zip(self.states, self.ages, strict=True), 1):
            changes[age] = steps * STEP
            changes |= pairs(state, (u - steps * STEP * f for u, f in zip(self.work.before, slopes, strict=True)))
        return Set(changes)

    @property
    def secants(self) -> list[Expr]:
        """The slopes from the newest state to `before`."""
        return [(u - old) * (1 / self.ages[0]) for u, old in zip(self.work.before, self.states[0], strict=True)]

    @property
    def gamma(self) -> Expr:
        """The correction that adds 1 to the slope at the end of the step."""
        return STEP / add_up(1 / (1 - time) for time in self._times[:-1])

    def predicted(self) -> tuple[list[Expr], list[Expr]]:
        """The predictor's value at the end of the step, and its slope."""
        values, slopes = [], []
        for time, roots in self._bases():
            values.append(math.prod(((1 - root) / (time - root) for root in roots), start=ONE))
            slopes.append(values[-1] * add_up(1 / (1 - root) for root in roots) / STEP)
        return [u + rise for u, rise in zip(self.work.before, self._rises(values), strict=True)], self._rises(slopes)

    def curve(self, corrections: Sequence[Expr]) -> Curve:
        """The polynomial through the corrected end of the step, and all the states but the oldest."""
        by_power = zip(*(_lagrange(time, roots) for time, roots in self._bases()), strict=True)
        coefficients = [
            [rise + weight * correction for rise, correction in zip(self._rises(weights), corrections, strict=True)]
            for weights, weight in zip(by_power, _lagrange(ONE, self._times[:-1]), strict=True)
        ]
        return list(zip(self.work.before, *coefficients[1:], strict=True))

    def _bases(self) -> list[tuple[Expr, list[Expr]]]:
        """For each state, the time at which its Lagrange polynomial is 1, and those at which it is 0."""
        return [(time, [other for other in self._times if other is not time]) for time in self._times[1:]]

    def _rises(self, weights: Sequence[Expr]) -> list[Expr]:
        """For each species, a weighted sum of the states' differences from `before`. At rest it is exactly 0."""
        return [
            add_up(weight * (old - start) for weight, old in zip(weights, past, strict=True))
            for start, *past in zip(self.work.before, *self.states, strict=True)
        ]


def _lagrange(time: Expr, roots: Sequence[Expr]) -> list[Expr]:
    """The coefficients of the polynomial with these roots that is 1 at a time, the lowest power first."""
    coefficients = [1 / math.prod((time - root for root in roots), start=ONE)]
    for root in roots:
        coefficients = [lower - root * own for lower, own in pairwise([ZERO, *coefficients, ZERO])]
    return coefficients
