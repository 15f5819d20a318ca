"""SciPy's backward differentiation formulas of orders 1 to 5 (Shampine and Reichelt, 1997).

The solver is given the compiled rates and the exact sparse Jacobian, and is driven from Python one step at a time.
SciPy is slow to import, so it is loaded only when the first step is taken.

Use it for stiff reactions in space, and for very fine grids in one dimension.
"""

import math
import warnings
from collections.abc import Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from mottle.discrete.inputs import STEP, STEPS
from mottle.kernels.compiler import Routine
from mottle.kernels.program import Set, Statement
from mottle.language.tree import ONE, TIME, Expr, scalar, usual_nodes
from mottle.numerics.arrays import Array, Sparse
from mottle.stepping.clock import END, EVALUATIONS, FAILED, LIMIT, NUDGE, RELATIVE, STALE, START, STOP, TARGET
from mottle.stepping.cost import Costs
from mottle.stepping.curve import Curve
from mottle.stepping.detector import Detector
from mottle.stepping.error_control import LONGEST, PROPOSED
from mottle.stepping.floors import STEPS_A_SURVEY
from mottle.stepping.iteration_matrix import is_compilable
from mottle.stepping.method import Method
from mottle.stepping.traits import Traits
from mottle.stepping.workspace import pairs

if TYPE_CHECKING:
    from scipy.integrate import BDF

    from mottle.discrete.jacobian import Jacobian

_WHEN = scalar("#when")  # the time at which the solver asks for the rates
_DENSE_UNKNOWNS = 150  # up to so many, the solver is given a dense Jacobian
_FINEST = 3e-14  # the least relative tolerance that SciPy takes
# BDF's memory is its own, so a run can resume only where the solver starts afresh. It does so this often.
_STEPS_A_SOLVER = 1000
_PROBE = 0.01  # the share by which a species may change in the trial that measures the curvature
_FIRST_ERROR = 0.01  # of the tolerance: what a solver's first step aims at
_FACTORISATIONS_A_STEP = 0.25  # the least that `auto` counts: the solver keeps its factors for several steps


class _Costs(Costs):
    """Its cost is mostly that of sparse factorisations, which the machine counts in place of evaluations."""

    set_up = 0.4
    window = 40

    @cached_property
    def step(self) -> float:
        return self.of_steps(1, 0)

    def of_steps(self, steps: float, evaluations: float) -> float:
        in_python = 3e-4 + 1e-7 * math.prod(self.system.shape) * len(self.system.rates)
        factorisations = max(evaluations, _FACTORISATIONS_A_STEP * steps)
        return steps * (in_python + self.traits.evaluations * self.evaluation) + factorisations * self._factorisation

    def best_pace(self, step: float, radius: float) -> float:
        """Stability does not limit it, so its steps are taken to be 8 times as long as those of the method in use."""
        return self.step / (8 * step)

    @cached_property
    def _factorisation(self) -> float:
        """The seconds of a sparse LU. Its fill grows with the cells in a cut through the grid, or a network's size."""
        system = self.system
        cells = math.prod(system.shape)
        species = len(system.rates)
        section = cells / 30 if system.model.space.network else cells / max(system.shape, default=1)
        # A stencil that reaches several cells makes every cut through the grid that much thicker.
        shifts = [expr for expr in usual_nodes(system.rates.values()) if expr.op == "shift"]
        section *= max((abs(step) for shift in shifts for step in shift.data), default=1)
        return cells * species**2 * (3e-7 + 2e-8 * section + 2e-10 * section**2 * species)


