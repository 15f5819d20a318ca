"""How `auto` switches methods: rivals get a short trial, and the one that covers time most cheaply goes on.

The run is reviewed after each *window* of steps. Each method states its own `Costs`. They are estimates from the size
of the model, never readings of a clock, so the choice is the same on every run.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from mottle.discrete.inputs import STEPS
from mottle.discrete.sample import Sample
from mottle.errors import SolverError
from mottle.kernels.compiler import Routine
from mottle.language.tree import TIME
from mottle.stepping import stiffness
from mottle.stepping.clock import EVALUATIONS
from mottle.stepping.cost import Costs
from mottle.stepping.method import Method
from mottle.stepping.methods import all_methods
from mottle.stepping.workspace import Workspace

_TRIAL_WINDOWS = 2  # the first only warms up
_WORTH_A_TRIAL = 2  # what remains of the run must cost this many times as much as the trial
# A trial is dear if it costs more than these seconds, and more than the run so far. It must then be worth far more.
_CHEAP_TRIAL = 1.0
_WORTH_A_DEAR_TRIAL = 10
_TRIAL_OVERRUN = 1.5  # a trial ends early once it has cost this many times what it should
_TRIAL_CHECK = 0.2  # the seconds between checks of that
_WORTH_AN_OPENING = 10  # a rival opens the run only if the first method would take this many times its set-up
# A pace over the pace of the window before. Above the first it is steady. Below the second, a stiff method is
# gaining so fast that it is too soon to set up another.
_STEADY = 0.95
_GAINING = 0.7
# A rival is considered again when the spending has grown by a factor, and by some multiple of its trial's cost.
# So looks and trials stay a bounded share of the whole.
_WAIT_AFTER_LOOK = (1.3, 0.1)
_WAIT_AFTER_TRIAL = (1.5, 4)
_WINDOW_SHARE = 0.1  # of the work so far. At a point, where a review costs as much as a short window, it is all of that
_LONGEST_WINDOW = 0.05  # in seconds
_HOPELESS_STEPS = 1e10  # that remain, at the present length of step
_PATIENCE = 60  # hopeless reviews in a row, in which the step has not doubled, before the run is given up


@dataclass
class SwitchingState:
    """What `Choice` remembers from one review to the next. Checkpoints store it under these names."""

    next_review: float = 0  # the count of steps at which it is due
    mark: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])  # time, steps and evaluations at the last
    spent: float = 0  # estimated seconds
    pace: dict[str, float] = field(default_factory=dict)  # seconds for each unit of the model's time
    due: dict[str, float] = field(default_factory=dict)  # the spending after which a rival may be tried again
    incumbent: str = ""  # during a trial, the method to go back to
    trial_windows: int = 0  # that remain of the trial
    trial_end: float = math.inf  # the spending at which the trial ends at the latest
    crawl: list[float] = field(default_factory=lambda: [0.0, 0.0])  # a mean step, and the reviews that saw no better
    verdict: str = ""  # the method that the last review chose, until the next steps are taken by it

    def restarted_at(self, time: float) -> "SwitchingState":
        """The state for a new run that starts at this time, with no knowledge of any method's pace."""
        return replace(self, mark=[time, 0.0, 0.0], pace={}, due={})


