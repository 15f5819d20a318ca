"""The local minimum nearest to a start, by SciPy's trust-region reflective least squares.

The method is that of Branch, Coleman and Li (1999). It keeps within bounds, and a failed trial only shortens a step.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from mottle.numerics.arrays import Array
from mottle.studies.fit.misfit import Misfit, Trial

_LEAST_TRIALS = 40  # a descent may make so many trials,
_TRIALS_A_PARAMETER = 15  # and so many more for each parameter
_ROUNDING = 1e-15  # of a position
_SMALL_SHARE = 1e-3  # of a typical residual, or of the solver's tolerance: a change that does not matter


def descend(misfit: Misfit, position: Array, precision: float, held: int | None = None) -> Trial | None:
    """The nearest minimum, to this share of the loss, with one parameter `held` if wanted. None if the start fails."""
    free = [n for n in range(len(position)) if n != held]
    first = misfit.trial(position, free)
    if first is None or not first.jacobian.any() or not first.loss:
        return first
    problem = _ScaledProblem(misfit, first, free)
    low, high = problem.bounds
    # SciPy raises these for a start on a bound, just inside which the model fails.
    with suppress(ValueError, np.linalg.LinAlgError):
        least_squares(
            problem.residuals,
            problem.start.clip(low, high),
            problem.jacobian,
            (low, high),
            max_nfev=_LEAST_TRIALS + _TRIALS_A_PARAMETER * len(free),
            ftol=precision,
            xtol=_shortest_step(misfit, first, precision),
            gtol=_ROUNDING,
        )
    return problem.best


def _shortest_step(misfit: Misfit, first: Trial, precision: float) -> float:
    """The length of step at which a descent ends. It is shorter where the fit is very sensitive, as in chaos."""
    unnoticed = _SMALL_SHARE * math.sqrt(first.loss) / len(misfit.data) ** 0.5 / np.linalg.norm(first.jacobian)
    wanted = min(max(precision, misfit.tolerance), float(unnoticed))
    return max(wanted, _SMALL_SHARE * misfit.tolerance, _ROUNDING)


class _ScaledProblem:
    """The misfit as SciPy sees it. It keeps the `best` of the trials that SciPy asks for.

    SciPy takes the length of its start as the first radius of trust, so the `free` coordinates are shifted to put the
    start at a length of 1. The residuals are scaled to a length of 1 there.
    """

    def __init__(self, misfit: Misfit, first: Trial, free: list[int]) -> None:
        self.best = first
        self.start = np.full(len(free), len(free) ** -0.5)
        self._offset = first.position[free] - self.start
        self.bounds = misfit.parameters.bounds[:, free] - self._offset
        self._misfit = misfit
        self._free = free
        self._last = first
        self._scale = math.sqrt(first.loss)

    def residuals(self, point: Array) -> Array:
        """The residuals at a point. They are infinite if the trial fails, which makes SciPy shrink its radius."""
        position = self._last.position.copy()
        position[self._free] = point + self._offset
        if not np.allclose(position, self._last.position, rtol=0, atol=_ROUNDING):
            trial = self._misfit.trial(position, self._free)
            if trial is None:
                return np.full(len(self._misfit.data), np.inf)
            self._last = trial
            if trial.loss < self.best.loss:
                self.best = trial
        return self._last.residuals / self._scale

    def jacobian(self, point: Array) -> Array:
        """The Jacobian of the last trial, since SciPy asks for it only where it has just had the residuals."""
        return self._last.jacobian / self._scale
