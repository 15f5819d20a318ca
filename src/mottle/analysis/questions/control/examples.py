"""A few trials in detail, for the figure."""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.questions.control.law import Law
from mottle.analysis.questions.control.trials import Outcome, Trials
from mottle.discrete.assembly import discretise
from mottle.model.model import Model
from mottle.numerics.arrays import Array


@dataclass(frozen=True)
class Examples:
    """Run only if a figure is drawn. It holds nothing compiled, so an answer can be sent to another process."""

    model: Model
    law: Law
    limit: float
    fates: dict[int, str]
    end: float

    @classmethod
    def of(cls, model: Model, law: Law, limit: float, outcomes: list[Outcome]) -> "Examples":
        """The first few trials of each fate, the commonest fate first, for as long as there is something to see."""
        fates = ["escapes" if o.escaped else "succeeds" if o.succeeded else "fails" for o in outcomes]
        kinds = sorted(dict.fromkeys(fates), key=fates.count, reverse=True)
        chosen = {n: kind for kind in kinds for n in [n for n, fate in enumerate(fates) if fate == kind][:3]}
        settled = [outcomes[n].settled for n in chosen if outcomes[n].succeeded]
        end = 1.3 * max(settled, default=0) or model.run.until
        return cls(model, law, limit, chosen, min(end, model.run.until))

    def __call__(self) -> tuple[Array, list[tuple[str, Array, Array]]]:
        """The times, and for each trial its fate, its distances, and the gap of each cell."""
        trials, times = Trials(discretise(self.model), self.law, 1), np.linspace(0, self.end, 400)
        times = np.unique(np.ceil(times)) if self.model.discrete else times
        return times, [(fate, *trials.watch(number, self.limit, times)) for number, fate in self.fates.items()]
