"""The ladders of levels, each of which refines one source of error and holds the others still.

They form a chain. Precision is raised first. The step or the tolerance is then refined on the model's own cells. The
cells are refined last, all with one fine step or tolerance, so that its error is the same on each.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from mottle.studies.verify.levels import TIGHTENING, ErrorSource, Refiner, Resolution
from mottle.studies.verify.readings import LevelAsker, LevelReading

Plan = Mapping[ErrorSource, list[Resolution]]

_USUAL_DEPTH = 2  # refinements: three levels show an order
_DEEPEST = {ErrorSource.CELLS: 5, ErrorSource.STEP: 10}
_TIGHT = 1e-8  # the ladder goes at least this far, since a question may have tightened a loose tolerance by itself


class Ladders:
    """The ladders of one model. `depths` says how often each source is refined.

    `unused` are the sources that the question turned out not to depend on. Where numbers scatter, `scatter` names the
    field of `Resolution` that gives another run, and each level is run `repeats` times; the `start` more often.
    """

    def __init__(self, refiner: Refiner, asker: LevelAsker) -> None:
        self.refiner = refiner
        self.asker = asker
        model = refiner.model
        self.start = Resolution(double=model.run.precision == "single")
        self.depths: dict[ErrorSource, int] = {}
        self.unused: list[ErrorSource] = []
        self.scatter: str | None = None
        self.repeats = 1
        self.repeats_at_start = 1
        self.nudged_at: Resolution | None = None
        if refiner.has_fixed_steps:
            self.depths[ErrorSource.STEP] = _USUAL_DEPTH
        elif not model.discrete:
            self._tighten()
        if model.space.size and not refiner.obstacle:
            self.depths[ErrorSource.CELLS] = _USUAL_DEPTH

    @property
    def time_source(self) -> ErrorSource | None:
        """Which of the step and the tolerance is refined."""
        return next((source for source in (ErrorSource.STEP, ErrorSource.TOLERANCE) if source in self.depths), None)

    def plan(self, depths: Mapping[ErrorSource, int] | None = None) -> Plan:
        """The levels of each ladder, in the order of the chain."""
        depths = self.depths if depths is None else depths
        plan: dict[ErrorSource, list[Resolution]] = {}
        fine = self.start
        if self.start.double:
            plan[ErrorSource.PRECISION] = [Resolution(), self.start]
        if ErrorSource.STEP in depths:
            plan[ErrorSource.STEP] = [replace(self.start, step=2**n) for n in range(depths[ErrorSource.STEP] + 1)]
            fine = self._still_answered(plan[ErrorSource.STEP])[-1]
        if ErrorSource.TOLERANCE in depths:
            plan[ErrorSource.TOLERANCE] = [
                replace(self.start, tolerance=n) for n in range(depths[ErrorSource.TOLERANCE] + 1)
            ]
            fine = self._still_answered(plan[ErrorSource.TOLERANCE])[-2:][0]  # the last shows how good this one is
        if ErrorSource.CELLS in depths:
            factors = [2**n for n in range(depths[ErrorSource.CELLS] + 1)]
            if ErrorSource.STEP in depths:
                fine = replace(fine, step=max(fine.step, self.refiner.stable_step(factors[-1])))
            plan[ErrorSource.CELLS] = [replace(fine, cells=factor) for factor in factors]
        if self.nudged_at is not None:
            plan[ErrorSource.ROUNDING] = [self.nudged_at, replace(self.nudged_at, nudge=1)]
        return plan

    def deeper(self, source: ErrorSource) -> dict[ErrorSource, int] | None:
        """The depths with one more level of a source; None if there can be none."""
        deepest = _DEEPEST.get(source, self.refiner.tightenings)
        if source not in self.depths or self.depths[source] >= deepest:
            return None
        return self.depths | {source: self.depths[source] + 1}

    def runs(self, level: Resolution) -> list[Resolution]:
        """A level, and its repeats."""
        if self.scatter is None or (self.scatter == "nudge" and level.double != self.start.double):
            return [level]  # single precision would round a nudge away
        count = self.repeats_at_start if level == self.start else self.repeats
        return [replace(level, seed=n) if self.scatter == "seed" else replace(level, nudge=n) for n in range(count)]

    def unasked(self, plan: Plan) -> list[Resolution]:
        """The runs of a plan that are still to be made."""
        levels = [self.start, *(level for ladder in plan.values() for level in ladder)]
        runs = dict.fromkeys(run for level in levels for run in self.runs(level))
        return [run for run in runs if run not in self.asker.outcomes]

    def drop_unused(self) -> None:
        """Drop each ladder on which the answer does not change by a bit: the question sets that source aside."""
        if ErrorSource.STEP in self.depths and self._drop_if_unused(ErrorSource.STEP, -1):
            self._tighten()
        if ErrorSource.TOLERANCE in self.depths:
            self._drop_if_unused(ErrorSource.TOLERANCE, -1)
        # Two levels that misplace a jump alike may give the very same answer too.
        if ErrorSource.CELLS in self.depths and ErrorSource.CELLS not in self.refiner.ragged_sources:
            self._drop_if_unused(ErrorSource.CELLS, 1)

    def climb(self) -> Plan:
        """Ask at every level that is not above one that failed, and give the ladders as far as they were answered."""
        for source in self.plan():
            self.answered(self.plan()[source])  # a failure on one ladder changes the next
        cells = self.plan().get(ErrorSource.CELLS, [])
        if ErrorSource.STEP in self.depths and not self.refiner.is_cautious and len(self.answered(cells)) < len(cells):
            self.refiner.is_cautious = True
            return self.climb()
        return {source: answered for source, levels in self.plan().items() if (answered := self.answered(levels))}

    def answered(self, levels: list[Resolution]) -> list[Resolution]:
        """Ask up a ladder as far as its first failure."""
        for n, level in enumerate(levels):
            if self.asker.read(level) is None:
                return levels[:n]
        return levels

    def are_alike(self, one: Resolution, other: Resolution) -> bool:
        """Whether two levels give the very same answer."""
        first, second = self.asker.read(one), self.asker.read(other)
        if first is None or second is None:
            return False
        return repr(first.entries) == repr(second.entries)  # as text, NaN equals itself

    def readings(self, level: Resolution) -> list[LevelReading]:
        """The readings of a level and of its repeats."""
        return [reading for run in self.runs(level) if (reading := self.asker.read(run))]

    def failures(self) -> Iterator[tuple[Resolution, str]]:
        """Each run of the plan that failed, and why."""
        levels = [self.start, *(level for ladder in self.plan().values() for level in ladder)]
        for run in dict.fromkeys(run for level in levels for run in self.runs(level)):
            outcome = self.asker.outcomes.get(run)
            if outcome is not None and outcome.failure is not None:
                yield run, outcome.failure

    def _tighten(self) -> None:
        """Plan a ladder of tolerances, unless the file's is already as tight as can be."""
        depth = _USUAL_DEPTH
        while self.refiner.model.run.tolerance / TIGHTENING**depth > _TIGHT * (1 + 1e-9):
            depth += 1
        if depth := min(depth, self.refiner.tightenings):
            self.depths[ErrorSource.TOLERANCE] = depth

    def _drop_if_unused(self, source: ErrorSource, rung: int) -> bool:
        levels = self.plan()[source]
        if not self.are_alike(levels[0], levels[rung]):
            return False
        del self.depths[source]
        self.unused.append(source)
        return True

    def _still_answered(self, levels: list[Resolution]) -> list[Resolution]:
        """A ladder up to the first level that is known to fail, or else its foot. Nothing is asked."""
        outcomes = self.asker.outcomes
        failed = [n for n, level in enumerate(levels) if level in outcomes and outcomes[level].failure is not None]
        return levels[: max(1, min(failed))] if failed else levels
