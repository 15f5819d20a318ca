"""What a front leaves behind it."""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.questions.front.chase import Sighting
from mottle.analysis.questions.front.invasion import Invasion
from mottle.analysis.questions.front.start import rest_near

_EVEN = 0.02  # of a species' range over the strip
_FAR = 20  # widths of the front


@dataclass(frozen=True)
class Wake:
    state: dict[str, float]  # the mean, if it is not even
    even: bool
    recovered: bool  # whether the followed species is back at its value ahead, which makes the front a pulse
    certain: bool  # whether it owes nothing to the start. An epidemic's seed, for one, adds to its final size

    @classmethod
    def of(cls, invasion: Invasion, seen: Sighting) -> "Wake":
        strip, names = seen.strip, invasion.kinetics.species
        fields = np.array([[*seen.profiles.values()][-1][name] for name in names])
        travelled = seen.places[-1] / strip.spacing
        far = travelled > _FAR * seen.width
        # The start leaves its mark on the ground nearest to it, so that is read only if the rest has yet to recover.
        zones = strip.behind + travelled * np.array([[0.35, 0.65], [0.1, 0.25]])
        ranges, rest = np.ptp(fields, axis=1), None
        for low, high in zones if far else [(0, (strip.behind + travelled) / 3)]:
            ground = fields[:, int(low) : int(high) + 1]
            if (np.ptp(ground, axis=1) <= _EVEN * ranges).all():
                rest = rest_near(invasion.kinetics, ground.mean(1), ranges, _EVEN)
            if rest is not None:
                break
        mean = (fields[:, strip.behind : int(zones[0, 1])] if far else ground).mean(1)
        departure = np.abs(fields[names.index(invasion.species)] - invasion.ahead[invasion.species])
        attracts = rest is not None and invasion.theory.waves.linear(rest).growth() * invasion.time_scale < -1e-6
        return cls(
            dict(zip(names, (mean if rest is None else rest).tolist(), strict=True)),
            rest is not None,
            bool(departure[int(low) : int(high) + 1].max() < _EVEN * departure[int(high) :].max()),
            bool(far or attracts),
        )
