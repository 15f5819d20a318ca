"""The objective of a fit: how far the model is from the data at a position, and how that changes with the position."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelWarning, MottleError
from mottle.model.model import Model
from mottle.model.schema import RunSettings
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import Keep, accurate
from mottle.stepping.runner import Runner
from mottle.studies.fit.interpolation import Interpolation
from mottle.studies.fit.likelihood import Likelihood
from mottle.studies.fit.observations import Observations
from mottle.studies.fit.parameters import FreeParameters
from mottle.studies.fit.prediction import Prediction, ProgramCache, with_uniform_as_measures
from mottle.studies.fit.sensitivity import observed_system, with_sensitivities
from mottle.studies.fit.statistics import FitStatistics

WILD_EFFORT = 50  # a trial that needs this many times the effort of a sound one may be given up
# A trial with a larger loss or slope counts for nothing, since the descent's arithmetic would overflow.
_LARGEST_LOSS = 1e200
_LARGEST_SLOPE = 1e100
_FLOOR = 1e-9  # a prediction below this share of the smallest positive value in the data is taken as 0
_ABSOLUTE_SHARE = 0.01  # the solver's absolute tolerance is this share of its error on the smallest size that matters
_GLOBAL_ERROR = 30  # the relative error of a whole run is taken to be this many times the tolerance of a step
_CHAOTIC_STEP = 1e-4  # if so small a step of the position changes the predictions entirely, that is taken for chaos


@dataclass(frozen=True, eq=False)
class Trial:
    """The model against the data at one position. `loss` is the sum of the squared residuals."""

    position: Array
    loss: float
    predicted: Array
    residuals: Array
    slopes: Array  # of the predictions, by value and by each coordinate that was asked for
    jacobian: Array  # the same for the residuals

    def without_arrays(self) -> "Trial":
        """Just the position and its loss, since the rest is as large as the data."""
        nothing = np.empty(0)
        return Trial(self.position, self.loss, nothing, nothing, nothing, nothing)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The residuals of a model against data, as a function of the position of its free parameters.

    `replace` gives the same objective with another tolerance, limit or part of the data. Such copies share their
    `statistics` and `programs`.
    """

    model: Model
    parameters: FreeParameters
    data: Observations
    likelihood: Likelihood
    threads: int | None
    tolerance: float  # the solver's
    most_effort: float = math.inf  # of one run, in explicit steps
    statistics: FitStatistics = field(default_factory=FitStatistics)
    programs: ProgramCache = field(default_factory=ProgramCache)

    def trial(self, position: Array, along: Sequence[int] = ()) -> Trial | None:
        """Try a position, with slopes along these parameters. None if the model blows up, or refuses the values."""
        self.statistics.trials += 1
        try:
            predicted, slopes = self.predictions_and_slopes(position, along)
        except MottleError as failure:
            self.statistics.note_failure(failure)
            return None
        residuals, weights = self.likelihood.residuals(np.maximum(predicted, self.floor), self.data.values)
        residuals = residuals / self.data.deviations
        weights = np.where(predicted > self.floor, weights, 0) / self.data.deviations
        trial = Trial(position, float(residuals @ residuals), predicted, residuals, slopes, slopes * weights[:, None])
        usable = trial.loss < _LARGEST_LOSS and np.abs(trial.jacobian).max(initial=0) < _LARGEST_SLOPE
        return trial if usable else None

    def predictions_and_slopes(self, position: Array, along: Sequence[int]) -> tuple[Array, Array]:
        """The predictions, and a column of slopes along each of these parameters: exact where they can be."""
        exact = [n for n in along if n not in self.statistics.differences]
        try:
            found = self.predict(position, exact)
        except MottleError:
            if not exact:
                raise
            exact = []  # the slopes alone may have failed, as that of a root does at 0
            found = self.predict(position)
        slopes = dict(zip(exact, found.T[1:], strict=True))
        columns = [slopes[n] if n in slopes else self.difference(position, n) for n in along]
        return found[:, 0], np.reshape(columns, (len(along), len(found))).T

    def difference(self, position: Array, n: int, scale: float = 1.0) -> Array:
        """The slope of the predictions along one parameter, by a central difference.

        The step goes as the cube root of the tolerance, which balances the difference's error against the solver's.
        """
        step = scale * self.tolerance ** (1 / 3) / 10 * np.eye(len(position))[n]
        low = (position - step).clip(*self.parameters.bounds)
        high = (position + step).clip(*self.parameters.bounds)
        return np.asarray((self.predict(high) - self.predict(low))[:, 0] / (high - low)[n])

    def predict(self, position: Array, exact: Sequence[int] = ()) -> Array:
        """Run the model once. Give a row for each value: the prediction, then its slopes along the `exact` ones."""
        system = self.system(position)
        joint = with_sensitivities(system, [self.parameters.each[n].input for n in exact]) if exact else system
        interpolation = Interpolation.of(system, self.data)
        runner = Runner(self.programs.shared(with_uniform_as_measures(joint)), self.threads, sampled=True)
        prediction = Prediction(runner, self.data, interpolation, len(exact), self.most_effort)
        values = prediction.run()
        self.statistics.last_effort = prediction.effort
        self.statistics.last_stiff_method = runner.method if runner.implicit else None
        return np.asarray(values * [1, *self.parameters.slopes(position)[list(exact)]])

    def system(self, position: Array) -> System:
        """The equations up to the last of the data, integrated accurately whatever steps the file asks for."""
        model = replace(self.parameters.applied_to(self.model, position), run=self._run_settings)
        system = observed_system(model, self.data.formulas)
        return replace(system, negligible=_ABSOLUTE_SHARE * self.tolerance * self.smallest_size)

    @cached_property
    def floor(self) -> float:
        """The least that a prediction counts as. Where it must be positive, what is lower is the solver's noise."""
        if not self.likelihood.positive:
            return -math.inf
        return _FLOOR * float(self.data.values[self.data.values > 0].min(initial=1))

    @cached_property
    def smallest_size(self) -> float:
        """The least size that matters in the data or the start, so that a model in small units is solved as well."""
        sizes = np.abs(self.data.values)
        if not self.likelihood.logarithmic:
            sizes = np.array([sizes[self.data.columns == n].max(initial=0) for n in range(len(self.data.titles))])
        system = self._as_written()
        sizes = np.append(sizes, [np.abs(system.initial(name)).max() for name in self.model.species])
        return max(float(sizes[sizes > 0].min(initial=1)), 1e-200)

    def noise_in_loss(self, trial: Trial) -> float:
        """The loss that the solver's error alone could cause near a trial."""
        sizes = np.maximum(np.abs(trial.predicted), np.abs(self.data.values)).clip(self.floor)
        sizes = sizes * self.likelihood.weights(sizes) / self.data.deviations
        return float((_GLOBAL_ERROR * self.tolerance) ** 2 * sizes @ sizes)

    def is_chaotic(self, trial: Trial) -> bool:
        """Whether a change in the fifth digit of a parameter would alter the predictions beyond recognition."""
        size = np.abs(self.data.values).max()
        change = _CHAOTIC_STEP * np.abs(trial.slopes).max()
        return bool(size > 0 and change > max(size, np.abs(trial.predicted).max()))

    @cached_property
    def _run_settings(self) -> RunSettings:
        until = float(self.data.times[-1])
        return accurate(self._as_written(), Keep.ERROR_CONTROL, until=until, tolerance=self.tolerance).model.run

    def _as_written(self) -> System:
        """The system of the model's own file. Its warnings are about the file's run, not that of the data."""
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return discretise(self.model)
