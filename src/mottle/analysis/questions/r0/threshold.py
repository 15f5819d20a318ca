"""R0 as a threshold: the number by which new infections must be divided for a rare infection to stop growing."""

import math
from dataclasses import dataclass, field

from mottle.analysis.dynamics.attractors import Attractor
from mottle.analysis.dynamics.invasion.rates import Invader, InvasionRate
from mottle.numerics.roots import expand_bracket, find_root
from mottle.numerics.spectrum import stability

WEIGHT = "#weight of new infections"  # the input that multiplies them
# The infection must die out at one of these shares of a first weight. 0 is last: a steep decay is slow to follow.
_LIGHTER = (1.0, 1 / 4, 1 / 16, 1 / 64, 0.0)
_HEAVIEST = 1e9  # if the infection does not grow even at this weight, R0 is 0
# The root is sought as closely as the rate's error allows, but within these shares of it.
_FINEST_PRECISION = 1e-12
_ROUGHEST_PRECISION = 0.1
# Brent's method needs finite values, so rates are cut off here. That does not move the root.
_FASTEST_MAP = 500
_FASTEST_DECAY = -1e100
_APART = 0.01  # two weights that differ by this share give the slope of the rate between them
_ON_THE_THRESHOLD = 1e-9  # a weight whose rate is 0 to this share of that of a lighter one is the threshold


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


@dataclass(frozen=True)
class Threshold:
    """The `weight` at which growth stops, and the `error` of R0. `sensitivity` turns a rate's error into one of R0."""

    weight: float
    error: float
    sensitivity: float

    @property
    def r0(self) -> float:
        return 1 / self.weight


def find_threshold(growth: GrowthCurve, guess: float = 1.0) -> Threshold:
    """Bracket the weight at which growth stops, and find it by Brent's method. It is infinite if R0 is 0."""
    system, first = growth.invader.system, growth(guess)
    if first.value == math.inf:
        raise system.refusal(f"a rare infection grows infinitely fast, given {first.about}, so there is no R0.")

    def excess(weight: float) -> float:
        """The rate of growth in a form that is finite, and for a map nearly linear in the weight."""
        rate = growth(weight).value
        return math.expm1(min(rate, _FASTEST_MAP)) if system.discrete else max(rate, _FASTEST_DECAY)

    def slope(one: float, other: float) -> float:
        return (excess(one) - excess(other)) / (one - other)

    light = _weight_at_which_it_dies_out(growth, guess)
    if stability(first.value, first.error) == "neutral" and first.error < _ON_THE_THRESHOLD * -excess(light):
        return Threshold(guess, 0.0, 1 / (slope(light, guess) * guess**2))
    lightest = light or guess * _LIGHTER[-2]
    low, high = expand_bracket(lambda weight: not excess(weight) < 0, lightest, factor=4, limit=_HEAVIEST)
    if high == math.inf:
        has_no_effect = growth(low).value <= first.value + first.error
        return Threshold(math.inf, 0.0 if has_no_effect else 1 / low, 0.0)
    attainable = growth(high).error / (slope(low, high) * high)
    precision = min(_ROUGHEST_PRECISION, max(attainable, _FINEST_PRECISION))
    weight = find_root(excess, low, high, relative=precision / 4)
    # The curve bends, as it does with a long delay, so the gentler side turns the rate's error into the weight's.
    gentlest = min(abs(slope(end, weight)) for end in (low, high) if abs(end - weight) > _APART * weight)
    sensitivity = 1 / (gentlest * weight**2)
    return Threshold(weight, max(precision / weight, sensitivity * growth(weight).error), sensitivity)


def _weight_at_which_it_dies_out(growth: GrowthCurve, first: float) -> float:
    """The first weight, or a lighter one, at which the infection clearly shrinks. An error if it never does."""
    for share in _LIGHTER:
        rate = growth(share * first)
        if stability(rate.value, rate.error) == "stable":
            return share * first
    reason = f"{growth.invader.shown} would last even with no new infections, so there are no generations to count"
    remedy = "If this is a disease, mark every new infection with new(...), and let the infected recover or die"
    raise growth.invader.system.refusal(f"{reason}. {remedy}. If not, 'mottle persistence' gives its rate of growth.")
