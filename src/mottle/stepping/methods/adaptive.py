"""The explicit Runge–Kutta pair of orders 5 and 4 of Dormand and Prince (1980), with the curve of Shampine (1986).

Use it for accuracy, when the model is not stiff. Without a `dt`, `auto` starts with it.
"""

from mottle.stepping.cost import Costs
from mottle.stepping.error_control import EmbeddedPair
from mottle.stepping.runge_kutta import Tableau, hermite_curve
from mottle.stepping.traits import Traits

_FIFTH_ORDER = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
# What raises Hermite's cubic to a curve of fourth order.
_BULGE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


class _Costs(Costs):
    handicap = 1.0  # it is the most accurate at a given tolerance, so it is the measure of the others
    set_up = 0.02
    stiff_above = 1.5  # about half of its bound of stability


class DormandPrince(EmbeddedPair):
    """It has seven slopes, of which the last is the first of the next step."""

    traits = Traits(
        code=3,
        fixed=False,
        order=5,
        degree=4,
        copies=12,
        evaluations=6,
        stability=3.3,  # 3.3066, rounded down
        auto=lambda system: True,
    )
    costs = _Costs
    tableau = Tableau(
        rows=(
            (1 / 5,),
            (3 / 40, 9 / 40),
            (44 / 45, -56 / 15, 32 / 9),
            (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
            (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
            _FIFTH_ORDER,
        ),
        curve=hermite_curve(_FIFTH_ORDER, _BULGE),
        error=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    )
