"""A linear flow or map with constant coefficients, and perhaps with delays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mottle.numerics.arrays import Sparse

_LARGEST_EXPONENT = 500  # so that the weight of the past does not overflow


@dataclass(frozen=True)
class LinearSystem:
    """v' = `now` v, plus `past[lag]` v(t - lag) for each lag. For a map, v' is the next value, and there is no past.

    The unknowns come in runs of length `block` that share their units, such as the cells of one species.
    """

    now: Sparse
    past: Mapping[float, Sparse]
    discrete: bool
    block: int = 1

    @property
    def finite(self) -> bool:
        """Whether every coefficient is a finite number."""
        return all(np.isfinite(matrix.data).all() for matrix in (self.now, *self.past.values()))

    @property
    def magnitudes(self) -> Sparse:
        """The sizes of the coefficients, added over the present and the past."""
        return sum(map(abs, self.past.values()), abs(self.now))

    @property
    def steady_jacobian(self) -> Sparse:
        """The matrix that gives the change of a constant v: its rate, or what one step of a map adds."""
        return self.now - sparse.eye_array(self.now.shape[0]) if self.discrete else self.at(0)

    def at(self, rate: float) -> Sparse:
        """The matrix that acts on a solution which grows at this rate."""
        weighted = (math.exp(min(-rate * lag, _LARGEST_EXPONENT)) * matrix for lag, matrix in self.past.items())
        return sum(weighted, self.now)
