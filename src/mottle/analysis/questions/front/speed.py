"""From profiles to positions, and from positions to the speed that a front has in the end."""

from dataclasses import dataclass

import numpy as np

from mottle.numerics.arrays import Array

_LEVEL = 0.1  # of the front's height
_FOOT = 1e-3
_LEAST_ERROR = 5e-5  # what the steps and the sampling may add without a sign


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float


def height(profile: Array, origin: int) -> float:
    """Of the leading half of the ground won. What the start has left behind it may be far taller."""
    size = np.abs(profile)
    foot = int(np.flatnonzero(size >= _FOOT * size.max())[-1])
    leading = float(size[min((foot + origin) // 2, max(foot - 32, 0)) :].max())
    # A front that has hardly moved has only its tail out there.
    whole = float(size[: origin + 1].max())
    falling = np.all(np.diff(size[min((foot + origin) // 2, foot) : foot + 1]) < -1e-4 * size[foot])
    return max(leading, whole) if falling or foot < origin + 32 else leading


def width(profile: Array, origin: int) -> float:
    """The height over the steepest slope of the leading edge, in cells."""
    tall = height(profile, origin)
    edge = int(np.flatnonzero(np.abs(profile) >= tall / 2)[-1])
    steepest = np.abs(np.diff(profile[max(edge - 1, 0) :])).max(initial=0)
    return float(tall / steepest) if steepest else float(len(profile))


def positions(profiles: Array, tall: float) -> Array:
    """In cells: the length behind the foremost rise. A soft threshold makes it glide, not hop, from cell to cell."""
    envelope = np.maximum.accumulate(np.abs(profiles[:, ::-1]), axis=1) / (_LEVEL * tall)
    return np.asarray(-np.expm1(-(np.clip(envelope, 1e-9, 10) ** 2)).sum(axis=1))


def mean_speed(times: Array, places: Array) -> float:
    """A straight fit whose weights fade at both ends, so that the wobble of a pulsing front drops out."""
    weights = np.sin(np.pi * np.arange(1, len(times) + 1) / (len(times) + 1)) ** 2
    return float(np.polyfit(times / times[-1], places - places[0], 1, w=weights)[0] / times[-1])


def final_speed(speeds: list[float]) -> Estimate:
    """From the mean speeds over four spans or more, each twice as long and late as the last.

    A pushed or bistable front settles exponentially fast. A pulled one lacks a/t + b/t^1.5 (Ebert and van Saarloos),
    which is eliminated with a and b unknown. Whichever reading has moved least since the span before is taken.
    """
    column, readings = np.array(speeds[-5:]), []
    before, last = np.diff(column)[-2:]
    slow = before * last > 0 and abs(last) > abs(before) / 5  # as a power of t is; otherwise there is none to remove
    for power in (1, 1.5, 2) if slow else (1,):
        changes = np.abs(np.diff(column))[::-1]
        # Two speeds may agree by chance, so the change before them counts too.
        error = max(changes[0], changes[1] / 8) if len(changes) > 1 else 2 * changes[0]
        readings.append(Estimate(float(column[-1]), float(error)))
        column = column[1:] + np.diff(column) / (2**power - 1)
    best = min(readings, key=lambda reading: reading.error)
    return Estimate(best.value, max(best.error, _LEAST_ERROR * abs(best.value)))


def fine_limit(levels: list[Estimate]) -> Estimate:
    """Richardson's extrapolation from three cell sizes, each half the last. Upwind drift is only of first order."""
    speeds, own = np.array([level.value for level in levels[-3:]]), max(level.error for level in levels[-2:])
    first, second = np.diff(speeds)
    for order in (2, 1):
        # Once the changes shrink as the order says, what remains is of twice that order.
        if abs(first - 2**order * second) < 0.2 * abs(first):
            coarse, fine = speeds[1:] + np.diff(speeds) / (2**order - 1)
            return Estimate(float(fine), float(abs(fine - coarse) / 4 ** (order - 1) + own))
    return Estimate(float(speeds[-1] + second / 3), float(max(abs(second), abs(first) / 4) + own))
