"""The lowest loss: a trust-region descent from each of several starts."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.studies.fit.misfit import Misfit, Trial

_SAMPLES_A_START, _MOST_ROUNDS = 4, 4
_HORIZONS, _FINE_HORIZONS = (0.1, 0.2, 0.4, 0.7), 0.8 ** np.arange(16, 0, -1)


def descend(misfit: Misfit, position: Array, precision: float, held: int | None = None) -> Trial | None:
    """The nearest minimum, to this share of the loss, with one unknown held if wanted. None if the start fails."""
    free = [n for n in range(len(position)) if n != held]
    best = misfit.trial(position, free)
    if best is None or not best.jacobian.any() or not best.loss:
        return best
    # SciPy takes the length of its start as the first radius of trust, so the start is moved to a length of 1.
    begin = np.full(len(free), len(free) ** -0.5)
    last, size, offset = best, math.sqrt(best.loss), position[free] - begin

    def residuals(point: Array) -> Array:
        nonlocal best, last
        moved = position.copy()
        moved[free] = point + offset
        trial = last if np.allclose(moved, last.position, 0, 1e-15) else misfit.trial(moved, free)
        if trial is None or best is None:
            return np.full(len(misfit.data), np.inf)  # the radius shrinks, and the descent goes on
        best, last = min(best, trial, key=lambda each: each.loss), trial
        return trial.residuals / size

    low, high = misfit.unknowns.bounds[:, free] - offset
    # Where the fit is very sensitive, as in chaos, a step too small to matter is smaller still.
    least = min(max(precision, misfit.tolerance), 1e-3 * size / len(misfit.data) ** 0.5 / np.linalg.norm(best.jacobian))
    stops = {"ftol": precision, "xtol": max(least, 1e-3 * misfit.tolerance, 1e-15), "gtol": 1e-15}
    try:
        start, most = begin.clip(low, high), 40 + 15 * len(free)
        least_squares(residuals, start, lambda _: last.jacobian / size, (low, high), max_nfev=most, **stops)
    except (ValueError, np.linalg.LinAlgError):  # a start on a bound, just inside which the model fails
        return best
    return best


def search(misfit: Misfit, starts: int) -> list[Trial]:
    """The minimum from each start, the lowest first. While the lowest is in doubt, more starts are tried."""
    own = misfit.unknowns.own
    first = misfit.trial(own)
    # A wild trial may need steps without end. One that needs far more than the model's own values is given up.
    unknowns = math.prod(misfit.model.space.shape) * len(misfit.model.species)
    allowed = max(2000, 1e8 / (unknowns + 50), 50 * misfit.ledger.effort if first else 1e5)
    misfit, minima = replace(misfit, most_effort=allowed), list[Trial]()
    with progress("Fitting", starts) as report:
        for n, position in enumerate(_starts(misfit, own if first else None, starts)):
            if n % 2:
                position = _by_growing_horizon(misfit, position, _HORIZONS if n < starts else _FINE_HORIZONS)
            minima += filter(None, [descend(misfit, position, 1e-6)])
            minima = [t.bare() if rank else t for rank, t in enumerate(sorted(minima, key=lambda trial: trial.loss))]
            report(min(n + 1, starts - 0.5))
            settled = len(minima) >= starts and agreeing(misfit, minima) >= min(starts, 2 + n // (2 * starts))
            if settled and not is_chaotic(misfit, minima[0]) and not _is_flat(misfit, minima[0]):
                break
    if not minima:
        failure = misfit.ledger.failure or "the model is too far from the data for its loss to be a number."
        raise SolverError(f"every trial failed. Give narrower bounds or better values. The first failure: {failure}")
    return minima


def agreeing(misfit: Misfit, minima: list[Trial]) -> int:
    """How many are as low as the first, to well within the scatter of the data."""
    best = minima[0]
    margin = 0.05 * best.loss / len(misfit.data) + 1e-5 * best.loss + noise_in_loss(misfit, best)
    return sum(trial.loss <= best.loss + margin for trial in minima)


def is_chaotic(misfit: Misfit, trial: Trial) -> bool:
    """Whether a change in the fifth digit of a parameter would alter the predictions beyond recognition."""
    size = np.abs(misfit.data.values).max()
    return bool(size and 1e-4 * np.abs(trial.slopes).max() > max(size, np.abs(trial.predicted).max()))


def _is_flat(misfit: Misfit, trial: Trial) -> bool:
    """Starts also agree on a plateau, such as that where everything has died before the first observation."""
    return bool(((trial.jacobian**2).sum(axis=0) <= 1e-4 * noise_in_loss(misfit, trial)).any())


def noise_in_loss(misfit: Misfit, trial: Trial) -> float:
    """A loss so small that it may be all the solver's error."""
    sizes = np.maximum(np.abs(trial.predicted), np.abs(misfit.data.values)).clip(misfit.floor)
    sizes = sizes * misfit.scatter.weights(sizes) / misfit.data.spreads
    return float((30 * misfit.tolerance) ** 2 * sizes @ sizes)


def _starts(misfit: Misfit, own: Array | None, count: int) -> Iterator[Array]:
    """The model's own values, then in each round good points of a sample that fills the bounds."""
    if own is not None:
        yield own
    for number in range(_MOST_ROUNDS):
        size = _SAMPLES_A_START * max(count, 2) * min(len(misfit.unknowns), 4)
        trials = (misfit.trial(position) for position in misfit.unknowns.sample(size, misfit.model.run.seed, number))
        ranked = sorted(((trial.loss, trial.position) for trial in trials if trial), key=lambda pair: pair[0])
        yield from _far_apart(np.array([position for _, position in ranked[: 3 * count]]), count)


def _far_apart(ranked: Array, count: int) -> Array:
    """The best, then those farthest from any that is better, since they are the likeliest to lie in another valley."""
    gaps = [np.linalg.norm(ranked[:n] - position, axis=1).min(initial=np.inf) for n, position in enumerate(ranked)]
    return np.asarray(ranked[np.argsort(np.negative(gaps), kind="stable")[:count]])


def _by_growing_horizon(misfit: Misfit, position: Array, shares: Iterable[float]) -> Array:
    """Fit the first of the data, and then more and more. A cycle out of step traps a descent on all of them."""
    times = misfit.data.times
    for share in shares:
        early = times <= times[0] + share * (times[-1] - times[0])
        if 2 * len(position) < early.sum() and times[early][-1] > times[0]:
            found = descend(replace(misfit, data=misfit.data.only(early)), position, 1e-2)
            position = found.position if found else position
    return position
