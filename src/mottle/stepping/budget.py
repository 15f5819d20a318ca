"""The one budget of work, in estimated seconds. No clock is read, so an answer is the same on every run."""

import math
from typing import Protocol

LONGEST_WAIT = 120.0  # a longer computation is begun only when an option asks for it


class Spender(Protocol):
    """Anything that keeps its own count of estimated seconds, as a `Runner` does."""

    @property
    def spent(self) -> float: ...


class OverBudget(Exception):
    """A budget is used up. Whoever set it catches this, and says what was found so far."""


class Budget:
    """The work of some runners, and any other work that is charged to it, against a `limit` that may be moved."""

    def __init__(self, limit: float = math.inf, *spenders: Spender) -> None:
        self.limit = limit
        self._spenders = list(spenders)
        self._charged = 0.0

    def include(self, spender: Spender) -> None:
        """Count all that this one has spent, and will spend."""
        self._spenders.append(spender)

    def charge(self, seconds: float) -> None:
        """Count work that is done outside a runner."""
        self._charged += seconds

    @property
    def spent(self) -> float:
        return self._charged + sum(spender.spent for spender in self._spenders)

    @property
    def exhausted(self) -> bool:
        return self.spent > self.limit

    def check(self) -> None:
        """Raise `OverBudget` if it is used up."""
        if self.exhausted:
            raise OverBudget


def long_wait(what: str, seconds: float) -> str:
    """The sentence that tells a user why some work was not begun unasked."""
    return f"{what} is a long computation, of the order of {float(f'{seconds:.1g}'):,.0f} seconds."
