"""The search for the lowest loss: a descent from each of several starts, until enough of them agree."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.studies.fit.descent import descend
from mottle.studies.fit.misfit import WILD_EFFORT, Misfit, Trial

_PRECISION = 1e-6  # of the loss at the end of each descent; only the lowest minimum is refined further

_MOST_ROUNDS = 4  # of starts, each from a wider sample
_SAMPLES_A_START = 4  # for each parameter,
_MOST_SAMPLED_PARAMETERS = 4  # up to so many
_CANDIDATES_A_START = 3  # the best points of a sample, among which those that lie far apart become starts

# The shares of the data's span that are fitted in turn: for the starts that were asked for, and for any further ones.
_HORIZONS = (0.1, 0.2, 0.4, 0.7)
_FINE_HORIZONS = 0.8 ** np.arange(16, 0, -1)
_HORIZON_PRECISION = 1e-2

# Two minima agree if their losses differ by these shares of a mean squared residual and of the loss, plus its noise.
_SAME_BY_SCATTER = 0.05
_SAME_BY_PRECISION = 1e-5
_PLATEAU = 1e-4  # a squared slope below this share of the noise in the loss is no slope

# The explicit steps that a trial may always take: a least number, or a total of updates of one value in the state.
_LEAST_STEPS = 2000
_LEAST_UPDATES = 1e8
_UPDATES_A_STEP = 50  # what a step costs besides its values
_STEPS_WITHOUT_A_GUIDE = 1e5  # if the model fails at its own values


def find_minima(misfit: Misfit, starts: int) -> list[Trial]:
    """The minimum from each start, the lowest first. While the lowest is in doubt, more starts are tried.

    Only the lowest keeps its arrays.
    """
    own = misfit.trial(misfit.parameters.start)
    misfit = replace(misfit, most_effort=_most_effort(misfit, own))
    minima: list[Trial] = []
    with progress("Fitting", starts) as report:
        for n, position in enumerate(_starts(misfit, own, starts)):
            if n % 2 == 1:
                position = _by_growing_horizon(misfit, position, _HORIZONS if n < starts else _FINE_HORIZONS)
            found = descend(misfit, position, _PRECISION)
            if found is not None:
                lowest, *others = sorted([*minima, found], key=lambda trial: trial.loss)
                minima = [lowest, *(trial.without_arrays() for trial in others)]
            report(min(n + 1, starts - 0.5))
            if _is_conclusive(misfit, minima, starts, n):
                break
    if not minima:
        failure = misfit.statistics.first_failure
        reason = "the model is too far from the data for its loss to be a number." if failure is None else failure
        raise SolverError(f"every trial failed. Give narrower bounds or better values. The first failure: {reason}")
    return minima


def count_agreeing(misfit: Misfit, minima: list[Trial]) -> int:
    """How many minima are as low as the first, to well within the scatter of the data."""
    best = minima[0]
    margin = _SAME_BY_SCATTER * best.loss / len(misfit.data) + _SAME_BY_PRECISION * best.loss
    margin += misfit.noise_in_loss(best)
    return sum(trial.loss <= best.loss + margin for trial in minima)


def _most_effort(misfit: Misfit, own: Trial | None) -> float:
    """The steps after which a trial is given up, as a wild one may need them without end. `own` has just been run."""
    values = math.prod(misfit.model.space.shape) * len(misfit.model.species)
    by_own = _STEPS_WITHOUT_A_GUIDE if own is None else WILD_EFFORT * misfit.statistics.last_effort
    return max(_LEAST_STEPS, _LEAST_UPDATES / (values + _UPDATES_A_STEP), by_own)


def _is_conclusive(misfit: Misfit, minima: list[Trial], starts: int, latest: int) -> bool:
    """Whether the search may end after the start number `latest`: enough have agreed on a true minimum.

    Two must agree, and more if that took long. Starts also agree on a plateau, such as that where everything has died
    before the first observation.
    """
    needed = min(starts, 2 + latest // (2 * starts))
    if len(minima) < starts or count_agreeing(misfit, minima) < needed:
        return False
    best = minima[0]
    on_plateau = ((best.jacobian**2).sum(axis=0) <= _PLATEAU * misfit.noise_in_loss(best)).any()
    return not on_plateau and not misfit.is_chaotic(best)


def _starts(misfit: Misfit, own: Trial | None, count: int) -> Iterator[Array]:
    """The model's own values if they work, and then in each round `count` good points of a sample."""
    if own is not None:
        yield own.position
    size = _SAMPLES_A_START * max(count, 2) * min(len(misfit.parameters), _MOST_SAMPLED_PARAMETERS)
    for attempt in range(_MOST_ROUNDS):
        trials = map(misfit.trial, misfit.parameters.sample(size, misfit.model.run.seed, attempt))
        ranked = sorted((trial.without_arrays() for trial in trials if trial), key=lambda trial: trial.loss)
        candidates = np.array([trial.position for trial in ranked[: _CANDIDATES_A_START * count]])
        yield from _far_apart(candidates, count)


def _far_apart(ranked: Array, count: int) -> Array:
    """The best position, then those farthest from any better one, as the likeliest to lie in another valley."""
    gaps = [np.linalg.norm(ranked[:n] - position, axis=1).min(initial=np.inf) for n, position in enumerate(ranked)]
    return np.asarray(ranked[np.argsort(np.negative(gaps), kind="stable")[:count]])


def _by_growing_horizon(misfit: Misfit, position: Array, shares: Iterable[float]) -> Array:
    """A better start, from fitting the first of the data and then more and more.

    A descent on all of them at once is trapped if a cycle is out of step.
    """
    times = misfit.data.times
    for share in shares:
        early = times <= times[0] + share * (times[-1] - times[0])
        if early.sum() > 2 * len(position) and times[early][-1] > times[0]:
            found = descend(replace(misfit, data=misfit.data.only(early)), position, _HORIZON_PRECISION)
            if found is not None:
                position = found.position
    return position
