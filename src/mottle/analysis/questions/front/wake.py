"""Reading the state that a front leaves behind it.

The ground behind is seldom quite at rest by the time that the speed is known: a nerve is still recovering. Where it
changes smoothly, each part of it goes its own way, so its fate is that of one cell, or one period, left to itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from mottle.analysis.questions.front.ground import RestingState, UniformGround
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.tracker import FrontSnapshot
from mottle.numerics.arrays import Array

_EVEN = 0.02  # of a species' range over the strip: ground that varies less is uniform
_FAR = 20  # in its own widths: a front that has come so far has left ground that its start did not mark
_SMOOTH = 3  # ground that goes up and down by more than so many times its range holds a pattern, or waves
_SECONDS_TO_SETTLE = 0.3  # estimated

# Where the wake is read, as shares of the way from the start to the front. The start leaves its mark on the ground
# nearest to it, so that is read only if the middle has yet to come to rest.
_MIDDLE = (0.35, 0.65)
_NEAR_START = (0.1, 0.25)


@dataclass(frozen=True)
class Wake:
    """The ground behind a front."""

    state: dict[str, float]  # a uniform state, or else the mean; infinite for a species that grows without limit
    uniform: bool
    repeats: bool  # whether it is at rest, or repeats with the habitat and the seasons
    recovered: bool  # whether the followed species is back at its value ahead, which makes the front a pulse


class WakeReader:
    """The stretches of a snapshot in which the wake shows. Each is a slice of whole periods of the habitat."""

    def __init__(self, invasion: InvasionSetup, snapshot: FrontSnapshot) -> None:
        self._invasion = invasion
        self._snapshot = snapshot
        self._names = list(invasion.system.model.species)
        self._fields = np.array([snapshot.last_profile[name] for name in self._names])
        self._ranges = np.ptp(self._fields, axis=1)
        self._period = invasion.medium.cells_a_period(snapshot.strip.spacing)

        origin = snapshot.strip.behind
        travelled = snapshot.positions[-1] / snapshot.strip.spacing  # in cells
        self._is_far = bool(travelled > _FAR * snapshot.cells_wide)
        if self._is_far:
            self._zones = [
                self._zone(origin + travelled * a, origin + travelled * b) for a, b in (_MIDDLE, _NEAR_START)
            ]
            self._averaged = slice(origin, self._zones[0].stop)
        else:  # only the far end of the seed's own ground is clear of the front
            self._zones = [self._zone(0, (origin + travelled) / 3)]
            self._averaged = self._zones[0]

    def is_certain(self) -> bool:
        """Whether the wake owes nothing to the start. An epidemic's seed, for one, adds to its final size."""
        ground = self._invasion.ground
        if self._is_far or self._snapshot.growing:
            return True
        if not isinstance(ground, UniformGround):
            return False
        state = self._state_at_rest()
        return state is not None and ground.stability_of(state) == "stable"

    def read(self) -> Wake:
        """The state that the ground behind has reached, or is heading for; failing that, its mean."""
        invasion, snapshot = self._invasion, self._snapshot
        name = invasion.species
        at_rest = self._state_at_rest()
        fate = self._fate() if at_rest is None else RestingState(dict(zip(self._names, at_rest.tolist(), strict=True)))
        if fate is not None:
            recovered = abs(fate.values[name] - invasion.ahead.values[name]) < _EVEN * snapshot.height
            return Wake({name: fate.values[name] for name in self._names}, not fate.varying, True, recovered)
        means = dict(zip(self._names, self._fields[:, self._averaged].mean(1).tolist(), strict=True))
        departure = np.abs(snapshot.last_profile[name][self._zones[-1]] - invasion.ahead.values[name])
        return Wake(
            state=means | {name: math.copysign(math.inf, means[name]) for name in snapshot.growing},
            uniform=False,
            repeats=False,
            recovered=bool(departure.max() < _EVEN * snapshot.height),
        )

    def _zone(self, first: float, last: float) -> slice:
        """The whole periods from about one cell to about another; at least one."""
        period, origin = self._period, self._snapshot.strip.behind
        start = max(origin + math.floor((first - origin) / period) * period, origin % period)
        return slice(start, start + period * max(math.ceil((last - start) / period), 1))

    def _period_means(self, zone: slice) -> Array:
        """Each species' mean in each period of a zone."""
        return np.asarray(self._fields[:, zone].reshape(len(self._names), -1, self._period).mean(2))

    def _state_at_rest(self) -> Array | None:
        """The uniform state of the first zone that is even and close to one, in a uniform medium."""
        ground = self._invasion.ground
        if not isinstance(ground, UniformGround) or self._snapshot.growing:
            return None
        for values in map(self._period_means, self._zones):
            if (np.ptp(values, axis=1) <= _EVEN * self._ranges).all():
                state = ground.state_near(values.mean(1), self._ranges, _EVEN)
                if state is not None:
                    return state
        return None

    def _fate(self) -> RestingState | None:
        """The state in which both ends of the first zone would come to rest, if the ground between them is smooth."""
        invasion, snapshot = self._invasion, self._snapshot
        zone = self._zones[0]
        values = self._period_means(zone)
        spread = np.ptp(values, axis=1)
        is_smooth = (np.abs(np.diff(values)).sum(1) <= _SMOOTH * spread) | (spread <= _EVEN * self._ranges)
        if not is_smooth.all():
            return None
        ring = invasion.ring(snapshot.strip.spacing, snapshot.strip.layout)
        fates = []
        for first in (zone.start, zone.stop - self._period):
            start = {name: field[first : first + self._period] for name, field in snapshot.last_profile.items()}
            fate = invasion.ground.fate(start, ring, float(snapshot.times[-1]) / _FAR, _SECONDS_TO_SETTLE)
            if fate is None:
                return None
            fates.append(fate)
        older, newer = (np.array([fate.values[name] for name in self._names]) for fate in fates)
        return fates[0] if (np.abs(older - newer) <= _EVEN * np.maximum(self._ranges, np.abs(older))).all() else None
