"""A few trials in detail, for the figure."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mottle.analysis.questions.control.law import ControlLaw
from mottle.analysis.questions.control.trials import TrialResult, Trials
from mottle.discrete.assembly import discretise
from mottle.model.model import Model
from mottle.numerics.arrays import Array

_TRIALS_AN_ENDING = 3
_TIMES = 400
_PAST_SETTLING = 1.3  # the examples run this many times as long as the slowest of them takes to settle


class TimeCourse(NamedTuple):
    """One trial through time."""

    ending: str  # "succeeds", "fails" or "escapes"
    times: Array
    excesses: Array  # the gap of the farthest cell, as a multiple of that which counts as following
    gaps: Array  # from the leader in the first species, by time and cell


@dataclass(frozen=True)
class ExampleTrials:
    """The trials to show, which are run again only if a figure is drawn.

    It holds nothing compiled, so an answer can be sent to another process.
    """

    model: Model
    law: ControlLaw
    limit: float
    endings: dict[int, str]  # by the number of the trial
    end: float

    @classmethod
    def of(cls, model: Model, law: ControlLaw, limit: float, results: list[TrialResult]) -> "ExampleTrials":
        """The first few trials with each ending, the commonest first, for as long as there is something to see."""
        endings = [_ending(result) for result in results]
        chosen: dict[int, str] = {}
        for kind in sorted(dict.fromkeys(endings), key=endings.count, reverse=True):
            numbers = [number for number, ending in enumerate(endings) if ending == kind]
            chosen |= dict.fromkeys(numbers[:_TRIALS_AN_ENDING], kind)
        slowest = max((results[number].settled for number in chosen if results[number].succeeded), default=0)
        end = min(_PAST_SETTLING * slowest, model.run.until) if slowest else model.run.until
        return cls(model, law, limit, chosen, end)

    def run(self) -> list[TimeCourse]:
        trials = Trials(discretise(self.model), self.law, threads=1)
        times = np.linspace(0, self.end, _TIMES)
        if self.model.discrete:
            times = np.unique(np.ceil(times))
        return [
            TimeCourse(ending, times, *trials.time_course(number, self.limit, times))
            for number, ending in self.endings.items()
        ]


def _ending(result: TrialResult) -> str:
    if result.escaped:
        return "escapes"
    return "succeeds" if result.succeeded else "fails"
