"""Newton's method for a state that comes back to itself."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.flow import Extent, Passage
from mottle.errors import SolverError
from mottle.numerics.arrays import Array

_MOST_STEPS, _MOST_HALVINGS = 25, 7
_SINGULAR = 1e-8


@dataclass(frozen=True)
class Orbit:
    """`free` says that the period was an unknown. `residual` is the gap left after a period, in units of `scale`."""

    state: Array
    period: float
    free: bool
    extent: Extent
    scale: Array
    residual: float


def scale_of(passage: Passage, state: Array, extent: Extent, seen: Array) -> Array:
    """The size by which each species is judged. `seen` is the largest that it has been, which serves if it is gone.

    One that stays positive is judged by its value now, so that the trough between two outbreaks keeps its digits.
    """
    now, seen = passage.sizes(state), np.maximum(seen, extent.size)
    size = np.where(extent.low > 0, np.maximum(now, 1e-100 * extent.size), extent.size)
    # What swings about 0 by no more than the rounding of the others, like the speed of a pendulum at rest, has no size.
    sizeless = (extent.low <= 0) & (seen <= 1e-13 * seen.max())
    return np.where(sizeless, seen.max() or 1.0, np.where(extent.size > 1e-12 * seen, size, seen))


def shoot(passage: Passage, guess: Array, period: float, free: bool, seen: Array) -> Orbit | None:
    """The periodic orbit near a guess, or None. With `free`, the period is a guess too."""
    try:
        with np.errstate(all="ignore"):
            before = passage.survey(guess, period)[1]
            passage.scale, seen = scale_of(passage, guess, before, seen), np.maximum(seen, before.size)
            passage.check_switches(guess, period, before)
            found = _newton(passage, Orbit(guess, period, free, before, passage.scale, math.inf))
            if found is None:
                return None
            # Newton leaves a species that dies out at some 1e-20, where the answer is 0.
            gone = passage.coordinates.spread(found.extent.size < 1e-7 * seen)
            if gone.any():
                state = np.where(gone, 0.0, found.state)
                after, extent = passage.survey(state, found.period)
                found = found if after[gone].any() else replace(found, state=state, extent=extent)
            passage.scale = scale_of(passage, found.state, found.extent, seen)
            return _newton(passage, replace(found, scale=passage.scale))
    except (SolverError, np.linalg.LinAlgError):  # a poor guess may blow up
        return None


def _newton(passage: Passage, first: Orbit) -> Orbit | None:
    weights = passage.weights
    goal = max(10 * passage.tolerance, passage.coordinates.roughness(first.state / weights) * 1e-3)

    def attempt(state: Array, period: float) -> tuple[Array, Orbit]:
        gap = (passage.carry(state, period) - state) / weights
        return gap, replace(first, state=state, period=period, residual=float(np.abs(gap).max()))

    gap, orbit = attempt(first.state, first.period)
    for _ in range(_MOST_STEPS):
        if orbit.residual <= goal:
            break
        step = _step(passage, orbit, gap)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            period = orbit.period * (1 + share * step[-1] * orbit.free)
            with suppress(SolverError):
                if 0.5 < period / first.period < 2:
                    new_gap, new = attempt(orbit.state + share * step[: passage.size] * weights, period)
                    if np.linalg.norm(new_gap) < (1 - share / 4) * np.linalg.norm(gap):
                        gap, orbit = new_gap, new
                        break
        else:
            break
    # An unstable orbit magnifies the integrator's own error, and the gap cannot be closed further than that.
    if not orbit.residual <= max(1e3 * goal, 1e-9):
        return None
    return orbit if orbit.state is first.state else replace(orbit, extent=passage.survey(orbit.state, orbit.period)[1])


def _step(passage: Passage, orbit: Orbit, gap: Array) -> Array:
    """Solve (M - I) step = -gap. For a free cycle the step keeps across the flow, and ends with that of log(period)."""
    state, period, size = orbit.state, orbit.period, passage.size
    # A species that is absent stays out of it. It may be able to invade so fast that rounding would bring it in.
    present = np.append(passage.coordinates.spread(orbit.extent.size) > 0, [True] * orbit.free).astype(bool)
    if orbit.free:
        across, along = (
            period * passage.coordinates.velocity(end) / passage.weights
            for end in (state, state + gap * passage.weights)
        )
        across, gap = across / np.linalg.norm(across), np.append(gap, 0)

    def response(step: Array) -> Array:
        moved = passage.push(state, (step * present)[:size], period) - step[:size]
        return np.append(moved + along * step[-1], across @ step[:size]) if orbit.free else moved

    if not passage.dense:
        from scipy.sparse.linalg import LinearOperator, gmres

        operator = LinearOperator((len(gap), len(gap)), response, dtype=float)
        enough = passage.tolerance * np.linalg.norm(gap) / orbit.residual
        return np.asarray(present * gmres(operator, -gap, rtol=1e-4, atol=enough, restart=80, maxiter=2)[0])
    matrix = np.transpose([response(unit) for unit in np.eye(len(gap))])
    left, strengths, _ = np.linalg.svd(matrix)
    # A conserved quantity, such as the total of S, I and R, makes the matrix singular. The step must keep it.
    kept = left[:, strengths < (1e-4 if passage.by_differences else _SINGULAR)].T
    kept[:, size:] = 0
    step = np.linalg.lstsq(np.vstack([matrix, kept]), np.append(-gap, np.zeros(len(kept))), rcond=1e-14)[0]
    return np.asarray(present * step)
