"""How a system depends on time."""

from dataclasses import dataclass

from mottle.analysis.dynamics.forcing import forcing_period
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.discrete.variants import without_single_events
from mottle.errors import ModelError
from mottle.language.tree import TIME, find, walk


@dataclass(frozen=True)
class Timing:
    """`period` is that of the forcing, if any. `changing` says that the rates follow `t` without ever repeating.

    `last_event` is the time of the last event that happens only once.
    """

    period: float | None
    changing: bool
    noisy: bool
    last_event: float

    @classmethod
    def of(cls, system: System) -> "Timing":
        """Read it from the equations and the events that repeat."""
        last_event = system.last_event_time
        repeating = without_single_events(system)
        try:
            period = forcing_period(repeating)
        except ModelError:
            return cls(None, True, system.noisy, last_event)
        if period and not repeating.events and _forcing_is_switched_off(system):
            period = None
        return cls(period, False, system.noisy, last_event)

    @property
    def constant(self) -> bool:
        """Whether the rates are the same at all times, so that there can be a steady state."""
        return not (self.period or self.changing or self.noisy)


def _forcing_is_switched_off(system: System) -> bool:
    """Whether every cycle in the rates is multiplied by a parameter that is 0."""
    rates = list(system.rates.values())
    factors = {arg for product in find(rates, "mul") for arg in product.args if arg.op == "scalar"} - {TIME}
    zeros = {factor for factor in factors if not evaluate([factor], system.inputs)[0]}
    silent = {expr for expr in walk(rates) if expr.op == "mul" and not zeros.isdisjoint(expr.args)}
    return TIME not in walk(rates, silent.__contains__)
