"""Whether a field rests, repeats, wanders or is still on its way."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mottle.analysis.questions.pattern.watch import Record, Trace
from mottle.numerics.arrays import Array

AT_REST = 0.02  # the change over the last tenth of the run, against the pattern's own variation
_CREEPING = 0.1  # the same, if only its defects still shift: a labyrinth goes on doing so almost for ever
_FLAT_AT_REST = 1e-4  # the same for a flat field, against its size
_ROUND_OFF = 1e-9
# Mismatch with the state one period later, where 1 is that of unrelated states. A map has no error of sampling.
_REPEATS, _MAP_REPEATS, _RETURNS = 0.02, 0.002, 0.35
_LASTING = 0.1  # the most that a lasting swing's size changes from one half of a trace to the other


@dataclass(frozen=True)
class Motion:
    """`trend` is the size of the swing in the last quarter of the run, over that in the quarter before."""

    behaviour: str
    period: float | None
    change: float
    trend: float | None = None


def motion(record: Record, final: Array, flat: bool, discrete: bool) -> Motion:
    """`final` is the habitat at the end."""
    size, greatest = float(np.abs(final).mean()), float(np.abs(record.overview[:, 1:]).max())
    whole = record.traces[-1].values
    last_tenth = whole[-max(len(whole) // 5, 2) :]
    drift = abs(float(np.mean(final - record.late)))
    # The last frames alone could catch a cycle twice in one phase.
    moved = max(float(np.std(final - record.late)), drift, _swing(last_tenth))
    yardstick = max(size if flat else float(final.std()), _ROUND_OFF * greatest)
    change = float(moved / yardstick) if yardstick else 0.0
    first, second = (_swing(half) for half in np.array_split(whole, 2)) if len(whole) > 3 else (0.0, 0.0)
    trend = second / first if first else None
    lasting = trend is not None and abs(trend - 1) < _LASTING
    # An unstable flat state looks still for long, while its ripples grow.
    ripples = record.overview[:, 3] - record.overview[:, 1]
    stirring = flat and ripples[-1] > max(1.1 * ripples[-12:-5].max(), 1e3 * _ROUND_OFF * size)
    if change < _FLAT_AT_REST and not stirring:
        return Motion("steady", None, change)
    period = next((found for trace in record.traces if (found := _period(trace, discrete))), None)
    if period and trend:
        # Against a trace that holds few periods, halves of whole periods are the fair comparison.
        step = record.traces[-1].times[1] - record.traces[-1].times[0]
        length = max(2, round((len(whole) // 2 * step // period) * period / step))
        trend = _swing(whole[-length:]) / (_swing(whole[-2 * length : -length]) or np.inf)
        if abs(trend - 1) < _LASTING:
            return Motion("oscillating", period, change, trend)
    formed = max(abs(final.std() - record.late.std()), drift) < AT_REST / 2 * yardstick
    if change < (_CREEPING if formed else AT_REST) and not (flat or lasting or (period and trend and trend > 1)):
        return Motion("steady", None, change)
    if not period and trend and 0.5 < trend < 2 and _wanders(whole):
        return Motion("irregular", None, change, trend)
    return Motion("transient", period, change, trend)


def _swing(values: Array) -> float:
    return float(np.sqrt(values.var(axis=0).mean()))


def _mismatch(values: Array) -> Array:
    """For each lag up to half the trace: 0 if the state then recurs, and 1 if it is unrelated. Fading is allowed."""
    count, centred = len(values), values - values.mean(axis=0)
    centred = centred / (np.abs(centred).max() or 1)
    power = (np.abs(fft.rfft(centred, 2 * count, axis=0)) ** 2).sum(axis=1)
    products, energy = fft.irfft(power)[: count // 2 + 1], (centred**2).sum(axis=1)
    early, late = (np.cumsum(part)[::-1][: len(products)] for part in (energy, energy[::-1]))
    return np.asarray(1 - products / np.sqrt(early * late + 1e-300))


def _period(trace: Trace, discrete: bool) -> float | None:
    mismatch = _mismatch(trace.values)
    if len(mismatch) < 4:
        return None
    step = float(trace.times[1] - trace.times[0])
    before, at, after = mismatch[:-2], mismatch[1:-1], mismatch[2:]
    been_away = np.maximum.accumulate(at) > 0.7
    lags = np.flatnonzero((at < before) & (at <= after) & been_away & (at < _RETURNS)) + 1
    if not len(lags):
        return None
    if discrete and step == 1 and mismatch[lags].min() < 1e-7:
        return float(lags[mismatch[lags] < 1e-7][0])
    # A parabola through each dip finds its floor between the samples.
    slope, bend = (after - before)[lags - 1] / 2, (after + before - 2 * at)[lags - 1]
    dips, floors = lags - slope / bend, mismatch[lags] - slope**2 / (2 * bend)
    if (mismatch[lags].min() > _MAP_REPEATS) if discrete else (floors.min() > _REPEATS):
        return None
    # After a period doubling the first dip is shallow. A dip that is poorly sampled may only seem so.
    period = float(dips[np.argmax(floors <= 3 * max(floors.min(), 0) + 1e-3 + bend**2 / 2)])
    for dip in dips:
        turns = round(dip / period)
        if turns and abs(dip - turns * period) < 0.1 * period:
            period = float(dip / turns)
    return period * step


def _wanders(values: Array) -> bool:
    """Whether the state forgets itself many times over, as a slow drift does not."""
    mismatch = _mismatch(values)
    return bool(mismatch[: len(values) // 8 + 1].max() > 0.7)
