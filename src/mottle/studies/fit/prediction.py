"""One run of the model, read at the times and places of the data."""

from collections.abc import Hashable
from dataclasses import replace
from types import EllipsisType

import numpy as np
from numpy.polynomial import chebyshev

from mottle.discrete.linear import tangent_name
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.numerics.arrays import Array, IndexArray
from mottle.stepping.frame import Frame
from mottle.stepping.runner import Runner
from mottle.stepping.sampler import Frames
from mottle.studies.fit.interpolation import Interpolation
from mottle.studies.fit.observations import Observations
from mottle.studies.fit.sensitivity import observation_name

# The effort of one such step, roughly, in explicit steps.
_IMPLICIT_STEP = 5
_UNCOMPILED_STEP = 100
_MOST_FORMS = 64  # of systems, whose programs are kept
_CHEBYSHEV_POINTS = chebyshev.chebpts2(9)
_DEGREE = len(_CHEBYSHEV_POINTS) - 1
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_POINTS, _DEGREE))
_MOST_DIRECT_READS = 2 * len(_CHEBYSHEV_POINTS)  # within one step; for more times than this a polynomial is tried


class ProgramCache:
    """Lets the trials of a fit share their programs, since writing those takes longer than a small run."""

    def __init__(self) -> None:
        self._first_of_form: dict[Hashable, System] = {}

    def __getstate__(self) -> dict[str, object]:
        return {"_first_of_form": {}}  # machine code cannot be pickled

    def shared(self, system: System) -> System:
        """The same system, with the programs that were written for an earlier one that differed only in its inputs."""
        form = (
            *system.rates,
            *system.expressions,
            *system.history.values(),
            system.shape,
            tuple(event.timing for event in system.events),
            system.model.run.until,
            system.negligible,
            system.model.run.tolerance,
        )
        if len(self._first_of_form) > _MOST_FORMS:
            self._first_of_form.clear()
        return self._first_of_form.setdefault(form, system).sibling(system.model, system.inputs)


def with_uniform_as_measures(system: System) -> System:
    """The system with each observation of the whole space as a measure, which is quicker to read than a field."""
    uniform = {name: expr for name, expr in system.saved.items() if expr.uniform}
    varying = {name: expr for name, expr in system.saved.items() if not expr.uniform}
    return replace(system, measures=uniform, saved=varying)


