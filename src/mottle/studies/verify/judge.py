"""From the readings on the ladders to a judgement of each key: its limit, and its error by source."""

import math
import statistics
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.studies.criterion import Criterion, visible_names
from mottle.studies.verify.judged import Doubt, JudgedNumber, JudgedVerdict, Trend, verdict_kind
from mottle.studies.verify.ladders import Ladders, Plan
from mottle.studies.verify.levels import ErrorSource, Resolution
from mottle.studies.verify.readings import is_number
from mottle.studies.verify.request import Request
from mottle.studies.verify.richardson import Limit, as_ragged, limit_of_halvings, limit_of_tightenings
from mottle.studies.verify.samples import Samples
from mottle.studies.verify.sizes import NaturalSizes

_ROUNDING = 1e-12  # of a number's size: what rounding adds up to in a long computation
_ORDER_OF_CELLS = 2  # the highest that the stencils have
_COVERAGE = 2  # standard deviations, within which a run lies 19 times in 20
_SIGNIFICANT = 4  # standard errors; a smaller shift would turn up by chance among so many keys and levels
_CLOSED_IN = 0.05  # an extreme tends to an edge's value if its limit leaves this share of the gap, or less
_LEAST_SCATTER = 1e-6  # of a number's size; less may come from the choice of adaptive steps alone


