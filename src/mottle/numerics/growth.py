"""How fast the solutions of a linear system grow, with or without delays, and in what shape."""

import math

import numpy as np

from mottle.numerics.arrays import Array, ComplexArray
from mottle.numerics.delay_roots import rightmost_roots
from mottle.numerics.eigen import eigenvector, leading
from mottle.numerics.linear_system import LinearSystem
from mottle.numerics.perron import is_metzler, principal_eigenvalue
from mottle.numerics.roots import expand_bracket, find_root

_USUAL_COUNT = 6


def leading_eigenvalues(system: LinearSystem, count: int = _USUAL_COUNT) -> ComplexArray:
    """Up to `count`, the least stable first. With delays they are roots of the characteristic equation."""
    if system.past:
        return rightmost_roots(system, count)
    return leading(system.now, count, discrete=system.discrete, block=system.block).values


def eigenfunction(system: LinearSystem, eigenvalue: complex) -> Array:
    """The size of each unknown in the solution that has this eigenvalue, the largest being 1."""
    matrix = sum((np.exp(-eigenvalue * lag) * matrix for lag, matrix in system.past.items()), system.now)
    return np.abs(eigenvector(matrix, eigenvalue, system.block))


class LeadingEigenvalue:
    """Finds the leading eigenvalue of one system after another, each from the eigenvector of the last.

    A system that keeps positive solutions positive has a real leading eigenvalue, which Noda's iteration finds with
    bounds. Any other goes to `leading_eigenvalues`.
    """

    def __init__(self) -> None:
        self._log_guess: Array | None = None

    def of(self, system: LinearSystem) -> complex:
        """The leading eigenvalue of this system."""
        if not _is_positive(system):
            return complex(leading_eigenvalues(system)[0])
        without_delay = self._principal(system, 0.0)
        if not system.past or without_delay == 0:
            return without_delay

        # A faster rate gives the past less weight, so there is one real root, between 0 and the rate without delay.
        def excess(rate: float) -> float:
            return self._principal(system, rate) - rate

        first = math.copysign(min(abs(without_delay), 1 / max(system.past)), without_delay)
        _, beyond = expand_bracket(lambda rate: not excess(rate) * without_delay > 0, first, factor=2)
        return find_root(excess, 0, beyond, relative=0, absolute=1e-13 * abs(beyond))

    def _principal(self, system: LinearSystem, rate: float) -> float:
        value, self._log_guess = principal_eigenvalue(system.at(rate), self._log_guess)
        return value


def _is_positive(system: LinearSystem) -> bool:
    """Whether positive solutions stay positive."""
    sources = [system.now] if system.discrete else list(system.past.values())
    return is_metzler(system.now) and all((matrix.data >= 0).all() for matrix in sources)
