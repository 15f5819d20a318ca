"""The direction along an autonomous orbit, whose multiplier is 1, and the directions across it."""

from collections.abc import Callable

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array

_KEPT = 100  # tolerances: a direction that a period changes by less cannot be bettered


def direction_at(flow: FlowMap, state: Array) -> Array:
    """The unit vector along the orbit."""
    return _normalised(flow.velocity(state))


def _normalised(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))


def along_orbit(
    flow: FlowMap, orbit: PeriodicOrbit, one_period: Callable[[Array], Array]
) -> tuple[Array, float] | tuple[None, None]:
    """The direction of an orbit, and the trivial multiplier by which `one_period` stretches it, if it is autonomous.

    In a stiff model the least error of the state spoils the rates, in just those directions that a period wipes out.
    So the image of the direction is taken in its place, if that is more nearly kept.
    """
    if not orbit.autonomous:
        return None, None
    direction = direction_at(flow, orbit.state)
    image = one_period(direction)
    miss = np.linalg.norm(image - direction)
    if miss > _KEPT * flow.tolerance and image.any():
        cleaned = _normalised(image)
        second_image = one_period(cleaned)
        if np.linalg.norm(second_image - cleaned) < miss:
            direction, image = cleaned, second_image
    return direction, float(direction @ image)


def trivial_miss(trivial: float | None) -> float:
    """How far the trivial multiplier is from 1, if there is one."""
    return 0.0 if trivial is None else abs(trivial - 1)


def basis_across(flow: FlowMap, direction: Array | None) -> Array:
    """An orthonormal basis of the changes that have multipliers: not of counters, nor along the `direction`."""
    acting = flow.shifts.acting
    basis = np.eye(flow.size)[:, acting]
    return basis if direction is None else basis @ np.linalg.qr(direction[acting, None], "complete")[0][:, 1:]
