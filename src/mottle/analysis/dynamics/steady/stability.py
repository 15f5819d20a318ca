"""How fast a constant linear system grows."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.steady.problem import CONVERGED
from mottle.discrete.system import State
from mottle.numerics import eigen, perron
from mottle.numerics.arrays import Array
from mottle.numerics.linear import ROUND_OFF
from mottle.numerics.linear_system import Linear


class Growth:
    """Finds leading eigenvalues, and keeps the last eigenvector as the guess for a similar system."""

    def __init__(self) -> None:
        self._logs: Array | None = None

    def eigenvalue(self, linear: Linear) -> complex:
        positive = [*linear.past.values(), *([linear.now] if linear.discrete else [])]
        if not (perron.cooperative(linear.now) and all((matrix.data >= 0).all() for matrix in positive)):
            return complex(eigen.leading(linear)[0])
        first = self._principal(linear, 0.0)
        if not linear.past or first == 0:
            return first
        # A faster rate gives the past less weight, so there is one real root, between 0 and the rate without delay.
        bound = math.copysign(min(abs(first), 1 / max(linear.past)), first)
        while (self._principal(linear, bound) - bound) * first > 0:
            bound *= 2
        return float(brentq(lambda rate: self._principal(linear, rate) - rate, 0, bound, xtol=1e-13 * abs(bound)))

    def _principal(self, linear: Linear, rate: float) -> float:
        value, self._logs = perron.principal(linear.at(rate), self._logs)
        return value


def eigenfunction(linear: Linear, eigenvalue: complex) -> Array:
    matrix = sum((np.exp(-eigenvalue * lag) * matrix for lag, matrix in linear.past.items()), linear.now)
    return np.asarray(eigen.mode(matrix, eigenvalue, linear.cells))


def judged_rate(equations: Equations, state: State, linear: Linear, eigenvalue: complex) -> tuple[float, float]:
    """An eigenvalue's rate of growth, which is 0 if it cannot be told from that, and its error."""
    rate, error = eigenvalue.real, _doubt(equations, state, linear) + 1e-9 * abs(eigenvalue.imag)
    if linear.discrete:
        rate, error = (math.log(abs(eigenvalue)), error / abs(eigenvalue)) if eigenvalue else (-math.inf, 0.0)
    return rate if abs(rate) > error else 0.0, error


def _doubt(equations: Equations, state: State, linear: Linear) -> float:
    """How far rounding, and the last digits of the state, can move an eigenvalue."""

    def sizes(linear: Linear) -> Any:
        return sum(map(abs, linear.past.values()), abs(linear.now))

    moved = equations.linear({name: values * (1 + CONVERGED) for name, values in state.items()})
    return 1e-80 + equations.pace(300 * ROUND_OFF * sizes(linear) + 10 * abs(sizes(moved) - sizes(linear)))


def with_traces(state: State) -> State:
    """A species that has died out leaves a trace, so that a ratio such as P/(P + u) keeps its limit."""
    return {name: np.where(values == 0, 1e-100, values) for name, values in state.items()}
