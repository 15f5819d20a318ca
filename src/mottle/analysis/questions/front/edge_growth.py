"""How fast a leading edge grows in a periodic medium, on one ring of cells.

The edge is exp(-s x) times a factor that repeats with the habitat and the seasons. That factor obeys the linearised
equations on one period, with whatever is read from a distance d multiplied by exp(-s d). Without seasons it grows at
their principal eigenvalue, and with seasons at their leading Floquet exponent.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.flow import FlowMap
from mottle.analysis.questions.front.coefficients import dynamics, rewritten
from mottle.analysis.questions.front.dispersal import reweigh
from mottle.analysis.questions.front.edge import Block
from mottle.analysis.questions.front.ring import PeriodicState, Ring, quickened, total_weight
from mottle.discrete.linear import linearised, tangent_name
from mottle.discrete.variants import started
from mottle.errors import SolverError
from mottle.language.tree import Expr, find, fold, node, rebuilt, scalar
from mottle.numerics.arnoldi import largest_eigenpairs
from mottle.numerics.arrays import ROUND_OFF, Array, BoolArray
from mottle.numerics.growth import LeadingEigenvalue
from mottle.numerics.linear import as_matrix
from mottle.numerics.linear_system import LinearSystem
from mottle.numerics.sparse import norm
from mottle.stepping.budget import Budget

_ROUNDINGS = 1e4  # in a principal eigenvalue, of the size of its matrix
_RUN_TOLERANCE = 1e-9
_MULTIPLIER_ERROR = 1e-7  # as a share of it, from the steps of a season
_MOST_DENSE = 8  # unknowns; the leading multiplier of more is found by Arnoldi's iteration
_BASIS = 10
_MOST_RESTARTS = 40
_SECONDS_A_RUN = 1e-3  # the work in Python of each


class EdgeGrowth(ABC):
    """The linearised equations about a state on a ring, for an edge of any steepness."""

    def __init__(self, ring: Ring, state: PeriodicState) -> None:
        self._ring = ring
        self._names = list(ring.system.rates)
        self._cells = ring.system.cells
        resting = {name: values / ring.units[name] for name, values in state.fields.items()}
        self._state = resting | {tangent_name(name): np.zeros(self._cells) for name in self._names}

        system = linearised(started(ring.system, resting))
        inputs = system.inputs
        marginals = zip(list(inputs.convolutions), ring.medium.kernels.values(), strict=False)
        stand_ins = {plain: (each.install(inputs, np.ones(1), "wrap"), each) for plain, each in marginals}
        self._tilted_kernels = dict(stand_ins.values())
        self._offsets = {expr.data[0] for expr in find(dynamics(system), "shift")}
        of_edge: set[Expr] = set()

        def tilted(expr: Expr, args: list[Expr]) -> Expr:
            is_tangent = expr.op in ("field", "delayed") and expr.data in self._state and expr.data not in resting
            if is_tangent or not of_edge.isdisjoint(expr.args):
                of_edge.add(expr)
                if expr.op == "shift":
                    return rebuilt(expr, args) * inputs.add(_tilt(expr.data[0]).data, 1.0)
                if expr.op == "convolve":
                    return node("convolve", *args, data=stand_ins[expr.data][0])
            return rebuilt(expr, args)

        self._system = quickened(rewritten(system, lambda roots: fold(roots, tilted)))

    @abstractmethod
    def rate(self, block: Block, steepness: float) -> float:
        """The rate at which an edge of these species grows, by themselves. It is infinite if numbers cannot hold it."""

    @abstractmethod
    def rate_error(self) -> float:
        """A bound on the error of the rate of a flat edge, on these cells."""

    @abstractmethod
    def links(self) -> BoolArray:
        """Whether a change in the species of each column leads to one in that of each row."""

    def _tilted_inputs(self, steepness: float) -> dict[str, float]:
        """Tilt the kernels for an edge of this steepness, and give the values that scalar inputs then have."""
        ring, inputs = self._ring, self._system.inputs
        values = {_tilt(offset).data: math.exp(-steepness * offset * ring.spacing) for offset in self._offsets}
        for stand_in, marginal in self._tilted_kernels.items():
            weights = marginal.on_ring(ring.spacing, ring.medium.sign, self._cells, steepness)
            reweigh(inputs, stand_in, weights)
            values[total_weight(stand_in).data] = float(weights.sum())
        return {name: value for name, value in values.items() if name in inputs.scalars}


def _tilt(offset: int) -> Expr:
    """The input that holds the height of the edge so many cells ahead, as a share of its height here."""
    return scalar(f"#tilt {offset}")


class SteadyEdgeGrowth(EdgeGrowth):
    """For a medium without seasons, from the sparse matrices of the equations."""

    def __init__(self, ring: Ring, state: PeriodicState) -> None:
        super().__init__(ring, state)
        self._equations = Equations(self._system, [tangent_name(name) for name in self._names])
        self._finders: dict[Block, LeadingEigenvalue] = {}
        self._flat = self._linear_system(0.0)

    def rate(self, block: Block, steepness: float) -> float:
        system = self._part(self._linear_system(steepness) if steepness else self._flat, block)
        if not system.finite:
            return math.inf
        eigenvalue = self._finders.setdefault(block, LeadingEigenvalue()).of(system)
        return _logarithm(abs(eigenvalue)) if system.discrete else eigenvalue.real

    def rate_error(self) -> float:
        return _ROUNDINGS * ROUND_OFF * norm(self._flat.magnitudes) if self._flat.finite else 0.0

    def links(self) -> BoolArray:
        rows, columns = self._flat.magnitudes.nonzero()
        found = np.zeros((len(self._names),) * 2, bool)
        found[rows // self._cells, columns // self._cells] = True
        return found

    def _linear_system(self, steepness: float) -> LinearSystem:
        self._system.inputs.scalars.update(self._tilted_inputs(steepness))
        return self._equations.linearised(self._state)

    def _part(self, system: LinearSystem, block: Block) -> LinearSystem:
        kept = np.add.outer(self._cells * np.array(block), np.arange(self._cells)).ravel()
        past = {lag: matrix[kept][:, kept] for lag, matrix in system.past.items()}
        past = {lag: matrix for lag, matrix in past.items() if matrix.count_nonzero()}
        return LinearSystem(system.now[kept][:, kept], past, system.discrete, self._cells)


class SeasonalEdgeGrowth(EdgeGrowth):
    """For a medium with seasons, from runs through one of them. These count towards the budget."""

    def __init__(self, ring: Ring, state: PeriodicState, season: float, budget: Budget) -> None:
        super().__init__(ring, state)
        self._season = season
        self._flow = FlowMap(self._system, season, threads=1)
        self._flow.budget = budget
        self._flow.scale = np.ones(len(self._system.rates))
        self._looser = 1.0 if self._system.discrete else max(_RUN_TOLERANCE / self._flow.tolerance, 1.0)
        layout = self._flow.layout
        self._species = layout.spread(np.arange(len(layout.names))) - len(self._names)  # of each tangent entry
        self._start = layout.vector_with_past([layout.present(self._state)] * len(layout.past.ages))
        if layout.delayed and state.varying:  # the state has no past, so it must settle once more to gain one
            self._start = self._flow(self._start, state.time, looser=self._looser)
        self._shapes: dict[Block, Array] = {}

    def rate(self, block: Block, steepness: float) -> float:
        entries = np.isin(self._species, block)

        def product(edge: Array) -> Array:
            return self._a_season_on(entries, edge)[entries]

        try:
            self._set_steepness(steepness)
            if entries.sum() <= _MOST_DENSE:
                multiplier = np.abs(np.linalg.eigvals(as_matrix(product, int(entries.sum())))).max()
                return _logarithm(multiplier) / self._season
            start = product(self._shapes.get(block, np.ones(entries.sum())))
            if not start.any():
                return -math.inf
            gain = np.abs(start).max()
            pairs = largest_eigenpairs(
                lambda edge: product(edge) / gain,
                start / gain,
                count=1,
                tolerance=_MULTIPLIER_ERROR / 10,
                basis=_BASIS,
                restarts=_MOST_RESTARTS,
            )
        except (SolverError, np.linalg.LinAlgError):
            return math.inf
        if not len(pairs.values):
            raise SolverError("the Floquet multiplier of the leading edge did not converge.")
        shape = np.abs(pairs.vectors[:, 0])
        self._shapes[block] = shape / shape.max()
        return _logarithm(gain * abs(pairs.values[0])) / self._season

    def rate_error(self) -> float:
        return _MULTIPLIER_ERROR / self._season

    def links(self) -> BoolArray:
        self._set_steepness(0.0)
        found = np.zeros((len(self._names),) * 2, bool)
        for column in range(len(self._names)):
            entries = self._species == column
            edge = np.random.default_rng(0).uniform(1, 2, entries.sum())
            reached = self._species[self._a_season_on(entries, edge) != 0]
            found[reached[reached >= 0], column] = True
        return found

    def _set_steepness(self, steepness: float) -> None:
        for name, value in self._tilted_inputs(steepness).items():
            if not math.isfinite(value):
                raise SolverError("the edge is too steep for the kernel.")
            self._flow.runner.set(name, value)

    def _a_season_on(self, entries: BoolArray, edge: Array) -> Array:
        """The whole vector after one season, from the state with this edge in some of its entries."""
        size = np.abs(edge).max() or 1.0
        vector = self._start.copy()
        vector[entries] = edge / size
        self._flow.budget.charge(_SECONDS_A_RUN)
        return np.asarray(size * self._flow(vector, self._season, looser=self._looser))


def _logarithm(size: float) -> float:
    return math.log(size) if size else -math.inf
