"""Richardson's extrapolation of a front's speed, to the limit of long time and to the limit of fine cells.

`analysis/dynamics/refinement.py` does a related job for other questions. It asks again on one other grid, and gives
only an error for the answer on the model's own cells. A front has a strip of its own, so here three sizes of cell
show the order of convergence, and the answer is the limit itself.
"""

from dataclasses import dataclass

import numpy as np

from mottle.numerics.arrays import Array

FEWEST_SPANS = 4  # to remove two terms, and still see how the result changes
FEWEST_LEVELS = 3  # to see the order of convergence

_LAG_POWERS = (1, 1.5)  # of 1/t, in the amount by which a pulled front falls short of its final speed
_FASTEST_POWER_LAW = 5  # changes that shrink by a larger factor when the time doubles are dying exponentially
_EARLIER_CHANGE = 8  # two speeds may agree by chance, so the change before them counts too, divided by this
_LEAST_ERROR = 5e-5  # as a share of the speed: what the steps and the sampling may add without a sign of it
_LAG_ERROR = 0.015  # of the lag that was eliminated: what later terms may add, even if two estimates agree by chance
_ORDER_MISFIT = 0.2  # the share by which the changes from level to level may miss an order, and still show it


@dataclass(frozen=True)
class SpeedEstimate:
    value: float
    error: float


def long_time_limit(speeds: list[float]) -> SpeedEstimate:
    """The final speed, from the mean speeds over `FEWEST_SPANS` spans or more, each twice as long and late as the last.

    A pushed or bistable front settles exponentially fast. A pulled one lacks a/t + b/t^1.5 (Ebert and van Saarloos,
    2000), and those terms are eliminated in turn with a and b unknown. The result that has changed least is taken.
    """
    sequence = np.array(speeds[-(FEWEST_SPANS + 1) :])
    estimates = [_last_of(sequence)]
    previous_change, last_change = np.diff(sequence)[-2:]
    monotone = previous_change * last_change > 0
    if monotone and abs(last_change) > abs(previous_change) / _FASTEST_POWER_LAW:
        for power in _LAG_POWERS:
            sequence = _eliminated(sequence, power)
            estimates.append(_last_of(sequence))
    best = min(estimates, key=lambda estimate: estimate.error)
    lag = abs(best.value - speeds[-1])
    return SpeedEstimate(best.value, max(best.error, _LEAST_ERROR * abs(best.value), _LAG_ERROR * lag))


def fine_cell_limit(levels: list[SpeedEstimate]) -> SpeedEstimate:
    """The speed in a continuum, from the last three of its values on cells that are each half the size of the last."""
    speeds = np.array([level.value for level in levels[-FEWEST_LEVELS:]])
    own_error = max(level.error for level in levels[-2:])
    first_change, second_change = np.diff(speeds)
    for order in (2, 1):  # upwind drift is only of first order
        if abs(first_change - 2**order * second_change) < _ORDER_MISFIT * abs(first_change):
            coarse, fine = _eliminated(speeds, order)
            # What remains is of twice that order, so after a second order it is well below the last change.
            remaining = abs(fine - coarse) / (4 if order == 2 else 1)
            return SpeedEstimate(float(fine), float(remaining + own_error))
    # No order shows yet. Assume the second, and allow for a whole change.
    remaining = max(abs(second_change), abs(first_change) / 4)
    return SpeedEstimate(float(_eliminated(speeds, 2)[-1]), float(remaining + own_error))


def _eliminated(sequence: Array, power: float) -> Array:
    """The sequence, one shorter, without an error that shrinks by 2^power from each entry to the next."""
    return np.asarray(sequence[1:] + np.diff(sequence) / (2**power - 1))


def _last_of(sequence: Array) -> SpeedEstimate:
    """The last entry, with an error from the changes that led to it."""
    changes = np.abs(np.diff(sequence))
    error = max(changes[-1], changes[-2] / _EARLIER_CHANGE) if len(changes) > 1 else 2 * changes[-1]
    return SpeedEstimate(float(sequence[-1]), float(error))
