"""The classical Runge–Kutta method of fourth order (Kutta, 1901), with a cubic through its four slopes as its curve.

Use it for steps that you control, and for rates that switch back and forth, on which error control would stall.
"""

from mottle.stepping.fixed import FixedRungeKutta
from mottle.stepping.runge_kutta import Tableau
from mottle.stepping.traits import Traits


class ClassicalRungeKutta(FixedRungeKutta):
    """`auto` takes it for a model that gives a `dt` and has no noise."""

    traits = Traits(
        code=2,
        fixed=True,
        order=4,
        degree=3,
        copies=8,
        evaluations=4,
        stability=2.785293563,
        auto=lambda system: True,
    )
    tableau = Tableau(
        rows=((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
        curve=((1, 0, 0, 0), (-3 / 2, 1, 1, -1 / 2), (2 / 3, -2 / 3, -2 / 3, 2 / 3)),
    )