class Judge:
    """Climbs the ladders as far as they are planned, and judges keys by them. `base` is the model's own reading."""

    def __init__(self, request: Request, ladders: Ladders, sizes: NaturalSizes) -> None:
        self.plan: Plan = ladders.climb()
        self._request = request
        self._ladders = ladders
        self._refiner = ladders.refiner
        self._sizes = sizes
        self._readings = {level: ladders.readings(level) for level in _levels(self.plan)}
        self.base = self._readings[Resolution()][0]
        best_on_own_cells = _chain(_without(self.plan, ErrorSource.CELLS))[-1]
        self._courses = self._readings[best_on_own_cells][0].courses

    def judge(self, keys: Iterable[str]) -> tuple[list[JudgedNumber], list[JudgedVerdict]]:
        """Judge those of these keys that every level has. The lack of one shows as a change in what holds it."""
        numbers, verdicts = [], []
        for key in keys:
            doubt = Doubt.NAMES_A_CELL if self._reads(key, self._refiner.measures_of_cells) else None
            plan = _without(self.plan, ErrorSource.CELLS) if doubt else self.plan
            entries = [reading.entries for level in _levels(plan) for reading in self._readings[level]]
            if not all(key in each for each in entries):
                continue
            if all(is_number(each[key]) for each in entries):
                number = self._number(key, plan)
                numbers.append(replace(number, doubt=doubt) if doubt and not number.fails else number)
            else:
                verdict = self._verdict(key, plan)
                verdicts.append(replace(verdict, doubt=doubt) if doubt and not verdict.changes else verdict)
        return numbers, verdicts

    def _reads(self, key: str, measures: list[str]) -> bool:
        """Whether a key is one of these measures, or a formula of one."""
        return any(f"measures.{name}" in self._sizes.keys_read(key, self.base) for name in measures)

    def _ragged_sources(self, key: str) -> set[ErrorSource]:
        """The sources whose error in a key jumps about. Scatter hides that, so then there are none."""
        if self._ladders.scatter is not None:
            return set()
        counts_cells = self._reads(key, self._refiner.counting_measures)
        return self._refiner.ragged_sources | ({ErrorSource.CELLS} if counts_cells else set())

    def _verdict(self, key: str, plan: Plan) -> JudgedVerdict:
        def kinds(level: Resolution) -> set[str]:
            return {verdict_kind(reading.entries[key]) for reading in self._readings[level]}

        value = self.base.entries[key]
        if any(len(kinds(level)) > 1 for level in _levels(plan)):
            return JudgedVerdict(key, value, {}, Doubt.SCATTER)
        changes = {
            source: [self._readings[level][0].entries[key] for level in levels]
            for source, levels in plan.items()
            if any(kinds(level) != kinds(levels[0]) for level in levels)
        }
        return JudgedVerdict(key, value, changes)

    def _number(self, key: str, plan: Plan) -> JudgedNumber:
        chain = _chain(plan)
        quantity, star = self._sizes.quantity(key)
        value = self.base.entries[key]
        size = self._sizes.size(key, self._readings[chain[-1]][0], self._courses) or abs(value)
        samples = Samples(key, {level: self._readings[level] for level in _levels(plan)}, self._sizes)
        noise = max(_ROUNDING, samples.solved_to) * size

        own_errors = _own_error(samples, chain[-1], 0.0 if isinstance(value, int) else size)
        trends = self._trends(plan, samples, noise, own_errors.get(ErrorSource.QUESTION, 0.0))
        for source in self._ragged_sources(key) & trends.keys():
            trends[source] = replace(trends[source], limit=as_ragged(trends[source].limit, trends[source].values))
        if quantity.is_firing and ErrorSource.STEP in trends and int(star) in self._refiner.system.triggers:
            trends[ErrorSource.STEP] = self._a_step_late(trends[ErrorSource.STEP])
        errors = {source: trend.error for source, trend in trends.items()}
        for source, error in own_errors.items():
            errors[source] = errors.get(source, 0.0) + error
        shift = sum(trend.shift for trend in trends.values())
        refined = samples.mean(Resolution()) + shift
        if deviation := samples.deviation(Resolution()):
            refined, errors[ErrorSource.CHANCE] = _by_chance(samples, chain, shift)

        allowed = self._request.accuracy * size
        number = JudgedNumber(key, value, refined, size, allowed, errors, trends, quantity)
        number = replace(number, statistic=deviation > _LEAST_SCATTER * size, sampled=samples.sampled)
        if quantity.of_species and _only_seems_negative(number):
            number = replace(number, refined=0.0)
        if quantity.critical is not None and _crosses(number, quantity.critical, noise):
            return replace(number, crosses=True, allowed=min(allowed, abs(refined - quantity.critical)))
        has_own_error = bool(samples.solved_to) or samples.stated(Resolution()) is not None
        return replace(number, doubt=self._doubt(number, has_own_error))

    def _trends(self, plan: Plan, samples: Samples, noise: float, own_error: float) -> dict[ErrorSource, Trend]:
        """Follow a number along each ladder. A shift that its scatter or its own error could explain is none."""
        trends: dict[ErrorSource, Trend] = {}
        in_time = self._ladders.time_source
        for source, levels in plan.items():
            values = [samples.mean(level) for level in levels]
            by_chance = _SIGNIFICANT * math.hypot(samples.error_of_mean(levels[0]), samples.error_of_mean(levels[-1]))
            is_by_chance = by_chance > 0 and abs(values[-1] - values[0]) <= by_chance
            if is_by_chance or max(values) - min(values) < own_error:
                trends[source] = Trend(values, Limit(values[0], 0.0))
                continue
            floor = max(noise, by_chance)
            if source is ErrorSource.CELLS and in_time in trends and trends[in_time].shift:
                # The cells were refined with a step or a tolerance whose own error may be another on each.
                residue = abs(values[0] - trends[in_time].limit.value)
                trends[in_time] = replace(trends[in_time], residue=residue)
                floor = max(floor, residue if in_time is ErrorSource.TOLERANCE else 0.0)
            trends[source] = Trend(values, self._limit(source, values, floor))
        return trends

    def _limit(self, source: ErrorSource, values: list[float], noise: float) -> Limit:
        if source is ErrorSource.CELLS:
            return limit_of_halvings(values, noise, _ORDER_OF_CELLS)
        if source is ErrorSource.STEP:
            return limit_of_halvings(values, noise, self._refiner.order_in_time)
        if source is ErrorSource.TOLERANCE:
            return limit_of_tightenings(values, noise)
        if source is ErrorSource.ROUNDING:
            return Limit(values[0], abs(values[-1] - values[0]))
        return Limit(values[-1], 0.0)

    def _a_step_late(self, trend: Trend) -> Trend:
        """A trigger fires at the end of a fixed step, so its time may be a step late, however still it stands."""
        step = self._refiner.longest_step / 2 ** (len(trend.values) - 1)
        return replace(trend, limit=replace(trend.limit, uncertainty=max(trend.limit.uncertainty, step)))

    def _doubt(self, number: JudgedNumber, has_own_error: bool) -> Doubt | None:
        """Why a number cannot be judged. One that has moved too far, whatever else is unknown, has been judged."""
        if number.fails:
            if sum(number.faults.values()) <= number.allowed:
                return Doubt.SCATTER
            return Doubt.BESIDE_AN_EDGE if self._tends_to_an_edge(number) else None
        responds = any(abs(trend.shift) > _ROUNDING * number.size for trend in number.trends.values())
        is_vouched_for = has_own_error or responds or number.statistic or number.value == 0
        return Doubt.NO_ERROR if ErrorSource.TOLERANCE in self._ladders.unused and not is_vouched_for else None

    def _tends_to_an_edge(self, number: JudgedNumber) -> bool:
        """Whether a number is a field's extreme that closes in on the value of an edge, as the nearest cell does.

        It moves because that cell's centre moves, however right the field is. One that `--show` names is judged.
        """
        side = {"min": 1, "max": -1}.get(number.key.rpartition(".")[2])
        if self._request.shown or not (side and number.quantity.of_species and ErrorSource.CELLS in number.trends):
            return False
        trend = number.trends[ErrorSource.CELLS]
        if not trend.limit.settled or trend.error < max(number.errors.values()):
            return False
        species = self._sizes.quantity(number.key)[1] or self.base.names["species"]
        reach = max(trend.limit.uncertainty, _CLOSED_IN * abs(trend.shift))
        return any(
            abs(trend.limit.value - held) <= reach and min(side * (value - held) for value in trend.values) > 0
            for held in _held_values(self._refiner.model, species)
        )


