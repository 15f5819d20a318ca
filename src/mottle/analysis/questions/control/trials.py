"""Trials of the controlled system, each with its own random parameters and start."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mottle.analysis.questions.control.law import LIMIT, Law, controlled, is_random, redrawn
from mottle.discrete.system import System
from mottle.errors import ModelError, SolverError
from mottle.language.tree import Expr, field
from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.stepping.accuracy import accurate
from mottle.stepping.runner import Runner

_ESCAPED = 1e30  # a run that is past this has escaped, though it has not yet overflowed
_TIGHTEST, _PROBES = 1e-13, 32
_PILOT, _OVERHEAD = 0.1, 2e-4  # in rough seconds


@dataclass(frozen=True)
class Outcome:
    """`settled` is the time from which all cells stay with the leader; infinite unless the trial succeeded."""

    settled: float = math.inf
    escaped: bool = False
    distance: float = math.inf
    effort: float = math.nan
    strongest: float = math.nan

    @property
    def succeeded(self) -> bool:
        return self.settled < math.inf


class Trials:
    """Trial n is the same for every limit, so limits are compared on equal terms. Trial 0 is the model's own run."""

    def __init__(self, system: System, law: Law, threads: int | None) -> None:
        run = system.model.run
        if system.noisy and not system.discrete and law.gain * (run.dt or 0) > 1:
            raise ModelError(f"a gain of {law.gain:g} overshoots in one step of dt = {run.dt:g}. Lower one of them.")
        self.law, self.until, self.system = law, run.until, controlled(accurate(system), law)
        self.runner = Runner(self.system, threads)
        self._redrawn = redrawn(system)
        self._tolerances = run.tolerance, system.absolute_tolerance
        self.followers = system.cells - 1
        self.random = is_random(self.system.expressions, {}) or self._starts_differ(
            [*self._redrawn, *map(field, self.system.rates)]
        )

    def _starts_differ(self, drawn: list[Expr]) -> bool:
        """A rand() that is multiplied by 0 makes nothing random."""
        draws = []
        for number in range(_PROBES):
            self.begin(number, 0)
            draws.append(np.concatenate([np.ravel(self.runner.value(leaf)) for leaf in drawn]))
        return any(not np.array_equal(draws[0], other, equal_nan=True) for other in draws)

    def cost(self) -> float:
        """Of one trial, in rough seconds, from its first part. No clock is read, so the answer never varies."""
        runner, end = self.runner, 0.0
        self.begin(0, 0)
        spent_before = runner.spent
        with suppress(SolverError):
            while end < self.until and runner.spent - spent_before < _PILOT:
                end = min(max(2 * end, self.until / 256), self.until)
                runner.advance(end)
        weight = 1 if runner.fixed else 3  # adaptive steps take a trial's measures several times each
        return _OVERHEAD + weight * (runner.spent - spent_before) * self.until / max(end, self.until / 256)

    def begin(self, number: int, limit: float) -> None:
        runner = self.runner
        # Far apart, so that neighbouring seeds share no trials.
        runner.reseed((self.system.model.run.seed + number * 1_000_000_007) % 2**53)
        runner.set(LIMIT.data, limit)
        if not runner.fixed:
            runner.set_tolerance(*self._tolerances)
            runner.limit_steps(min(runner.usual_step_limit, 1 / self.law.gain))
        runner.restart_from_initial(self._redrawn)

    def run(self, number: int, limit: float) -> Outcome:
        runner = self.runner
        try:
            self.begin(number, limit)
            runner.run_to(self.until)
        except SolverError:
            if runner.failed or not all(np.isfinite(values).all() for values in runner.state.values()):
                return Outcome(escaped=True)
            raise
        seen = runner.frame().measures
        if not seen["size"] < _ESCAPED:
            return Outcome(escaped=True)
        settled = max(seen["last apart"] + self.system.discrete, 0.0)
        success = settled <= 0.9 * self.until
        relative, absolute = self._tolerances
        if (
            not (success or runner.fixed)
            and seen["distance"] < 100 * relative * seen["size"]
            and runner.near_instability()
        ):
            # At the edge of its stability an integrator keeps the cells a tolerance apart, whatever the equations do.
            fine = max(self.law.within / (100 * seen["size"]), _TIGHTEST)
            if fine < relative / 10:
                self._tolerances = fine, min(absolute, self.law.within / 100)
                again = self.run(number, limit)
                self._tolerances = self._tolerances if again.succeeded else (relative, absolute)
                return again
        effort = seen["effort"] / (self.until * self.followers)
        return Outcome(settled if success else math.inf, False, seen["distance"], effort, seen["strongest"])

    def batch(self, limit: float, count: int, hopeless: Callable[[int, int], bool] | None = None) -> list[Outcome]:
        """The first `count` trials; or fewer, once their successes and their number are `hopeless`."""
        outcomes, successes = [], 0
        with progress(f"limit {limit:.3g}", count) as report:
            for number in range(count):
                outcomes.append(self.run(number, limit))
                successes += outcomes[-1].succeeded
                report(number + 1)
                if hopeless and hopeless(successes, number + 1):
                    break
        return outcomes

    def watch(self, number: int, limit: float, times: Array) -> tuple[Array, Array]:
        """One trial's distance at these times, and each cell's gap in the first species. NaN after an escape."""
        system, name = self.system, self.system.model.species[0]
        shown = np.flatnonzero(system.habitat)
        shown = shown[:: -(-len(shown) // 400)]
        distances, gaps = np.full(len(times), np.nan), np.full((len(times), len(shown)), np.nan)
        try:
            self.begin(number, limit)
            for n, time in enumerate(times):
                self.runner.advance(time)
                frame = self.runner.frame(time)
                if not frame.measures["size"] < _ESCAPED:
                    break
                distances[n], values = frame.measures["distance"], frame.fields[name]
                gaps[n] = values.ravel()[shown] - values[self.law.leader]
        except SolverError:
            pass
        return distances, gaps
