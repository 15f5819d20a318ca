"""The iteration of a map: each step applies the equations once, and moves the time on by 1.

Every map is run by it, and a model never names it.
"""

from mottle.discrete.inputs import STEP
from mottle.kernels.program import Set, Statement
from mottle.language.tree import ONE
from mottle.stepping.accumulators import LEFT_SUM
from mottle.stepping.clock import END, START
from mottle.stepping.curve import Curve
from mottle.stepping.fixed import FixedSteps
from mottle.stepping.traits import Traits
from mottle.stepping.workspace import pairs


class MapIteration(FixedSteps):
    """It makes no error, so its order has no meaning. Between whole times the state stays as it was."""

    traits = Traits(code=0, fixed=True, order=0, degree=0, copies=2, evaluations=1, for_maps=True)
    quadrature = LEFT_SUM

    @property
    def curve(self) -> Curve:
        return [(before,) for before in self.work.before]

    def step(self) -> list[Statement]:
        _, values = self.work.rates(self.work.before, START)
        return self.in_one_pass(pairs(self.work.now, values), Set({STEP: ONE, END: START + 1}))
