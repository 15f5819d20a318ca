"""Turing's analysis: whether small waves grow on a uniform state that is stable without space (Turing, 1952).

There are two ways in:

- `predicted_wavelength(model)` gives one number, or None. It refuses no model and warns of nothing, so a question
  that only compares its own result with linear theory, as `pattern` does, needs nothing else.
- `analyse_waves(model)` gives every uniform state with the fastest wave on it. `turing` builds its answer from that.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import Linearisation
from mottle.analysis.dynamics.homogeneous.domain import network_modes
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.peak import Peak, Survey
from mottle.analysis.dynamics.homogeneous.stability import Equilibrium, classified
from mottle.analysis.dynamics.homogeneous.states import UniformStates, distances, uniform_states
from mottle.errors import ModelWarning, MottleError
from mottle.model.model import Model
from mottle.numerics.arrays import ComplexArray, IndexArray


@dataclass(frozen=True)
class StateWaves:
    """A uniform state, the scan of its dispersion relation, and the fastest wave that the space allows on it."""

    state: Equilibrium
    scan: Survey
    fastest: Peak


@dataclass(frozen=True)
class WaveAnalysis:
    """The uniform states of a model, and the waves on those that are stable without space."""

    kinetics: Kinetics
    found: UniformStates
    singular: list[Equilibrium]
    judged: list[tuple[Equilibrium, Survey]]
    stable: list[StateWaves]
    network: tuple[IndexArray, ComplexArray] | None

    @property
    def most_unstable(self) -> StateWaves | None:
        """The stable state on which a wave grows fastest, or the first if none grows. None if no state is stable."""
        return max(self.stable, key=lambda waves: waves.fastest.growth_rate if waves.fastest.grows else 0, default=None)


def predicted_wavelength(model: Model) -> float | None:
    """The wavelength that grows fastest on a stable uniform state, in an unbounded medium.

    It is 0 if the shortest waves are the fastest, and inf if the longest are. It is None if no wave grows, and also
    where the theory gives no length: without a flat grid of cells, or with equations that vary in space or time.
    """
    space = model.space
    if not space.shape or space.network or space.geometry:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        try:
            waves = analyse_waves(model).most_unstable
        except MottleError:
            return None
    if waves is None or not waves.fastest.grows:
        return None
    return math.tau / waves.fastest.wavenumber if waves.fastest.wavenumber else math.inf


def analyse_waves(model: Model) -> WaveAnalysis:
    """Find the uniform states of a model with a flat space or a network, and the fastest wave on each stable one."""
    kinetics = Kinetics(model)
    linear = Linearisation(kinetics)
    found = uniform_states(kinetics)
    network = network_modes(kinetics) if model.space.network else None
    states = classified(linear, found)
    singular = [state for state in states if state.kind == "singular"]
    regular = [state for state in states if state.kind != "singular"]
    regular.sort(key=lambda state: _order_of_interest(state, kinetics))
    judged = [(state, Survey(linear(state.values), state._rounding)) for state in regular]
    stable = [
        StateWaves(state, scan, _fastest_mode(scan, network[1]) if network else scan.peak)
        for state, scan in judged
        if state.stable
    ]
    return WaveAnalysis(kinetics, found, singular, judged, stable, network)


def _order_of_interest(state: Equilibrium, kinetics: Kinetics) -> tuple[bool, float]:
    """A key that puts first the states with every species present, and among those the nearest to [initial]."""
    lacks_species = not all(state.values.values())
    [distance] = distances(kinetics.vector(state.values)[None], kinetics.start)
    return lacks_species, distance


def _fastest_mode(scan: Survey, wavevectors: ComplexArray) -> Peak:
    """The fastest among the modes of a network."""
    if not len(wavevectors):
        return Peak(0.0, np.ones(1), 0j, -math.inf, False)
    return scan.wave(wavevectors[scan.relation.growth(wavevectors).argmax()])
