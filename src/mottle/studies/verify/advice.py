"""Which sources of error are at fault, and the settings that would do."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from mottle.analysis.quantities import KeyGuide
from mottle.results.answer import Json
from mottle.studies.keys import UserValue
from mottle.studies.verify.judged import JudgedNumber, JudgedVerdict, Trend, verdict_kind
from mottle.studies.verify.ladders import Ladders
from mottle.studies.verify.levels import ErrorSource, Resolution, power_of_two
from mottle.studies.verify.readings import LevelReading

_BLAMELESS = 0.5  # the sources that are not at fault together use at most this share of the error allowed
_AIM = 0.9  # the share that all the sources would use, once the advice is followed
# A check states an error with its uncertainty, and so makes it larger than the true one by up to this factor.
_OVERSTATED = 1.6
_SAMPLING_MARGIN = 3  # a standard error is itself known only roughly, and a run may lie further out than usual
_MOST_REFINEMENT = 2**20


@dataclass(frozen=True)
class Advice:
    """The sources `at_fault`, the worst first, with the `settings` and the question's `options` that would mend them.

    It is `sure` if the errors were seen to die away, so that these can be expected to do.
    """

    at_fault: list[ErrorSource]
    settings: dict[str, UserValue]
    options: dict[str, UserValue]
    sure: bool


def advise(
    numbers: Iterable[JudgedNumber],
    verdicts: Iterable[JudgedVerdict],
    ladders: Ladders,
    guide: KeyGuide,
    base: LevelReading,
) -> Advice:
    """Find the least refinement of each source that would bring every number and verdict into line."""
    # The factor by which to refine each source. One tightening of the tolerance counts as a factor of 2.
    needs: dict[ErrorSource, float] = {}
    sure = True
    for number in sorted((each for each in numbers if each.fails), key=_excess, reverse=True):
        blamed = _blamed(number)
        rest = sum(error for source, error in number.faults.items() if source not in blamed)
        target = (_AIM * number.allowed - rest) / max(1, len(blamed))
        for source in blamed:
            needs[source] = max(needs.get(source, 1.0), _refinement(number, source, target))
            sure &= source not in number.trends or number.trends[source].limit.settled
    for verdict in verdicts:
        for source, values in verdict.changes.items():
            rung = _first_that_lasts(values)
            is_last = rung == len(values) - 1 and source is not ErrorSource.PRECISION
            needs[source] = max(needs.get(source, 1.0), 2**rung)
            sure &= not is_last
    options = _more_samples(needs[ErrorSource.CHANCE], guide, base) if ErrorSource.CHANCE in needs else {}
    beyond_help = {ErrorSource.QUESTION, ErrorSource.ROUNDING} | (set() if options else {ErrorSource.CHANCE})
    in_reach = all(need < _MOST_REFINEMENT for need in needs.values()) and (sure or not any(ladders.failures()))
    settings = ladders.refiner.settings(_level(needs, ladders)) if in_reach else {}
    return Advice(list(needs), settings, options, sure and beyond_help.isdisjoint(needs))


def _excess(number: JudgedNumber) -> float:
    return number.error / number.allowed if number.allowed else math.inf


def _blamed(number: JudgedNumber) -> list[ErrorSource]:
    """The largest sources of a number's error: as few as leave the rest harmless."""
    blamed: list[ErrorSource] = []
    faults = number.faults
    rest = sum(faults.values())
    for source in sorted(faults, key=faults.__getitem__, reverse=True):
        blamed.append(source)
        rest -= faults[source]
        if rest <= _BLAMELESS * number.allowed:
            break
    return blamed


def _refinement(number: JudgedNumber, source: ErrorSource, target: float) -> float:
    """The factor by which a source must be refined, or the samples multiplied, to bring its error down to a target."""
    if target <= 0:
        return math.inf
    if source is ErrorSource.CHANCE:
        return _SAMPLING_MARGIN * (number.errors[source] / target) ** 2
    if source not in (ErrorSource.CELLS, ErrorSource.STEP, ErrorSource.TOLERANCE):
        return 2.0
    trend = number.trends[source]
    depth = len(trend.values) - 1
    limit = trend.limit
    if limit.firm and limit.order is not None:
        left = _OVERSTATED * abs(trend.values[-1] - limit.value)
        return float(max(2, 2 ** (depth - 2), 2**depth * (left / target) ** (1 / limit.order)))
    errors = [_OVERSTATED * error for error in _errors_by_rung(trend)]
    for rung in range(1, depth + 1):
        if max(errors[rung:]) <= target:
            return float(2**rung)
    if source is ErrorSource.TOLERANCE or not limit.settled:
        return float(2 ** (depth + 1))
    return float(2**depth * errors[-1] / target)  # as at first order


def _errors_by_rung(trend: Trend) -> list[float]:
    return [abs(value - trend.limit.value) + trend.limit.uncertainty for value in trend.values]


def _first_that_lasts(values: Sequence[Json]) -> int:
    """The first rung from which a verdict no longer changes."""
    kinds = [verdict_kind(value) for value in values]
    return max(rung for rung in range(1, len(kinds)) if kinds[rung] != kinds[rung - 1])


def _level(needs: dict[ErrorSource, float], ladders: Ladders) -> Resolution:
    """The level that meets these needs. A fixed step is shortened as far as finer cells need to stay stable."""
    refiner = ladders.refiner
    level = Resolution(
        cells=math.ceil(needs.get(ErrorSource.CELLS, 1)),
        step=power_of_two(needs.get(ErrorSource.STEP, 1)),
        tolerance=min(round(math.log2(needs.get(ErrorSource.TOLERANCE, 1))), refiner.tightenings),
        double=ErrorSource.PRECISION in needs,
    )
    if level.cells > 1 and ladders.time_source is ErrorSource.STEP:
        return replace(level, step=max(level.step, refiner.stable_step(level.cells)))
    return level


def _more_samples(factor: float, guide: KeyGuide, base: LevelReading) -> dict[str, UserValue]:
    """The option that takes so many times as many samples, rounded up to two digits."""
    if guide.sampling is None or factor >= _MOST_REFINEMENT:
        return {}
    option, key = guide.sampling
    taken = base.names[key]
    wanted = factor * taken
    unit = 10.0 ** (math.floor(math.log10(wanted)) - 1)
    rounded = float(f"{math.ceil(wanted / unit) * unit:.2g}")
    return {option: math.ceil(rounded) if isinstance(taken, int) else rounded}
