"""How `auto` picks a method: rivals get a short trial, and the one that covers time most cheaply goes on.

Costs are estimates from the size of the model, never readings of a clock, so the choice is the same on every run.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

from mottle.discrete.inputs import STEPS
from mottle.errors import SolverError
from mottle.kernels.compiler import Routine
from mottle.language.tree import TIME, usual_nodes
from mottle.stepping import stiffness
from mottle.stepping.clock import EVALUATIONS
from mottle.stepping.cost import evaluation_seconds
from mottle.stepping.workspace import Workspace

# A stiff method must win clearly, since `adaptive` is the most accurate at a given tolerance.
_HANDICAP = {"adaptive": 1.0, "chebyshev": 2.0, "implicit": 2.0}
_SET_UP = {"adaptive": 0.02, "chebyshev": 0.15, "implicit": 0.4}
_HOPELESS_STEPS, _PATIENCE = 1e10, 60


@dataclass
class Standing:
    """The state of the race. `mark` is the time, steps and evaluations at the last review."""

    next_review: float = 0
    mark: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    spent: float = 0
    pace: dict[str, float] = field(default_factory=dict)  # seconds for each unit of the model's time
    due: dict[str, float] = field(default_factory=dict)  # the spending after which a rival may be tried again
    incumbent: str = ""  # during a trial, the method to go back to
    trial_windows: int = 0
    crawl: list[float] = field(default_factory=lambda: [0.0, 0.0])  # a mean step, and the reviews that saw no better


class Choice:
    """Reviews a run's progress at set counts of steps. With one candidate, it only watches for a hopeless crawl."""

    def __init__(self, work: Workspace, candidates: list[str]) -> None:
        self.work, self.machine, self.candidates = work, work.machine, candidates
        self.standing = Standing(next_review=self._window(candidates[0]))

    def review(self, method: str, until: float) -> str:
        """The method to go on with."""
        standing, now = self.standing, [self.machine[counter] for counter in (TIME, STEPS, EVALUATIONS)]
        elapsed, steps, evaluations = (new - old for new, old in zip(now, standing.mark, strict=True))
        if not elapsed:  # steps too short for the clock, on the way to a threshold
            standing.next_review += self._window(method)
            return method
        cost = steps * self._implicit_step if method == "implicit" else evaluations * self._evaluation
        standing.spent, standing.pace[method] = standing.spent + cost, cost / elapsed
        self._check_progress(elapsed / steps, until, method)
        if standing.trial_windows:
            chosen = self._judge_trial(method)
        else:
            chosen = self._challenger(method, elapsed / steps, cost / elapsed * (until - now[0]))
        standing.mark = [self.machine[counter] for counter in (TIME, STEPS, EVALUATIONS)]
        standing.next_review = now[1] + self._window(chosen)
        return chosen

    def _challenger(self, method: str, step: float, remaining: float) -> str:
        standing, radius = self.standing, None
        for rival in self.candidates:
            trial = _SET_UP[rival] + 2 * self._window(rival) * self._step_cost(rival)
            if rival == method or standing.spent < standing.due.get(rival, 0) or remaining < 2 * trial:
                continue
            if radius is None:
                self.machine.run(self._estimate)
                radius = self.machine[stiffness.RADIUS]
            standing.due[rival] = 1.3 * standing.spent + 0.1 * trial
            if self._is_promising(rival, method, step, radius):
                standing.due[rival] = 1.5 * standing.spent + 4 * trial
                standing.incumbent, standing.trial_windows = method, 2  # the first window only warms up
                return rival
        return method

    def _is_promising(self, rival: str, method: str, step: float, radius: float) -> bool:
        """Whether the rival could win, if accuracy let it take steps of a likely length."""
        if method == "adaptive":
            return step * radius > 1.5  # stability, not accuracy, holds the steps back
        best = {
            "adaptive": 6 * self._evaluation * radius / 3.3,
            "chebyshev": (2 + math.sqrt(2 * radius * step / 4)) * self._evaluation / (step / 4),
            "implicit": self._implicit_step / (8 * step),
        }
        return best[rival] * _HANDICAP[rival] < self.standing.pace[method] * _HANDICAP[method]

    def _judge_trial(self, method: str) -> str:
        standing = self.standing
        standing.trial_windows -= 1
        if standing.trial_windows:
            return method
        return min(standing.incumbent, method, key=lambda name: standing.pace[name] * _HANDICAP[name])

    def _check_progress(self, step: float, until: float, method: str) -> None:
        best, reviews = self.standing.crawl
        hopeless = (until - self.machine[TIME]) / step > _HOPELESS_STEPS
        self.standing.crawl = [best, reviews + 1] if hopeless and step < 2 * best else [step, 0]
        if reviews >= _PATIENCE:
            stiff = len(self.candidates) == 1 and method != "implicit"
            raise SolverError(
                f"at t = {self.machine[TIME]:.6g} the steps are down to {step:.1e}, so the run would never end. "
                + ('The model may be stiff: try method = "auto". ' if stiff else "")
                + "If a rate switches back and forth (sign, where), smooth it with tanh or give a fixed dt."
            )

    def _window(self, method: str) -> float:
        return {"adaptive": max(60, round(2e-3 / self._step_cost("adaptive"))), "chebyshev": 30, "implicit": 40}[method]

    def _step_cost(self, method: str) -> float:
        return self._implicit_step if method == "implicit" else self._evaluation * (6 if method == "adaptive" else 15)

    @cached_property
    def _estimate(self) -> Routine:
        return self.work.routine("stiffness", lambda: stiffness.estimate(self.work, self.work.now, TIME, 20))

    @cached_property
    def _evaluation(self) -> float:
        """With its share of the control of steps."""
        return 2e-7 + evaluation_seconds(self.work.system)

    @cached_property
    def _implicit_step(self) -> float:
        """Mostly that of sparse factorisation, whose fill depends on the dimension. A network may fill wholly."""
        system = self.work.system
        cells, species = math.prod(system.shape), len(system.rates)
        section = cells / 30 if system.model.space.network else cells / max(system.shape, default=1)
        # A stencil that reaches several cells makes every cut through the grid that much thicker.
        shifts = [expr for expr in usual_nodes(system.rates.values()) if expr.op == "shift"]
        section *= max((abs(step) for shift in shifts for step in shift.data), default=1)
        factorisation = cells * species**2 * (3e-7 + 2e-8 * section + 2e-10 * section**2 * species)
        return 3e-4 + 1e-7 * cells * species + 3 * self._evaluation + 0.25 * factorisation
