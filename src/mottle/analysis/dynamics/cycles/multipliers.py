"""The Floquet multipliers of an orbit: the eigenvalues of its monodromy matrix, the flow map's Jacobian over a period.

A small system's matrix is formed whole. A large one's leading multipliers come from Arnoldi's iteration, in which each
product is one period of the linearised model. Either is done again at a looser tolerance, which gives the error.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.flow import FlowMap
from mottle.errors import SolverError
from mottle.numerics.arnoldi import largest_eigenpairs
from mottle.numerics.arrays import Array, ComplexArray
from mottle.numerics.dense_eigen import balancing_units, eigenvalues_of_product
from mottle.numerics.spectrum import Spectrum, Stability

_LOOSER = 30.0  # the tolerance of the second computation, as a multiple of the first's
# The error is an estimate and no bound, so a verdict needs this many times it, and at least the margin.
_SAFETY = 3
_LEAST_MARGIN = 1e-9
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

# Tiny multipliers are lost in the whole matrix, and are found from the matrices of pieces of the period.
_MOST_REFINED = 12  # unknowns
_MOST_HALVINGS = 7
_WELL_CONDITIONED = 1e4  # a piece may shrink one direction this far below another
_NEAR_FLOOR = 1e4  # a multiplier under this multiple of the floor has too few digits

Piece = tuple[Array, Array]  # the state at which a piece of the orbit starts, and the Jacobian along it


@dataclass(frozen=True)
class Multipliers:
    """Largest first. `error` is that of the largest modulus, and those under `floor` are given as 0.

    `trivial` is the one along an autonomous orbit, which should be 1 and is not among the `values`. `roughness` is the
    share of a delay equation's past, or of its slowest change, that its points miss.
    """

    values: ComplexArray
    error: float
    floor: float
    trivial: float | None
    roughness: float = 0.0

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.values, max(_SAFETY * self.error, _LEAST_MARGIN), discrete=True)

    @property
    def stability(self) -> Stability:
        return self.spectrum.stability


def floquet_multipliers(flow: FlowMap, orbit: PeriodicOrbit, count: int) -> Multipliers:
    """All the multipliers of a small system, and otherwise the first `count`."""
    flow.scale = orbit.scale
    direction = _direction(flow, orbit.state) if orbit.autonomous else None
    try:
        found = _of_whole_matrix(flow, orbit, direction) if flow.dense else _by_arnoldi(flow, orbit, direction, count)
    except SolverError:
        if not flow.tangent_runner.failed:
            raise
        raise SolverError(
            f"the orbit of period {orbit.period:g} has no finite multipliers: within one period small changes grow "
            "past 1e300, or a rate has an infinite slope, as a root has at 0."
        ) from None
    values = np.where(np.abs(found.values) < found.floor, 0, found.values).astype(complex)
    is_real = np.abs(values.imag) < (_REAL_IF_DENSE if flow.dense else _REAL_IF_KRYLOV) * np.abs(values)
    values = np.where(is_real, values.real, values)
    order = np.lexsort((-values.imag, -values.real, -np.abs(values)))
    roughness = max(found.roughness, flow.layout.roughness(orbit.state / flow.units))
    # The orbit is known only as well as it closes, and a delay's past only as well as its points hold it.
    error = found.error + found.largest * (orbit.residual + roughness)
    return replace(found, values=values[order], error=float(error), roughness=roughness)


def _direction(flow: FlowMap, state: Array) -> Array:
    """The unit vector along the orbit."""
    velocity = flow.layout.velocity(state) / flow.units
    return np.asarray(velocity / np.linalg.norm(velocity))


def _basis_across(direction: Array) -> Array:
    """An orthonormal basis of the changes that do not just slide along the orbit."""
    return np.linalg.qr(direction[:, None], "complete")[0][:, 1:]


def _of_whole_matrix(flow: FlowMap, orbit: PeriodicOrbit, direction: Array | None) -> Multipliers:
    """The eigenvalues of the monodromy matrix, across the orbit if it has a `direction`."""
    monodromy = flow.jacobian(orbit.state, orbit.period)
    rough = monodromy if flow.system.discrete else flow.jacobian(orbit.state, orbit.period, looser=_LOOSER)
    basis = np.eye(flow.size) if direction is None else _basis_across(direction)
    trivial = None if direction is None else float(direction @ monodromy @ direction)
    matrix = basis.T @ monodromy @ basis
    if not matrix.size:
        return Multipliers(np.zeros(0, complex), 0.0, 0.0, trivial)
    units = balancing_units(matrix)
    matrix = matrix * units / units[:, None]
    values, vectors = np.linalg.eig(matrix)
    top = int(np.abs(values).argmax())
    largest = float(abs(values[top]))
    change = abs(largest - np.abs(np.linalg.eigvals(basis.T @ rough @ basis)).max())
    error = change + _sensitivity(matrix, vectors, top, largest, flow.tolerance)

    floor = _dense_floor(flow, max(largest, trivial or 0.0))
    if _can_refine(flow) and np.abs(values).min() < _NEAR_FLOOR * floor:
        pieces = _pieces(flow, orbit.state, 0.0, orbit.period, _MOST_HALVINGS, monodromy)
        if pieces:
            refined = _of_pieces(flow, pieces, orbit.autonomous)
            if np.abs(refined).max() < _NEAR_FLOOR * floor:
                error = np.abs(refined).max() * len(pieces) * _WELL_CONDITIONED * flow.tolerance
            return Multipliers(refined, error, 0.0, trivial)
    roughness = flow.layout.roughness(basis @ (units * vectors[:, top]))
    return Multipliers(values.astype(complex), error, floor, trivial, roughness)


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


def _can_refine(flow: FlowMap) -> bool:
    """Whether the period can be cut into pieces, each with an accurate matrix of its own."""
    return flow.size <= _MOST_REFINED and not (flow.system.delays or flow.system.triggers or flow.by_differences)


def _pieces(flow: FlowMap, state: Array, start: float, end: float, halvings: int, matrix: Array) -> list[Piece] | None:
    """Halve a stretch of the orbit until each piece is well conditioned; None if that takes too many halvings."""
    discrete = flow.system.discrete
    singular_values = np.linalg.svd(matrix, compute_uv=False)
    # A flow's tangents have an absolute error too, so they must not all shrink far below their start.
    reference = singular_values[0] if discrete else max(singular_values[0], 1.0)
    if singular_values[-1] * _WELL_CONDITIONED > reference or (discrete and end - start == 1):
        return [(state, matrix)]
    if not halvings:
        return None
    middle = (start + end) // 2 if discrete else (start + end) / 2
    first = _pieces(flow, state, start, middle, halvings - 1, flow.jacobian(state, middle, start))
    if first is None:
        return None
    halfway = flow(state, middle, start)
    second = _pieces(flow, halfway, middle, end, halvings - 1, flow.jacobian(halfway, end, middle))
    return None if second is None else first + second


def _of_pieces(flow: FlowMap, pieces: list[Piece], autonomous: bool) -> ComplexArray:
    """The multipliers from the matrices of the pieces, each taken across an autonomous orbit at its two ends."""
    factors = [matrix for _, matrix in pieces]
    if autonomous:
        bases = [_basis_across(_direction(flow, state)) for state, _ in pieces]
        ends = pairwise([*bases, bases[0]])
        factors = [after.T @ matrix @ before for matrix, (before, after) in zip(factors, ends, strict=True)]
    return eigenvalues_of_product(factors)


def _by_arnoldi(flow: FlowMap, orbit: PeriodicOrbit, direction: Array | None, count: int) -> Multipliers:
    """The largest multipliers, without forming the matrix."""

    def across(change: Array) -> Array:
        return change if direction is None else change - direction * (direction @ change)

    def one_period(change: Array, looser: float = 1.0) -> Array:
        return across(flow.jvp(orbit.state, across(change), orbit.period, looser=looser))

    start = one_period(np.random.default_rng(0).standard_normal(flow.size))
    count = min(count, flow.size - 3)  # ARPACK needs a few spare directions
    trivial = None if direction is None else float(direction @ flow.jvp(orbit.state, direction, orbit.period))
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
    again = one_period(vector.real, _LOOSER) + 1j * one_period(vector.imag, _LOOSER)
    error = float(np.linalg.norm(again - value * vector) + flow.tolerance * abs(value))
    floor *= max(abs(value), trivial or 0.0, _KRYLOV_LEAST_REFERENCE)
    return Multipliers(pairs.values, error, floor, trivial, flow.layout.roughness(vector))