class BackwardDifferentiation(Method):
    """The solver's vectors pass through two sets of fields: a state in "stage 0", and its rates in "stage 1"."""

    traits = Traits(
        code=5,
        fixed=False,
        order=5,
        degree=4,
        copies=30,
        evaluations=3,
        implicit=True,
        single_precision=False,
        auto=lambda system: not is_compilable(system),
    )
    costs = _Costs

    _solver: "BDF | None" = None
    _first_time = 0.0  # at which the present solver was started
    _first_step = 0.0
    _last_start: Array  # the state at the start of the last step

    @cached_property
    def curve(self) -> Curve:
        by_power = [self.work.fields(f"curve {power}") for power in range(self.traits.degree + 1)]
        return list(zip(*by_power, strict=True))

    @property
    def carried(self) -> list[Expr] | None:
        return [] if self._solver is None else None

    def restart(self) -> None:
        super().restart()
        self._solver = None

    def advance(self, threads: int) -> None:
        """Take steps, and return early whenever the solver is dropped, so that a checkpoint can be taken."""
        machine = self.machine
        while machine[TIME] < min(machine[TARGET], machine[STOP]) and machine[STEPS] < machine[LIMIT]:
            self.work.history.make_room()
            if not (self._step() or self._step_with_plain_floor()):
                self._write(self.work.before, self._read(self.work.now))
                machine[FAILED] = 1
                return
            self._accept(self._solver)
            if machine[STEPS] - self._first_step >= _STEPS_A_SOLVER:
                self._solver = None
                return

    def _step(self) -> bool:
        """Let the solver take a step, and say whether it could."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                is_new = self._solver is None
                if self._solver is None:
                    self._solver = self._new_solver()
                if self.work.floors.by_default and (is_new or self.machine[STEPS] % STEPS_A_SURVEY == 0):
                    self._renew_floors(self._solver)
                if self.work.system.triggers:
                    self._renew_tolerances(self._solver)
                return self._solver.step() is None and bool(np.isfinite(self._solver.y).all())
        except (RuntimeError, ValueError):  # a singular matrix, or values that are not finite
            return False

    def _step_with_plain_floor(self) -> bool:
        """Try again with no cell settled: no step keeps the relative accuracy of a species that reaches 0."""
        floors = self.work.floors
        if not any(self.machine[mark].any() for mark in floors.settled.values()):
            return False
        floors.forget()
        self._solver = None
        self.machine[STALE] = 0
        return self._step()

    def _renew_floors(self, solver: "BDF") -> None:
        """Give the solver the absolute tolerance of each unknown."""
        machine = self.machine
        if self.work.floors.settled:
            self._rates(solver.t, solver.y)
        if not machine[STEP]:
            machine[STEP] = machine[PROPOSED]
        self.work.run(("floors", self.work.floors.form), self._floors)
        solver.atol = self._read(self.work.fields("stage 1"))
        machine[STALE] = 0

    def _renew_tolerances(self, solver: "BDF") -> None:
        """Tighten the relative tolerance near a threshold, from the last step. A new solver keeps the plain one."""
        work = self.work
        stored = work.fields("stage 1")
        if solver.t_old is not None:
            self._write(work.before, self._last_start)
            work.run("tolerances", lambda: [Set(pairs(stored, Detector(work).tolerances()))])
            solver.rtol = np.maximum(self._read(stored), _FINEST)
        self._last_start = solver.y.copy()

    def _floors(self) -> list[Statement]:
        """Turn the rates, which `_rates` left in "stage 1", into the floors."""
        work = self.work
        stored = work.fields("stage 1")
        recall, rates = work.rates(work.now, TIME)
        floors = work.floors.of(work.now, work.now, rates, strict=ONE)
        return [*work.floors.survey(work.now, stored), *recall, Set(pairs(stored, floors))]

    def _new_solver(self) -> "BDF":
        """A solver that starts from the present state, and ends at the next stop."""
        from scipy.integrate import BDF
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        machine = self.machine
        self._first_time = machine[TIME]
        self._first_step = machine[STEPS]
        start = self._read(self.work.now)
        tolerance = max(machine[RELATIVE], _FINEST)
        floors = np.repeat(
            [self.work.floors.plain(name) for name in self.work.system.rates], start.size // len(self.work.now)
        )
        solver = BDF(
            self._rates,
            machine[TIME],
            start,
            machine[STOP],
            max_step=machine[LONGEST],
            rtol=tolerance,
            atol=floors,
            jac=self._jacobian,
            first_step=self._first_length(start, floors + tolerance * np.abs(start)),
        )

        def factorised(matrix: "Array | Sparse") -> object:
            machine[EVALUATIONS] += 1
            # Pivot on the diagonal. Exchanging rows would seed empty ground with the rounding errors of other species.
            return splu(csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0)

        solver.lu = factorised
        solver.solve_lu = lambda factors, right: factors.solve(right)
        return solver

    def _first_length(self, start: Array, allowed: Array) -> float:
        """A first step over which the solution's curvature gives a small share of the `allowed` errors.

        This follows Hairer, Nørsett and Wanner (1993, II.4), as SciPy does, but with no term that has a unit of time.
        """
        time = self.machine[TIME]
        span = self.machine[STOP] - time
        rates = self._rates(time, start)
        probe = min(span, self.machine[PROPOSED], _PROBE / self.machine[RELATIVE] / np.abs(rates / allowed).max())
        curvature = np.abs((self._rates(time + probe, start + probe * rates) - rates) / allowed).max() / probe
        length = min(span, probe / _PROBE, np.sqrt(_FIRST_ERROR / curvature))
        return float(length if length > 0 else min(span, self.machine[PROPOSED]))

    def _accept(self, solver: "BDF") -> None:
        """Hand the solver's step to the machine, with its curve if anything will read that."""
        machine = self.machine
        machine[START] = solver.t_old
        machine[END] = solver.t
        machine[STEP] = machine[PROPOSED] = solver.t - solver.t_old
        self._write(self.work.now, solver.y)
        if self.is_observed or solver.t >= machine[TARGET]:
            self._store_curve(solver)
        if self.is_observed:
            machine.run(self._finish, 1)
        else:
            machine[TIME] = solver.t
            machine[STEPS] += 1

    def _store_curve(self, solver: "BDF") -> None:
        fractions, fit = _interpolation(self.traits.degree)
        states = solver.dense_output()(solver.t_old + (solver.t - solver.t_old) * fractions)
        coefficients = fit @ (states - states[:, :1]).T
        coefficients[0] = states[:, 0]
        for fields, values in zip(zip(*self.curve, strict=True), coefficients, strict=True):
            self._write(fields, values)

    @cached_property
    def _finish(self) -> Routine:
        return self.machine.compile([*self.work.history.record(self.curve), *self.accepted()])

    @cached_property
    def _evaluate(self) -> Routine:
        recall, rates = self.work.rates(self.work.fields("stage 0"), _WHEN)
        return self.machine.compile([*recall, Set(pairs(self.work.fields("stage 1"), rates))])

    @cached_property
    def _derivatives(self) -> "Jacobian":
        """The Jacobian by the present state. The past is not an unknown of the step, and is read from its fields."""
        from mottle.discrete.jacobian import Jacobian

        _, rates = self.work.rates(self.work.fields("stage 0"), _WHEN)
        most_entries = 1_000_000 + 30 * math.prod(self.work.system.shape)
        return Jacobian(rates, self.work.fields("stage 0"), self.machine.inputs, most_entries)

    def _rates(self, time: float, state: Array) -> Array:
        """The rates, at a time kept just inside the solver's span, since they may jump at either end."""
        self.machine[_WHEN] = min(max(time, self._first_time * (1 + NUDGE)), self.machine[STOP] * (1 - NUDGE))
        self._write(self.work.fields("stage 0"), state)
        self.machine.run(self._evaluate, 1)
        return self._read(self.work.fields("stage 1"))

    def _jacobian(self, time: float, state: Array) -> "Array | Sparse":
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


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    """Chebyshev's points in a step, and the matrix that turns values there into the coefficients of a polynomial."""
    fractions = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    return fractions, np.asarray(np.linalg.inv(np.vander(fractions, increasing=True)), float)
