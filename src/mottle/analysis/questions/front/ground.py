"""The ground on either side of a front: the states in which a medium rests, and what linear theory says of them.

A uniform medium rests in uniform states, which Newton's method finds. A periodic one rests in states that repeat with
it, which are found by running one period.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import WaveLinearisation
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.states import nearest_state
from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.questions.front.edge import LinearTheory
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.analysis.questions.front.periodic_theory import PeriodicTheory
from mottle.analysis.questions.front.ring import PeriodicState, Ring
from mottle.analysis.questions.front.theory import SpreadingTheory
from mottle.analysis.questions.front.units import Units
from mottle.discrete.system import State, System
from mottle.errors import ModelError
from mottle.language.tree import field
from mottle.numerics.arrays import Array
from mottle.numerics.spectrum import Stability, stability

Values = Mapping[str, float]  # of every species, the hidden ones too

# As shares of a species' range.
NEAR = 0.01  # a start this close to a state of rest is meant to be that state
_VANISHED = 1e-9  # a value below this is taken as 0
_TRACE = 1e-6  # in a periodic medium, a start below this is only the tail of the seed
_AT_REST = 1e-4  # a run this close to a uniform state has reached it

_NEUTRAL = 1e-9  # of the fastest rate: a smaller rate of growth or decay counts as 0
_ROUNDING = 1e-13  # of the fastest rate: growth that is slower cannot be told from none
_SECONDS_TO_SETTLE = 2.0  # estimated
_STATES_BETWEEN = 33  # at which growth is sought, on the way from the state ahead to the seed
_EARLIEST_LOOK = 1000  # the most by which the time scale of a front may fall short of that of this growth


@dataclass(frozen=True)
class RestingState:
    """A state in which the ground stays, or which it repeats. The `varying` species have only a mean in `values`."""

    values: dict[str, float]
    varying: frozenset[str] = frozenset()
    start: Values | None = None  # from which it was reached, unless that was near


class Ground(ABC):
    """The states of one medium. `ranges` say how much each species differs in [initial]; it may be by 0."""

    def __init__(self, system: System, medium: FrontMedium, ranges: Values, units: Units) -> None:
        self.medium = medium
        self._system = system
        self._ranges = ranges
        self._units = units

    @abstractmethod
    def state_ahead(self, background: Values) -> RestingState:
        """The state that a background will have reached when the front arrives. It raises ModelError if it has none."""

    @abstractmethod
    def fate(self, start: State, ring: Ring, first: float, seconds: float) -> RestingState | None:
        """The state in which one period comes to rest by itself, if it does. The arguments are as for `Ring.course`."""

    @abstractmethod
    def stability_near(self, values: Values) -> Stability:
        """The stability of the state of rest that one side of a step stands for; neutral if there is none."""

    @abstractmethod
    def theory(self, ahead: RestingState, absent: Collection[str]) -> LinearTheory: ...

    @abstractmethod
    def formation_rate(self, theory: LinearTheory, seed: Values, ahead: Values) -> float:
        """A rate at which a front cannot yet have formed. It is not much faster than that at which one does."""

    def turned(self) -> "Ground":
        """The same ground, for a front that heads the other way."""
        turned = copy.copy(self)
        turned.medium = replace(self.medium, sign=-self.medium.sign)
        return turned

    def state_on(self, ahead: RestingState, ring: Ring) -> PeriodicState:
        """The state ahead on the cells of a ring."""
        cells = self.medium.cells_a_period(ring.spacing)
        fields = {name: np.full(cells, value) for name, value in ahead.values.items()}
        if not ahead.varying:
            return PeriodicState(fields, ahead.values, ahead.varying, time=0.0)
        found = ring.settled(ring.start(ahead.start or ahead.values), self._time, _SECONDS_TO_SETTLE)
        if found is None:
            raise self._restless_error()
        fields |= {name: found.fields[name] for name in ahead.varying}
        return PeriodicState(fields, ahead.values, ahead.varying, found.time)

    @cached_property
    def _time(self) -> float:
        return Scales.of(self._system).time

    @property
    def _ring(self) -> Ring:
        return Ring(self.medium, self._units, self.medium.fitted(self.medium.spacing))

    def _restless_error(self) -> ModelError:
        if self.medium.season:
            fault, remedy = "comes to repeat with the seasons", "See where it goes with 'mottle floquet'"
        elif self.medium.habitat:
            fault, remedy = "comes to rest", "Start it at a state from 'mottle steady'"
        else:
            fault, remedy = "comes to rest", "Start it at a uniform state from 'mottle equilibria'"
        return ModelError(
            f"the state ahead of the front never {fault}, so the front has no one speed. "
            f"{remedy}, or use 'mottle run' to watch it spread."
        )


class UniformGround(Ground):
    """For a medium that is the same at all places and times."""

    def __init__(self, system: System, medium: FrontMedium, ranges: Values, units: Units) -> None:
        super().__init__(system, medium, ranges, units)
        self.kinetics = Kinetics(system.model)
        self._linearisation = WaveLinearisation(self.kinetics)

    def state_ahead(self, background: Values) -> RestingState:
        state = self.state_near(self.kinetics.vector(background), self.kinetics.vector(self._ranges), NEAR)
        if state is not None:
            return RestingState(self._with_hidden_species(state))
        found = self.fate(self._ring.start(background), self._ring, self._time, _SECONDS_TO_SETTLE)
        if found is None:
            raise self._restless_error()
        return RestingState(found.values, start=background)

    def fate(self, start: State, ring: Ring, first: float, seconds: float) -> RestingState | None:
        """It has come to rest once it is found at the same uniform state twice."""
        previous_values = np.array([start[name][0] for name in self.kinetics.species])
        sizes = np.maximum(self.kinetics.vector(ring.units), np.abs(previous_values))
        previous = None
        for fields in ring.course(start, first, seconds):
            values = np.array([fields[name][0] for name in self.kinetics.species])
            ranges = np.maximum(sizes, np.abs(values))
            has_slowed = (np.abs(values - previous_values) <= NEAR * ranges).all()
            state = self.state_near(values, ranges, _AT_REST) if has_slowed else None
            if state is not None and previous is not None and np.allclose(state, previous, rtol=_AT_REST, atol=0):
                return RestingState(self._with_hidden_species(state))
            previous, previous_values = state, values
        return None

    def state_near(self, values: Array, ranges: Array, within: float) -> Array | None:
        """The uniform state from which the model's own species differ by at most a share of their ranges, if any."""
        # Where states form a line, the last trace of an epidemic would send Newton's method along it.
        state = nearest_state(self.kinetics, np.where(np.abs(values) < _VANISHED * ranges, 0, values))
        return state if state is not None and (np.abs(state - values) <= within * ranges).all() else None

    def stability_near(self, values: Values) -> Stability:
        state = self.state_near(self.kinetics.vector(values), self.kinetics.vector(self._ranges), NEAR)
        return "neutral" if state is None else self.stability_of(state)

    def stability_of(self, state: Array) -> Stability:
        """The stability of a uniform state, without space."""
        relation = self._linearisation.about(state)
        eigenvalues = relation.eigenvalues()[: len(relation.names)]
        fastest = 1.0 if relation.discrete else np.abs(eigenvalues[np.isfinite(eigenvalues)]).max(initial=0)
        return stability(relation.rate(eigenvalues[0]), _NEUTRAL * fastest)

    def theory(self, ahead: RestingState, absent: Collection[str]) -> LinearTheory:
        return SpreadingTheory(self._linearisation.about(ahead.values), self.medium, absent)

    def formation_rate(self, theory: LinearTheory, seed: Values, ahead: Values) -> float:
        """The fastest rate of a stable state may be that of a side reaction, far quicker than what moves the front."""
        start, end = self.kinetics.vector(ahead), self.kinetics.vector(seed)
        rate = theory.formation_rate or self._rate_of_change(start + (end - start) / 4, np.abs(end - start))
        if theory.stability == "unstable":
            return rate
        between = np.linspace(start, end, _STATES_BETWEEN)
        growth = self._linearisation.about(between).growth()
        fastest_growth = float(growth[np.isfinite(growth)].max(initial=0))
        return min(rate, _EARLIEST_LOOK * fastest_growth) if fastest_growth > _ROUNDING * rate else rate

    def _rate_of_change(self, state: Array, jumps: Array) -> float:
        """The fastest that a species changes at a state, as a share of its jump."""
        change = self.kinetics(state) - state if self.kinetics.discrete else self.kinetics(state)
        return float(np.max(np.abs(change[jumps > 0]) / jumps[jumps > 0], initial=0))

    def _with_hidden_species(self, state: Array) -> dict[str, float]:
        """A uniform state by name, with the values at which the hidden species then rest."""
        names = list(self.medium.system.rates)
        resting = self.kinetics.at_rest([self.kinetics.flattened(field(name)) for name in names])
        return dict(zip(names, self.kinetics.evaluate(resting, state).tolist(), strict=True))


