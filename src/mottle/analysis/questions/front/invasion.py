"""The invasion that a model's start sets up: who invades, which state lies ahead, and in which direction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.questions.front.acceleration import require_bounded_growth
from mottle.analysis.questions.front.edge import LinearTheory
from mottle.analysis.questions.front.ground import NEAR, Ground, PeriodicGround, RestingState, UniformGround, Values
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.analysis.questions.front.repetition import unbounded, with_repeating_habitat
from mottle.analysis.questions.front.ring import Ring
from mottle.analysis.questions.front.start import read_sides
from mottle.analysis.questions.front.units import Units, unit_near
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import TIME, Expr
from mottle.numerics.arrays import Array

DIRECTIONS = {"right": 1, "left": -1}

_SAME_STATE = 1e-6  # of a species' range: a smaller difference between the seed and the state ahead is none
_TINY_SEED = 300  # a seed that the front outgrows by this factor is replaced
_HUGE_UNIT = 30  # and so is a unit that is this many times its height
_TRIALS = 512  # random states at which the rates are sampled

# Absolute tolerances, in the unit of each species.
_STABLE_TOLERANCE = 1e-8
_UNSTABLE_TOLERANCE = 1e-24  # even the faintest error in an unstable state would grow
_CANCELLING_TOLERANCE = 1e-13  # no step can control the rounding of terms that cancel


@dataclass(frozen=True)
class InvasionSetup:
    """A seed that invades a state of rest. `seed`, `ahead` and `units` give every species, the hidden ones too."""

    system: System  # the model's own
    ground: Ground
    theory: LinearTheory
    seed: Values
    ahead: RestingState
    units: Units
    species: str  # the one whose edge is followed
    level: float | None = None  # at which it is followed, if it grows without limit

    @property
    def medium(self) -> FrontMedium:
        return self.ground.medium

    @cached_property
    def time_scale(self) -> float:
        """A time within which the front cannot have formed, and not far below those in which it does."""
        rate = self.ground.formation_rate(self.theory, self.seed, self.ahead.values)
        if not 0 < rate < math.inf:
            raise ModelError("nothing grows or decays between the two states of [initial], so no front can form.")
        longest_delay = max(self.medium.system.delays.values(), default=0)
        return max(1 / rate, longest_delay / 2)

    @cached_property
    def absolute_tolerance(self) -> float:
        """The error that a step may make where the values are small, as they are ahead of the front. It is in units."""
        if self.theory.stability == "stable":
            return _STABLE_TOLERANCE
        # A signed species such as a velocity is level on both sides only because its terms cancel.
        level = [name for name, value in self.ahead.values.items() if self.seed[name] == value]
        cancels = any((_rates_without(self.medium, self.units, {name})[name] < 0).any() for name in level)
        return _CANCELLING_TOLERANCE if cancels else _UNSTABLE_TOLERANCE

    @property
    def prediction(self) -> str:
        """The sentence, after a space, that ends a message of failure with linear theory's speed, if there is one."""
        speed = self.theory.speed
        return "" if speed is None else f" Linear theory says that its edge moves at {speed:.6g}."

    def tail_lost(self, spacing: float) -> float:
        """The largest share of what a kernel brings to the leading edge that a strip of such cells leaves out."""
        steepness = self.medium.sign / self.theory.edge_length
        kernels = self.medium.kernels.values()
        return max((kernel.share_beyond(kernel.reach_on(spacing), steepness) for kernel in kernels), default=0.0)

    def ring(self, spacing: float, layout: int) -> Ring:
        return Ring(self.medium, self.units, spacing, layout)

    def suited_to(self, height: float) -> "InvasionSetup | None":
        """The same invasion with a seed or a unit near the height that the front has taken; None if they are so.

        The speed does not depend on the seed, but a front from a tiny one settles slowly. A huge one gives a unit in
        which the front itself is near the tolerance.
        """
        name = self.species
        is_newcomer = not self.ahead.values[name] and self.theory.stability == "unstable"
        if is_newcomer and 0 < _TINY_SEED * abs(self.seed[name]) < height:
            seed = {**self.seed, name: math.copysign(height / 4, self.seed[name])}
            return replace(self, seed=seed, units={**self.units, name: unit_near(height / 4)})
        if self.theory.stability == "stable" and self.units[name] > _HUGE_UNIT * height:
            return replace(self, units={**self.units, name: unit_near(height)})
        return None


