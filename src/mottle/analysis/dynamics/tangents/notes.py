"""The cautions that go with measured exponents, as sentences for an answer's notes."""

from collections.abc import Iterator

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.analysis.dynamics.tangents.simulation import TangentSimulation
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.system import System
from mottle.errors import counted
from mottle.language.tree import TIME, find, walk

_LONG_TRANSIENT = 100  # the factors of e by which the leading vector must have grown before the orbit settled
_TRANSIENT_OVER = 0.99  # it ended when this share of that growth was reached
_LOST_IN_ROUNDING = 25  # a decay by more factors of e, over one step of a map or one delay, leaves few digits
_STIFF_RATIO = 1e3  # of the fastest decay to the largest exponent, past which that decay has used up the work

_SWITCHES_AS_WRITTEN = {"sign", "floor", "mod", "<", "<=", ">", ">="}
_SWITCH_NODES = ("sign", "floor", "mod", "lt", "le")


def notes_on_exponents(orbit: TangentOrbit, estimate: ExponentEstimate) -> tuple[str, ...]:
    """All that a user should know of the run and of the model before trusting these exponents."""
    notes = [*_on_settling(orbit, estimate), *_on_precision(orbit, estimate), *_on_model(orbit.tangents.base)]
    if estimate.diverging and _is_uniform_by_chance(orbit.tangents):
        notes.append("All cells are exactly alike on this orbit. Add rand() to the start to see if they would part.")
    return tuple(notes)


def _on_settling(orbit: TangentOrbit, estimate: ExponentEstimate) -> Iterator[str]:
    """Notes on whether the orbit reached its attractor, and on what it did before."""
    if estimate.drifting:
        yield "The exponents were still changing, so the orbit may not have reached its attractor. Try a later --until."
    if orbit.short_of:
        yield f"To save time the orbit was not followed to t = {orbit.short_of:g}. Give that as --until to be sure."
    early_growth = np.cumsum([0, *(block[0] for block in orbit.growth[: estimate.first_block])])
    if early_growth.max() > _LONG_TRANSIENT and not estimate.diverging:
        last = int(np.argmax(early_growth > _TRANSIENT_OVER * early_growth.max()))
        exponent = early_growth[last] / (orbit.times[last] - orbit.times[0])
        yield (
            f"Before it settled, the orbit had a long unstable transient: until about t = {orbit.times[last]:.3g}, "
            f"the largest exponent was {exponent:.3g}."
        )


def _on_precision(orbit: TangentOrbit, estimate: ExponentEstimate) -> Iterator[str]:
    """Notes on what rounding, or the limit on work, did to the exponents."""
    discrete = orbit.tangents.base.discrete
    fastest_decay = -estimate.exponents[np.isfinite(estimate.exponents)].min(initial=0)
    memory = 1 if discrete else orbit.tangents.longest_delay
    if fastest_decay * memory > _LOST_IN_ROUNDING:
        yield f"An exponent under {-_LOST_IN_ROUNDING / memory:.3g} may be -inf but for rounding."
    restarts = orbit.traps.restarts
    if restarts and estimate.diverging:
        yield (
            f"The orbit stopped exactly on a point that it should leave, after t = {restarts[0]:g}, and was "
            f"restarted from a nudged state ({counted(len(restarts), 'time')})."
        )
    is_dwarfed = estimate.error_of_largest < abs(estimate.largest) < fastest_decay / _STIFF_RATIO
    if is_dwarfed and not estimate.decided and not discrete:
        yield "Following the fastest decay kept the run short. A smaller --count gives the largest more precisely."


def _on_model(system: System) -> Iterator[str]:
    """Notes on the features of a model that change what its exponents mean."""
    if system.noisy:
        yield "These are the exponents of orbits that feel the same noise."
    elif system.model.space.growth:
        yield "The domain grows, so these exponents describe this span of time, not an attractor."
    elif TIME in walk(system.rates.values()):
        yield "The equations depend on time, and the exponents are averages over that forcing."
    if not system.discrete and _has_switch(system):
        yield "The rates have a switch. If they jump there, the jump's effect on nearby orbits is left out."


def _has_switch(system: System) -> bool:
    """Whether the rates have a switch that the state throws, and that the modeller wrote.

    The model's text is searched too, since fluxes have harmless switches of their own.
    """
    model = system.model
    lines = [*model.equations.values(), *model.named.values(), *model.functions.values()]
    words = {word for line in lines for part in line.formula.tree.parts() for word in (part.text, *part.signs)}
    if words.isdisjoint(_SWITCHES_AS_WRITTEN):
        return False
    return not depending_on_state(system).isdisjoint(find(system.rates.values(), *_SWITCH_NODES))


def _is_uniform_by_chance(tangents: TangentSimulation) -> bool:
    """Whether several cells are exactly alike, though nothing holds them so."""
    if tangents.transverse or tangents.base.cells < 2:
        return False
    state = tangents.orbit_state()[:, tangents.base.habitat.ravel()]
    return not np.ptp(state, axis=1).any()