class Prediction:
    """A run of a system that records the observations, and their derivatives along so many `parameters`.

    It is given up once its `effort`, counted in explicit steps, passes `most_effort`. Unlike the seconds of a `Budget`,
    that count does not grow with the number of sensitivities that the run carries.
    """

    def __init__(
        self, runner: Runner, data: Observations, interpolation: Interpolation, parameters: int, most_effort: float
    ) -> None:
        self.effort = 0
        self._runner = runner
        self._data = data
        self._interpolation = interpolation
        self._most_effort = most_effort
        self._steps_counted = 0
        names = [observation_name(n) for n in range(len(data.formulas))]
        self._names = [*names, *(tangent_name(name, copy) for copy in range(parameters) for name in names)]
        self._values = np.empty((len(data), 1 + parameters))

    def run(self) -> Array:
        """Run to the last of the data. Give a row for each value: the model's, and then its derivatives."""
        times, runner = self._data.times, self._runner
        distinct = np.unique(times)
        done = 0
        while done < len(distinct):
            taken = runner.advance_through(distinct[done:], self._fill_from, self._count_effort)
            if not taken:
                # The last step is read at every time that it has passed. One at its very end may still await an event.
                taken = max(1, int(np.searchsorted(distinct, runner.passed)) - done)
                rows = self._rows(distinct[done : done + taken])
                self._fill(rows.start, rows.stop)
            done += taken
        self._require_finite()
        return self._values

    def _count_effort(self, time: float) -> None:
        steps = self._runner.steps
        self.effort += (steps - self._steps_counted) * self._effort_of_a_step
        self._steps_counted = steps
        if self.effort > self._most_effort:
            raise SolverError(f"the run was given up at t = {time:g}, after {steps:,} steps.")

    @property
    def _effort_of_a_step(self) -> int:
        if not self._runner.compiled:
            return _UNCOMPILED_STEP
        return _IMPLICIT_STEP if self._runner.implicit else 1

    def _rows(self, times: Array) -> slice:
        """The rows of the data from the first of these times to the last."""
        return slice(np.searchsorted(self._data.times, times[0]), np.searchsorted(self._data.times, times[-1], "right"))

    def _fill_from(self, frames: Frames) -> None:
        """Fill the rows at the times of these frames."""
        rows = self._rows(frames.time)
        moments = np.searchsorted(frames.time, self._data.times[rows])
        self._values[rows] = self._at_places(self._observed(frames), rows, moments[:, None])

    def _require_finite(self) -> None:
        data = self._data
        if not np.isfinite(self._values).all():
            wrong = int(np.isfinite(self._values).all(axis=1).argmin())
            raise SolverError(
                f"{data.formulas[data.columns[wrong]].text} is not a finite number at t = {data.times[wrong]:g}. "
                "Look for a division by 0, or a root or logarithm of a negative number."
            )

    def _fill(self, start: int, end: int) -> None:
        """Fill these rows, whose times all lie within the last step. Where a polynomial fails, halve the range."""
        times = self._data.times[start:end]
        firsts = [start]  # the first row of each distinct time
        if times[0] < times[-1]:
            firsts += (start + 1 + np.flatnonzero(np.diff(times))).tolist()
        if len(firsts) <= _MOST_DIRECT_READS:
            for first, last in zip(firsts, [*firsts[1:], end], strict=True):
                rows = slice(first, last)
                self._values[rows] = self._at_places(self._read(self._data.times[first]), rows)
        elif not self._fill_by_polynomial(slice(start, end)):
            half = firsts[len(firsts) // 2]
            self._fill(start, half)
            self._fill(half, end)

    def _fill_by_polynomial(self, rows: slice) -> bool:
        """Fill rows by Chebyshev interpolation in time. False if the last two coefficients exceed the tolerance."""
        times = self._data.times[rows]
        middle = (times[-1] + times[0]) / 2
        radius = (times[-1] - times[0]) / 2
        samples = np.array([self._read(middle + radius * point) for point in _CHEBYSHEV_POINTS])
        coefficients = np.tensordot(_TO_COEFFICIENTS, samples, 1)
        allowed = self._runner.system.model.run.tolerance * np.abs(samples).max(axis=0)
        if (np.abs(coefficients[-2:]).max(axis=0) > allowed).any():
            return False
        basis = chebyshev.chebvander((times - middle) / radius, _DEGREE).T
        self._values[rows] = sum(
            polynomial[:, None] * self._at_places(coefficient, rows)
            for polynomial, coefficient in zip(basis, coefficients, strict=True)
        )
        return True

    def _read(self, time: float) -> Array:
        return self._observed(self._runner.frame(float(time)))

    def _observed(self, frames: Frame | Frames) -> Array:
        """The observations, indexed by frame, by column, by cell that the data need, and by derivative."""
        cells, count = self._interpolation.cells, np.size(frames.time)
        index: tuple[EllipsisType | IndexArray, ...] = (..., *cells)
        found = np.empty((len(self._names), count, len(cells[0]) if cells else 1))
        for row, name in zip(found, self._names, strict=True):
            values = frames.measures[name] if name in frames.measures else frames.fields[name][index]
            row[:] = np.reshape(values, (count, -1))
        return found.reshape(self._values.shape[1], len(self._data.formulas), count, -1).transpose(2, 1, 3, 0)

    def _at_places(self, observed: Array, rows: slice, frames: IndexArray | int = 0) -> Array:
        """Interpolate observations to the places of these rows. A cell with no weight may hold anything."""
        around = observed[frames, self._data.columns[rows, None], self._interpolation.corners[rows]]
        weights = self._interpolation.weights[rows, :, None]
        return np.asarray(np.where(weights != 0, weights * around, 0).sum(axis=1))
