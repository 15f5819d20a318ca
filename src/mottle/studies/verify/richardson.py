"""The limit of a number under refinement, and how well it is known.

If a number errs by C h^p, its changes from one halving of h to the next shrink by 2^p. So three levels give the
observed order p and the limit (Richardson's extrapolation). That holds only in the asymptotic range, of which the sign
is an order that the method can have, or one that repeats. Anywhere else the uncertainty is widened.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

_ORDER_MISFIT = 0.2  # an observed order is taken for a whole one if it is this near
_ORDER_DRIFT = 0.1  # and any order is believed if that of the levels before was this near
_LEAST_DOUBT = 0.25  # of the extrapolation: what is doubted of it even if the order fits exactly
_LEAST_SHRINKING = 1.3  # changes that shrink by less are not seen to converge: that is an order under 0.38
_UNSETTLED_FACTOR = 4  # what is still to come of such changes, as a multiple of the larger of the last two
_NO_ORDER = 8  # changes that shrink faster than at this order follow no power law
_RAGGEDNESS = 2  # a ragged error may be so many times its trend
_LEAST_TIGHTENING_GAIN = 3  # a tighter tolerance works if the changes shrink by this much


@dataclass(frozen=True)
class Limit:
    """A limit, which may be wrong by its `uncertainty`.

    It is `settled` if the changes die away, and `firm` if another level would tell nothing new: they have died, or they
    follow a power law. If it is `ragged`, no run of levels is enough to show that.
    """

    value: float
    uncertainty: float
    order: float | None = None
    settled: bool = True
    firm: bool = True
    ragged: bool = False


def limit_of_halvings(values: Sequence[float], noise: float, highest_order: int) -> Limit:
    """The limit of values that each have half the h of the last. Changes up to `noise` mean nothing."""
    if len(values) < 3:
        return _limit_of_two(values, noise)
    last = values[-1]
    earlier, latest = values[-2] - values[-3], last - values[-2]
    larger = max(abs(earlier), abs(latest))
    if larger <= noise:
        return Limit(last, larger)
    cautious = max(abs(latest), abs(earlier) / 2)  # a first order would leave as much
    if abs(latest) <= noise:
        return Limit(last, cautious, firm=False)
    ratio = earlier / latest
    if abs(ratio) < _LEAST_SHRINKING:
        return Limit(last, _UNSETTLED_FACTOR * larger, settled=False, firm=False)
    if ratio < 0:
        return Limit(last, cautious, firm=False)
    order = math.log2(ratio)
    correction = latest / (ratio - 1)
    if (misfit := _misfit(order, values, highest_order)) <= 1:
        return Limit(last + correction, max(misfit, _LEAST_DOUBT) * abs(correction), order)
    return Limit(last + correction, max(abs(correction), cautious), order if order < _NO_ORDER else None, firm=False)


def as_ragged(limit: Limit, values: Sequence[float]) -> Limit:
    """The limit, if the error is of first order and scatters about that law, as at a staircase rim.

    Levels may then agree, or show an order, by chance. So every change counts, scaled down to the last level.
    """
    changes = [abs(finer - coarser) for coarser, finer in pairwise(values)]
    scaled = max((change / 2**n for n, change in enumerate(reversed(changes))), default=0.0)
    return replace(limit, uncertainty=max(limit.uncertainty, _RAGGEDNESS * scaled), firm=False, ragged=True)


def limit_of_tightenings(values: Sequence[float], noise: float) -> Limit:
    """The limit of values that each have a far tighter tolerance than the last. They follow no power law."""
    if len(values) < 3:
        return _limit_of_two(values, noise)
    earlier, latest = abs(values[-2] - values[-3]), abs(values[-1] - values[-2])
    if latest <= max(noise, earlier / _LEAST_TIGHTENING_GAIN):
        return Limit(values[-1], latest, firm=latest <= noise)
    return Limit(values[-1], _UNSETTLED_FACTOR * max(earlier, latest), settled=False, firm=False)


def _limit_of_two(values: Sequence[float], noise: float) -> Limit:
    """The limit where a level has failed, or none finer can be had. Even at first order, one change is left to come."""
    change = abs(values[-1] - values[0])
    return Limit(values[-1], 2 * change, settled=change <= noise, firm=change <= noise)


def _misfit(order: float, values: Sequence[float], highest_order: int) -> float:
    """How far an observed order is from one that the method can have, or from that of the three levels before.

    It is a share of what is allowed, so up to 1 the levels are in the asymptotic range.
    """
    nearest = min(max(round(order), 1), highest_order)
    misfit = abs(order - nearest) / _ORDER_MISFIT
    ratio_before = (values[-3] - values[-4]) / (values[-2] - values[-3]) if len(values) > 3 else 0.0
    if ratio_before <= 0:
        return misfit
    return min(misfit, abs(math.log2(ratio_before) - order) / _ORDER_DRIFT)
