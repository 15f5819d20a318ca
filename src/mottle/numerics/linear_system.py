"""A linear flow or map with constant coefficients, and perhaps delays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Linear:
    """v' = `now` v, plus `past[lag]` v(t - lag) for each lag. For a map, v' is the next value."""

    now: Any
    past: Mapping[float, Any]
    discrete: bool
    cells: int  # the unknowns of each species

    @property
    def finite(self) -> bool:
        return all(np.isfinite(matrix.data).all() for matrix in (self.now, *self.past.values()))

    def at(self, rate: float) -> Any:
        """The matrix that acts on a solution growing at this rate."""
        return sum((math.exp(min(-rate * lag, 500)) * matrix for lag, matrix in self.past.items()), self.now)

    @property
    def change(self) -> Any:
        """The Jacobian of the change, which a steady state makes 0."""
        return self.now - sparse.eye_array(self.now.shape[0]) if self.discrete else self.at(0)