class PeriodicGround(Ground):
    """For a habitat that repeats, or seasons, or both."""

    def state_ahead(self, background: Values) -> RestingState:
        start = self._without_traces(background)
        found = self.fate(self._ring.start(start), self._ring, self._time, _SECONDS_TO_SETTLE)
        if found is None:
            raise self._restless_error()
        is_near = all(abs(found.values[name] - start[name]) <= NEAR * self._ranges[name] for name in start)
        return RestingState(found.values, found.varying, None if is_near and not found.varying else start)

    def fate(self, start: State, ring: Ring, first: float, seconds: float) -> RestingState | None:
        found = ring.settled(start, first, seconds)
        return RestingState(found.means, found.varying) if found else None

    def stability_near(self, values: Values) -> Stability:
        """A side stands for the state that it settles to, if that holds the same species."""
        start = self._without_traces(values)
        found = self.fate(self._ring.start(start), self._ring, self._time, _SECONDS_TO_SETTLE / 10)
        if found is None or any(bool(found.values[name]) != bool(start[name]) for name in start):
            return "neutral"
        return self.theory(RestingState(found.values, found.varying, start), absent=()).stability

    def theory(self, ahead: RestingState, absent: Collection[str]) -> LinearTheory:
        return PeriodicTheory(self.medium, self._units, lambda ring: self.state_on(ahead, ring), absent)

    def formation_rate(self, theory: LinearTheory, seed: Values, ahead: Values) -> float:
        return theory.formation_rate or 1 / self._time

    def _without_traces(self, values: Values) -> dict[str, float]:
        """The values, with 0 for each that is so near to it that it is the tail of a seed."""
        return {name: 0.0 if abs(value) <= _TRACE * self._ranges[name] else value for name, value in values.items()}
