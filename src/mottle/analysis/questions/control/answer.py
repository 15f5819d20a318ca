"""What `control` answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.questions.control.scan import Point
from mottle.errors import counted
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ControlAnswer(Answer):
    """How often a bounded push makes every cell follow the leader. Shares are those at `limit`."""

    success: float
    escaped: float
    success_interval: tuple[float, float] | None
    escaped_interval: tuple[float, float] | None
    settling_time: float | None
    effort: float | None
    strongest: float | None
    distance: float | None
    limit: float
    least_limit: float | None
    least_limit_interval: tuple[float, float] | None
    scan: tuple[Point, ...]
    trials: int
    leader: str
    gain: float
    cancel: bool
    within: float
    until: float
    notes: tuple[str, ...]
    _model: Model = field(repr=False, compare=False)
    _settled: Array = field(repr=False, compare=False)
    _examples: Callable[[], tuple[Array, list[tuple[str, Array, Array]]]] = field(repr=False, compare=False)

    def __str__(self) -> str:
        leader = f"the node '{self.leader}'" if self._model.space.network else f"cell {self.leader}"
        push = "With no limit on the push" if self.limit == math.inf else f"With a push of at most {self.limit:.4g}"
        if self.success_interval and self.escaped_interval:
            share = f"{_share(self.success, self.success_interval)} of {counted(self.trials, 'trial')}"
            escapes = f"{_share(self.escaped, self.escaped_interval)} escape" if self.escaped else "none escapes"
            lines = [f"{push}, all cells follow {leader} in {share}; {escapes} to infinity."]
        else:
            fate = "all cells follow" if self.success else "the cells do not follow"
            lines = [f"{push}, {fate} {leader}{': the run escapes to infinity' if self.escaped else ''}."]
        typically = " (medians)" if self.trials > 1 else ""
        if self.settling_time is not None:
            lines.append(
                f"They settle by t = {self.settling_time:.4g}, with a mean push of {self.effort:.3g} a cell{typically}."
            )
        elif self.distance is not None:
            lines.append(f"At the end the farthest cell is {self.distance:.3g} away{typically}.")
        rule = f"within {self.within:g} of the leader from t = {0.9 * self.until:g} to {self.until:g}"
        lines.append(f"Success is staying {rule}. The gain is {self.gain:g}.")
        return "\n".join([*self._least(), *lines, *self.notes])

    def _least(self) -> list[str]:
        goal = "succeeds in 90% of trials" if self.success_interval else "works"
        if self.least_limit is None or self.least_limit_interval is None:
            return [f"No limit up to {self.scan[-1].limit:.3g} {goal}."] if self.scan else []
        if not self.least_limit:
            return ["No push is needed: the cells fall into step by themselves."]
        low, high = self.least_limit_interval
        doubt = (
            f"between {low:.3g} and {high:.3g}" if high < math.inf else f"over {low:.3g}; more trials would bound it"
        )
        return [f"The least limit that {goal} is {self.least_limit:.3g} ({doubt})."]

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.control.figure import draw

        return draw(self, self._model, self._settled, *self._examples(), **options)


def _share(share: float, interval: tuple[float, float]) -> str:
    return f"{share:.1%} ({100 * interval[0]:.1f} to {100 * interval[1]:.1f})"
