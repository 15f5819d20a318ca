"""The direction along an autonomous orbit, whose multiplier is 1, and the directions across it."""

from collections.abc import Callable

import numpy as np

from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array

_KEPT = 100  # tolerances: a direction that a period changes by less cannot be bettered


def direction_at(flow: FlowMap, state: Array) -> Array:
    """The unit vector along the orbit."""
    return _normalised(flow.velocity(state))


def _normalised(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))


def kept_direction(one_period: Callable[[Array], Array], direction: Array, tolerance: float) -> tuple[Array, Array]:
    """The direction of an autonomous orbit, and what one period makes of it.

    In a stiff model the least error of the state spoils the rates, in just those directions that a period wipes out.
    So the image of the direction is taken in its place, if that is more nearly kept.
    """
    image = one_period(direction)
    miss = np.linalg.norm(image - direction)
    if miss < _KEPT * tolerance or not image.any():
        return direction, image
    cleaned = _normalised(image)
    second_image = one_period(cleaned)
    return (cleaned, second_image) if np.linalg.norm(second_image - cleaned) < miss else (direction, image)


def basis_across(flow: FlowMap, direction: Array | None) -> Array:
    """An orthonormal basis of the changes that have multipliers: not of counters, nor along the `direction`."""
    acting = flow.shifts.acting
    basis = np.eye(flow.size)[:, acting]
    return basis if direction is None else basis @ np.linalg.qr(direction[acting, None], "complete")[0][:, 1:]