def read_invasion(system: System, species: str | None, direction: str | None) -> InvasionSetup:
    """The invasion in a system's [initial]. `species` and `direction` are the user's choices, if any."""
    open_system = unbounded(system)
    sides = read_sides(system)
    open_system = with_repeating_habitat(open_system, sides.axis, system.habitat)
    names = list(open_system.rates)
    seed, background = (dict(zip(names, side.tolist(), strict=True)) for side in (sides.low, sides.high))
    ranges = {name: max(abs(seed[name] - background[name]), NEAR * abs(background[name])) for name in names}
    units = {name: unit_near(ranges[name] or Scales.of(system).sizes[name]) for name in names}

    sign = DIRECTIONS[direction or "right"]
    medium = FrontMedium(open_system, sides.axis, sign)
    ground: Ground = (PeriodicGround if medium.periodic else UniformGround)(system, medium, ranges, units)
    if sides.is_step:
        if sign < 0:
            seed, background = background, seed
        if _is_the_side_invaded(ground, seed, background, ranges, species):
            seed, background = background, seed
            if direction is None:
                ground = ground.turned()

    require_bounded_growth(medium, seed, background)
    ahead = ground.state_ahead(background)
    leader = _leading_species(system, open_system, seed, ahead, ranges)
    absent = _never_present(medium, units, {name for name in names if not (seed[name] or ahead.values[name])})
    if species in absent:
        raise ModelError(f"'{species}' is absent from [initial] and stays so. Follow another species.")
    return InvasionSetup(system, ground, ground.theory(ahead, absent), seed, ahead, units, species or leader)


def _is_the_side_invaded(ground: Ground, side: Values, other: Values, ranges: Values, followed: str | None) -> bool:
    """Whether one side of a step is plainly the one to be invaded.

    It is if it alone is an unstable state of rest. Failing that, between two stable states it is the one without the
    followed species. Failing that, it is if it lacks some species of the other side, and has none that that lacks.
    """
    verdict = ground.stability_near(side)
    other_verdict = ground.stability_near(other)
    if (verdict == "unstable") != (other_verdict == "unstable"):
        return verdict == "unstable"
    species = ground.medium.system.model.species
    lacks, other_lacks = (
        {name for name in species if abs(values[name]) <= NEAR * ranges[name]} for values in (side, other)
    )
    if followed in lacks ^ other_lacks and verdict == other_verdict == "stable":
        return followed in lacks
    return lacks > other_lacks


def _leading_species(system: System, open_system: System, seed: Values, ahead: RestingState, ranges: Values) -> str:
    """The species to follow by default: the first newcomer, or else the first that the seed changes.

    A newcomer's edge leads, and what the residents do follows from it.
    """
    differing = [
        name
        for name in system.model.species
        if abs(seed[name] - ahead.values[name]) > _SAME_STATE * ranges[name] and name not in open_system.history
    ]
    if not differing:
        raise ModelError(
            "the rest of [initial] moves to the state of the seed by itself, so there is nothing to invade. "
            "Let the invader start at exactly 0 away from its seed."
        )
    return next((name for name in differing if not ahead.values[name]), differing[0])


def _never_present(medium: FrontMedium, units: Units, missing: set[str]) -> set[str]:
    """Those of the species that are missing on both sides which the others do not make."""
    while missing:
        made = {name for name, rates in _rates_without(medium, units, missing).items() if rates.any()}
        if not made:
            break
        missing = missing - made
    return missing


def _rates_without(medium: FrontMedium, units: Units, missing: set[str]) -> dict[str, Array]:
    """The rates of some species, and what events set them to, while they are 0 and the rest is random and positive."""
    spacing = medium.fitted(medium.spacing)
    strip = medium.on_strip(range(max(_TRIALS, medium.cells_a_period(spacing))), spacing, layout=0)
    random = np.random.default_rng(0)
    state = {name: unit * random.lognormal(0, 3, strip.shape) * (name not in missing) for name, unit in units.items()}
    times = random.uniform(0, medium.season or 0.0, strip.shape)
    given = strip.given(state) | {TIME: np.floor(times) if strip.discrete else times}
    tables: list[Mapping[str, Expr]] = [strip.rates, *(event.changes for event in strip.events)]

    def sampled(name: str) -> Array:
        values = evaluate([table[name] for table in tables if name in table], strip.inputs, given)
        return np.asarray(np.nan_to_num(np.concatenate([np.ravel(value) for value in values])))

    return {name: sampled(name) for name in missing}
