"""The Floquet multipliers of an orbit: the eigenvalues of its monodromy matrix, the flow map's Jacobian over a period.

A small system's matrix is formed whole. A large one's leading multipliers come from Arnoldi's iteration, in which each
product is one period of the linearised model. Either is done again at a looser tolerance, which gives the error.

Theory gives two checks. Along an autonomous orbit the multiplier is 1. And the product of all is the exponential of the
integral of the divergence (Liouville's formula), which where there is only one multiplier to find gives it outright.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mottle.analysis.dynamics.cycles.pieces import multipliers_in_pieces
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.cycles.transverse import along_orbit, basis_across, trivial_miss
from mottle.analysis.dynamics.flow import FlowMap
from mottle.errors import SolverError
from mottle.numerics.arnoldi import largest_eigenpairs
from mottle.numerics.arrays import Array, BoolArray, ComplexArray, InexactArray
from mottle.numerics.dense_eigen import balancing_units
from mottle.numerics.spectrum import Spectrum, Stability

LOOSER = 30.0  # the tolerance of the second computation, as a multiple of the first's
# The error is an estimate and no bound, so a verdict needs this many times it, and at least the margin.
_SAFETY = 3
_LEAST_MARGIN = 1e-9
_UNIT = 1e-4  # a multiplier this near 1 may be exactly 1
# An imaginary part under this share of a multiplier is the error of a double real one.
_REAL_IF_DENSE = 1e-11
_REAL_IF_KRYLOV = 1e-7

# The floor, under which a multiplier cannot be told from 0, as a share of the largest. It is this many tolerances,
# or the digits that differences between runs keep.
_DENSE_FLOOR = 100
_DENSE_FLOOR_BY_DIFFERENCES = 1e-5
_KRYLOV_FLOOR = 10
_KRYLOV_FLOOR_BY_DIFFERENCES = 1e-5
# A flow's tangents have an absolute error too, so the floor stops falling once the largest multiplier is this small.
_DENSE_LEAST_REFERENCE = 1e-6
_KRYLOV_LEAST_REFERENCE = 1e-2
_WIPED_OUT = 1e-3  # of the floor: if one period leaves less of a random change, every multiplier is 0
_ARNOLDI_TOLERANCE = 1e-7
_LARGEST_EXPONENT = math.log(1e300)
_NEAR_FLOOR = 1e4  # a multiplier under this multiple of the floor has too few digits


@dataclass(frozen=True)
class Multipliers:
    """Largest first. `error` is that of the largest modulus, and those under `floor` are given as 0.

    `trivial` is the one along an autonomous orbit, which should be 1 and is not among the `values`. `roughness` is the
    share of a delay equation's past, or of its slowest change, that its points miss. `exponent` is the logarithm of the
    largest modulus, where that is known even if the modulus underflows.
    """

    values: ComplexArray
    error: float
    floor: float
    trivial: float | None
    roughness: float = 0.0
    exponent: float | None = None

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    @property
    def log_largest(self) -> float:
        if self.exponent is not None:
            return self.exponent
        return math.log(self.largest) if self.largest else -math.inf

    @property
    def units(self) -> int:
        """How many of them may be exactly 1."""
        return int(self._is_unit.sum())

    @property
    def others(self) -> Array:
        """The moduli of those that are not 1."""
        return np.abs(self.values[~self._is_unit])

    @property
    def others_decay(self) -> bool:
        return bool(np.all(self.others < 1 - self.spectrum.error))

    def known_to_have_units(self) -> "Multipliers":
        """With an error that allows those near 1 to be exactly 1, as they are in a family of orbits."""
        return replace(self, error=float(np.abs(self.values[self._is_unit] - 1).max(initial=self.error)))

    @property
    def _is_unit(self) -> BoolArray:
        return np.abs(self.values - 1) < _UNIT

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.values, max(_SAFETY * self.error, _LEAST_MARGIN), discrete=True)

    @property
    def stability(self) -> Stability:
        return self.spectrum.stability


def floquet_multipliers(flow: FlowMap, orbit: PeriodicOrbit, count: int) -> Multipliers:
    """All the multipliers of a small system, and otherwise the first `count`."""
    flow.scale = orbit.scale
    try:
        found = _of_whole_matrix(flow, orbit) if flow.dense else _by_arnoldi(flow, orbit, count)
    except SolverError:
        if not flow.tangent_runner.failed:
            raise
        raise _no_finite_multipliers(orbit) from None
    values = np.where(np.abs(found.values) < found.floor, 0, found.values).astype(complex)
    is_real = np.abs(values.imag) < (_REAL_IF_DENSE if flow.dense else _REAL_IF_KRYLOV) * np.abs(values)
    values = np.where(is_real, values.real, values)
    order = np.lexsort((-values.imag, -values.real, -np.abs(values)))
    roughness = max(found.roughness, flow.layout.roughness(orbit.state / flow.units))
    # The orbit is known only as well as it closes, and a delay's past only as well as its points hold it.
    error = found.error + found.largest * (orbit.residual + roughness)
    if len(values) and not values.any():
        error = max(error, found.floor)
    return replace(found, values=values[order], error=float(error), roughness=roughness)


def _no_finite_multipliers(orbit: PeriodicOrbit) -> SolverError:
    return SolverError(
        f"the orbit of period {orbit.period:g} has no finite multipliers: within one period small changes grow "
        "past 1e300, or a rate has an infinite slope, as a root has at 0."
    )


def _of_whole_matrix(flow: FlowMap, orbit: PeriodicOrbit) -> Multipliers:
    """The eigenvalues of the monodromy matrix, across the orbit if it is autonomous."""
    if flow.shifts.acting.sum() - orbit.autonomous == 1 and orbit.extrema.log_volume is not None:
        return _by_liouville(flow, orbit, orbit.extrema.log_volume)
    monodromy = flow.jacobian(orbit.state, orbit.period)
    direction, trivial = along_orbit(flow, orbit, monodromy.__matmul__)
    basis = basis_across(flow, direction)
    matrix = basis.T @ monodromy @ basis
    if not matrix.size:
        return Multipliers(np.zeros(0, complex), 0.0, 0.0, trivial)
    units = balancing_units(matrix)
    matrix = matrix * units / units[:, None]
    values, vectors = np.linalg.eig(matrix)
    top = int(np.abs(values).argmax())
    largest = float(abs(values[top]))
    slowest_change = basis @ (units * vectors[:, top])
    floor = _dense_floor(flow, max(largest, trivial or 0.0))
    error = _sensitivity(matrix, vectors, top, largest, flow.tolerance) + largest * trivial_miss(trivial)
    if largest > floor and not flow.system.discrete:
        if flow.has_long_past:  # to first order, from the two eigenvectors
            left = basis @ (np.linalg.pinv(vectors)[top] / units)
            error += abs(left @ _roughly_moved(flow, orbit, slowest_change) - left @ monodromy @ slowest_change)
        else:
            rough = flow.jacobian(orbit.state, orbit.period, looser=LOOSER)
            error += abs(largest - np.abs(np.linalg.eigvals(basis.T @ rough @ basis)).max())

    if np.abs(values).min() < _NEAR_FLOOR * floor and (in_pieces := multipliers_in_pieces(flow, orbit, monodromy)):
        refined, relative_error = in_pieces
        if largest < _NEAR_FLOOR * floor:
            error = relative_error * np.abs(refined).max()
        return Multipliers(refined, max(error, _least_error(refined, orbit)), 0.0, trivial)
    roughness = flow.layout.roughness(slowest_change) if largest > floor else 0.0
    if np.abs(values).min() > floor:
        error = max(error, _least_error(values, orbit))
    return Multipliers(values.astype(complex), error, floor, trivial, roughness)


def _roughly_moved(flow: FlowMap, orbit: PeriodicOrbit, change: InexactArray) -> ComplexArray:
    """What one period makes of a complex change, at the looser tolerance."""
    real, imaginary = (flow.jvp(orbit.state, part, orbit.period, looser=LOOSER) for part in (change.real, change.imag))
    return np.asarray(real + 1j * imaginary)


def _by_liouville(flow: FlowMap, orbit: PeriodicOrbit, exponent: float) -> Multipliers:
    """The one multiplier of a cycle in a plane, or of a single forced species. It keeps its digits however small."""
    _, trivial = along_orbit(flow, orbit, partial(flow.jvp, orbit.state, end=orbit.period))
    if exponent > _LARGEST_EXPONENT:
        raise _no_finite_multipliers(orbit)
    multiplier, error = math.exp(exponent), 0.0
    if multiplier:
        rough = flow.extrema(orbit.state, orbit.period, LOOSER)[1].log_volume or 0.0
        error = multiplier * (abs(rough - exponent) + flow.tolerance * max(abs(exponent), 1.0))
    return Multipliers(np.array([multiplier], complex), error, 0.0, trivial, exponent=exponent)


def _least_error(values: ComplexArray, orbit: PeriodicOrbit) -> float:
    """The least by which one of all the multipliers must be wrong, if their product misses Liouville's formula."""
    moduli = np.abs(values)
    if orbit.extrema.log_volume is None or not moduli.all():
        return 0.0
    miss = abs(np.log(moduli).sum() - orbit.extrema.log_volume)
    return float(-moduli.min() * math.expm1(-miss))


