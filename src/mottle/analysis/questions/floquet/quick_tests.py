"""Three quick tests of stability, to be set beside the multipliers.

They are from Ahmed, Hegazi, Elgazzar and Yehia, "On synchronization, persistence and seasonality in some spatially
inhomogeneous models in epidemics and ecology". For an orbit of period T with the Jacobian P(t), it is called stable by:

- Proposition 7, if |1 + T z| ≤ 1 for every eigenvalue z of P(t), at every t;
- Eq. 37, for Hill's equation x'' + p(t) x = 0 with p > 0, if T² p(t) < 4 at every t;
- Eq. 38, for the same, if T² times the mean of p is under 4.
"""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, is_zero
from mottle.analysis.dynamics.flow import FlowMap
from mottle.analysis.questions.floquet.samples import sample_evenly
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, field, find
from mottle.numerics.arrays import Array

TITLES = {"proposition_7": "Proposition 7", "equation_37": "Eq. 37", "equation_38": "Eq. 38"}
_INTERVALS = 64
_INTERVALS_AT_ZERO = 256  # these need no run


@dataclass(frozen=True)
class QuickTest:
    """A test that passes claims stability, since its `value` is within its `bound`. One that fails claims nothing."""

    passes: bool
    value: float
    bound: float


def quick_tests_along(flow: FlowMap, orbit: PeriodicOrbit) -> dict[str, QuickTest]:
    """The tests that apply, from the Jacobian P(t) at even times over one period T of the orbit."""
    if not (flow.forcing_period and _is_ordinary(flow.system)):
        return {}
    if is_zero(flow, orbit):
        times = np.linspace(0, orbit.period, _INTERVALS_AT_ZERO + 1)
        states = np.zeros((flow.size, len(times)))
    else:
        times, samples = sample_evenly(flow, orbit.state, orbit.period, _INTERVALS)
        states = samples[:, :, 0].T
    acting = flow.shifts.acting
    jacobians = _jacobians(flow.system, times, states)[:, acting][:, :, acting]
    if not np.isfinite(jacobians).all():
        return {}
    radius = float(np.abs(1 + orbit.period * np.linalg.eigvals(jacobians)).max())
    return {"proposition_7": QuickTest(radius <= 1 + 1e-12, radius, 1.0), **_hill_tests(jacobians, orbit.period)}


def _is_ordinary(system: System) -> bool:
    """Whether it is a system of ordinary differential equations, which is what the tests are for."""
    is_local = not (system.shape or find(system.rates.values(), "sum", "highest"))
    return is_local and not (system.discrete or system.delays or any(event.recurs for event in system.events))


def _jacobians(system: System, times: Array, states: Array) -> Array:
    """The Jacobian at each time, indexed [time, rate, species], from states indexed [species, time]."""
    names = list(system.rates)
    slopes = [slope for name in names for slope in derivative(system.rates.values(), {field(name): ONE})]
    given = system.given(dict(zip(names, states, strict=True))) | {TIME: times}
    values = np.array([np.broadcast_to(value, times.shape) for value in evaluate(slopes, system.inputs, given)])
    return values.reshape(len(names), len(names), -1).T


def _hill_tests(jacobians: Array, period: float) -> dict[str, QuickTest]:
    """The two tests for Hill's equation x'' + p(t) x = 0, if it is that, in either order of x and its speed."""
    if jacobians.shape[1] != 2 or jacobians[:, (0, 1), (0, 1)].any():
        return {}
    for place, speed in ((1, 0), (0, 1)):
        unit = jacobians[:, place, speed]  # of the speed; 1 if it is measured in those of x and t
        if unit[0] and not np.ptp(unit):
            stiffness = -(period**2) * unit * jacobians[:, speed, place]
            is_positive = bool(stiffness.min() > 0)
            peak, mean = float(stiffness.max()), float(stiffness[:-1].mean())
            return {
                "equation_37": QuickTest(is_positive and peak < 4, peak, 4.0),
                "equation_38": QuickTest(is_positive and mean < 4, mean, 4.0),
            }
    return {}
