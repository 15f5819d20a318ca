"""The invasion that a model's start sets up."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import Linearisation
from mottle.analysis.dynamics.homogeneous.invariants import can_be_negative
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.questions.front.medium import Medium, unbounded
from mottle.analysis.questions.front.start import NEAR, read_sides, relaxed, rest_near, with_past
from mottle.analysis.questions.front.theory import Theory
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.numerics.arrays import Array

SIGNS = {"right": 1, "left": -1}


@dataclass(frozen=True)
class Invasion:
    """`seed` and `ahead` give every field of the medium. `species` is the one whose edge is followed."""

    medium: Medium
    kinetics: Kinetics
    theory: Theory
    seed: dict[str, float]
    ahead: dict[str, float]
    species: str
    relaxed: bool  # whether [initial] had to move to reach the state ahead

    @classmethod
    def of(cls, system: System, species: str | None, direction: str | None) -> "Invasion":
        opened, sides = unbounded(system), read_sides(system)
        kinetics = Kinetics(system.model)
        linear, count = Linearisation(kinetics), len(kinetics.species)
        ranges = np.maximum(np.abs(sides.low - sides.high)[:count], NEAR * np.abs(sides.high[:count]))
        sign = SIGNS[direction or "right"]
        seed, background = (sides.high, sides.low) if sides.step and sign < 0 else (sides.low, sides.high)
        if sides.step and _is_open_ground(linear, seed[:count], background[:count], ranges, species):
            seed, background, sign = background, seed, sign if direction else -sign
        medium = Medium(opened, sides.axis, sign)
        near = rest_near(kinetics, background[:count], ranges)
        ahead = relaxed(medium, kinetics, background, ranges) if near is None else near
        differs = np.abs(seed[:count] - ahead) > 1e-6 * ranges
        if not differs.any():
            raise ModelError(
                "the rest of [initial] moves to the state of the seed by itself, so there is nothing to invade. "
                "Let the invader start at exactly 0 away from its seed."
            )
        absent = _never_present(kinetics, seed[:count], ahead, ranges)
        if species in absent:
            raise ModelError(f"'{species}' is absent from [initial] and stays so. Follow another species.")
        # A newcomer's edge leads, and what the residents do follows from it.
        first = kinetics.species[int(np.lexsort((ahead != 0, ~differs))[0])]
        names = list(opened.rates)
        return cls(
            medium,
            kinetics,
            Theory(linear(ahead), medium, absent),
            dict(zip(names, seed.tolist(), strict=True)),
            with_past(kinetics, names, ahead),
            species or first,
            near is None,
        )

    def emboldened(self, height: float) -> "Invasion | None":
        """With a larger seed, if a newcomer has grown far beyond its own: a front from a tiny one settles slowly."""
        seed = self.seed[self.species]
        if self.ahead[self.species] or not 0 < 300 * abs(seed) < height or self.theory.stability != "unstable":
            return None
        return replace(self, seed=self.seed | {self.species: math.copysign(height / 4, seed)})

    def without_limit(self) -> ModelError:
        speed = self.theory.speed
        told = "" if speed is None else f" Linear theory says that its edge moves at {speed:.6g}."
        return ModelError(
            f"{self.species} grows without limit, so it forms no front of steady shape.{told} "
            "To measure one, add a term for crowding."
        )

    @cached_property
    def least_that_matters(self) -> float:
        """The absolute tolerance. Where the state ahead is unstable, even the faintest error there would grow."""
        steps = {name: abs(self.seed[name] - self.ahead[name]) for name in self.ahead}
        least = min(step for step in steps.values() if step)
        if self.theory.stability == "stable":
            return 1e-10 * least
        # A velocity is 0 on both sides only because terms cancel, and no step can control their rounding.
        signed = zip(self.kinetics.species, can_be_negative(self.kinetics), strict=True)
        return least * (1e-13 if any(either and not steps[name] for name, either in signed) else 1e-24)

    @property
    def time_scale(self) -> float:
        """A time within which the front cannot have formed, and not far below those in which it does."""
        seed, ahead = (self.kinetics.vector(state) for state in (self.seed, self.ahead))
        midway, step = (seed + 3 * ahead) / 4, np.abs(seed - ahead)
        change = np.abs(self.kinetics(midway) - midway * self.kinetics.discrete)
        rate = self.theory.pace or float(np.max(change[step > 0] / step[step > 0], initial=0))
        if not 0 < rate < math.inf:
            raise ModelError("nothing grows or decays between the two states of [initial], so no front can form.")
        return max(1 / rate, max(self.medium.system.delays.values(), default=0) / 2)


def _is_open_ground(linear: Linearisation, state: Array, other: Array, ranges: Array, followed: str | None) -> bool:
    """Whether `state` is plainly the side to be invaded: it alone is an unstable rest, or it merely lacks species.

    Between two stable rivals, the one that is followed is the invader.
    """
    rests = [rest_near(linear.kinetics, side, ranges) for side in (state, other)]
    rates = [0.0 if rest is None else float(linear(rest).growth()) for rest in rests]
    unstable = [rate > 1e-12 for rate in rates]
    if unstable[0] != unstable[1]:
        return unstable[0]
    lacks, other_lacks = (np.abs(side) <= NEAR * ranges for side in (state, other))
    if followed and max(rates) < -1e-12 and (lacks != other_lacks)[row := linear.kinetics.species.index(followed)]:
        return bool(lacks[row])
    return bool((lacks & ~other_lacks).any() and not (other_lacks & ~lacks).any())


def _never_present(kinetics: Kinetics, seed: Array, ahead: Array, ranges: Array) -> set[str]:
    """The species that are on neither side, and that the others do not make."""
    absent = (seed == 0) & (ahead == 0)
    trials = np.random.default_rng(0).lognormal(0, 2, (64, len(seed))) * np.where(ranges, ranges, 1)
    while (made := absent & np.nan_to_num(kinetics(np.where(absent, 0, trials))).any(0)).any():
        absent &= ~made
    return {name for name, missing in zip(kinetics.species, absent, strict=True) if missing}
