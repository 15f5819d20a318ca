"""Stiff systems, by SciPy's BDF on the compiled rates and the exact sparse Jacobian."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import BDF
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.jacobian import Jacobian
from mottle.kernels.compiler import Routine
from mottle.kernels.program import Set, Statement
from mottle.language.tree import ONE, TIME, Expr, scalar
from mottle.numerics.arrays import Array
from mottle.stepping.adaptive import LONGEST, PROPOSED
from mottle.stepping.clock import ABSOLUTE, END, FAILED, LIMIT, NUDGE, RELATIVE, STALE, START, STOP, TARGET
from mottle.stepping.curve import Curve
from mottle.stepping.detector import Detector
from mottle.stepping.floors import STEPS_A_SURVEY
from mottle.stepping.method import Method
from mottle.stepping.workspace import pairs

_WHEN = scalar("#when")
_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
_FIT = np.linalg.inv(np.vander(_FRACTIONS, increasing=True))
_DENSE_UNKNOWNS = 150
_FINEST = 3e-14  # the least relative tolerance that SciPy takes
# BDF's memory is its own, so a run can resume only where the solver starts afresh. It does so this often.
_STEPS_A_SOLVER = 1000


class _DiagonalBDF(BDF):  # type: ignore[misc]
    """Pivots on the diagonal. Exchanging rows would seed empty ground with the rounding errors of other species."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.lu = lambda matrix: splu(csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        self.solve_lu = lambda factors, right: factors.solve(right)


