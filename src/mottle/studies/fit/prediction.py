"""One run of the model, read at the times and places of the data."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from mottle.discrete.linear import tangent_name
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.stepping.clock import SAME_TIME
from mottle.stepping.simulation import Simulation
from mottle.studies.fit.data import Data
from mottle.studies.fit.places import Blend
from mottle.studies.fit.sensitivity import observation_name

_IMPLICIT_STEP = 100  # costs as many explicit ones, roughly
_NODES = chebyshev.chebpts2(9)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


def as_read(system: System) -> System:
    """An observation of the whole space is quicker to read as a measure."""
    whole = {name: expr for name, expr in system.saved.items() if expr.uniform}
    return replace(system, measures=whole, saved={name: e for name, e in system.saved.items() if name not in whole})


class Prediction:
    """`values` has a row for each value of the data: the model's, then its derivatives if the system has them."""

    def __init__(self, system: System, data: Data, blend: Blend, threads: int | None, most_effort: float) -> None:
        self.data, self.blend, self.tolerance = data, blend, system.model.run.tolerance
        self.simulation, self.effort, self._most_effort, self._steps = Simulation(system, threads), 0, most_effort, 0
        slopes = (len(system.measures) + len(system.saved)) // len(data.formulas) - 1
        names = [observation_name(n) for n in range(len(data.formulas))]
        self.names = [*names, *(tangent_name(name, copy) for copy in range(slopes) for name in names)]
        self.values = np.empty((len(data), 1 + slopes))
        done = 0
        while done < len(data):
            self.simulation.advance(float(data.times[done]), self._check_effort)
            # A step is read at each of the times that it has passed.
            passed = int(np.searchsorted(data.times, self.simulation.time * (1 - SAME_TIME)))
            end = max(passed, int(np.searchsorted(data.times, data.times[done], "right")))
            self._fill(done, end)
            done = end
        if not np.isfinite(self.values).all():
            wrong = int(np.isfinite(self.values).all(axis=1).argmin())
            raise SolverError(
                f"{data.formulas[data.columns[wrong]].text} is not a finite number at t = {data.times[wrong]:g}. "
                "Look for a division by 0, or a root or logarithm of a negative number."
            )

    def _check_effort(self, time: float) -> None:
        steps, implicit = self.simulation.steps, self.simulation.method.name == "implicit"
        self.effort, self._steps = self.effort + (steps - self._steps) * (_IMPLICIT_STEP if implicit else 1), steps
        if self.effort > self._most_effort:
            raise SolverError(f"the run was given up at t = {time:g}, after {steps:,} steps.")

    def _fill(self, start: int, end: int) -> None:
        """Where times are dense, read a few and pass a polynomial through them, if that is within the tolerance."""
        times = self.data.times[start:end]
        moments, firsts = np.unique(times, return_index=True) if times[0] < times[-1] else (times[:1], np.zeros(1, int))
        if len(moments) <= 2 * len(_NODES):
            for moment, first, last in zip(moments, firsts, [*firsts[1:], len(times)], strict=True):
                rows = slice(start + first, start + last)
                self.values[rows] = self._at_places(self._read(moment), rows)
            return
        middle, reach, rows = (times[-1] + times[0]) / 2, (times[-1] - times[0]) / 2, slice(start, end)
        samples = np.array([self._read(middle + reach * node) for node in _NODES])
        terms = np.tensordot(_TO_COEFFICIENTS, samples, 1)
        if (np.abs(terms[-2:]).max(axis=0) > self.tolerance * np.abs(samples).max(axis=0)).any():
            half = start + firsts[len(firsts) // 2]
            self._fill(start, half)
            self._fill(half, end)
            return
        basis = chebyshev.chebvander((times - middle) / reach, len(_NODES) - 1).T
        self.values[rows] = sum(b[:, None] * self._at_places(t, rows) for b, t in zip(basis, terms, strict=True))

    def _read(self, time: float) -> Array:
        """By column, by cell that the data need, and by derivative."""
        frame, cells = self.simulation.frame(float(time)), self.blend.cells
        found = np.empty((len(self.names), len(cells[0]) if cells else 1))
        for row, name in zip(found, self.names, strict=True):
            row[:] = frame.measures[name] if name in frame.measures else frame.fields[name][cells]
        return found.reshape(self.values.shape[1], len(self.data.formulas), -1).transpose(1, 2, 0)

    def _at_places(self, read: Array, rows: slice) -> Array:
        around, weights = (
            read[self.data.columns[rows, None], self.blend.corners[rows]],
            self.blend.weights[rows, :, None],
        )
        return np.asarray(np.where(weights != 0, weights * around, 0).sum(axis=1))
