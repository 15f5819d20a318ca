"""Refusing a front behind which a species without a ceiling makes the equations ever stiffer.

If it eats another, say, the prey falls off a cliff that moves with the front. Each cell's fall takes many steps, so the
work would run out long before the speed had settled.
"""

import numpy as np

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.ring import quickened
from mottle.analysis.questions.front.tracker import FrontSnapshot
from mottle.errors import ModelError

_COSTLY_SECONDS = 1.0  # estimated. A quicker run is not held back by its stiffness, and goes on
_EVER_STIFFER = 1e6  # the rise of the fastest rate in one span. Growth as a power of time gives far less


def require_bounded_rates(invasion: InvasionSetup, snapshot: FrontSnapshot) -> None:
    """Raise a ModelError if the run is costly, and the fastest rate soars where a species keeps growing."""
    if snapshot.spent < _COSTLY_SECONDS or not snapshot.growing or invasion.medium.system.discrete:
        return
    ring = invasion.ring(snapshot.strip.spacing, snapshot.strip.layout)
    equations = Equations(quickened(ring.system))

    def fastest_rate(time: float, tallest: str) -> float:
        """The fastest rate at this time, in the cell that has the most of a species."""
        profile = snapshot.profiles[time]
        cell = np.abs(profile[tallest]).argmax()
        state = {name: np.full(ring.system.shape, values[cell] / ring.units[name]) for name, values in profile.items()}
        jacobian = equations.linearised(state).now
        jacobian.data[~np.isfinite(jacobian.data)] = 0  # such as the slope of a root at 0
        return max(equations.fastest_rate(jacobian), 1 / invasion.time_scale)

    before, now = sorted(snapshot.profiles)[-2:]
    for name in sorted(snapshot.growing):
        if fastest_rate(now, name) > _EVER_STIFFER * fastest_rate(before, name):
            raise ModelError(
                f"{name} keeps growing behind the front, and has reached "
                f"{np.abs(snapshot.last_profile[name]).max():.1g} by t = {now:.3g}. The rates at which it acts grow "
                "with it, so the steps would take too long to follow the front. "
                f"Give it a ceiling, as in {name}*(1 - {name}/K), or let its effect level off.{invasion.prediction}"
            )
