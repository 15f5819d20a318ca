"""How well the data fix the unknowns, from the slopes at the best fit."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mottle.numerics.arrays import Array
from mottle.studies.fit.misfit import Misfit, Trial
from mottle.studies.fit.search import noise_in_loss

_CONFIDENCE, _SURPRISE = 0.95, 0.01


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All in terms of positions. `inverse` takes a change of the residuals to one of the best position."""

    inverse: Array
    covariance: Array
    flat: Array  # a row for each direction in which the predictions do not change
    variance: float  # of a residual
    uneven: list[float]  # the scatter of each column, if they differ beyond chance
    reach: float  # of an interval, in standard errors
    exact: bool  # the model passes through the data

    @property
    def lost(self) -> NDArray[np.bool_]:
        """Which unknowns the data do not fix."""
        return np.asarray(np.linalg.norm(self.flat, axis=0) > 1e-3)

    @property
    def errors(self) -> Array:
        return np.where(self.lost, math.inf, np.sqrt(self.covariance.diagonal()))

    @property
    def correlations(self) -> Array:
        shape = self.covariance if self.covariance.any() else self.inverse @ self.inverse.T
        sizes = np.where(self.lost, math.nan, np.sqrt(shape.diagonal()))
        return np.asarray((shape / np.outer(sizes, sizes)).clip(-1, 1))

    def loss_unit(self, n: int) -> float:
        """The rise of the loss at one standard error of this unknown."""
        return float(self.covariance[n, n] / (self.inverse[n] @ self.inverse[n]))


def assess(misfit: Misfit, best: Trial) -> Uncertainty:
    data, scatter, above = misfit.data, misfit.scatter, best.predicted > misfit.floor
    weights = np.where(above, scatter.weights(np.maximum(best.predicted, misfit.floor)), 0) / data.spreads
    slopes, noise = best.slopes * weights[:, None], noise_in_loss(misfit, best)
    lengths = np.linalg.norm(slopes, axis=0)
    # A slope within the solver's error is no slope. Differences have more of that error.
    rough = misfit.tolerance ** (-1 / 3) * np.isin(range(len(lengths)), list(misfit.ledger.differences))
    lengths[lengths <= math.sqrt(noise) * np.maximum(rough, 1e-3) / 3] = math.inf
    left, sizes, right = np.linalg.svd(slopes / lengths, full_matrices=False)
    kept = sizes > (10 * misfit.tolerance ** (2 / 3) if misfit.ledger.differences else max(misfit.tolerance, 1e-8))
    inverse = (right[kept].T / sizes[kept]) @ left[:, kept].T / lengths[:, None]
    freedom = len(data) - int(kept.sum())
    variance, reach = best.loss / freedom, float(special.stdtrit(freedom, (1 + _CONFIDENCE) / 2))
    if scatter.known:
        # Counts often scatter more than Poisson's law allows. If they clearly do, the errors are widened to suit.
        pearson, freedom = np.sum((weights * (best.predicted - data.values)) ** 2), _counted(best, int(kept.sum()))
        plausible = min(pearson, best.loss) < special.chdtri(freedom, _SURPRISE)
        variance, reach = (
            (1.0, float(special.ndtri((1 + _CONFIDENCE) / 2))) if plausible else (pearson / freedom, reach)
        )
    exact = best.loss <= noise and not scatter.known
    uneven = [] if scatter.known or exact else _uneven(misfit, best, (left[:, kept] ** 2).sum(axis=1))
    variances = np.square(uneven)[data.columns] if uneven else variance
    return Uncertainty(inverse, (inverse * variances) @ inverse.T, right[~kept], float(variance), uneven, reach, exact)


def _counted(best: Trial, fitted: int) -> int:
    """The degrees of freedom of counts. One that is all but sure to be 0 adds nothing to the scatter."""
    return max(int((best.predicted > 0.05).sum()) - fitted, 1)


def _uneven(misfit: Misfit, best: Trial, leverage: Array) -> list[float]:
    """By Bartlett's test."""
    columns = misfit.data.columns
    freedoms, squares = np.bincount(columns, 1 - leverage), np.bincount(columns, best.residuals**2)
    if len(freedoms) < 2 or freedoms.min() < 1:
        return []
    variances = np.maximum(squares / freedoms, 1e-300)
    statistic = freedoms @ np.log(squares.sum() / freedoms.sum() / variances)
    statistic /= 1 + (np.sum(1 / freedoms) - 1 / freedoms.sum()) / (3 * (len(freedoms) - 1))
    return list(np.sqrt(variances)) if special.chdtrc(len(freedoms) - 1, statistic) < _SURPRISE else []
