"""The past of a delay equation, held by its values at Chebyshev points.

A smooth past is then known to many digits from a few values, and the delay equation becomes an ordinary one (Breda,
Maset and Vermiglio, 2005).
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from mottle.numerics.arrays import Array


class ChebyshevPast:
    """The present and `points` earlier moments, the last of which is `span` ago. `ages` says how long ago each is."""

    def __init__(self, span: float, points: int) -> None:
        self.span = span
        self.points = points
        self._nodes = np.cos(np.linspace(0, np.pi, points + 1))
        self.ages = (1 - self._nodes) * span / 2

    @cached_property
    def to_series(self) -> Array:
        """The matrix that turns values at the points into the coefficients of a Chebyshev series in 1 - 2 age/span."""
        return np.asarray(np.linalg.inv(chebyshev.chebvander(self._nodes, self.points)), float)

    @cached_property
    def differentiation(self) -> Array:
        """The matrix that turns values at the points into their derivatives in time, at the same points."""
        slopes = chebyshev.chebvander(self._nodes, self.points - 1) @ chebyshev.chebder(self.to_series)
        return np.asarray(slopes * 2 / self.span)

    def interpolation(self, age: float) -> Array:
        """The weights that turn values at the points into the value at this age."""
        return np.asarray(chebyshev.chebvander(1 - 2 * age / self.span, self.points)[0] @ self.to_series)
