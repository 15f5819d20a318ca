"""Reading the state that a front leaves behind it."""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.start import uniform_state_near
from mottle.analysis.questions.front.tracker import FrontSnapshot
from mottle.numerics.arrays import Array
from mottle.numerics.spectrum import stability

_EVEN = 0.02  # of a species' range over the strip: ground that varies less is uniform
_FAR = 20  # in its own widths: a front that has come so far has left ground that its start did not mark
_NEUTRAL = 1e-6  # a rate that is smaller, in the time scale of the front, counts as 0

# Where the wake is read, as shares of the way from the start to the front. The start leaves its mark on the ground
# nearest to it, so that is read only if the middle has yet to come to rest.
_MIDDLE = (0.35, 0.65)
_NEAR_START = (0.1, 0.25)


@dataclass(frozen=True)
class Wake:
    """The ground behind a front."""

    state: dict[str, float]  # a uniform state, or else the mean
    uniform: bool
    recovered: bool  # whether the followed species is back at its value ahead, which makes the front a pulse
    certain: bool  # whether it owes nothing to the start. An epidemic's seed, for one, adds to its final size


def read_wake(invasion: InvasionSetup, snapshot: FrontSnapshot) -> Wake:
    """Look for a stretch behind the front that is even and close to a uniform state."""
    kinetics = invasion.kinetics
    origin = snapshot.strip.behind
    fields = np.array([snapshot.last_profile[name] for name in kinetics.species])
    travelled = snapshot.positions[-1] / snapshot.strip.spacing  # in cells
    is_far = travelled > _FAR * snapshot.cells_wide
    if is_far:
        zones = [(int(origin + travelled * a), int(origin + travelled * b)) for a, b in (_MIDDLE, _NEAR_START)]
        averaged = slice(origin, zones[0][1])
    else:  # only the far end of the seed's own ground is clear of the front
        zones = [(0, int((origin + travelled) / 3))]
        averaged = slice(zones[0][1] + 1)

    state, (first, last) = _first_at_rest(kinetics, fields, zones)
    departure = np.abs(snapshot.last_profile[invasion.species] - invasion.ahead[invasion.species])
    return Wake(
        state=kinetics.named(fields[:, averaged].mean(1) if state is None else state),
        uniform=state is not None,
        recovered=bool(departure[first : last + 1].max() < _EVEN * departure[last:].max()),
        certain=bool(is_far or (state is not None and _attracts(invasion, state))),
    )


def _first_at_rest(
    kinetics: Kinetics, fields: Array, zones: list[tuple[int, int]]
) -> tuple[Array | None, tuple[int, int]]:
    """The uniform state of the first zone that is at one, and that zone; or None, and the last zone.

    `fields` has a row for each species, and a zone is a first and a last cell.
    """
    ranges = np.ptp(fields, axis=1)
    for first, last in zones:
        ground = fields[:, first : last + 1]
        if (np.ptp(ground, axis=1) <= _EVEN * ranges).all():
            state = uniform_state_near(kinetics, ground.mean(1), ranges, _EVEN)
            if state is not None:
                return state, (first, last)
    return None, zones[-1]


def _attracts(invasion: InvasionSetup, state: Array) -> bool:
    rate = invasion.linearisation.about(state).growth()
    return stability(rate * invasion.time_scale, _NEUTRAL) == "stable"