def _dense_floor(flow: FlowMap, largest: float) -> float:
    """The size under which an eigenvalue of the whole matrix cannot be told from 0."""
    floor = _DENSE_FLOOR * flow.tolerance * (largest if flow.system.discrete else max(largest, _DENSE_LEAST_REFERENCE))
    return max(floor, _DENSE_FLOOR_BY_DIFFERENCES * largest) if flow.by_differences else floor


@np.errstate(all="ignore")
def _sensitivity(matrix: Array, vectors: ComplexArray, top: int, largest: float, tolerance: float) -> float:
    """How far a relative error in the matrix can move the eigenvalue with this index.

    That is the error times its condition number. But where two multipliers meet, as at the edge of a tongue, it is
    only the square root of the error.
    """
    size = float(np.abs(matrix).max())
    condition = float(np.nan_to_num(np.linalg.norm(np.linalg.pinv(vectors, 1e-300)[top]), nan=math.inf))
    return min(size * math.sqrt(tolerance), condition * tolerance * max(size, largest))


def _by_arnoldi(flow: FlowMap, orbit: PeriodicOrbit, count: int) -> Multipliers:
    """The largest multipliers, without forming the matrix."""
    direction, trivial = along_orbit(flow, orbit, partial(flow.jvp, orbit.state, end=orbit.period))

    def across(change: Array) -> Array:
        return change if direction is None else change - direction * (direction @ change)

    def one_period(change: Array) -> Array:
        return across(flow.jvp(orbit.state, across(change), orbit.period))

    start = one_period(np.random.default_rng(0).standard_normal(flow.size))
    count = min(count, int(flow.shifts.acting.sum()) - 3)  # ARPACK needs a few spare directions
    floor = max(_KRYLOV_FLOOR * flow.tolerance, _KRYLOV_FLOOR_BY_DIFFERENCES if flow.by_differences else 0.0)
    if np.abs(start).max() < _WIPED_OUT * floor:
        return Multipliers(np.zeros(count, complex), floor, floor, trivial)
    pairs = largest_eigenpairs(
        one_period, start, count, tolerance=_ARNOLDI_TOLERANCE, basis=2 * count + 14, restarts=150
    )
    if not pairs.complete:
        raise SolverError(
            "the leading multipliers lie too close together to be told apart. "
            "Ask for fewer with --count 1, or use a smaller domain."
        )
    top = np.abs(pairs.values).argmax()
    value, vector = pairs.values[top], pairs.vectors[:, top]
    moved = _roughly_moved(flow, orbit, vector)
    again = across(moved.real) + 1j * across(moved.imag)
    error = float(np.linalg.norm(again - value * vector) + (flow.tolerance + trivial_miss(trivial)) * abs(value))
    floor *= max(abs(value), trivial or 0.0, _KRYLOV_LEAST_REFERENCE)
    return Multipliers(pairs.values, error, floor, trivial, flow.layout.roughness(vector))
