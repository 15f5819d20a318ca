"""Which unknowns the linearised model cannot follow, so that their slopes must be taken by differences."""

import numpy as np

from mottle.discrete.saltation import obstacle
from mottle.discrete.system import System
from mottle.errors import MottleError
from mottle.language.tree import TIME, find, walk
from mottle.numerics.arrays import Array
from mottle.studies.fit.misfit import Misfit
from mottle.studies.fit.places import in_cells

MOVES_CELLS = "it moves the cells under the data's places"
_AGREEMENT = 2e-3


def note_structure(misfit: Misfit, position: Array) -> None:
    """Nudge each unknown, and see whether it moves something that has no derivative in the stencils."""
    system, (low, high) = misfit.system(position), misfit.unknowns.bounds
    for n, direction in enumerate(np.eye(len(position))):
        inward = 1 if high[n] - position[n] > position[n] - low[n] else -1
        nudged = misfit.system(position + 1e-6 * min(high[n] - low[n], 1) * inward * direction)
        if reason := _moved(misfit, system, nudged):
            misfit.ledger.differences[n] = reason


def _moved(misfit: Misfit, system: System, nudged: System) -> str | None:
    changed = {name for name, value in system.inputs.scalars.items() if nudged.inputs.scalars.get(name) != value}
    if find(system.saved.values(), "peak"):
        return "a peak is observed"
    if [event.timing for event in system.events] != [event.timing for event in nudged.events]:
        return "it sets the time of an event"
    if found := obstacle(system):
        return f"it may move a triggered event, in a model with {found}"
    if system.triggers and not system.discrete and find(system.saved.values(), "sofar"):
        return "it may move a triggered event, across which a total over time is observed"
    if any(leaf.data in changed for e in find(system.expressions, "convolve") for leaf in e.data.scalars):
        return "it shapes a kernel"
    if not np.array_equal(in_cells(system, misfit.data), in_cells(nudged, misfit.data), equal_nan=True):
        return MOVES_CELLS
    for switch in [] if system.discrete else find(system.rates.values(), "lt", "le", "floor", "sign"):
        parts = walk([switch])
        if switch.uniform and TIME in parts and any(e.op == "scalar" and e.data in changed for e in parts):
            return "it sets the time of a switch"
    return None


def check_slopes(misfit: Misfit, position: Array) -> bool:
    """Hold the exact slopes against differences. False if one proved wrong, and is now left to differences."""
    differences = misfit.ledger.differences
    exact = [n for n in range(len(position)) if n not in differences]
    try:
        predicted = misfit.predict(position, [])[:, 0]
    except MottleError:
        return True
    try:
        slopes = list(misfit.predict(position, exact).T[1:]) if exact else []
    except MottleError:
        differences.update(dict.fromkeys(exact, "a derivative of the equations is not finite"))
        return True  # every trial that met this has fallen back already
    if misfit.model.discrete:
        return True  # in a map, the slope of the active branch is the true one
    noise = 300 * misfit.tolerance ** (2 / 3) * max(np.linalg.norm(predicted), np.linalg.norm(misfit.data.values))
    wrong = [n for n, slope in zip(exact, slopes, strict=True) if _differs(misfit, position, n, slope, float(noise))]
    differences.update(dict.fromkeys(wrong, "the linearised model misses part of its effect, as at a jump in a rate"))
    return not wrong


def _differs(misfit: Misfit, position: Array, n: int, slope: Array, noise: float) -> bool:
    try:
        first = misfit.difference(position, n)
        gap = np.linalg.norm(first - slope)
        if gap <= _AGREEMENT * np.linalg.norm(slope) + noise:
            return False
        # Differences that disagree with each other, as in chaos, say nothing against the exact slope.
        wobble = np.linalg.norm(first - misfit.difference(position, n, 0.3))
        return bool(wobble < min(gap, np.linalg.norm(first) + 12 * noise) / 4)
    except MottleError:
        return False