class Choice:
    """Reviews a run's progress at set counts of steps. With one candidate, it only watches for a hopeless crawl."""

    def __init__(self, work: Workspace, candidates: list[str]) -> None:
        self.work = work
        self.machine = work.machine
        self.candidates = candidates
        self._known_costs: dict[str, Costs] = work.system.shared("costs", dict)
        self.state = SwitchingState(next_review=self._costs(candidates[0]).window)

    def opening(self, until: float) -> str:
        """The method to begin with: the first, unless the state shows that another would soon have to take over."""
        first, *rivals = self.candidates
        for rival in rivals:
            costs = self._costs(rival)
            radius = costs.foreseen_radius(self._sample())
            if radius and self._costs(first).best_pace(until, radius) * until > _WORTH_AN_OPENING * costs.set_up:
                self.state.next_review = costs.window
                self.state.pace[rival] = math.inf  # so that its first steps, which are short, count as gaining
                return rival
        return first

    def review(self, method: Method, until: float) -> None:
        """Take account of the window that has just ended, and choose the method to go on with."""
        state, name = self.state, method.name
        costs = self._costs(name)
        elapsed, steps, evaluations = (new - old for new, old in zip(self._counters(), state.mark, strict=True))
        cost = costs.of_steps(steps, evaluations)
        is_overdrawn = bool(state.trial_windows) and state.spent + cost > state.trial_end
        is_within_window = state.trial_windows and steps < costs.window and not is_overdrawn
        if is_within_window or not elapsed:  # or the steps are too short for the clock, on the way to a threshold
            state.verdict = name
            state.next_review += min(self._window(name), costs.window - steps if is_within_window else costs.window)
            return
        state.spent += cost
        last_pace, state.pace[name] = state.pace.get(name), cost / elapsed
        self._check_progress(elapsed / steps, until, name)
        if state.trial_windows:
            state.verdict = self._judge_trial(name, is_overdrawn)
        else:
            trend = state.pace[name] / last_pace if last_pace else _GAINING
            state.verdict = self._challenger(method, elapsed / steps, until, trend)
        state.mark = self._counters()
        state.next_review = self.machine[STEPS] + self._window(state.verdict)

    def take_verdict(self) -> str:
        """The method that a review has chosen since the last steps; empty if there was no review."""
        verdict, self.state.verdict = self.state.verdict, ""
        return verdict

    def _window(self, method: str) -> int:
        """The steps until the next review. Cheap ones are reviewed less often once the run has proved long."""
        state, costs = self.state, self._costs(method)
        if state.trial_windows:
            return min(costs.window, math.ceil(_TRIAL_CHECK / costs.step))
        if state.crawl[1]:
            return costs.window
        share = _WINDOW_SHARE if self.work.system.shape else 1
        return max(costs.window, round(min(share * state.spent, _LONGEST_WINDOW) / costs.step))

    def _counters(self) -> list[float]:
        return [self.machine[counter] for counter in (TIME, STEPS, EVALUATIONS)]

    def _costs(self, name: str) -> Costs:
        if name not in self._known_costs:
            method = all_methods()[name]
            self._known_costs[name] = method.costs(self.work.system, method.traits)
        return self._known_costs[name]

    def _sample(self) -> Sample:
        return Sample(self.work.system, self.machine.inputs, self.work.views(self.work.now), self.machine[TIME])

    def _trial(self, name: str) -> float:
        """The seconds that a trial of this method should take."""
        costs = self._costs(name)
        return costs.set_up + _TRIAL_WINDOWS * costs.window * costs.step

    def _challenger(self, in_use: Method, step: float, until: float, trend: float) -> str:
        """Of the rivals that are due a trial and may win it, the one whose trial is cheapest; or the method in use.

        `trend` is the pace of the last window over that of the one before.
        """
        state, method = self.state, in_use.name
        remaining = state.pace[method] * (until - self.machine[TIME])  # the seconds, if the run goes on as it does now
        radius = None
        for rival in sorted(self.candidates, key=self._trial):
            trial = self._trial(rival)
            if rival == method or state.spent < state.due.get(rival, 0):
                continue
            if not self._affords(trial, remaining, is_steady=trend > _STEADY):
                continue
            if trend < _GAINING and method != self.candidates[0] and rival not in state.pace:
                continue
            if radius is None:
                radius = self._spectral_radius(in_use)
            promising = self._is_promising(rival, method, step, radius)
            growth, trials = _WAIT_AFTER_TRIAL if promising else _WAIT_AFTER_LOOK
            state.due[rival] = growth * state.spent + trials * trial
            if promising:
                state.incumbent = method
                state.trial_windows = _TRIAL_WINDOWS
                state.trial_end = state.spent + max(_TRIAL_OVERRUN * trial, _CHEAP_TRIAL)
                return rival
        return method

    def _affords(self, trial: float, remaining: float, is_steady: bool) -> bool:
        """Whether the run could bear to lose a trial. What remains of it is known only while its pace is steady."""
        if trial <= max(self.state.spent, _CHEAP_TRIAL):
            return remaining >= _WORTH_A_TRIAL * trial
        return is_steady and remaining >= _WORTH_A_DEAR_TRIAL * trial

    def _is_promising(self, rival: str, method: str, step: float, radius: float) -> bool:
        """Whether the rival could win, if accuracy let it take steps of a likely length."""
        costs, stiff_above = self._costs(rival), self._costs(method).stiff_above
        if stiff_above is None:
            could_win = costs.best_pace(step, radius) * costs.handicap < self._handicapped_pace(method)
        else:
            could_win = step * radius > stiff_above
        return could_win and costs.may_help(self._sample(), radius)

    def _judge_trial(self, method: str, is_overdrawn: bool) -> str:
        """The method on trial while the trial lasts, and then the winner."""
        state = self.state
        state.trial_windows = 0 if is_overdrawn else state.trial_windows - 1
        if state.trial_windows:
            return method
        return min(state.incumbent, method, key=self._handicapped_pace)

    def _handicapped_pace(self, method: str) -> float:
        return self.state.pace[method] * self._costs(method).handicap

    def _check_progress(self, step: float, until: float, method: str) -> None:
        """Raise `SolverError` if the steps have long been too short for the run ever to end."""
        best, reviews = self.state.crawl
        hopeless = (until - self.machine[TIME]) / step > _HOPELESS_STEPS
        self.state.crawl = [best, reviews + 1] if hopeless and step < 2 * best else [step, 0]
        if reviews >= _PATIENCE:
            may_be_stiff = len(self.candidates) == 1 and not all_methods()[method].traits.implicit
            raise SolverError(
                f"at t = {self.machine[TIME]:.6g} the steps are down to {step:.1e}, so the run to {until:g} would "
                "never end. If that is far longer than the model needs, give an earlier --until. "
                + ('The model may be stiff: try method = "auto". ' if may_be_stiff else "")
                + "If a rate switches back and forth (sign, where), smooth it with tanh or give a fixed dt."
            )

    def _spectral_radius(self, method: Method) -> float:
        """The method's own hint if it has one, which spares compiling the power iteration."""
        if (hint := method.spectral_radius()) is not None:
            return hint
        self.machine.run(self._power_iteration)
        return float(self.machine[stiffness.RADIUS])

    @cached_property
    def _power_iteration(self) -> Routine:
        work = self.work
        return work.routine("stiffness", lambda: stiffness.estimate(work, work.now, TIME, stiffness.ITERATIONS))
