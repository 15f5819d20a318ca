"""`control`: make every cell follow a leader, with a push of bounded size."""

import math
from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any

import numpy as np

from mottle.analysis.questions.control.answer import ControlAnswer
from mottle.analysis.questions.control.examples import Examples
from mottle.analysis.questions.control.law import Cell, Law, find_leader, usual_gain
from mottle.analysis.questions.control.scan import Scan, interval, scan, successes
from mottle.analysis.questions.control.trials import Outcome, Trials
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.model.model import Model, as_model
from mottle.stepping.budget import LONGEST_WAIT, long_wait

_FEWEST_TRIALS, _MOST_TRIALS = 20, 1000  # by default
_USUAL_EFFORT = 3.0  # in rough seconds


def control(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    leader: int | str | Cell | None = None,
    limit: float | None = None,
    trials: int | None = None,
    gain: float | None = None,
    cancel: bool = False,
    within: float = 1e-9,
) -> ControlAnswer:
    """Push every cell toward the leader, by at most `limit`, in trials that redraw the random parameters and starts.

    In a map F the push is F[leader] - F[i] + (1 - gain) (q[i] - q[leader]), with a gain of 1/2. In a flow it is
    gain (q[leader] - q[i]), and `cancel` adds F[leader] - F[i]. Without a limit, the least that works is found.
    """
    model = as_model(model, until)
    _require("limit", limit, "0 or more", lambda value: value >= 0)
    _require("trials", trials, "a whole number, 1 or more", lambda value: 1 <= value < 1e9 and value == int(value))
    _require("within", within, "positive", lambda value: 0 < value < math.inf)
    most = 2 if model.discrete else math.inf
    _require("gain", gain, "between 0 and 2 in a map" if model.discrete else "positive", lambda value: 0 < value < most)
    if not model.run.until:
        raise ModelError("a trial needs time. Give an --until above 0.")
    system = discretise(model)
    cell = find_leader(system, leader)
    law = Law(cell, float(gain or (0.5 if model.discrete else usual_gain(system))), cancel or model.discrete, within)
    runs = Trials(system, law, threads)
    count = _affordable(runs, scanning=limit is None) if trials is None else int(trials) if runs.random else 1
    found = scan(runs, count) if limit is None else Scan(float(limit), runs.batch(limit, count))
    outcomes = found.outcomes
    hits, escapes = successes(outcomes), sum(outcome.escaped for outcome in outcomes)
    good = [outcome for outcome in outcomes if outcome.succeeded]
    return ControlAnswer(
        success=hits / count,
        escaped=escapes / count,
        success_interval=interval(hits, count) if runs.random else None,
        escaped_interval=interval(escapes, count) if runs.random else None,
        settling_time=_median(outcome.settled for outcome in good),
        effort=_median(outcome.effort for outcome in good),
        strongest=max((outcome.strongest for outcome in outcomes if not outcome.escaped), default=None),
        distance=_median(outcome.distance for outcome in outcomes if not outcome.escaped),
        limit=found.limit,
        least_limit=found.least,
        least_limit_interval=found.interval,
        scan=found.points,
        trials=count,
        leader=model.space.network.nodes[cell[0]] if model.space.network else ",".join(map(str, cell)),
        gain=law.gain,
        cancel=law.cancel,
        within=within,
        until=model.run.until,
        notes=tuple(_notes(system, law, runs, outcomes)),
        _model=model,
        _settled=np.array([outcome.settled for outcome in outcomes]),
        _examples=Examples.of(model, law, found.limit, outcomes),
    )


def _require(name: str, value: Any, wanted: str, holds: Callable[[Any], bool]) -> None:
    number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if value is not None and not (number and holds(value)):
        raise ModelError(f"{name} is {value!r}. It must be {wanted}.")


def _affordable(runs: Trials, scanning: bool) -> int:
    """The default number of trials."""
    cost, fewest = runs.cost(), _FEWEST_TRIALS if runs.random else 1
    # A scan tries some 30 limits that it soon gives up, and 10 that it does not.
    cheapest = cost * (30 * min(fewest, 6) + 10 * fewest if scanning else fewest)
    if cheapest > LONGEST_WAIT:
        shorter = "With --limit there is no scan, which is much shorter." if scanning else "Fewer cells are quicker."
        raise ModelError(f"{long_wait('this', cheapest)} Give --trials {fewest} to go ahead. {shorter}")
    count = np.clip(_USUAL_EFFORT / (cost * (10 if scanning else 1)), fewest, _MOST_TRIALS if runs.random else 1)
    return int(float(f"{count:.1g}"))


def _median(values: Iterable[float]) -> float | None:
    values = list(values)
    return float(np.median(values)) if values else None


def _notes(system: System, law: Law, runs: Trials, outcomes: list[Outcome]) -> list[str]:
    notes = [] if runs.random else ["Nothing in this model is random, so there is one trial. rand() would vary it."]
    if system.noisy and law.cancel:
        notes.append("The push knows each step's noise, and cancels it too.")
    size = max(float(np.abs(system.initial(name)).max()) for name in system.model.species)
    if 0 < size < 100 * law.within:
        notes.append(f"No value starts above {size:.3g}, so success may mean little. Try a smaller --within.")
    failed = [outcome for outcome in outcomes if not (outcome.succeeded or outcome.escaped)]
    if 2 * len(failed) > len(outcomes) and not law.cancel:
        notes.append("Try more --gain or time. Unlike or noisy cells also need --cancel, or a wider --within.")
    if failed and law.cancel:
        rate = -math.log(abs(1 - law.gain) or 1e-300) if system.discrete else law.gain
        needed = -math.log(law.within) / rate
        if 0.9 * runs.until < 3 * needed:
            notes.append(f"Even with no limit, closing a gap of 1 takes until t = {needed:.3g}. Try a longer --until.")
    return notes
