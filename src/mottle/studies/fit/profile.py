"""Intervals by profile likelihood: move one parameter, refit the rest, and stop where the fit is clearly worse.

The *rise* is the square root of the increase in the loss, scaled to be 1 at the end of the interval. It is nearly
straight in the distance moved, so each end is found by secant steps. Every refit starts from the one before.
"""

import math
from typing import NamedTuple

import numpy as np

from mottle.numerics.arrays import Array
from mottle.studies.fit.descent import descend
from mottle.studies.fit.misfit import Misfit, Trial
from mottle.studies.fit.uncertainty import Uncertainty

_CLOSE = 0.005  # a rise within this share of the one sought, or foretold, is taken to be that
_MOST_TRIES = 20  # for each end
_FARTHEST = 20.0  # an interval that reaches so far in position, about a factor of 5e8, is open
_NO_WIDTH = 1e-3  # a bracket, or the room up to a bound, that is this share of the distance needs no search

# While no end is bracketed, the distance is divided by the rise, or at least by this; and grows by at most so much.
_LEAST_RISE = 0.3
_LONGEST_STRIDE = 3
# Within a bracket, a secant step keeps between these shares of its width.
_SECANT_LIMITS = (0.05, 0.95)
_STEEP_RISE = 3  # from here on the rise is far from straight,
_BLIND_SHARE = 0.4  # and the step is this share instead

# In units of the rise of the loss at one standard error:
_REFIT_PRECISION = 0.003
_CLEARLY_LOWER = 0.01
_ROUGHEST_REFIT = 1e-3  # as a share of the loss


class _Point(NamedTuple):
    distance: float
    rise: float


class ProfileLikelihood:
    """The profiles of the loss about a minimum. `lowest` is the best trial seen, which should stay `best` itself."""

    def __init__(self, misfit: Misfit, best: Trial, uncertainty: Uncertainty) -> None:
        self.lowest = best
        self._misfit = misfit
        self._best = best
        self._uncertainty = uncertainty

    def intervals(self) -> Array:
        """The positions of the low and the high ends of each parameter's interval, as two rows."""
        position = self._best.position
        moves = [[sign * self._distance_to_end(n, sign) for n in range(len(position))] for sign in (-1, 1)]
        return np.asarray((position + np.array(moves)).clip(*self._misfit.parameters.bounds))

    def _distance_to_end(self, n: int, sign: int) -> float:
        """How far parameter n can move in this direction within its interval; infinite if no end is found."""
        uncertainty = self._uncertainty
        low, high = self._misfit.parameters.bounds[:, n]
        room = abs((high if sign > 0 else low) - self._best.position[n])
        if_linear = uncertainty.quantile * uncertainty.errors[n]
        if uncertainty.undetermined[n] or uncertainty.exact or room < _NO_WIDTH * min(if_linear, 1):
            return float(if_linear)
        return self._search(n, sign, if_linear, room)

    def _search(self, n: int, sign: int, if_linear: float, room: float) -> float:
        """Find the distance at which the rise is 1. It is `if_linear` in a linear model, and a bound is `room` away."""
        best = self._best
        covariances = self._uncertainty.inverse @ self._uncertainty.inverse[n]
        direction = sign * covariances / covariances[n]  # in which the refitted position is expected to move
        base = best.position  # the refitted position at `inside`
        inside = _Point(0.0, 0.0)
        outside = None
        distance = min(if_linear, 1.0, room)
        for _ in range(_MOST_TRIES):
            guess = (base + direction * (distance - inside.distance)).clip(*self._misfit.parameters.bounds)
            guess[n] = best.position[n] + sign * distance
            trial = self._refitted(guess, base, n, distance / if_linear)
            rise = self._rise(trial, n)
            if abs(rise - 1) < _CLOSE:
                return float(distance / rise)
            if trial is not None and rise < 1:
                if distance >= min(room, _FARTHEST):
                    return math.inf
                direction = (trial.position - base) / (distance - inside.distance)
                base = trial.position
                inside = _Point(distance, rise)
            else:
                outside = _Point(distance, rise)
            if outside is None:
                distance = min(distance / max(rise, _LEAST_RISE), distance + _LONGEST_STRIDE, room)
            else:
                distance = _secant_step(inside, outside)
                if outside.distance - inside.distance < _NO_WIDTH * distance:
                    break
        return math.inf if outside is None else float(outside.distance)

    def _refitted(self, guess: Array, base: Array, n: int, expected_rise: float) -> Trial | None:
        """The best trial with parameter n held as in the `guess`.

        Where the loss rises just as the slopes foretold, the other parameters are already at their best.
        """
        trial = self._misfit.trial(guess)
        unit = self._uncertainty.loss_unit(n)
        if len(guess) > 1 and abs(self._rise(trial, n) / expected_rise - 1) > _CLOSE:
            others_unmoved = self._misfit.trial(np.where(np.arange(len(guess)) == n, guess, base))
            starts = [each for each in (trial, others_unmoved) if each is not None]
            if not starts:
                return None
            start = min(starts, key=lambda each: each.loss)
            precision = min(_REFIT_PRECISION * unit / max(self._best.loss, 1e-300), _ROUGHEST_REFIT)
            trial = descend(self._misfit, start.position, precision, held=n)
        if trial is not None and trial.loss < self.lowest.loss - _CLEARLY_LOWER * unit:
            self.lowest = trial
        return trial

    def _rise(self, trial: Trial | None, n: int) -> float:
        """The rise at a trial in the profile of parameter n; infinite if the trial failed."""
        increase = math.inf if trial is None else max(trial.loss - self._best.loss, 0)
        return math.sqrt(increase / self._uncertainty.loss_unit(n)) / self._uncertainty.quantile


def _secant_step(inside: _Point, outside: _Point) -> float:
    """The next distance to try between two points that bracket a rise of 1."""
    share = (1 - inside.rise) / (outside.rise - inside.rise) if outside.rise < _STEEP_RISE else _BLIND_SHARE
    least, most = _SECANT_LIMITS
    return inside.distance + (outside.distance - inside.distance) * min(max(share, least), most)
