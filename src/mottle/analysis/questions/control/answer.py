"""What `control` answers."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.questions.control.examples import ExampleTrials
from mottle.analysis.questions.control.law import WITHIN_BY_DEFAULT
from mottle.analysis.questions.control.scan import WANTED_SUCCESS, ScanPoint
from mottle.analysis.questions.control.trials import SETTLE_BY
from mottle.errors import counted
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ControlAnswer(Answer):
    """How often a bounded push makes every cell follow the leader.

    `success` and `escaped` are shares of the trials at `limit`; they have 95% intervals if the trials are random.
    `settling_time` and `effort`, the mean push on a follower, are medians over the successes. Over the trials that did
    not escape, `strongest` is the greatest push, and `distance` the median of the farthest cell's gap at the end.
    `least_limit` and `scan` are found only when no limit is given. If each species has its own `within`, this is the
    widest.
    """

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
    scan: tuple[ScanPoint, ...]
    trials: int
    leader: str
    gain: float
    cancel: bool
    within: float
    until: float
    notes: tuple[str, ...]
    _model: Model = field(repr=False, compare=False)
    _settling_times: Array = field(repr=False, compare=False)
    _examples: ExampleTrials = field(repr=False, compare=False)

    def __str__(self) -> str:
        near = f"{self.within:.3g} of the leader"
        if self._in_shares:
            near = f"{WITHIN_BY_DEFAULT:g} of the leader, as a share of each species' size,"
        rule = f"within {near} from t = {SETTLE_BY * self.until:g} to {self.until:g}"
        terms = f"Success is staying {rule}. The gain is {self.gain:g}."
        lines = [self._on_least_limit(), self._on_success(), self._on_settling(), terms, *self.notes]
        return "\n".join(line for line in lines if line)

    @property
    def _in_shares(self) -> bool:
        """Whether the species have unequal `within`, which is then the same share of each one's size."""
        return len(set(self._examples.law.within.values())) > 1

    def _on_least_limit(self) -> str:
        """The sentence on the scan, if there was one."""
        goal = f"succeeds in {WANTED_SUCCESS:.0%} of trials" if self.success_interval else "works"
        if self.least_limit is None or self.least_limit_interval is None:
            return f"No limit up to {self.scan[-1].limit:.3g} {goal}." if self.scan else ""
        if not self.least_limit:
            return "No push is needed: the cells fall into step by themselves."
        low, high = self.least_limit_interval
        doubt = f"over {low:.3g}; more trials would bound it"
        if high < math.inf:
            doubt = f"between {low:.3g} and {high:.3g}"
        return f"The least limit that {goal} is {self.least_limit:.3g} ({doubt})."

    def _on_success(self) -> str:
        """The sentence on how many trials succeed and escape, or on what the only one does."""
        leader = f"the node '{self.leader}'" if self._model.space.network else f"cell {self.leader}"
        push = "With no limit on the push" if self.limit == math.inf else f"With a push of at most {self.limit:.4g}"
        if self.success_interval and self.escaped_interval:
            share = f"{_share(self.success, self.success_interval)} of {counted(self.trials, 'trial')}"
            escapes = f"{_share(self.escaped, self.escaped_interval)} escape" if self.escaped else "none escapes"
            return f"{push}, all cells follow {leader} in {share}; {escapes} to infinity."
        verdict = "all cells follow" if self.success else "the cells do not follow"
        escape = ": the run escapes to infinity" if self.escaped else ""
        return f"{push}, {verdict} {leader}{escape}."

    def _on_settling(self) -> str:
        """The sentence on how soon the cells settle, or else on how far apart they end."""
        medians = " (medians)" if self.trials > 1 else ""
        if self.settling_time is not None:
            effort = f"with a mean push of {self.effort:.3g} a cell"
            return f"They settle by t = {self.settling_time:.4g}, {effort}{medians}."
        if self.distance is not None:
            return f"At the end the farthest cell is {self.distance:.3g} away{medians}."
        return ""

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.control.figure import control_figure

        courses = self._examples.run()
        within = WITHIN_BY_DEFAULT if self._in_shares else self.within
        return control_figure(
            self._model,
            courses,
            self._settling_times,
            self.scan,
            self.limit,
            self.least_limit,
            within,
            self._in_shares,
            **options,
        )


def _share(share: float, interval: tuple[float, float]) -> str:
    return f"{share:.1%} ({100 * interval[0]:.1f} to {100 * interval[1]:.1f})"
