"""Whether a field rests, repeats, wanders or is still on its way.

The *swing* of the probes over some time is their standard deviation in time, as a root mean square over the probes.
"""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.questions.pattern.period import find_period, forgets_its_past
from mottle.analysis.questions.pattern.watch import NINE_TENTHS, FieldRecord, ProbeSeries
from mottle.numerics.arrays import Array

# Limits on `Motion.change`, under which a field is steady.
_STILL = 1e-4  # whatever else it does, unless it is uniform and its ripples grow
AT_REST = 0.02  # if it is a pattern, and any swing is dying away
_CREEPING = 0.1  # the same, if only its defects still shift: a labyrinth goes on doing so almost for ever

# A field is still setting out if the last tenth of the run moved it by a tenth of its whole way, to within this share.
_EVEN_PACE = 0.2

_FORMED = AT_REST / 2  # a pattern has formed once its mean and its variation change by less than this
_LASTING = 0.1  # the most that a lasting swing changes from one quarter of the run to the next
_IRREGULAR_FACTOR = 2  # the most that an irregular swing does, as a factor either way
_FEWEST_CROSSINGS = 6  # of its mean, by an irregular cell. With fewer, a period may just be too long to show
_PAUSED = 0.01  # of the furthest that the probes have been from their last values: nearer than this, they are there

_ROUNDING = 1e-9  # variation under this share of the greatest value that there ever was may be only rounding
_LEAST_MOVE = 1e-11  # of that greatest value: far more than rounding could add up to, step by step
_LEAST_RIPPLE = 1e3 * _ROUNDING  # of the field's size
_RIPPLE_GROWTH = 1.1  # the factor by which growing ripples exceed those of the tenth of the run before the last


@dataclass(frozen=True)
class Motion:
    """How a field moves: its `behaviour` is "steady", "oscillating", "irregular" or "transient".

    `change` is how far it moved over the last tenth of the run, as a share of its own variation over space, or of its
    size if it is uniform. `trend` is the swing in the last quarter of the run, over that in the quarter before. A run
    has `barely_begun` if the field changed little only for want of time, and `is_between_moves` if it only pauses.
    """

    behaviour: str
    period: float | None
    change: float
    trend: float | None = None
    barely_begun: bool = False
    is_between_moves: bool = False


def classify_motion(record: FieldRecord, final: Array, uniform: bool, discrete: bool) -> Motion:
    """Say how a field moves. `final` are its values in the habitat at the end, and `uniform` whether those are flat."""
    second_half = record.series[-1]
    size = float(np.abs(final).mean())
    yardstick = max(size if uniform else float(final.std()), _ROUNDING * record.greatest)
    change = _late_movement(record, final) / yardstick if yardstick else 0.0
    if change < AT_REST and _is_setting_out(record, final):
        return Motion("transient", None, change, barely_begun=True)
    pauses = only_pauses(record)
    if change < _STILL and not pauses and not (uniform and _ripples_grow(record, size)):
        return Motion("steady", None, change)

    trend = _trend(second_half)
    keeps_swinging = _lasts(trend)
    periods = (find_period(series, discrete) for series in record.series)
    period = next(filter(None, periods), None)
    if period and trend:
        trend = _trend_over_whole_periods(second_half, period)
        if _lasts(trend):
            return Motion("oscillating", period, change, trend)
        keeps_swinging = keeps_swinging or trend > 1

    most_change = _CREEPING if _has_formed(record, final, yardstick) else AT_REST
    if change < most_change and not (uniform or keeps_swinging or pauses):
        return Motion("steady", None, change)
    keeps_its_size = trend is not None and 1 / _IRREGULAR_FACTOR < trend < _IRREGULAR_FACTOR
    swings_often = second_half.crossings >= _FEWEST_CROSSINGS
    if not period and keeps_its_size and swings_often and forgets_its_past(second_half):
        return Motion("irregular", None, change, trend)
    return Motion("transient", period, change, trend, is_between_moves=pauses and change < AT_REST)


def only_pauses(record: FieldRecord) -> bool:
    """Whether the field has been as it is now before, for as long, and has then moved far, as between two outbreaks."""
    values = record.series[-1].values
    distances = np.abs(values - values[-1]).max(axis=1)
    if distances.max() <= AT_REST * record.greatest:
        return False
    away = np.flatnonzero(distances > _PAUSED * distances.max())
    return bool(np.diff(away).max(initial=0) >= len(values) - away[-1])


def _late_movement(record: FieldRecord, final: Array) -> float:
    """How far the field moved over the last tenth of the run.

    The probes count too, since the two frames alone could catch a cycle twice in one phase.
    """
    difference = final - record.at_nine_tenths
    second_half = record.series[-1].values
    last_tenth = second_half[-max(len(second_half) // 5, 2) :]
    return max(float(np.std(difference)), abs(float(np.mean(difference))), _swing(last_tenth))


def _is_setting_out(record: FieldRecord, final: Array) -> bool:
    """Whether the field has moved one way at an even pace all through the run, as any does in a short enough one."""
    share_of_run = 1 - record.times[record.times < NINE_TENTHS * record.times[-1]].max() / record.times[-1]
    expected = share_of_run * (final - record.at_start)
    largest = np.abs(expected).max()
    is_even = np.abs(final - record.at_nine_tenths - expected).max() < _EVEN_PACE * largest
    return bool(is_even and largest > _LEAST_MOVE * record.greatest)


def _has_formed(record: FieldRecord, final: Array, yardstick: float) -> bool:
    """Whether the mean of the field, and its variation over space, held through the last tenth of the run."""
    earlier = record.at_nine_tenths
    return bool(max(abs(final.std() - earlier.std()), abs(np.mean(final - earlier))) < _FORMED * yardstick)


def _ripples_grow(record: FieldRecord, size: float) -> bool:
    """Whether the range of a nearly uniform field is widening. An unstable flat state looks still for long."""
    ripples = record.highest - record.lowest
    earlier = ripples[-12:-5]  # the frames from about eight tenths of the run to nine
    return bool(ripples[-1] > max(_RIPPLE_GROWTH * earlier.max(), _LEAST_RIPPLE * size))


def _swing(values: Array) -> float:
    return float(np.sqrt(values.var(axis=0).mean()))


def _trend(series: ProbeSeries) -> float | None:
    """The swing in the second half of a series over that in the first. None if it is too short, or began at rest."""
    if len(series.values) < 4:
        return None
    first, second = map(_swing, np.array_split(series.values, 2))
    return second / first if first else None


def _trend_over_whole_periods(series: ProbeSeries, period: float) -> float:
    """The trend between two spans of whole periods, which is the fair comparison if the series holds only a few."""
    values = series.values
    periods = len(values) // 2 * series.interval // period
    samples = max(2, round(periods * period / series.interval))
    earlier = _swing(values[-2 * samples : -samples])
    return _swing(values[-samples:]) / earlier if earlier else 0.0


def _lasts(trend: float | None) -> bool:
    return trend is not None and abs(trend - 1) < _LASTING
