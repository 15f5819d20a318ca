"""The quick tests of stability in Ahmed, Hegazi, Elgazzar and Yehia, to be set beside the multipliers."""

from dataclasses import dataclass

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, field, find
from mottle.numerics.arrays import Array

TITLES = {"proposition_7": "Proposition 7", "equation_37": "Eq. 37", "equation_38": "Eq. 38"}


@dataclass(frozen=True)
class QuickTest:
    """A test that passes claims stability. One that fails claims nothing."""

    passes: bool
    value: float
    bound: float


def apply_to(system: System) -> bool:
    """They are for ordinary differential equations with periodic coefficients."""
    local = not (system.shape or find(system.rates.values(), "sum", "highest"))
    return local and not (system.discrete or system.delays or any(event.recurs for event in system.events))


def quick_tests(system: System, times: Array, states: Array) -> dict[str, QuickTest]:
    """From the Jacobian P(t) at these states, indexed [species, time], which span one period T evenly."""
    period, names = times[-1], list(system.rates)
    slopes = [slope for name in names for slope in derivative(system.rates.values(), {field(name): ONE})]
    given = system.given(dict(zip(names, states, strict=True)), times)  # type: ignore[arg-type]
    values = np.array([value + 0 * times for value in evaluate(slopes, system.inputs, given)])
    matrices = values.reshape(len(names), len(names), -1).T
    if not np.isfinite(matrices).all():
        return {}
    radius = float(np.abs(1 + period * np.linalg.eigvals(matrices)).max())
    tests = {"proposition_7": QuickTest(radius <= 1 + 1e-12, radius, 1.0)}
    # For x'' + p(t) x = 0, in either order of x and its speed.
    for place, speed in ((0, 1), (1, 0)) if len(names) == 2 else ():
        if np.all(matrices[:, place, speed] == 1) and not matrices[:, (0, 1), (0, 1)].any():
            stiffness = -(period**2) * matrices[:, speed, place]
            positive, peak, mean = stiffness.min() > 0, float(stiffness.max()), float(stiffness[:-1].mean())
            tests["equation_37"] = QuickTest(bool(positive and peak < 4), peak, 4.0)
            tests["equation_38"] = QuickTest(bool(positive and mean < 4), mean, 4.0)
    return tests