class Implicit(Method):
    _solver: Any = None
    _born = (0.0, 0.0)
    _last_start: Array

    @cached_property
    def curve(self) -> Curve:
        return list(zip(*(self.work.fields(f"curve {power}") for power in range(len(_FRACTIONS))), strict=True))

    @property
    def carried(self) -> list[Expr] | None:
        return [] if self._solver is None else None

    def restart(self) -> None:
        super().restart()
        self._solver = None

    def advance(self, threads: int) -> None:
        machine = self.machine
        while machine[TIME] < min(machine[TARGET], machine[STOP]) and machine[STEPS] < machine[LIMIT]:
            self.work.history.make_room()
            if not (self._step() or self._step_with_plain_floor()):
                self._write(self.work.before, self._read(self.work.now))
                machine[FAILED] = 1
                return
            self._accept(self._solver)
            if machine[STEPS] - self._born[1] >= _STEPS_A_SOLVER:
                self._solver = None
                return

    def _step(self) -> bool:
        """Let the solver take a step, and say whether it could."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                is_new = self._solver is None
                self._solver = self._solver or self._start()
                if self.work.floors.by_default and (is_new or self.machine[STEPS] % STEPS_A_SURVEY == 0):
                    self._renew_floors()
                if self.work.system.triggers:
                    self._renew_tolerances()
                return self._solver.step() is None and bool(np.isfinite(self._solver.y).all())
        except (RuntimeError, ValueError):  # a singular matrix, or values that are not finite
            return False

    def _step_with_plain_floor(self) -> bool:
        """No step keeps the relative accuracy of a species that reaches 0 in a finite time."""
        floors = self.work.floors
        if not any(self.machine[mark].any() for mark in floors.settled.values()):
            return False
        floors.forget()
        self._solver, self.machine[STALE] = None, 0
        return self._step()

    def _renew_floors(self) -> None:
        machine, solver = self.machine, self._solver
        if self.work.floors.settled:
            self._rates(solver.t, solver.y)
        machine[STEP] = machine[STEP] or machine[PROPOSED]
        self.work.run(("floors", self.work.floors.form), self._floors)
        solver.atol, machine[STALE] = self._read(self.work.fields("stage 1")), 0

    def _renew_tolerances(self) -> None:
        """From the last step. A state that has just jumped keeps the plain tolerance."""
        work, stored = self.work, self.work.fields("stage 1")
        if self._solver.t_old is not None:
            self._write(work.before, self._last_start)
            work.run("tolerances", lambda: [Set(pairs(stored, Detector(work).tolerances()))])
            self._solver.rtol = np.maximum(self._read(stored), _FINEST)
        self._last_start = self._solver.y.copy()

    def _floors(self) -> list[Statement]:
        """Turn the rates, which `_rates` left in "stage 1", into the floors."""
        work, stored = self.work, self.work.fields("stage 1")
        recall, rates = work.rates(work.now, TIME)
        floors = work.floors.of(work.now, work.now, rates, strict=ONE)
        return [*work.floors.survey(work.now, stored), *recall, Set(pairs(stored, floors))]

    def _start(self) -> Any:
        machine = self.machine
        self._born = machine[TIME], machine[STEPS]
        return _DiagonalBDF(
            self._rates,
            machine[TIME],
            self._read(self.work.now),
            machine[STOP],
            max_step=machine[LONGEST],
            rtol=max(machine[RELATIVE], _FINEST),
            atol=machine[ABSOLUTE],
            jac=self._jacobian,
        )

    def _accept(self, solver: Any) -> None:
        machine, length = self.machine, solver.t - solver.t_old
        machine[START], machine[END], machine[STEP], machine[PROPOSED] = solver.t_old, solver.t, length, length
        self._write(self.work.now, solver.y)
        observed = self.work.history.lags or self.tallies.nodes or self.work.system.triggers
        if observed or solver.t >= machine[TARGET]:
            states = solver.dense_output()(solver.t_old + length * _FRACTIONS)
            coefficients = _FIT @ (states - states[:, :1]).T
            coefficients[0] = states[:, 0]
            for fields, values in zip(zip(*self.curve, strict=True), coefficients, strict=True):
                self._write(fields, values)
        if observed:
            machine.run(self._finish, 1)
        else:
            machine[TIME], machine[STEPS] = solver.t, machine[STEPS] + 1

    @cached_property
    def _finish(self) -> Routine:
        return self.machine.compile([*self.work.history.record(self.curve), *self.accepted()])

    @cached_property
    def _evaluate(self) -> Routine:
        recall, rates = self.work.rates(self.work.fields("stage 0"), _WHEN)
        return self.machine.compile([*recall, Set(pairs(self.work.fields("stage 1"), rates))])

    @cached_property
    def _derivatives(self) -> Jacobian:
        """The past is not an unknown of the step, so it is read from the fields that hold it."""
        _, rates = self.work.rates(self.work.fields("stage 0"), _WHEN)
        most = 1_000_000 + 30 * math.prod(self.work.system.shape)
        return Jacobian(rates, self.work.fields("stage 0"), self.machine.inputs, most)

    def _rates(self, time: float, state: Array) -> Array:
        self.machine[_WHEN] = min(max(time, self._born[0] * (1 + NUDGE)), self.machine[STOP] * (1 - NUDGE))
        self._write(self.work.fields("stage 0"), state)
        self.machine.run(self._evaluate, 1)
        return self._read(self.work.fields("stage 1"))

    def _jacobian(self, time: float, state: Array) -> Any:
        self._rates(time, state)
        past = self.work.history.recall(list(self.work.system.rates.values()), _WHEN)[1].values()
        self._derivatives.inputs = self.machine.inputs
        matrix = self._derivatives({leaf: self.machine[leaf] for leaf in (_WHEN, *self.work.fields("stage 0"), *past)})
        matrix.data[~np.isfinite(matrix.data)] = 0  # such as the slope of a root at 0
        matrix.eliminate_zeros()  # such as those of a correction to drift that no cell needs
        return matrix.toarray() if len(state) <= _DENSE_UNKNOWNS else matrix.tocsc()

    def _read(self, fields: Sequence[Expr]) -> Array:
        return np.array([self.machine[field] for field in fields]).ravel()

    def _write(self, fields: Sequence[Expr], values: Array) -> None:
        for field, part in zip(fields, values.reshape(len(fields), *self.work.system.shape), strict=True):
            self.machine[field] = part
