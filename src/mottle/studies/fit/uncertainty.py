"""How well the data fix the parameters, from the slopes at the best fit.

The slopes are weighted by the likelihood, and each parameter's column is scaled to a length of 1. A singular value
decomposition then gives the directions that change nothing, and the pseudo-inverse from which the covariance follows.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mottle.numerics.arrays import Array, BoolArray
from mottle.studies.fit.misfit import Misfit, Trial

_CONFIDENCE = 0.95
_SIGNIFICANCE = 0.01  # of the tests for counts that vary too much, and for columns that scatter unevenly
_IN_NULL_SPACE = 1e-3  # a parameter with more than this part in the directions that change nothing is not determined
_EXACT_SLOPE_NOISE = 1e-3  # the error of an exact slope, as a share of that of the predictions
_LEAST_SINGULAR_VALUE = 1e-8  # a smaller one counts as 0, however fine the tolerance
_SURELY_ZERO = 0.05  # a count with a lower mean is all but sure to be 0, and adds no degree of freedom


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The linearised uncertainty of a fit, in terms of positions."""

    inverse: Array  # takes a change of the residuals to one of the best position
    covariance: Array
    null_space: Array  # a row for each direction in which the predictions do not change
    variance: float  # of a residual
    column_scatter: list[float]  # the standard deviation of each column, if they differ beyond chance
    quantile: float  # half the width of an interval, in standard errors
    exact: bool  # the model passes through the data, to within the solver's error

    @property
    def undetermined(self) -> BoolArray:
        """Which parameters the data do not fix."""
        return np.asarray(np.linalg.norm(self.null_space, axis=0) > _IN_NULL_SPACE)

    @property
    def errors(self) -> Array:
        return np.where(self.undetermined, math.inf, np.sqrt(self.covariance.diagonal()))

    @property
    def correlations(self) -> Array:
        """The matrix of correlations. It does not depend on the variance, and so exists even where that is 0."""
        covariance = self.covariance if self.covariance.any() else self.inverse @ self.inverse.T
        sizes = np.where(self.undetermined, math.nan, np.sqrt(covariance.diagonal()))
        return np.asarray((covariance / np.outer(sizes, sizes)).clip(-1, 1))

    def loss_unit(self, n: int) -> float:
        """The increase in the loss at one standard error of this parameter."""
        return float(self.covariance[n, n] / (self.inverse[n] @ self.inverse[n]))


def assess(misfit: Misfit, best: Trial) -> Uncertainty:
    """The uncertainty at a minimum, whose trial must have the slopes along every parameter."""
    data = misfit.data
    weights = misfit.likelihood.weights(np.maximum(best.predicted, misfit.floor))
    weights = np.where(best.predicted > misfit.floor, weights, 0) / data.deviations
    noise = misfit.noise_in_loss(best)
    inverse, null_space, leverage = _decomposed(misfit, best.slopes * weights[:, None], noise)
    rank = len(best.position) - len(null_space)
    freedom = len(data) - rank
    quantile = float(special.stdtrit(freedom, (1 + _CONFIDENCE) / 2))
    variance = best.loss / freedom
    exact = False
    column_scatter = []
    if misfit.likelihood.counts:
        dispersion = _overdispersion(data.values, best, weights, rank)
        if dispersion is None:  # the variance is known, so the quantile is the normal one and not Student's
            variance = 1.0
            quantile = float(special.ndtri((1 + _CONFIDENCE) / 2))
        else:
            variance = dispersion
    elif best.loss <= noise:
        exact = True
    else:
        column_scatter = _uneven_scatter(misfit, best, leverage)
    variances = np.square(column_scatter)[data.columns] if column_scatter else variance
    covariance = (inverse * variances) @ inverse.T
    return Uncertainty(inverse, covariance, null_space, float(variance), column_scatter, quantile, exact)


def _decomposed(misfit: Misfit, slopes: Array, noise: float) -> tuple[Array, Array, Array]:
    """The pseudo-inverse of the weighted slopes, their null space, and the leverage of each value in the data.

    A slope or a singular value within the solver's error counts as 0. Differences have more of that error.
    """
    differences = misfit.statistics.differences
    lengths = np.linalg.norm(slopes, axis=0)
    by_differences = np.isin(range(len(lengths)), list(differences))
    magnified = np.where(by_differences, misfit.tolerance ** (-1 / 3), _EXACT_SLOPE_NOISE)
    lengths[lengths <= math.sqrt(noise) * magnified / 3] = math.inf
    left, singular_values, right = np.linalg.svd(slopes / lengths, full_matrices=False)
    least = 10 * misfit.tolerance ** (2 / 3) if differences else max(misfit.tolerance, _LEAST_SINGULAR_VALUE)
    kept = singular_values > least
    inverse = (right[kept].T / singular_values[kept]) @ left[:, kept].T / lengths[:, None]
    return inverse, right[~kept], (left[:, kept] ** 2).sum(axis=1)


def _overdispersion(counts: Array, best: Trial, weights: Array, rank: int) -> float | None:
    """How many times as much the counts vary as Poisson's law allows, by Pearson's statistic.

    None unless both that statistic and the deviance clearly exceed their degrees of freedom.
    """
    pearson = np.sum((weights * (best.predicted - counts)) ** 2)
    freedom = max(int((best.predicted > _SURELY_ZERO).sum()) - rank, 1)
    if min(pearson, best.loss) < special.chdtri(freedom, _SIGNIFICANCE):
        return None
    return float(pearson / freedom)


def _uneven_scatter(misfit: Misfit, best: Trial, leverage: Array) -> list[float]:
    """The standard deviation of each column, if Bartlett's test finds that they differ; otherwise nothing."""
    columns = misfit.data.columns
    freedoms = np.bincount(columns, 1 - leverage)
    squares = np.bincount(columns, best.residuals**2)
    if len(freedoms) < 2 or freedoms.min() < 1:
        return []
    variances = np.maximum(squares / freedoms, 1e-300)
    statistic = freedoms @ np.log(squares.sum() / freedoms.sum() / variances)
    statistic /= 1 + (np.sum(1 / freedoms) - 1 / freedoms.sum()) / (3 * (len(freedoms) - 1))
    return list(np.sqrt(variances)) if special.chdtrc(len(freedoms) - 1, statistic) < _SIGNIFICANCE else []
