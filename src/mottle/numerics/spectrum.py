"""Eigenvalues with their error, and the one rule by which mottle calls anything stable, neutral or unstable."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mottle.numerics.arrays import Array, ComplexArray

Stability = Literal["stable", "neutral", "unstable"]


def growth_signs(rates: ArrayLike, errors: ArrayLike) -> Array:
    """For each rate of growth, 1 or -1 if it is further from 0 than its error, and otherwise 0."""
    return np.asarray(np.where(np.abs(rates) > np.asarray(errors), np.sign(rates), 0.0))


def stability(rates: ArrayLike, errors: ArrayLike) -> Stability:
    """Unstable if any rate is clearly positive, stable if all are clearly negative, and otherwise neutral.

    Each caller estimates its own errors. They must be bounds, so multiply a standard error by a safe factor first.
    """
    signs = growth_signs(rates, errors)
    if (signs > 0).any():
        return "unstable"
    return "stable" if (signs < 0).all() else "neutral"


def heights(values: ArrayLike, discrete: bool) -> Array:
    """How far each eigenvalue lies beyond the edge of stability: the imaginary axis, or for a map the unit circle."""
    return np.asarray(np.abs(values) - 1 if discrete else np.real(values), float)


@dataclass(frozen=True)
class Spectrum:
    """The leading eigenvalues of a flow, or the leading multipliers of a map, with the least stable first.

    `error` bounds how far a value may be from the truth. `vectors`, if asked for, has a column for each value.
    """

    values: ComplexArray
    error: float
    discrete: bool
    vectors: ComplexArray | None = None

    @property
    def signs(self) -> Array:
        """For each value, 1 if it clearly grows, -1 if it clearly decays, and otherwise 0."""
        return growth_signs(heights(self.values, self.discrete), self.error)

    @property
    def stability(self) -> Stability:
        return stability(heights(self.values, self.discrete), self.error)

    @property
    def growth_rate(self) -> float:
        """The rate of the leading value, which for a map is the logarithm of its size. It is 0 if that is neutral."""
        if self.stability == "neutral":
            return 0.0
        if not self.discrete:
            return float(self.values[0].real)
        size = float(np.abs(self.values).max(initial=0))
        return math.log(size) if size else -math.inf

    @property
    def growth_rate_error(self) -> float:
        if not self.discrete:
            return self.error
        size = float(np.abs(self.values).max(initial=0))
        return self.error / size if size else 0.0
