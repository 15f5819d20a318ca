"""How far the model is from the data at a position, and how that changes with the position."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelWarning, MottleError
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.studies.fit.data import Data
from mottle.studies.fit.places import blend
from mottle.studies.fit.prediction import Prediction, as_read
from mottle.studies.fit.scatter import Scatter
from mottle.studies.fit.sensitivity import observed_system, with_sensitivities
from mottle.studies.fit.unknowns import Unknowns

_MOST_FORMS = 64


@dataclass
class Ledger:
    """What all the trials of a fit share. `differences` says which unknowns have no exact slopes, and why."""

    trials: int = 0
    failed: int = 0
    failure: MottleError | None = None
    effort: float = 0  # of the last run, in explicit steps
    method: str = ""  # with which it ended
    differences: dict[int, str] = field(default_factory=dict)
    _systems: dict[Hashable, System] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_systems": {}}  # machine code cannot be pickled

    def familiar(self, system: System) -> System:
        """The same system, with the programs that were written for an earlier one of the same form."""
        run, times = system.model.run, tuple(event.timing for event in system.events)
        form = (
            *system.rates,
            *system.expressions,
            *system.history.values(),
            system.shape,
            times,
            run.until,
            system.negligible,
            run.tolerance,
        )
        if len(self._systems) > _MOST_FORMS:
            self._systems.clear()
        return self._systems.setdefault(form, system).sibling(system.model, system.inputs)


@dataclass(frozen=True, eq=False)
class Trial:
    """`slopes` are those of `predicted` along the position, and `jacobian` those of the residuals."""

    position: Array
    loss: float
    predicted: Array
    residuals: Array
    slopes: Array
    jacobian: Array

    def bare(self) -> "Trial":
        """Just the position and its loss, since the rest is as large as the data."""
        return Trial(self.position, self.loss, *[np.empty(0)] * 4)


@dataclass(frozen=True, eq=False)
class Misfit:
    model: Model
    unknowns: Unknowns
    data: Data
    scatter: Scatter
    threads: int | None
    tolerance: float
    ledger: Ledger = field(default_factory=Ledger)
    most_effort: float = math.inf

    def trial(self, position: Array, along: list[int] | None = None) -> Trial | None:
        """With slopes along these unknowns. None if the model blows up, or refuses these values."""
        self.ledger.trials += 1
        try:
            predicted, slopes = self.linearised(position, along or [])
        except MottleError as failure:
            self.ledger.failed, self.ledger.failure = self.ledger.failed + 1, self.ledger.failure or failure
            return None
        floored = np.maximum(predicted, self.floor)
        residuals, weights = self.scatter.residuals(floored, self.data.values)
        weights = np.where(predicted > self.floor, weights, 0) / self.data.spreads
        residuals = residuals / self.data.spreads
        trial = Trial(position, float(residuals @ residuals), predicted, residuals, slopes, slopes * weights[:, None])
        return trial if trial.loss < 1e200 and np.abs(trial.jacobian).max(initial=0) < 1e100 else None

    @cached_property
    def floor(self) -> float:
        """Where the model must be positive, what is below this is the solver's noise, and counts as this."""
        seen = self.data.values[self.data.values > 0]
        return 1e-9 * float(seen.min(initial=1)) if self.scatter.positive else -math.inf

    @cached_property
    def smallest(self) -> float:
        """The least size that matters, so that a model in small units is solved as accurately as any."""
        sizes, columns = np.abs(self.data.values), self.data.columns
        if self.scatter.name != "lognormal":
            sizes = np.array([sizes[columns == n].max(initial=0) for n in range(len(self.data.titles))])
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            system = discretise(self.model)
        sizes = np.append(sizes, [np.abs(system.initial(name)).max() for name in self.model.species])
        return max(float(sizes[sizes > 0].min(initial=1)), 1e-200)

    def linearised(self, position: Array, along: list[int]) -> tuple[Array, Array]:
        """The predictions, and their slopes: exact where they can be."""
        exact = [n for n in along if n not in self.ledger.differences]
        try:
            found = self.predict(position, exact)
        except MottleError:
            if not exact:
                raise
            exact, found = [], self.predict(position, [])  # the slopes alone may fail, as at the root of 0
        slopes = dict(zip(exact, found.T[1:], strict=True))
        columns = [slopes[n] if n in slopes else self.difference(position, n) for n in along]
        return found[:, 0], np.reshape(columns, (len(along), len(found))).T

    def difference(self, position: Array, n: int, scale: float = 1.0) -> Array:
        """A central difference, whose step balances its own error against the solver's."""
        step = scale * self.tolerance ** (1 / 3) / 10 * np.eye(len(position))[n]
        low, high = (position - step).clip(*self.unknowns.bounds), (position + step).clip(*self.unknowns.bounds)
        return np.asarray((self.predict(high, []) - self.predict(low, []))[:, 0] / (high - low)[n])

    def predict(self, position: Array, exact: list[int]) -> Array:
        system = self.system(position)
        joint = with_sensitivities(system, [self.unknowns.each[n].leaf for n in exact]) if exact else system
        joint, places = self.ledger.familiar(as_read(joint)), blend(system, self.data)
        prediction = Prediction(joint, self.data, places, self.threads, self.most_effort)
        self.ledger.effort, self.ledger.method = prediction.effort, prediction.simulation.method.name
        return np.asarray(prediction.values * [1, *self.unknowns.slopes(position)[exact]])

    def system(self, position: Array) -> System:
        """The equations up to the last of the data, integrated accurately whatever steps the file asks for."""
        model = self.unknowns.given_to(self.model, position)
        settings = {"until": float(self.data.times[-1]), "precision": "double", "tolerance": self.tolerance}
        if model.run.method in ("auto", "euler", "rk4"):
            settings |= {"method": "auto", "dt": None}
        system = observed_system(replace(model, run=model.run.model_copy(update=settings)), self.data.formulas)
        return replace(system, negligible=0.01 * self.tolerance * self.smallest)
