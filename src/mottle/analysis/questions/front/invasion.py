"""The invasion that a model's start sets up: who invades, which state lies ahead, and in which direction."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import WaveLinearisation
from mottle.analysis.dynamics.homogeneous.invariants import can_be_negative
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.questions.front.medium import FrontMedium, unbounded
from mottle.analysis.questions.front.start import (
    NEAR,
    read_sides,
    relaxed_state,
    uniform_state_near,
    with_hidden_species,
)
from mottle.analysis.questions.front.theory import SpreadingTheory
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.numerics.arrays import Array
from mottle.numerics.spectrum import stability

DIRECTIONS = {"right": 1, "left": -1}

_SAME_STATE = 1e-6  # of a species' range: a smaller difference between the seed and the state ahead is none
_NEUTRAL_RATE = 1e-12  # a smaller rate of growth or decay counts as 0
_TINY_SEED = 300  # a seed that the front outgrows by this factor is replaced

# Absolute tolerances, as shares of the smallest jump of a species between the seed and the state ahead.
_STABLE_TOLERANCE = 1e-10
_UNSTABLE_TOLERANCE = 1e-24  # even the faintest error in an unstable state would grow
_CANCELLING_TOLERANCE = 1e-13  # no step can control the rounding of terms that cancel


@dataclass(frozen=True)
class InvasionSetup:
    """A seed that invades a uniform state. `seed` and `ahead` give every species, the hidden ones too."""

    medium: FrontMedium
    linearisation: WaveLinearisation
    theory: SpreadingTheory
    seed: dict[str, float]
    ahead: dict[str, float]
    species: str  # the one whose edge is followed
    relaxed: bool  # whether [initial] had to move to reach the state ahead

    @property
    def kinetics(self) -> Kinetics:
        return self.linearisation.kinetics

    @property
    def time_scale(self) -> float:
        """A time within which the front cannot have formed, and not far below those in which it does."""
        rate = self.theory.formation_rate or self._rate_between_states()
        if not 0 < rate < math.inf:
            raise ModelError("nothing grows or decays between the two states of [initial], so no front can form.")
        longest_delay = max(self.medium.system.delays.values(), default=0)
        return max(1 / rate, longest_delay / 2)

    @cached_property
    def absolute_tolerance(self) -> float:
        """The error that a step may make where the values are small, as they are ahead of the front."""
        jumps = {name: abs(self.seed[name] - self.ahead[name]) for name in self.ahead}
        smallest = min(jump for jump in jumps.values() if jump)
        if self.theory.stability == "stable":
            return _STABLE_TOLERANCE * smallest
        # A signed species such as a velocity is level on both sides only because its terms cancel.
        signs = zip(self.kinetics.species, can_be_negative(self.kinetics), strict=True)
        cancels = any(signed and not jumps[name] for name, signed in signs)
        return (_CANCELLING_TOLERANCE if cancels else _UNSTABLE_TOLERANCE) * smallest

    def with_larger_seed(self, height: float) -> "InvasionSetup | None":
        """The same invasion from a seed near this height, if a newcomer has grown far beyond its own; or else None.

        The speed does not depend on the seed, but a front from a tiny one settles slowly.
        """
        seed = self.seed[self.species]
        is_newcomer = not self.ahead[self.species]
        if is_newcomer and 0 < _TINY_SEED * abs(seed) < height and self.theory.stability == "unstable":
            return replace(self, seed=self.seed | {self.species: math.copysign(height / 4, seed)})
        return None

    def unbounded_growth_error(self) -> ModelError:
        """The error to raise if the invader never stops growing."""
        speed = self.theory.speed
        prediction = "" if speed is None else f" Linear theory says that its edge moves at {speed:.6g}."
        return ModelError(
            f"{self.species} grows without limit, so it forms no front of steady shape.{prediction} "
            "To measure one, add a term for crowding."
        )

    def _rate_between_states(self) -> float:
        """The fastest that a species changes, as a share of its jump, a quarter of the way from ahead to the seed."""
        seed = self.kinetics.vector(self.seed)
        ahead = self.kinetics.vector(self.ahead)
        between = (seed + 3 * ahead) / 4
        change = self.kinetics(between) - between if self.kinetics.discrete else self.kinetics(between)
        jumps = np.abs(seed - ahead)
        return float(np.max(np.abs(change[jumps > 0]) / jumps[jumps > 0], initial=0))


def read_invasion(system: System, species: str | None, direction: str | None) -> InvasionSetup:
    """The invasion in a system's [initial]. `species` and `direction` are the user's choices, if any."""
    open_system = unbounded(system)
    sides = read_sides(system)
    kinetics = Kinetics(system.model)
    linearisation = WaveLinearisation(kinetics)
    own = slice(len(kinetics.species))  # the model's own species come before the hidden ones
    ranges = np.maximum(np.abs(sides.low - sides.high)[own], NEAR * np.abs(sides.high[own]))

    sign = DIRECTIONS[direction or "right"]
    seed, background = sides.low, sides.high
    if sides.is_step:
        if sign < 0:
            seed, background = background, seed
        if _is_the_side_invaded(linearisation, seed[own], background[own], ranges, species):
            seed, background = background, seed
            if direction is None:
                sign = -sign
    medium = FrontMedium(open_system, sides.axis, sign)

    at_rest = uniform_state_near(kinetics, background[own], ranges)
    ahead = relaxed_state(medium, kinetics, background, ranges) if at_rest is None else at_rest
    leader = _leading_species(kinetics, seed[own], ahead, ranges)
    absent = _never_present(kinetics, seed[own], ahead, ranges)
    if species in absent:
        raise ModelError(f"'{species}' is absent from [initial] and stays so. Follow another species.")
    names = list(open_system.rates)
    return InvasionSetup(
        medium=medium,
        linearisation=linearisation,
        theory=SpreadingTheory(linearisation.about(ahead), medium, absent),
        seed=dict(zip(names, seed.tolist(), strict=True)),
        ahead=with_hidden_species(kinetics, names, ahead),
        species=species or leader,
        relaxed=at_rest is None,
    )


def _is_the_side_invaded(
    linearisation: WaveLinearisation, side: Array, other: Array, ranges: Array, followed: str | None
) -> bool:
    """Whether one side of a step is plainly the one to be invaded.

    It is if it alone is an unstable uniform state. Failing that, between two stable states it is the one without the
    followed species. Failing that, it is if it lacks some species of the other side, and has none that that lacks.
    """
    verdict = _stability_near(linearisation, side, ranges)
    other_verdict = _stability_near(linearisation, other, ranges)
    if (verdict == "unstable") != (other_verdict == "unstable"):
        return verdict == "unstable"
    lacks = np.abs(side) <= NEAR * ranges
    other_lacks = np.abs(other) <= NEAR * ranges
    if followed and verdict == other_verdict == "stable":
        row = linearisation.kinetics.species.index(followed)
        if lacks[row] != other_lacks[row]:
            return bool(lacks[row])
    return bool((lacks & ~other_lacks).any() and not (other_lacks & ~lacks).any())


def _stability_near(linearisation: WaveLinearisation, values: Array, ranges: Array) -> str:
    """The stability without space of the uniform state near these values; neutral if there is none."""
    state = uniform_state_near(linearisation.kinetics, values, ranges)
    return "neutral" if state is None else stability(linearisation.about(state).growth(), _NEUTRAL_RATE)


def _leading_species(kinetics: Kinetics, seed: Array, ahead: Array, ranges: Array) -> str:
    """The species to follow by default: the first newcomer, or else the first that the seed changes.

    A newcomer's edge leads, and what the residents do follows from it.
    """
    differs = np.abs(seed - ahead) > _SAME_STATE * ranges
    if not differs.any():
        raise ModelError(
            "the rest of [initial] moves to the state of the seed by itself, so there is nothing to invade. "
            "Let the invader start at exactly 0 away from its seed."
        )
    newcomers = differs & (ahead == 0)
    candidates = newcomers if newcomers.any() else differs
    return kinetics.species[int(candidates.argmax())]


def _never_present(kinetics: Kinetics, seed: Array, ahead: Array, ranges: Array) -> set[str]:
    """The species that are on neither side, and that the others do not make at any of some random states."""
    absent = (seed == 0) & (ahead == 0)
    trials = np.random.default_rng(0).lognormal(0, 2, (64, len(seed))) * np.where(ranges, ranges, 1)
    while True:
        rates = np.nan_to_num(kinetics(np.where(absent, 0, trials)))
        made = absent & rates.any(0)
        if not made.any():
            return {name for name, missing in zip(kinetics.species, absent, strict=True) if missing}
        absent &= ~made
