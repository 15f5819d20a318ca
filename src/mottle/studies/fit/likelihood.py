"""How data scatter round the model. Each likelihood gives residuals whose squares add up to the loss."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import xlog1py

from mottle.errors import ModelError, suggest
from mottle.numerics.arrays import Array
from mottle.studies.fit.observations import Observations

# A count within this share of its mean gets its residual from a series, since the formula would cancel to nothing.
_NEAR_THE_MEAN = 1e-4


@dataclass(frozen=True)
class Likelihood:
    """One kind of error in the data, as `--errors` names it.

    `residuals(mean, seen)` gives the residuals of the model's values against the data, and their slopes along the
    model's values. `weights(mean)` gives those slopes where the data equal the model; their squares are the Fisher
    information.
    """

    name: str
    loss: str  # what the sum of the squared residuals is called
    residual: str  # what a figure calls one residual, with the sign of data minus model
    residuals: Callable[[Array, Array], tuple[Array, Array]]
    weights: Callable[[Array], Array]
    positive: bool  # the model's values must be above 0
    logarithmic: bool = False  # only ratios count, so that the smallest value matters as much as the largest
    counts: bool = False  # the data are counts, whose residuals have a variance of 1 that need not be estimated

    def check(self, data: Observations) -> None:
        """Refuse data that cannot have errors of this kind."""
        if self.logarithmic:
            data.refuse(data.values <= 0, "lognormal errors need values above 0. For counts, use --errors poisson.")
        if self.counts:
            data.refuse(data.values < 0, "a count cannot be negative. Leave it blank, or use --errors normal.")
            if (data.deviations != 1).any():
                raise ModelError("the scatter of a Poisson count follows from its size. Remove --sd.")


def _differences(mean: Array, seen: Array) -> tuple[Array, Array]:
    return mean - seen, np.ones_like(mean)


def _log_ratios(mean: Array, seen: Array) -> tuple[Array, Array]:
    return np.log(mean / seen), 1 / mean


def _deviance_residuals(mean: Array, count: Array) -> tuple[Array, Array]:
    """The signed roots of the Poisson deviance 2 (count log(count / mean) - (count - mean)), and their slopes."""
    excess = (count - mean) / mean
    near = np.abs(excess) < _NEAR_THE_MEAN
    by_formula = np.sign(-excess) * np.sqrt(2 * np.abs(xlog1py(count, excess) - (count - mean)))
    by_series = -excess * np.sqrt(mean * (1 - excess.clip(max=1) / 3))
    slopes = np.where(near, 1 / np.sqrt(mean), -excess / np.where(near, 1, by_formula))
    return np.where(near, by_series, by_formula), slopes


def _poisson_weights(mean: Array) -> Array:
    return mean**-0.5


_LIKELIHOODS = (
    Likelihood("normal", "sum of squares", "data − model", _differences, np.ones_like, positive=False),
    Likelihood(
        "lognormal",
        "sum of squared log ratios",
        "log(data / model)",
        _log_ratios,
        np.reciprocal,
        positive=True,
        logarithmic=True,
    ),
    Likelihood(
        "poisson", "deviance", "deviance residual", _deviance_residuals, _poisson_weights, positive=True, counts=True
    ),
)


def likelihood_named(name: str) -> Likelihood:
    for likelihood in _LIKELIHOODS:
        if likelihood.name == name:
            return likelihood
    names = [likelihood.name for likelihood in _LIKELIHOODS]
    raise ModelError(f"'{name}' is not a kind of errors. {suggest(str(name), names)}")
