"""`control`: make every cell follow a leader, with a push of bounded size.

1. `law.py` adds the push to the equations, with measures of how far apart the cells are and of what the push costs.
2. `trials.py` runs that system many times, each time with the random parameters and starts drawn anew.
3. If no limit on the push is given, `scan.py` searches for the least at which nine trials in ten succeed.
4. `answer.py` reports the shares. For `figure.py`, `examples.py` runs a few of the trials again in detail.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike

import numpy as np

from mottle.analysis.dynamics.angles import species_periods
from mottle.analysis.dynamics.scales import Scales, sizes_of
from mottle.analysis.questions.control.answer import ControlAnswer
from mottle.analysis.questions.control.examples import ExampleTrials
from mottle.analysis.questions.control.law import (
    E_FOLDS_A_RUN,
    WITHIN_BY_DEFAULT,
    Cell,
    ControlLaw,
    default_gain,
    find_leader,
)
from mottle.analysis.questions.control.scan import LimitScan, scan_limits, wilson_interval
from mottle.analysis.questions.control.trials import SETTLE_BY, TrialResult, Trials
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelError, listing
from mottle.model.model import Model, as_model
from mottle.stepping.budget import LONGEST_WAIT, long_wait

# By default there are as many trials as fit in so many estimated seconds, kept within these numbers.
_USUAL_SECONDS = 3.0
_FEWEST_TRIALS = 20
_MOST_TRIALS = 1000
# Roughly what a scan does: it runs some limits in full, and gives up others after a few trials.
_LIMITS_RUN_IN_FULL = 10
_LIMITS_GIVEN_UP = 30
_TRIALS_BEFORE_GIVING_UP = 6

_CLEAR_OF_WITHIN = 100  # values under this many times `within` are all but together already
_UNLIKE_SIZES = 100  # species whose sizes differ by more than this factor are ill served by one limit
_FEWEST_STEPS = 400  # of a noisy run whose length is chosen, so that the default gain does not overshoot
_AMPLE_TIME = 3  # a run is called short unless it has this many times what an unlimited push needs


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
    within: float | None = None,
) -> ControlAnswer:
    """Push every cell toward the leader, by at most `limit`, in trials that redraw the random parameters and starts.

    In a map F the push is F[leader] - F[i] + (1 - gain) (q[i] - q[leader]), with a gain of 1/2. In a flow it is
    gain (q[leader] - q[i]), and `cancel` adds F[leader] - F[i]. Without a limit, the least that works is found.
    A cell follows if it stays `within` some distance of the leader, by default 1e-9 of each species' size.
    """
    model = as_model(model, until)
    _check_options(model, limit, trials, gain, within)
    system = discretise(model)
    cell = find_leader(system, leader)
    periods = species_periods(system, cell_by_cell=True)
    sizes = _sizes(system, periods)
    if not model.discrete and "until" not in model.run.given:
        system = discretise(model.set({"run.until": _usual_length(system, gain)}))
    law = ControlLaw(
        leader=cell,
        gain=default_gain(system) if gain is None else float(gain),
        cancel=cancel or model.discrete,
        within={name: WITHIN_BY_DEFAULT * size if within is None else float(within) for name, size in sizes.items()},
        sizes=sizes,
        periods=periods,
    )
    runs = Trials(system, law, threads)
    if trials is None:
        count = _affordable_count(runs, scanning=limit is None)
    elif runs.random:
        count = int(trials)
    else:
        count = 1
    found = scan_limits(runs, count) if limit is None else LimitScan(float(limit), runs.batch(limit, count))
    return _answer(system, law, found, runs.random)


def _check_options(
    model: Model, limit: float | None, trials: int | None, gain: float | None, within: float | None
) -> None:
    """Refuse an option that is out of its range, and a run of no length."""
    _require("limit", limit, "0 or more", lambda value: value >= 0)
    _require("trials", trials, "a whole number, 1 or more", lambda value: 1 <= value < 1e9 and value == int(value))
    _require("within", within, "positive", lambda value: 0 < value < math.inf)
    if model.discrete:
        _require("gain", gain, "between 0 and 2 in a map", lambda value: 0 < value < 2)
    else:
        _require("gain", gain, "positive", lambda value: 0 < value < math.inf)
    if not model.run.until:
        raise ModelError("a trial needs time. Give an --until above 0.")


def _require(name: str, value: float | None, wanted: str, holds: Callable[[float], bool]) -> None:
    is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if value is not None and not (is_number and holds(value)):
        raise ModelError(f"{name} is {value!r}. It must be {wanted}.")


def _sizes(system: System, periods: Mapping[str, float]) -> dict[str, float]:
    """How large each species gets. For an angle it is a radian, however far that winds."""
    sizes = sizes_of(system)
    return {name: periods[name] / math.tau if name in periods else sizes[name] for name in system.model.species}


def _usual_length(system: System, gain: float | None) -> float:
    """The length of a trial of a flow that gives none: time to show what the model does, and to close the gaps."""
    to_close = E_FOLDS_A_RUN / gain if gain else 0.0
    return max(Scales.of(system).horizon, to_close, _FEWEST_STEPS * (system.model.run.dt or 0))


def _affordable_count(runs: Trials, scanning: bool) -> int:
    """The default number of trials, to one digit. If even the fewest would take long, the user must ask for them."""
    cost = runs.cost()
    fewest = _FEWEST_TRIALS if runs.random else 1
    most = _MOST_TRIALS if runs.random else 1
    full_batches = _LIMITS_RUN_IN_FULL if scanning else 1
    abandoned_trials = _LIMITS_GIVEN_UP * min(fewest, _TRIALS_BEFORE_GIVING_UP) if scanning else 0
    cheapest = cost * (abandoned_trials + full_batches * fewest)
    if cheapest > LONGEST_WAIT:
        shorter = "With --limit there is no scan, which is much shorter." if scanning else "Fewer cells are quicker."
        raise ModelError(f"{long_wait('this', cheapest)} Give --trials {fewest} to go ahead. {shorter}")
    count = np.clip(_USUAL_SECONDS / (cost * full_batches), fewest, most)
    return int(float(f"{count:.1g}"))


def _answer(system: System, law: ControlLaw, found: LimitScan, random: bool) -> ControlAnswer:
    """Summarise the trials at the limit that was given or found."""
    model = system.model
    results = found.results
    count = len(results)
    succeeded = [result for result in results if result.succeeded]
    bounded = [result for result in results if not result.escaped]
    escapes = count - len(bounded)
    network = model.space.network
    return ControlAnswer(
        success=len(succeeded) / count,
        escaped=escapes / count,
        success_interval=wilson_interval(len(succeeded), count) if random else None,
        escaped_interval=wilson_interval(escapes, count) if random else None,
        settling_time=_median(result.settled for result in succeeded),
        effort=_median(result.effort for result in succeeded),
        strongest=max((result.strongest for result in bounded), default=None),
        distance=_median(result.distance for result in bounded),
        limit=found.limit,
        least_limit=found.least,
        least_limit_interval=found.interval,
        scan=found.points,
        trials=count,
        leader=network.nodes[law.leader[0]] if network else ",".join(map(str, law.leader)),
        gain=law.gain,
        cancel=law.cancel,
        within=max(law.within.values()),
        until=model.run.until,
        notes=(*_notes(system, law, results, random), *_notes_on_units(law, found)),
        _model=model,
        _settling_times=np.array([result.settled for result in results]),
        _examples=ExampleTrials.of(model, law, found.limit, results),
    )


def _median(values: Iterable[float]) -> float | None:
    values = list(values)
    return float(np.median(values)) if values else None


def _notes(system: System, law: ControlLaw, results: list[TrialResult], random: bool) -> Iterator[str]:
    """What the user should know to read the answer, and what to try if trials fail."""
    if not random:
        yield "Nothing in this model is random, so there is one trial. rand() would vary it."
    if system.noisy and law.cancel:
        yield "The push knows each step's noise, and cancels it too."
    failures = sum(not (result.succeeded or result.escaped) for result in results)
    if 2 * failures > len(results) and not law.cancel:
        yield "Try more --gain or time. Unlike or noisy cells also need --cancel, or a wider --within."
    if failures and law.cancel:
        needed = _unlimited_closing_time(law, system.discrete)
        if SETTLE_BY * system.model.run.until < _AMPLE_TIME * needed:
            yield f"Even with no limit, closing a wide gap takes until t = {needed:.3g}. Try a longer --until."


def _unlimited_closing_time(law: ControlLaw, discrete: bool) -> float:
    """The time in which an unlimited push, with `cancel`, shrinks a gap of a species' size to its `within`."""
    # A map's gain of 1 closes any gap at once, and the logarithm must still be finite.
    rate = -math.log(max(abs(1 - law.gain), 1e-300)) if discrete else law.gain
    return max(math.log(law.sizes[name] / law.within[name]) for name in law.sizes) / rate


def _notes_on_units(law: ControlLaw, found: LimitScan) -> Iterator[str]:
    """The cautions where `within` or the limit does not suit a species, and how angles were treated."""
    small = [name for name, size in law.sizes.items() if size < _CLEAR_OF_WITHIN * law.within[name]]
    levels = [result.level for result in found.results if result.succeeded]
    if small:
        yield f"For {listing(small)}, almost any gap counts as following. Try a smaller --within."
    elif levels and 0 < np.median(levels) < _CLEAR_OF_WITHIN:
        yield "By the end every value is close to 0, so success may mean little. Try a smaller --within."
    largest, smallest = (choose(law.sizes, key=law.sizes.__getitem__) for choose in (max, min))
    if 0 < found.limit < math.inf and law.sizes[largest] > _UNLIKE_SIZES * law.sizes[smallest]:
        ratio = f"{largest} is about {law.sizes[largest] / law.sizes[smallest]:.0e} times as large as {smallest}"
        yield f"One limit holds for all species, each in its own unit, though {ratio}."
    for name in filter(law.periods.__contains__, law.sizes):
        yield f"{name} is an angle with a period of {law.periods[name]:.6g}, so its gaps are taken the short way round."
