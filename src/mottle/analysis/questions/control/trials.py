"""Trials of the controlled system, each with its own random parameters and start."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.angles import shortest_way_round
from mottle.analysis.questions.control.law import LIMIT, ControlLaw, controlled, is_random, redrawn_inputs
from mottle.discrete.system import System
from mottle.errors import ModelError, SolverError
from mottle.language.tree import field
from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.stepping.accuracy import accurate
from mottle.stepping.budget import Budget
from mottle.stepping.floors import most_floor
from mottle.stepping.runner import Runner

SETTLE_BY = 0.9  # of the run: a trial succeeds if all cells follow the leader from then to the end
_ESCAPED = 1e30  # times a species' size: a run that is past this has escaped, though it has not yet overflowed
_SEED_STRIDE = 1_000_000_007  # between the seeds of trials, so that neighbouring seeds of a model share no trials
_START_PROBES = 32  # starts that must all be equal for a model to count as not random
_MOST_CELLS_SHOWN = 400

# A distance within so many tolerances may be the integrator's doing, and a retry aims so many times under `within`.
_TOLERANCE_MARGIN = 100
_WORTH_A_RETRY = 10  # the least factor by which the retry must tighten the tolerance
_TIGHTEST = 1e-13  # relative tolerance

# The cost of a trial is estimated from a pilot run, which doubles in length until it has cost so many seconds.
_PILOT_SECONDS = 0.1
_PILOT_PARTS = 256  # its first length is the run's, divided by this
_RESTART_SECONDS = 2e-4
_MEASURING_FACTOR = 3  # adaptive steps take a trial's measures several times each, which the runner does not count


@dataclass(frozen=True)
class TrialResult:
    """How one trial ended. After an escape to infinity, nothing else is known."""

    settled: float = math.inf  # the time from which all cells stay with the leader; infinite unless it succeeded
    escaped: bool = False
    distance: float = math.inf  # of the farthest cell at the end
    effort: float = math.nan  # the mean push on a follower
    strongest: float = math.nan  # push
    level: float = math.inf  # the largest value at the end, as a multiple of its species' `within`

    @property
    def succeeded(self) -> bool:
        return self.settled < math.inf


class Trials:
    """Runs the trials of one law. `random` says whether they differ from one another.

    Trial n is the same for every limit, so limits are compared on equal terms. Trial 0 is the model's own run.
    """

    def __init__(self, system: System, law: ControlLaw, threads: int | None) -> None:
        run = system.model.run
        if system.noisy and not system.discrete and law.gain * (run.dt or 0) > 1:
            raise ModelError(f"a gain of {law.gain:g} overshoots in one step of dt = {run.dt:g}. Lower one of them.")
        self.law = law
        self.until = run.until
        self.system = controlled(accurate(system), law)
        self._runner = Runner(self.system, threads)
        self._redrawn = redrawn_inputs(system)
        self._tolerances = (run.tolerance, most_floor(run))
        self.random = is_random(self.system.expressions) or self._starts_differ()

    def cost(self) -> float:
        """The estimated seconds of one trial, from a pilot run of its first part."""
        runner = self._runner
        spent_before = runner.spent
        budget = Budget(spent_before + _PILOT_SECONDS, runner)
        end = self.until / _PILOT_PARTS
        with suppress(SolverError):
            self._begin(0, limit=0)
            runner.advance(end)
            while end < self.until and not budget.exhausted:
                end = min(2 * end, self.until)
                runner.advance(end)
        factor = 1 if runner.fixed else _MEASURING_FACTOR
        return _RESTART_SECONDS + factor * (runner.spent - spent_before) * self.until / end

    def batch(self, limit: float, count: int, give_up: Callable[[int, int], bool] | None = None) -> list[TrialResult]:
        """Run the first `count` trials; or fewer, once `give_up` holds of their successes and their number."""
        results = []
        successes = 0
        with progress(f"limit {limit:.3g}", count) as report:
            for number in range(count):
                results.append(self.run(number, limit))
                if results[-1].succeeded:
                    successes += 1
                report(len(results))
                if give_up and give_up(successes, len(results)):
                    break
        return results

    def run(self, number: int, limit: float) -> TrialResult:
        """Run one trial to the end. If only the integrator's error may have made it fail, run it again more finely."""
        measures = self._final_measures(number, limit)
        if measures is None:
            return TrialResult(escaped=True)
        # A map is together from the step after the last at which it was apart.
        together_from = measures["last apart"] + 1 if self.system.discrete else measures["last apart"]
        settled = max(together_from, 0.0)
        succeeded = settled <= SETTLE_BY * self.until
        if not succeeded and (finer := self._finer_tolerances(measures)):
            return self._run_again(number, limit, finer)
        return TrialResult(
            settled=settled if succeeded else math.inf,
            distance=measures["distance"],
            effort=measures["effort"] / (self.until * (self.system.cells - 1)),
            strongest=measures["strongest"],
            level=measures["level"],
        )

    def time_course(self, number: int, limit: float, times: Array) -> tuple[Array, Array]:
        """One trial's excess at these times, and the gaps of some cells in the first species. NaN after an escape."""
        name = self.system.model.species[0]
        shown = np.flatnonzero(self.system.habitat)[:: math.ceil(self.system.cells / _MOST_CELLS_SHOWN)]
        excesses = np.full(len(times), np.nan)
        gaps = np.full((len(times), len(shown)), np.nan)
        with suppress(SolverError):
            self._begin(number, limit)
            for n, time in enumerate(times):
                self._runner.advance(time)
                frame = self._runner.frame(time)
                if not frame.measures["growth"] < _ESCAPED:
                    break
                values = frame.fields[name]
                excesses[n] = frame.measures["excess"]
                gaps[n] = values.ravel()[shown] - values[self.law.leader]
        return excesses, shortest_way_round(gaps, self.law.periods[name]) if name in self.law.periods else gaps

    def _begin(self, number: int, limit: float) -> None:
        """Draw the parameters and the start of a trial."""
        runner = self._runner
        runner.reseed((self.system.model.run.seed + number * _SEED_STRIDE) % 2**53)
        runner.set(LIMIT.data, limit)
        if not runner.fixed:
            runner.set_tolerance(*self._tolerances)
            runner.limit_steps(min(runner.usual_step_limit, 1 / self.law.gain))
        runner.restart_from_initial(self._redrawn)

    def _starts_differ(self) -> bool:
        """Whether trials draw different parameters or starts. They do not if each rand() is multiplied by 0."""
        drawn = [*self._redrawn, *map(field, self.system.rates)]
        starts = []
        for number in range(_START_PROBES):
            self._begin(number, limit=0)
            starts.append(np.concatenate([np.ravel(self._runner.value(leaf)) for leaf in drawn]))
        return any(not np.array_equal(starts[0], other, equal_nan=True) for other in starts)

    def _final_measures(self, number: int, limit: float) -> Mapping[str, float] | None:
        """The measures at the end of a trial, or None if it escapes to infinity."""
        runner = self._runner
        try:
            self._begin(number, limit)
            runner.run_to(self.until)
        except SolverError:
            if runner.failed or not all(np.isfinite(values).all() for values in runner.state.values()):
                return None
            raise
        measures = runner.frame().measures
        return measures if measures["growth"] < _ESCAPED else None

    def _finer_tolerances(self, measures: Mapping[str, float]) -> tuple[float, float] | None:
        """Relative and absolute tolerances under which the trial that has just failed may succeed, or None.

        At the edge of its stability an integrator keeps the cells a tolerance apart, whatever the equations do.
        """
        relative, absolute = self._tolerances
        within_error = measures["excess"] < _TOLERANCE_MARGIN * relative * measures["level"]
        if self._runner.fixed or not within_error or not self._runner.near_instability():
            return None
        finer = max(1 / (_TOLERANCE_MARGIN * measures["level"]), _TIGHTEST)
        if finer >= relative / _WORTH_A_RETRY:
            return None
        return finer, min(absolute, min(self.law.within.values()) / _TOLERANCE_MARGIN)

    def _run_again(self, number: int, limit: float, tolerances: tuple[float, float]) -> TrialResult:
        """Run a trial under other tolerances. If it then succeeds, later trials use them too."""
        usual = self._tolerances
        self._tolerances = tolerances
        result = self.run(number, limit)
        if not result.succeeded:
            self._tolerances = usual
        return result
