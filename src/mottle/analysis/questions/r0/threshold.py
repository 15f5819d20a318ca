"""R0 as a threshold: the number by which new infections must be divided for a rare infection to stop growing."""

import math
from dataclasses import dataclass, field

from mottle.analysis.dynamics.attractors import Attractor
from mottle.analysis.dynamics.invasion.rates import Invader, InvasionRate
from mottle.numerics.roots import expand_bracket, find_root
from mottle.numerics.spectrum import stability

WEIGHT = "#weight of new infections"  # the input that multiplies them
_HEAVIEST = 1e9  # if the infection does not grow even at this weight, R0 is 0
# The root is sought as closely as the rate's error allows, but within these shares of it.
_FINEST_PRECISION = 1e-12
_ROUGHEST_PRECISION = 0.1
# Brent's method needs finite values, so rates are cut off here. That does not move the root.
_FASTEST_MAP = 500
_FASTEST_DECAY = -1e100
_APART = 1.01  # two weights in this ratio give the slope of the rate between them
_ON_THE_THRESHOLD = 1e-9  # a rate that is 0 to this share of the rate of recovery makes R0 exactly 1


@dataclass(frozen=True)
class GrowthCurve:
    """The infection's invasion rate in the `disease_free` state, as a function of the weight of new infections."""

    invader: Invader
    disease_free: Attractor
    _known: dict[float, InvasionRate] = field(default_factory=dict)

    def __call__(self, weight: float) -> InvasionRate:
        if weight not in self._known:
            self._known[weight] = self.invader.rate(self.disease_free, {WEIGHT: weight})
        return self._known[weight]

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing that the infection meets changes with time."""
        return self.disease_free.kind == "steady" and self.invader.timing.constant

    def __reduce__(self) -> tuple[type["GrowthCurve"], tuple[Invader, Attractor]]:
        """Pickle without the known rates, whose shapes are functions."""
        return GrowthCurve, (self.invader, self.disease_free)


def reproduction_number(growth: GrowthCurve) -> tuple[float, float]:
    """One over the weight at which growth stops, and its error."""
    system, as_written, without_infection = growth.invader.system, growth(1.0), growth(0.0)
    if as_written.value == math.inf:
        raise system.refusal(f"a rare infection grows infinitely fast, given {as_written.about}, so there is no R0.")
    if stability(without_infection.value, without_infection.error) != "stable":
        reason = f"{growth.invader.shown} would last even with no new infections, so there are no generations to count"
        remedy = "If this is a disease, mark every new infection with new(...), and let the infected recover or die"
        raise system.refusal(f"{reason}. {remedy}. If not, 'mottle persistence' gives its rate of growth.")
    is_neutral = stability(as_written.value, as_written.error) == "neutral"
    is_precise = as_written.error < _ON_THE_THRESHOLD * abs(without_infection.value)
    if is_neutral and is_precise:
        return 1.0, 0.0

    def excess(weight: float) -> float:
        """The rate of growth in a form that is finite, and for a map nearly linear in the weight."""
        rate = growth(weight).value
        return math.expm1(min(rate, _FASTEST_MAP)) if system.discrete else max(rate, _FASTEST_DECAY)

    low, high = expand_bracket(lambda weight: not excess(weight) < 0, 1.0, factor=4, limit=_HEAVIEST)
    if high == math.inf:
        has_no_effect = growth(low).value <= without_infection.value + without_infection.error
        return 0.0, 0.0 if has_no_effect else 1 / low
    # From no infection to the threshold, the rate rises by that of recovery. So that turns its error into R0's.
    recovery = -excess(0.0)
    precision = min(_ROUGHEST_PRECISION, max(as_written.error / recovery, _FINEST_PRECISION))
    weight = find_root(excess, low, high, relative=precision / 4)
    # The rate may rise less steeply near the threshold than on the way to it, as it does with a long delay.
    steepness = excess(high) * weight / (high - weight) if high > _APART * weight else recovery
    return 1 / weight, max(precision, growth(weight).error / min(recovery, steepness)) / weight
