"""The synchronous state of identical cells, and its transverse exponent (Pecora and Carroll, 1998)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.tangents.diagnosis import has_random_counts, notes
from mottle.analysis.dynamics.tangents.measure import measure
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import MASK, STEP, STEPS, masked
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.language.tree import ONE, TIME, field, walk
from mottle.numerics.arrays import Array

_TRIALS, _TIMES = 4, 64


@dataclass(frozen=True)
class Transverse:
    """`stability` is "stable", "neutral" or "unstable"; without an exponent it is None, and `notes` say why."""

    exponent: float | None = None
    error: float | None = None
    stability: str | None = None
    notes: tuple[str, ...] = ()


def transverse(system: System, state: Mapping[str, Array], until: float, threads: int | None) -> Transverse:
    """The largest exponent among changes that differ between cells, on the uniform orbit that starts like one cell."""
    inside = system.habitat
    if not _cells_are_alike(system, state, inside, until):
        reason = "The cells differ, in their parameters, links, edges or noise, so there is no transverse exponent."
        return Transverse(notes=(reason,))
    if has_random_counts(system):
        return Transverse(notes=("Random counts have no derivative, so there is no transverse exponent.",))
    if system.triggers and not system.discrete:
        reason = "Cells in step meet an event with 'when' at once, where the least change decides which is first"
        return Transverse(notes=(f"{reason}. So there is no transverse exponent.",))
    inputs, mask = system.inputs, ONE if system.inside is None else MASK
    start = {name: masked(inputs.add(f"#uniform {name}", state[name][inside][0]), mask) for name in system.rates}
    uniform = replace(system, history=start)
    try:
        orbit, found = measure(uniform, 1, None, threads, transverse=True)
    except SolverError as error:
        return Transverse(notes=(f"There is no transverse exponent. With all cells alike, {error}",))
    stability = "unstable" if found.diverging else "stable" if found.decided else "neutral"
    return Transverse(float(found.exponents[0]), float(found.errors[0]), stability, tuple(notes(orbit, found)))


def _cells_are_alike(system: System, state: Mapping[str, Array], inside: NDArray[np.bool_], until: float) -> bool:
    """Whether a uniform state stays uniform: tried at random states of the run's size, all through the run."""
    random = np.random.default_rng(0)
    sizes = {name: max(np.abs(state[name]).max(), np.abs(system.initial(name)).max()) or 1.0 for name in system.rates}
    timed = TIME in walk(system.expressions)
    times = np.union1d(np.linspace(0, until, _TIMES), random.uniform(0, until, _TIMES)) if timed else np.zeros(_TRIALS)
    for time in np.round(times) if system.discrete else times:
        trial = {name: size * random.uniform(0.1, 1) * inside for name, size in sizes.items()}
        given = system.given(trial, time) | {STEP: system.model.run.dt or 1.0, STEPS: 1.0}
        given |= {past: trial[past.data] * random.uniform(0.5, 1) for past in system.delays}
        # Transport that cancels leaves rounding of the size of its own terms, which one raised cell reveals.
        raised = np.ones(system.shape)
        raised.flat[np.argmax(inside)] = 1.001
        bumped = given | {field(name): values * raised for name, values in trial.items()}
        for flat, bump in zip(*(evaluate(system.expressions, system.inputs, g) for g in (given, bumped)), strict=True):
            flat, bump = (np.nan_to_num(np.broadcast_to(values, system.shape)[inside]) for values in (flat, bump))
            if np.ptp(flat) > 1e-12 * np.abs(flat).max() + 1e-9 * np.ptp(bump):
                return False
    return True
