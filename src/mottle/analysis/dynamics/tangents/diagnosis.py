"""What the measurement of a spectrum needs before it starts, and what must be said about it afterwards."""

from collections.abc import Iterator

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import Estimate
from mottle.analysis.dynamics.tangents.orbit import Orbit
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.system import System
from mottle.errors import ModelError, counted
from mottle.language.tree import TIME, find, walk


def has_random_counts(system: System) -> bool:
    return not depending_on_state(system).isdisjoint(find(system.expressions, "quantile"))


def require_derivative(system: System) -> None:
    if has_random_counts(system):
        raise ModelError(
            "random counts change in whole steps, so they have no derivative, and no Lyapunov exponents. "
            "Replace poisson(m) by m and binomial(n, p) by n*p, and add noise() if it matters."
        )


def behaviour(orbit: Orbit, found: Estimate) -> str:
    """A positive exponent means chaos only on an orbit that goes to and fro, is bounded, and has no absent invader."""
    if not found.diverging:
        return "stable" if found.decided else "neutral"
    times, sizes = np.array(orbit.times[1:]), np.array(orbit.sizes)
    if max(orbit.moves[found.first :]) < 1e-4:
        return "repelling"
    parts = np.array([part.max(axis=0) for part in np.array_split(sizes[times > times[-1] / 4], 3)])
    if (parts[1:] > 3 * parts[:-1]).all(axis=0).any() or not orbit.wanders(found.first):
        return "transient"
    weights = np.abs(orbit.tangents.leading()).max(axis=1)
    absent = ~sizes[found.first :].any(axis=0)
    return "repelling" if (weights[absent] > 1e-8 * weights.max()).any() else "chaotic"


def _has_switch(system: System) -> bool:
    """One that the modeller wrote, and that the state throws. Fluxes have harmless switches of their own."""
    model = system.model
    lines = [*model.equations.values(), *model.named.values(), *model.functions.values()]
    words = {word for line in lines for part in line.formula.tree.parts() for word in (part.text, *part.signs)}
    switches = find(system.rates.values(), "sign", "floor", "mod", "lt", "le")
    return bool(words & {"sign", "floor", "mod", "<", "<=", ">", ">="} and depending_on_state(system) & set(switches))


def notes(orbit: Orbit, found: Estimate) -> Iterator[str]:
    system, nodes = orbit.tangents.base, walk(orbit.tangents.base.rates.values())
    if found.drifting:
        yield "The exponents were still changing, so the orbit may not have reached its attractor. Try a later --until."
    if orbit.short_of:
        yield f"To save time the orbit was not followed to t = {orbit.short_of:g}. Give that as --until to be sure."
    early = orbit.growth[: found.first]
    rising = np.cumsum([0, *(block[0] for block in early)])
    if rising.max() > 100 and not found.diverging:
        last = int(np.argmax(rising > 0.99 * rising.max()))
        yield (
            f"Before it settled, the orbit had a long unstable transient: until about t = {orbit.times[last]:.3g}, "
            f"the largest exponent was {rising[last] / (orbit.times[last] - orbit.times[0]):.3g}."
        )
    fastest = -found.exponents[np.isfinite(found.exponents)].min(initial=0)
    if fastest * (memory := 1 if system.discrete else orbit.tangents.lead) > 25:
        yield f"An exponent under {-25 / memory:.3g} may be -inf but for rounding."
    if orbit.restarts and found.diverging:
        yield (
            f"The orbit stopped exactly on a point that it should leave, after t = {orbit.restarts[0]:g}, and was "
            f"restarted from a nudged state ({counted(len(orbit.restarts), 'time')})."
        )
    top = found.exponents.argmax()
    if not (found.decided or system.discrete) and found.errors[top] < abs(found.exponents[top]) < fastest / 1e3:
        yield "Following the fastest decay kept the run short. A smaller --count gives the largest more precisely."
    if system.noisy:
        yield "These are the exponents of orbits that feel the same noise."
    elif system.model.space.growth:
        yield "The domain grows, so these exponents describe this span of time, not an attractor."
    elif TIME in nodes:
        yield "The equations depend on time, and the exponents are averages over that forcing."
    if not system.discrete and _has_switch(system):
        yield "The rates have a switch. If they jump there, the jump's effect on nearby orbits is left out."
    if system.shape and not orbit.tangents.transverse and found.diverging:
        state = orbit.tangents.orbit()[:, slice(None) if system.inside is None else system.inside.ravel()]
        if state.shape[1] > 1 and not np.ptp(state, axis=1).any():
            yield "All cells are exactly alike on this orbit. Add rand() to the start to see if they would part."
