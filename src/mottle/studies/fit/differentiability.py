"""Which parameters the forward sensitivities cannot follow, so that their slopes must be taken by differences.

Some show in the structure of the system, and the others only when a slope is held against a difference. Each is noted,
with its reason, in the `differences` of the fit's statistics.
"""

import numpy as np

from mottle.discrete.saltation import obstacle
from mottle.discrete.system import System
from mottle.errors import MottleError
from mottle.language.tree import TIME, find, walk
from mottle.numerics.arrays import Array
from mottle.studies.fit.interpolation import fractional_indices
from mottle.studies.fit.misfit import Misfit
from mottle.studies.fit.observations import Observations

MOVES_CELLS = "it moves the cells under the data's places"

_NUDGE = 1e-6  # the step in position that shows what a parameter changes
_AGREEMENT = 2e-3  # a slope may differ from a difference by this share, besides the noise
# The noise in a difference is taken as this, times the tolerance to the power 2/3, times the size of the predictions.
_DIFFERENCE_NOISE = 300
_SHORTER_STEP = 0.3  # that of a second difference, as a share of the first's
_STEADY = 0.25  # a difference is believed if the second lies within this share of its size and of its gap to the slope
_LEAST_SIZE = 12  # a difference counts as at least this many times its noise, so that one of 0 can be believed


def note_structural_obstacles(misfit: Misfit, position: Array) -> None:
    """Nudge each parameter, and note those that move something which has no derivative in the stencils."""
    system = misfit.system(position)
    low, high = misfit.parameters.bounds
    for n, direction in enumerate(np.eye(len(position))):
        inward = 1 if high[n] - position[n] > position[n] - low[n] else -1
        nudged = misfit.system(position + _NUDGE * min(high[n] - low[n], 1) * inward * direction)
        if reason := _structural_obstacle(system, nudged, misfit.data):
            misfit.statistics.differences[n] = reason


def _structural_obstacle(system: System, nudged: System, data: Observations) -> str | None:
    """Why sensitivities cannot follow the change from a system to the nudged one; None if they can."""
    changed = {name for name, value in system.inputs.scalars.items() if nudged.inputs.scalars.get(name) != value}
    if find(system.saved.values(), "peak"):
        return "a peak is observed"
    if [event.timing for event in system.events] != [event.timing for event in nudged.events]:
        return "it sets the time of an event"
    if found := obstacle(system):
        return f"it may move a triggered event, in a model with {found}"
    if system.triggers and not system.discrete and find(system.saved.values(), "sofar"):
        return "it may move a triggered event, across which a total over time is observed"
    kernels = [expr.data for expr in find(system.expressions, "convolve")]
    if any(leaf.data in changed for kernel in kernels for leaf in kernel.scalars):
        return "it shapes a kernel"
    if not np.array_equal(fractional_indices(system, data), fractional_indices(nudged, data), equal_nan=True):
        return MOVES_CELLS
    if not system.discrete and _times_a_switch(system, changed):
        return "it sets the time of a switch"
    return None


def _times_a_switch(system: System, inputs: set[str]) -> bool:
    """Whether one of these inputs has a part in a jump of the rates in time, such as t > T."""
    for switch in find(system.rates.values(), "lt", "le", "floor", "sign"):
        parts = walk([switch])
        if switch.uniform and TIME in parts and any(part.op == "scalar" and part.data in inputs for part in parts):
            return True
    return False


def verify_slopes(misfit: Misfit, position: Array) -> bool:
    """Hold the exact slopes against differences, and note those that fail. False if a wrong one has been in use."""
    differences = misfit.statistics.differences
    exact = [n for n in range(len(position)) if n not in differences]
    try:
        predicted = misfit.predict(position)[:, 0]
    except MottleError:
        return True
    try:
        slopes = list(misfit.predict(position, exact).T[1:]) if exact else []
    except MottleError:
        differences.update(dict.fromkeys(exact, "a derivative of the equations is not finite"))
        return True  # every trial that met this has fallen back already
    if misfit.model.discrete:
        return True  # in a map, the slope of the active branch is the true one
    size = max(float(np.linalg.norm(predicted)), float(np.linalg.norm(misfit.data.values)))
    noise = _DIFFERENCE_NOISE * misfit.tolerance ** (2 / 3) * size
    wrong = [n for n, slope in zip(exact, slopes, strict=True) if _is_wrong(misfit, position, n, slope, noise)]
    differences.update(dict.fromkeys(wrong, "the linearised model misses part of its effect, as at a jump in a rate"))
    return not wrong


def _is_wrong(misfit: Misfit, position: Array, n: int, slope: Array, noise: float) -> bool:
    """Whether differences contradict a slope. Two that disagree with each other, as in chaos, say nothing."""
    try:
        difference = misfit.difference(position, n)
        gap = np.linalg.norm(difference - slope)
        if gap <= _AGREEMENT * np.linalg.norm(slope) + noise:
            return False
        disagreement = np.linalg.norm(difference - misfit.difference(position, n, _SHORTER_STEP))
    except MottleError:
        return False
    return bool(disagreement < _STEADY * min(gap, np.linalg.norm(difference) + _LEAST_SIZE * noise))
