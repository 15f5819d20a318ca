"""From the judged keys to the answer: the verdict, the rows, and what a reader must know of how they were reached."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mottle.analysis.dynamics.resampling import cell_by_cell, has_random_fields
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import listing
from mottle.results.answer import Summary
from mottle.studies.command_line import flag_words
from mottle.studies.execution.job import Job
from mottle.studies.execution.outcome import without_place
from mottle.studies.keys import UserValue
from mottle.studies.verify.advice import advise
from mottle.studies.verify.answer import ChangedVerdict, FailedLevel, Unjudged, Verification, VerifiedNumber
from mottle.studies.verify.judge import Judge
from mottle.studies.verify.judged import Doubt, JudgedNumber, JudgedVerdict
from mottle.studies.verify.ladders import Ladders, Plan
from mottle.studies.verify.levels import NUDGE, ErrorSource, Refiner, Resolution
from mottle.studies.verify.readings import is_verdict
from mottle.studies.verify.request import Request

_SETTING_OF = {ErrorSource.CELLS: "space.cells", ErrorSource.STEP: "run.dt", ErrorSource.TOLERANCE: "run.tolerance"}


def findings(
    request: Request, ladders: Ladders, judge: Judge, numbers: list[JudgedNumber], verdicts: list[JudgedVerdict]
) -> Verification:
    """Gather the answer. It is trusted if no source is at fault, no level failed, and nothing that matters is open."""
    job = request.job
    refiner = ladders.refiner
    advice = advise(numbers, verdicts, ladders, request.question.keys, judge.base)
    judged = [number for number in numbers if number.doubt is None]
    keys: list[JudgedNumber | JudgedVerdict] = [*numbers, *verdicts]
    doubted = [each for each in keys if each.doubt is not None]
    file = job.model.given.name
    failures = [FailedLevel(refiner.settings(level), without_place(why, file)) for level, why in ladders.failures()]
    gap = _gap(refiner, judged, verdicts, doubted)
    return Verification(
        name=job.model.name,
        of=job.name,
        trusted=not (advice.at_fault or failures or gap),
        accuracy=request.accuracy,
        rows=[_row(number) for number in judged],
        changed=[*_changed(verdicts), *_crossings(judged)],
        at_fault=[source.value for source in advice.at_fault],
        advice=advice.settings,
        flags=flag_words(advice.settings, advice.options),
        unjudged=[Unjudged(each.key, each.value, _why_unjudged(each, ladders, job)) for each in doubted],
        failures=failures,
        checked=_checked(judge.plan, refiner),
        notes=[*filter(None, [gap]), *_notes(request, ladders, judge.plan, judged, advice.at_fault)],
        _model=job.model,
        _is_sure=advice.sure,
        _has_gap=gap is not None,
    )


def _gap(
    refiner: Refiner,
    judged: list[JudgedNumber],
    verdicts: list[JudgedVerdict],
    doubted: Sequence[JudgedNumber | JudgedVerdict],
) -> str | None:
    """Why the answer cannot be trusted even if nothing moved."""
    if refiner.obstacle:
        return (
            f"The cells could not be refined, since {refiner.obstacle}. If they are meant as patches, leave out "
            "'size', which makes a lattice. A continuum can be checked only if it speaks of places, by x, y and z."
        )
    # Beside numbers that scatter, one that stays put is a constant or a bystander, and says nothing of them.
    scatters = any(each.doubt is Doubt.SCATTER for each in doubted)
    if scatters and not any(number.statistic for number in judged):
        return (
            "Nothing that depends on the course of the run could be compared. Verify a long average instead, such as "
            'a measure "sofar(mean(u))/t", with a later --until.'
        )
    has_verdicts = any(each.doubt is None and is_verdict(each.value) for each in verdicts)
    if not judged and (doubted or not has_verdicts):
        return "The answer has no number that could be compared."
    return None


def _row(number: JudgedNumber) -> VerifiedNumber:
    trends = number.trends
    largest = max(number.errors, key=number.errors.__getitem__, default=None)
    return VerifiedNumber(
        key=number.key,
        value=number.value,
        refined=number.refined,
        error=number.error,
        order=trends[largest].limit.order if largest in trends else None,
        size=number.size,
        trusted=not number.fails,
        errors={source.value: error for source, error in number.errors.items()},
        orders={source.value: trend.limit.order for source, trend in trends.items() if source in _SETTING_OF},
        values={source.value: trend.values for source, trend in trends.items() if source in _SETTING_OF},
        _limits={source.value: trend.limit.value for source, trend in trends.items()},
    )


def _changed(verdicts: list[JudgedVerdict]) -> Iterator[ChangedVerdict]:
    for verdict in verdicts:
        for source, values in verdict.changes.items():
            yield ChangedVerdict(verdict.key, source.value, values)


def _crossings(numbers: list[JudgedNumber]) -> Iterator[ChangedVerdict]:
    """The tests of a number against its critical value that hold at every level, but not in the limit."""
    for number in numbers:
        critical = number.quantity.critical
        if number.crosses and critical is not None:
            source = max(number.trends, key=lambda each: abs(number.trends[each].shift))
            above = [number.value > critical, number.refined > critical]
            yield ChangedVerdict(f"{number.key} > {critical:g}", source.value, above)


def _why_unjudged(judged: JudgedNumber | JudgedVerdict, ladders: Ladders, job: Job) -> str:
    if judged.doubt is Doubt.NAMES_A_CELL:
        return "a measure that names a cell would be another measure on finer cells"
    if judged.doubt is Doubt.BESIDE_AN_EDGE:
        return "an extreme in the cell beside an edge only tends to the value that the edge holds"
    if judged.doubt is Doubt.NO_ERROR:
        return f"{job.name} chooses its own steps here, and states no error"
    if ladders.scatter == "seed":
        return "the scatter from seed to seed is larger than the accuracy"
    return f"a change of {NUDGE:g} in the start, which is as small as rounding, gives another result, as in chaos"


def _checked(plan: Plan, refiner: Refiner) -> dict[str, list[UserValue]]:
    """The setting that each ladder changed, at each of its levels."""
    model = refiner.model
    own = {"space.cells": list(model.space.shape), "run.dt": model.run.dt, "run.tolerance": model.run.tolerance}
    checked: dict[str, list[UserValue]] = {}
    for source, levels in plan.items():
        if source in _SETTING_OF:
            checked[source.value] = [(own | refiner.settings(level))[_SETTING_OF[source]] for level in levels]
        elif source is ErrorSource.PRECISION:
            checked[source.value] = ["double" if level.double else "single" for level in levels]
        else:
            checked[source.value] = [level.nudge * NUDGE for level in levels]
    return checked


def _notes(
    request: Request, ladders: Ladders, plan: Plan, judged: list[JudgedNumber], at_fault: list[ErrorSource]
) -> Iterator[str]:
    job = request.job
    if request.shown:
        yield "Only what --show names was judged."
    yield from _notes_on_sources(job, ladders)
    if ErrorSource.CELLS in plan:
        yield from _notes_on_cells(
            ladders.refiner, plan[ErrorSource.CELLS][-1], ErrorSource.CELLS in at_fault, request.accuracy
        )
    if cancelled := [each.key for each in judged if each.fails and _mostly_cancels(each)]:
        yield f"In {cancelled[0]} the errors of two sources partly cancel. That is luck, so both count in full."
    for number in (each for each in judged if each.is_open):
        yield f"In the limit, {number.key} cannot be told from {number.quantity.critical:g}, so its verdict is open."
    given = ladders.asker.outcomes[Resolution()].warnings
    later = [message for outcome in ladders.asker.outcomes.values() for message in outcome.warnings]
    if later and not given:
        yield f"A finer level drew a warning: {without_place(later[-1], job.model.given.name)}"


def _mostly_cancels(number: JudgedNumber) -> bool:
    """Whether `refined` lies so much nearer to the value than its error says that a reader would wonder."""
    return number.gross_shift - abs(number.refined - number.value) > number.error / 2


def _notes_on_sources(job: Job, ladders: Ladders) -> Iterator[str]:
    """Say which sources of error a model or a question lacks, and how scatter was allowed for."""
    model = job.model
    if model.space.kind in ("lattice", "network"):
        yield f"A {model.space.kind} has no finer cells: its cells are the model."
    if model.discrete:
        yield "A map has no step to shorten."
    elif ErrorSource.TOLERANCE in ladders.unused:
        yield f"The step and the tolerance of [run] change nothing in {job.name}, so its own error is used."
    elif ErrorSource.STEP in ladders.unused:
        yield f"{job.name} does not use the fixed step of [run], so its tolerance was tightened instead."
    elif ladders.time_source is None:
        yield "The tolerance is already as tight as rounding allows."
    if ErrorSource.CELLS in ladders.unused:
        yield f"Finer cells change nothing in {job.name}. That says nothing of a run on the model's own cells."
    if ladders.scatter is not None:
        runs = "seeds" if ladders.scatter == "seed" else "nudged starts"
        cause = "The model has noise" if ladders.scatter == "seed" else "The run is sensitive to its start"
        yield f"{cause}, so numbers are compared against their scatter over {ladders.repeats_at_start} {runs}."


def _notes_on_cells(refiner: Refiner, finest: Resolution, at_fault: bool, accuracy: float) -> Iterator[str]:
    """Say what was carried over to the finer cells, and whether the start is the same on them."""
    system = refiner.system
    if has_random_fields(system):
        yield "The random fields of this seed were kept on the finer cells. A run of your own on those draws others."
    if kept := [key.removeprefix("parameters.") for key, _ in cell_by_cell(system)]:
        again = " Give it anew for the finer cells, or in Python take the answer's .model." if at_fault else ""
        yield f"What is given cell by cell ({listing(kept)}) was kept constant within each of the model's cells.{again}"
    if not at_fault or finest.cells == 1:
        return
    finer = discretise(refiner.model_at(finest))
    for name in system.model.initial:
        coarse_mean, fine_mean = (_mean_size(each, name) for each in (system, finer))
        if not math.isclose(coarse_mean, fine_mean, rel_tol=accuracy):
            means = f"its mean size is {coarse_mean:.3g} on them, and {fine_mean:.3g} on the finest"
            yield f"The model's cells do not resolve the start of {name}: {means}."


def _mean_size(system: System, name: str) -> float:
    return Summary.over(system, np.abs(system.initial(name))).mean
