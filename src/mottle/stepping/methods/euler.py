"""The explicit Euler method (Euler, 1768), u + dt f(u), of first order. With noise it is that of Maruyama (1955).

Use it for noise, to repeat a paper's scheme, or for the fastest rough pattern on a large grid: its step is a single
pass over the cells, so several steps can be taken for each trip through memory.
"""

from functools import cached_property

from mottle.stepping.accumulators import TRAPEZOID
from mottle.stepping.curve import Curve
from mottle.stepping.fixed import FixedRungeKutta
from mottle.stepping.runge_kutta import Tableau
from mottle.stepping.traits import Traits


class Euler(FixedRungeKutta):
    """`auto` takes it only for noise."""

    traits = Traits(
        code=1,
        fixed=True,
        order=1,
        degree=1,
        copies=2,
        evaluations=1,
        stability=2,
        with_noise="Euler–Maruyama",
        auto=lambda system: system.noisy,
    )
    tableau = Tableau(rows=((1,),), curve=((1,),))
    quadrature = TRAPEZOID

    @cached_property
    def curve(self) -> Curve:
        """The tableau's straight line, taken from its two ends so that the slope need not be stored."""
        return [(before, now - before) for before, now in zip(self.work.before, self.work.now, strict=True)]