def _without(plan: Plan, source: ErrorSource) -> Plan:
    return {each: levels for each, levels in plan.items() if each is not source}


def _levels(plan: Plan) -> list[Resolution]:
    return [Resolution(), *(level for levels in plan.values() for level in levels)]


def _chain(plan: Plan) -> list[Resolution]:
    """The levels from the model's own to the finest."""
    return _levels(_without(plan, ErrorSource.ROUNDING))


def _own_error(samples: Samples, finest: Resolution, size: float) -> dict[ErrorSource, float]:
    """The error that a question states, which remains at the finest level. A standard error counts as scatter."""
    first, last = samples.stated(Resolution()), samples.stated(finest)
    stated = first if last is None else last
    if stated is None or samples.sampled:
        return {ErrorSource.QUESTION: samples.solved_to * size} if samples.solved_to else {}
    # An error that shrinks on finer cells is that of the cells, as the question itself has estimated it.
    is_of_cells = finest.cells > 1 and first is not None and stated < first / 2
    return {ErrorSource.CELLS if is_of_cells else ErrorSource.QUESTION: stated}


def _by_chance(samples: Samples, chain: list[Resolution], shift: float) -> tuple[float, float]:
    """The best estimate of a number that scatters, and the error of the model's own run by chance.

    If no level is seen to differ, all count towards the estimate, and what they still differ by is part of the error.
    """
    alike = [Resolution()] if shift else list(dict.fromkeys(chain))
    mean = statistics.fmean(value for level in alike for value in samples.values(level))
    own = samples.values(Resolution())[0]
    unseen = samples.mean(alike[-1]) - samples.mean(Resolution())
    return mean + shift, max(_COVERAGE * samples.deviation(Resolution()), abs(own - mean), abs(unseen))


def _only_seems_negative(number: JudgedNumber) -> bool:
    """Whether only extrapolation takes a number below 0, and by less than its own uncertainty."""
    is_never_negative = all(min(trend.values) >= 0 for trend in number.trends.values())
    return is_never_negative and -number.uncertainty <= number.refined < 0 <= number.value


def _crosses(number: JudgedNumber, critical: float, noise: float) -> bool:
    """Whether a number and its limit clearly lie on opposite sides of the value at which a verdict turns."""
    is_opposite = (number.value > critical) != (number.refined > critical)
    is_clear = abs(number.value - critical) > noise and abs(number.refined - critical) > number.uncertainty
    return is_opposite and is_clear


def _held_values(model: Model, species: str) -> list[float]:
    """The constant values at which edges hold a species."""
    names = visible_names({}, {}, model.parameters)
    values = []
    for side in model.space.sides:
        rule = model.space.boundary.rule(species, side)
        if rule.kind == "absorbing":
            values.append(0.0)
        elif rule.kind == "value" and rule.amount is not None:
            with suppress(ModelError):  # it varies
                values.append(Criterion(rule.amount.text, "the edge")(names))
    return list(filter(is_number, values))
