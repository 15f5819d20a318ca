"""What a run measures of its own path: the range and the mean of each species, and how volumes shrink along it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mottle.discrete.inputs import MASK, masked
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, Expr, add_up, field, node
from mottle.numerics.arrays import Array

_ROUNDED_MEAN = 100  # tolerances of a swing about 0: a smaller mean is that of a symmetric swing, and so 0


@dataclass(frozen=True)
class Extrema:
    """The lowest, highest and mean value of each species along a path, and whether a watched switch was thrown.

    `log_volume` is the integral of the divergence, if it was measured. By Liouville's formula, it is the logarithm of
    the determinant of the flow map's Jacobian.
    """

    low: Array
    high: Array
    mean: Array
    switched: bool = False
    log_volume: float | None = None

    @property
    def size(self) -> Array:
        """The largest size of each species."""
        return np.maximum(-self.low, self.high)


class PathMeasures:
    """The measures that give the `Extrema` of a system's runs, and their reading.

    It watches these `switches`, and integrates the divergence of a system whose flow `is_smooth`.
    """

    def __init__(self, system: System, switches: Sequence[Expr], is_smooth: bool) -> None:
        self._names, self._switches = list(system.rates), len(switches)
        mask = ONE if system.inside is None else MASK
        self.expressions: dict[str, Expr] = {}
        for name in system.rates:
            self.expressions |= {
                f"depth {name}": node("peak", node("highest", masked(-field(name), mask, -math.inf))),
                f"height {name}": node("peak", node("highest", masked(field(name), mask, -math.inf))),
                f"integral {name}": node("sofar", system.mean(name)),
            }
        for n, switch in enumerate(switches):
            count = node("sum", masked(switch, mask))
            self.expressions |= {f"most {n}": node("peak", count), f"least {n}": node("peak", -count)}
        if is_smooth and not (system.shape or system.discrete or system.delays or system.events):
            slopes = (derivative([rate], {field(name): ONE})[0] for name, rate in system.rates.items())
            self.expressions["log volume"] = node("sofar", node("sum", add_up(slopes)))

    def read(self, measures: Mapping[str, float], length: float, tolerance: float) -> Extrema:
        """From the measures at the end of a run of this length."""

        def of_each_species(measure: str) -> Array:
            return np.array([measures[f"{measure} {name}"] for name in self._names])

        depth, high = of_each_species("depth"), of_each_species("height")  # the depth is minus the lowest value
        mean = of_each_species("integral") / length
        mean[np.abs(mean) < _ROUNDED_MEAN * tolerance * np.minimum(depth, high)] = 0
        switched = any(measures[f"most {n}"] != -measures[f"least {n}"] for n in range(self._switches))
        log_volume = measures.get("log volume", math.nan)
        return Extrema(0.0 - depth, high, mean, switched, float(log_volume) if math.isfinite(log_volume) else None)
