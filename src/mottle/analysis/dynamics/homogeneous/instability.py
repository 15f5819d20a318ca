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

from mottle.analysis.dynamics.homogeneous.dispersion import WaveLinearisation
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.modes import DomainModes, network_modes
from mottle.analysis.dynamics.homogeneous.scan import DispersionScan, Wave
from mottle.analysis.dynamics.homogeneous.stability import Equilibrium, classify
from mottle.analysis.dynamics.homogeneous.states import UniformStates, distances, uniform_states
from mottle.errors import ModelWarning, MottleError
from mottle.model.model import Model
from mottle.numerics.arrays import InexactArray

_SAME_RATE = 1e-9  # on states that mirror each other, rates differ by rounding, which must not choose between them


@dataclass(frozen=True)
class StateWaves:
    """A uniform state, the scan of its dispersion relation, and the fastest wave that the space allows on it."""

    state: Equilibrium
    scan: DispersionScan
    fastest: Wave


@dataclass(frozen=True)
class WaveAnalysis:
    """The uniform states of a model, and the waves on those that are stable without space."""

    kinetics: Kinetics
    found: UniformStates
    singular: list[Equilibrium]  # the states at which the equations have no slope, so that waves cannot be judged
    judged: list[tuple[Equilibrium, DispersionScan]]  # all the others, in order of interest
    stable: list[StateWaves]  # those of `judged` that are stable or neutral without space
    network: DomainModes | None  # the modes, if the space is a network

    @property
    def most_unstable(self) -> StateWaves | None:
        """The stable state on which a wave grows fastest, or the first if none grows. None if no state is stable."""
        rates = [waves.fastest.growth_rate if waves.fastest.grows else 0.0 for waves in self.stable]
        level = (1 - _SAME_RATE) * max(rates, default=0.0)
        return next((waves for waves, rate in zip(self.stable, rates, strict=True) if rate >= level), None)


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
    return waves.fastest.wavelength


def analyse_waves(model: Model) -> WaveAnalysis:
    """Find the uniform states of a model with a flat space or a network, and the fastest wave on each stable one."""
    kinetics = Kinetics(model)
    linearisation = WaveLinearisation(kinetics)
    found = uniform_states(kinetics)
    network = network_modes(kinetics) if model.space.network else None
    states = [classify(linearisation, found, state, dimension=0) for state in found.isolated]
    states += [classify(linearisation, found, family.members[0], family.dimension) for family in found.families]
    singular = [state for state in states if state.kind == "singular"]
    regular = [state for state in states if state.kind != "singular"]
    regular.sort(key=lambda state: _order_of_interest(state, kinetics))
    judged = [(state, DispersionScan(linearisation.about(state.values), state.rate_error)) for state in regular]
    stable = [
        StateWaves(state, scan, _fastest_mode(scan, network.wavevectors) if network else scan.fastest)
        for state, scan in judged
        if state.stable
    ]
    return WaveAnalysis(kinetics, found, singular, judged, stable, network)


def _order_of_interest(state: Equilibrium, kinetics: Kinetics) -> tuple[bool, float]:
    """A key that puts first the states with every species present, and among those the nearest to [initial]."""
    lacks_species = not all(state.values.values())
    [distance] = distances(kinetics, kinetics.vector(state.values)[None])
    return lacks_species, distance


def _fastest_mode(scan: DispersionScan, wavevectors: InexactArray) -> Wave:
    """The fastest among the modes of a network. With one node there is none, and nothing grows."""
    if not len(wavevectors):
        return Wave(0.0, np.ones(1), 0j, -math.inf, grows=False)
    return scan.wave(wavevectors[scan.relation.growth(wavevectors).argmax()])
