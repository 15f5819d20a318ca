"""The cautions that go with measured exponents, as sentences for an answer's notes."""

from collections.abc import Iterator

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.analysis.dynamics.tangents.simulation import TangentSimulation
from mottle.discrete.system import System
from mottle.errors import counted, listing
from mottle.language.tree import TIME, walk

_LONG_TRANSIENT = 100  # the factors of e by which the leading vector must have grown before the orbit settled
_TRANSIENT_OVER = 0.99  # it ended when this share of that growth was reached
_LOST_IN_ROUNDING = 25  # a decay by more factors of e, over one step of a map or one delay, leaves few digits
_STIFF_RATIO = 1e3  # of the fastest decay to the largest exponent, past which that decay has used up the work


def notes_on_exponents(orbit: TangentOrbit, estimate: ExponentEstimate) -> tuple[str, ...]:
    """All that a user should know of the run and of the model before trusting these exponents."""
    notes = [*estimate.failed_checks, *_on_settling(orbit, estimate), *_on_precision(orbit, estimate)]
    notes += [*orbit.remarks, *_on_model(orbit.plain)]
    if estimate.diverging and _is_uniform_by_chance(orbit.tangents):
        notes.append("All cells are exactly alike on this orbit. Add rand() to the start to see if they would part.")
    return tuple(notes)


def sunk_sentence(species: list[str]) -> str:
    """What to say of species whose trough was too deep to store."""
    return (
        f"A trough of {listing(map(repr, species), 'and')} went too deep for any number to hold, so the orbit is wrong "
        "from then on. Write the equations in logarithms, add a little immigration, or give an earlier --until."
    )


def _on_settling(orbit: TangentOrbit, estimate: ExponentEstimate) -> Iterator[str]:
    """Notes on whether the orbit reached its attractor, and on what it did before."""
    if estimate.on_its_way:
        yield (
            "The orbit is still on its way, or its cycle is as long as this run: some species has not yet gone to and "
            "fro twice. The exponents describe only this span of time. Try a later --until."
        )
    elif estimate.drifting:
        yield "The exponents were still changing, so the orbit may not have reached its attractor. Try a later --until."
    if sunk := orbit.sunk_species(estimate):
        yield sunk_sentence(sunk)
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
    if orbit.left_out:
        total = orbit.sum_of_the_rest(estimate)
        known = "" if total is None else f" Together they are about {total:.3g}."
        yield f"The fastest decay is left out, as it kept the run short: {counted(orbit.left_out, 'exponent')}.{known}"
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


def _is_uniform_by_chance(tangents: TangentSimulation) -> bool:
    """Whether several cells are exactly alike, though nothing holds them so."""
    if tangents.transverse or tangents.base.cells < 2:
        return False
    state = tangents.orbit_state()[:, tangents.base.habitat.ravel()]
    return not np.ptp(state, axis=1).any()
