"""The period of a field, from the autocorrelation of its probes.

The *mismatch* at a lag is 1 less the correlation between the probes and themselves that much later. It is 0 if the
state recurs, even with a smaller swing, and 1 if the two are unrelated. A period shows as a deep dip.
"""

import numpy as np
from scipy import fft

from mottle.analysis.questions.pattern.watch import ProbeSeries
from mottle.numerics.arrays import Array, IndexArray

_UNRELATED = 0.7  # past this mismatch the state has been away, so that a later dip is a true return
_SHALLOWEST_DIP = 0.35  # a minimum with more mismatch is no return at all
# The state repeats only if its deepest dip is under these. A map has no error of sampling, so it must do better.
_FLOW_REPEATS = 0.02
_MAP_REPEATS = 0.002
_EXACT_REPEAT = 1e-7  # a map that does this well has a whole number of steps as its period
# A dip is as good as the deepest if its floor is within this factor of that one's, plus this margin.
_AS_DEEP_FACTOR = 3
_AS_DEEP_MARGIN = 1e-3
_NEAR_MULTIPLE = 0.1  # of the period: a dip this near to a multiple of it is that multiple


def find_period(series: ProbeSeries, discrete: bool) -> float | None:
    """The least time after which the probes repeat, or None if they do not within half of the series."""
    mismatch = _mismatch(series.values)
    lags = _dips(mismatch)
    if not len(lags):
        return None
    exact = lags[mismatch[lags] < _EXACT_REPEAT]
    if discrete and series.interval == 1 and len(exact):
        return float(exact[0])
    # A parabola through each dip finds its floor between the samples.
    before, at, after = mismatch[lags - 1], mismatch[lags], mismatch[lags + 1]
    slope = (after - before) / 2
    curvature = after + before - 2 * at
    places = lags - slope / curvature
    floors = at - slope**2 / (2 * curvature)
    too_shallow = at.min() > _MAP_REPEATS if discrete else floors.min() > _FLOW_REPEATS
    if too_shallow:
        return None
    # After a period doubling the first dip is shallow. A sharp dip is poorly sampled, and may only seem so.
    deep = floors <= _AS_DEEP_FACTOR * max(floors.min(), 0) + _AS_DEEP_MARGIN + curvature**2 / 2
    return _refined_by_multiples(float(places[np.argmax(deep)]), places) * series.interval


def forgets_its_past(series: ProbeSeries) -> bool:
    """Whether the state is unrelated to itself within an eighth of the series, as that of a slow drift is not."""
    return bool(_mismatch(series.values)[: len(series.values) // 8 + 1].max() > _UNRELATED)


def _mismatch(values: Array) -> Array:
    """The mismatch at each lag up to half of the series. The sums of products for all lags come from one FFT."""
    count = len(values)
    centred = values - values.mean(axis=0)
    centred = centred / (np.abs(centred).max() or 1)
    power = (np.abs(fft.rfft(centred, 2 * count, axis=0)) ** 2).sum(axis=1)
    products = fft.irfft(power)[: count // 2 + 1]
    # At each lag, the sums of squares of the two parts that overlap.
    squares = (centred**2).sum(axis=1)
    earlier = np.cumsum(squares)[::-1][: len(products)]
    later = np.cumsum(squares[::-1])[::-1][: len(products)]
    return np.asarray(1 - products / np.sqrt(earlier * later + 1e-300))


def _dips(mismatch: Array) -> IndexArray:
    """The lags at which the mismatch has a low minimum, after the state has been away."""
    if len(mismatch) < 4:
        return np.empty(0, np.intp)
    before, at, after = mismatch[:-2], mismatch[1:-1], mismatch[2:]
    been_away = np.maximum.accumulate(at) > _UNRELATED
    return np.flatnonzero((at < before) & (at <= after) & been_away & (at < _SHALLOWEST_DIP)) + 1


def _refined_by_multiples(period: float, dips: Array) -> float:
    """The period from ever later dips, since one after n turns gives it n times as precisely."""
    for dip in dips:
        turns = round(dip / period)
        if turns and abs(dip - turns * period) < _NEAR_MULTIPLE * period:
            period = float(dip / turns)
    return period
