"""Reading a front's height, width and position from its profile.

A profile is one species' departure from the state ahead, in each cell of a strip. The front heads for higher cells,
and `origin` is the cell at which it started. All lengths here are in cells.
"""

import numpy as np

from mottle.numerics.arrays import Array

_FOOT = 1e-3  # of the profile's largest value: the front's foot is the last cell that reaches this
_LEADING_CELLS = 32  # the fewest behind the foot in which the height is sought
_FALLING = 1e-4  # of the value at the foot: the least drop from cell to cell in a profile that only falls
THRESHOLD = 0.1  # of the front's height: the level whose crossing marks its position

# Of that level. A cell that holds less counts for nothing in the position, and one that holds more counts in full.
_FAINTEST = 1e-9
_FULLEST = 10


def front_height(profile: Array, origin: int) -> float:
    """The largest value in the leading half of the ground won. What the start has left behind may be far taller."""
    size = np.abs(profile)
    foot = int(np.flatnonzero(size >= _FOOT * size.max())[-1])
    halfway = (foot + origin) // 2
    leading = float(size[min(halfway, max(foot - _LEADING_CELLS, 0)) :].max())
    # A front that has hardly moved has only its tail out there, so then the ground of the seed counts too.
    only_falls = np.all(np.diff(size[min(halfway, foot) : foot + 1]) < -_FALLING * size[foot])
    if only_falls or foot < origin + _LEADING_CELLS:
        return max(leading, float(size[: origin + 1].max()))
    return leading


def front_width(profile: Array, origin: int) -> float:
    """The front's height over the steepest slope of its leading edge; the whole strip if that edge is flat."""
    height = front_height(profile, origin)
    half_height = int(np.flatnonzero(np.abs(profile) >= height / 2)[-1])
    steepest = np.abs(np.diff(profile[max(half_height - 1, 0) :])).max(initial=0)
    return float(height / steepest) if steepest else float(len(profile))


def front_positions(profiles: Array, height: float, period: int) -> Array:
    """For each row of profiles, the number of cells behind the foremost rise.

    A cell counts if it, or any cell ahead of it, is above a threshold. The threshold is soft, so that the position
    glides from cell to cell and does not hop. A habitat that repeats after `period` cells multiplies the leading edge
    by a pattern, which the geometric mean over a period takes out.
    """
    sizes = np.abs(profiles) / (THRESHOLD * height)
    last = np.flatnonzero(sizes.max(axis=0) > _FAINTEST).max(initial=0) + period  # no cell beyond it would count
    envelope = np.maximum.accumulate(sizes[:, last::-1], axis=1).clip(_FAINTEST, _FULLEST)
    if period > 1:
        sums = np.cumsum(np.log(envelope), axis=1)
        envelope = np.exp((sums[:, period:] - sums[:, :-period]) / period)
    shares = -np.expm1(-(envelope**2))
    return np.asarray(shares.sum(axis=1) + (period - 1) / 2)


def mean_speed(times: Array, positions: Array) -> float:
    """The slope of a straight fit. Its weights fade at both ends, so that the wobble of a pulsing front drops out."""
    weights = np.sin(np.pi * np.arange(1, len(times) + 1) / (len(times) + 1)) ** 2
    slope, _ = np.polyfit(times / times[-1], positions - positions[0], 1, w=weights)
    return float(slope / times[-1])


def without_pulsation(positions: Array, latest_times: Array, latest_positions: Array, period: int) -> Array:
    """The positions of a front in a habitat that repeats after so many cells, as if it crossed each period evenly.

    The latest whole period that it crossed shows what share of the time it takes to reach each place within one. So
    the speed over any stretch is then that over whole periods. Until it has crossed one, the positions are unchanged.
    """
    way = np.sign(latest_positions[-1] - latest_positions[0])
    reached = np.maximum.accumulate(way * latest_positions)
    start = reached[-1] - period
    if start < reached[0]:
        return positions
    periods, within = np.divmod(way * positions - start, period)
    entered = np.interp(start, reached, latest_times)
    share = (np.interp(start + within, reached, latest_times) - entered) / (latest_times[-1] - entered)
    return np.asarray(way * (start + period * (periods + share)))
