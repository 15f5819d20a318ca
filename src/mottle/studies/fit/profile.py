"""Intervals by profile likelihood: move one unknown, refit the rest, and stop where the fit is clearly worse."""

import math

import numpy as np

from mottle.numerics.arrays import Array
from mottle.studies.fit.misfit import Misfit, Trial
from mottle.studies.fit.search import descend
from mottle.studies.fit.uncertainty import Uncertainty

_CLOSE, _MOST_TRIES, _FARTHEST = 0.005, 20, 20.0


class Profiles:
    """`ends` holds the positions of each interval. `lowest` is the best trial seen, which should be `best` itself."""

    def __init__(self, misfit: Misfit, best: Trial, uncertainty: Uncertainty) -> None:
        self.misfit, self.best, self.uncertainty, self.lowest = misfit, best, uncertainty, best
        distances = [[self._distance(n, sign) for n in range(len(best.position))] for sign in (-1, 1)]
        self.ends: Array = (best.position + np.array([[-1], [1]]) * distances).clip(*misfit.unknowns.bounds)

    def _distance(self, n: int, sign: int) -> float:
        """Search on the root of the rise in the loss, which is nearly straight in the distance."""
        best, uncertainty, bounds = self.best, self.uncertainty, self.misfit.unknowns.bounds
        straight, room = uncertainty.reach * uncertainty.errors[n], abs(bounds[int(sign > 0), n] - best.position[n])
        if uncertainty.lost[n] or uncertainty.exact or room < 1e-3 * min(straight, 1):
            return float(straight)
        shape = uncertainty.inverse @ uncertainty.inverse[n]
        direction, base = sign * shape / shape[n], best.position
        inside, outside, distance = (0.0, 0.0), None, min(straight, 1.0, room)
        for _ in range(_MOST_TRIES):
            guess = (base + direction * (distance - inside[0])).clip(*bounds)
            guess[n] = best.position[n] + sign * distance
            trial = self._refitted(guess, base, n, distance / straight)
            rise = self._rise(trial, n)
            if abs(rise - 1) < _CLOSE:
                return float(distance / rise)
            if rise < 1 and trial:
                if distance >= min(room, _FARTHEST):
                    return math.inf
                direction, base = (trial.position - base) / (distance - inside[0]), trial.position
                inside = distance, rise
            else:
                outside = distance, rise
            if outside is None:
                distance = min(distance / max(rise, 0.3), distance + 3, room)
            else:
                share = (1 - inside[1]) / (outside[1] - inside[1]) if outside[1] < 3 else 0.4
                distance = inside[0] + (outside[0] - inside[0]) * min(max(share, 0.05), 0.95)
                if outside[0] - inside[0] < 1e-3 * distance:
                    break
        return float(outside[0] if outside else math.inf)

    def _refitted(self, guess: Array, base: Array, n: int, expected: float) -> Trial | None:
        """Where the loss rises just as the slopes foretold, the others are already at their best."""
        trial = self.misfit.trial(guess)
        if len(guess) > 1 and abs(self._rise(trial, n) / expected - 1) > _CLOSE:
            unmoved = self.misfit.trial(np.where(np.arange(len(guess)) == n, guess, base))
            start = min(filter(None, (trial, unmoved)), key=lambda each: each.loss, default=None)
            precision = min(0.003 * self.uncertainty.loss_unit(n) / max(self.best.loss, 1e-300), 1e-3)
            trial = start and descend(self.misfit, start.position, precision, held=n)
        if trial and trial.loss < self.lowest.loss - 0.01 * self.uncertainty.loss_unit(n):
            self.lowest = trial
        return trial

    def _rise(self, trial: Trial | None, n: int) -> float:
        """1 at the end of the interval."""
        rise = max(trial.loss - self.best.loss, 0) if trial else math.inf
        return math.sqrt(rise / self.uncertainty.loss_unit(n)) / self.uncertainty.reach
