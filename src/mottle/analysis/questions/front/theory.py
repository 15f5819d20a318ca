"""What the equations, linearised about the state ahead, say of a front."""

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from mottle.analysis.dynamics.homogeneous.dispersion import Dispersion
from mottle.analysis.questions.front.medium import Medium

_NEUTRAL = 1e-9  # of the fastest rate
_STRIDE = 1.6


class _Group(Dispersion):
    """The waves of some species that all feed one another. Each such group has a spreading speed of its own."""

    def __init__(self, whole: Dispersion, members: Any) -> None:
        super().__init__(whole.linear, whole.state)
        self.members = members

    def matrices(self, k: Any = None) -> dict[float, Any]:
        parts = {lag: matrix[..., self.members[:, None], self.members] for lag, matrix in super().matrices(k).items()}
        return {lag: part for lag, part in parts.items() if not lag or part.any()}


class Theory:
    """`absent` are the species that take no part, however well they could grow."""

    def __init__(self, waves: Dispersion, medium: Medium, absent: Collection[str]) -> None:
        self.medium, step = medium, medium.spacing
        self.longest = step * medium.system.shape[medium.axis]
        ripples = np.geomspace(1 / self.longest, 4 * np.pi / step, 96) if medium.refinable else None
        self.ripples = np.linspace(0, np.pi / step, 65) if ripples is None else np.append(0, ripples)
        self.waves = waves
        links = sum(np.abs(m).sum(0) for m in waves.matrices(waves.along(self.ripples[::7], medium.axis)).values())
        count, labels = connected_components(np.asarray(links) != 0, connection="strong")
        missing = {label for label, name in zip(labels, waves.names, strict=True) if name in absent}
        self.groups = [_Group(waves, np.flatnonzero(labels == n)) for n in range(count) if n not in missing]
        self.growths = [self._fastest(group, 0.0) for group in self.groups]

    @cached_property
    def _briskest(self) -> float:
        """The fastest rate, of growth, decay or turning, of a uniform disturbance. A map's is at most one a step."""
        values = np.concatenate([group.eigenvalues()[: len(group.members)] for group in self.groups])
        with np.errstate(all="ignore"):
            rates = np.abs(np.log(values)).clip(max=1) if self.waves.discrete else np.abs(values)
        return float(rates[np.isfinite(rates)].max(initial=self.waves.discrete * 1e-3))

    @property
    def stability(self) -> str:
        """Of the state ahead. It is neutral if linear terms decide nothing at all, as for growth like u²."""
        if max(self.growths) > _NEUTRAL * self._briskest:
            return "unstable"
        return "stable" if min(self.growths) < 0 or self._briskest > self.waves.discrete * 1e-3 else "neutral"

    @property
    def pace(self) -> float:
        """The rate that sets the time in which a front forms; 0 if linear terms do not tell."""
        rate = {"unstable": max(self.growths), "stable": self._briskest}.get(self.stability, 0.0)
        return rate if math.isfinite(rate) else 0.0

    @property
    def speed(self) -> float | None:
        """The least, over all steepnesses s, of the speed at which an edge like exp(-s x) moves as it grows."""
        return self._edge[0] if self._edge else None

    @property
    def length(self) -> float:
        """The distance in which that edge falls by a factor of e; infinite if linear terms do not tell."""
        return 1 / self._edge[1] if self._edge and self._edge[1] < self._steepest else math.inf

    @property
    def _steepest(self) -> float:
        return (1e4 if self.medium.refinable else 40) / self.medium.spacing

    @cached_property
    def _edge(self) -> tuple[float, float] | None:
        """The speed and steepness of the edge that leads."""
        if self.stability != "unstable" or not math.isfinite(max(self.growths)):
            return None
        growing = zip(self.groups, self.growths, strict=True)
        return max(self._spreading(group) for group, rate in growing if rate > _NEUTRAL * self._briskest)

    def _spreading(self, group: _Group) -> tuple[float, float]:
        steepness, speed = self._slowest(lambda s: float(self._growth(group, 0.0, s)))
        # An edge that lays down a pattern has ripples, and outruns the smooth one.
        if self._fastest(group, steepness) > steepness * (speed + 1e-7 * abs(speed)) or self._growth(group, 0, 0) <= 0:
            _, speed = self._slowest(lambda s: self._fastest(group, s))
        return speed, steepness

    def _slowest(self, growth: Callable[[float], float]) -> tuple[float, float]:
        def speed(logarithm: float) -> float:
            return min(growth(math.exp(logarithm)) / math.exp(logarithm), 1e300)

        at, stride = math.log(1 / self.longest), math.log(_STRIDE)
        steepest = math.log(self._steepest)
        here = speed(at)
        stride *= 1 if speed(at + stride) < here else -1
        for _ in range(80):
            if at > steepest:  # nothing outruns the reach of a step, or a wave: the speed falls towards that limit
                low, high = math.exp(at - stride), math.exp(at)
                return high, (growth(high) - growth(low)) / (high - low)
            if (following := speed(at + stride)) > here:
                break
            at, here = at + stride, following
        with np.errstate(all="ignore"):
            best = minimize_scalar(speed, bounds=(at - abs(stride), at + abs(stride)), options={"xatol": 1e-6})
        return math.exp(best.x), float(best.fun)

    def _growth(self, group: _Group, ripple: Any, steepness: float) -> Any:
        return group.growth(group.along(ripple + 1j * self.medium.sign * steepness, self.medium.axis))

    def _fastest(self, group: _Group, steepness: float) -> float:
        """The growth rate of the ripple that grows best."""
        rates = self._growth(group, self.ripples, steepness)
        best = int(rates.argmax())
        if not best or not np.isfinite(rates[best]):
            return float(rates[best])
        around = self.ripples[best - 1], self.ripples[min(best + 1, len(rates) - 1)]
        peak = minimize_scalar(
            lambda k: -float(self._growth(group, k, steepness)), bounds=around, options={"xatol": 1e-5 * around[1]}
        )
        return max(float(rates[best]), -float(peak.fun))
