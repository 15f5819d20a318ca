"""The Floquet multipliers of an orbit: the eigenvalues of what one period does to a small change."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.cycles.shooting import Orbit
from mottle.analysis.dynamics.flow import Passage
from mottle.errors import SolverError
from mottle.numerics.arrays import Array

Complex = NDArray[np.complex128]
_LOOSER = 30.0  # the tolerance of the second computation, by which the first is judged
_MOST_REFINED, _MOST_CUTS, _WELL_CONDITIONED, _SWEEPS = 12, 7, 1e4, 12


@dataclass(frozen=True)
class Spectrum:
    """Largest first. `error` is that of the largest modulus, and those under `floor` are given as 0.

    `roughness` is the share of a delay equation's past, or of its slowest change, that its points miss.
    """

    values: Complex
    error: float
    floor: float
    trivial: float | None
    roughness: float = 0.0

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    @property
    def stability(self) -> str:
        margin = max(3 * self.error, 1e-9)
        return "unstable" if self.largest > 1 + margin else "stable" if self.largest < 1 - margin else "neutral"


def multipliers(passage: Passage, orbit: Orbit, count: int) -> Spectrum:
    """All of them for a small system, and otherwise the first `count`. A free cycle's trivial one is set aside."""
    passage.scale = orbit.scale
    flow = _direction(passage, orbit.state) if orbit.free else None
    try:
        found = _dense(passage, orbit, flow) if passage.dense else _leading(passage, orbit, flow, count)
    except SolverError:
        if not passage.tangent.failed:
            raise
        raise SolverError(
            f"the orbit of period {orbit.period:g} has no finite multipliers: within one period small changes grow "
            "past 1e300, or a rate has an infinite slope, as a root has at 0."
        ) from None
    values = np.where(np.abs(found.values) < found.floor, 0, found.values).astype(complex)
    values = np.where(np.abs(values.imag) < (1e-11 if passage.dense else 1e-7) * np.abs(values), values.real, values)
    order = np.lexsort((-values.imag, -values.real, -np.abs(values)))
    roughness = max(found.roughness, passage.coordinates.roughness(orbit.state / passage.weights))
    # The orbit is known only as well as it closes, and a delay's past only as well as its points hold it.
    error = found.error + found.largest * (orbit.residual + roughness)
    return replace(found, values=values[order], error=float(error), roughness=roughness)


def _direction(passage: Passage, state: Array) -> Array:
    velocity = passage.coordinates.velocity(state) / passage.weights
    return np.asarray(velocity / np.linalg.norm(velocity))


def _across(flow: Array) -> Array:
    """A basis of the changes that do not just slide along the orbit."""
    return np.linalg.qr(flow[:, None], "complete")[0][:, 1:]


def _dense(passage: Passage, orbit: Orbit, flow: Array | None) -> Spectrum:
    whole = passage.matrix(orbit.state, orbit.period)
    rough = whole if passage.system.discrete else passage.matrix(orbit.state, orbit.period, looser=_LOOSER)
    basis = np.eye(passage.size) if flow is None else _across(flow)
    matrix, trivial = basis.T @ whole @ basis, None if flow is None else float(flow @ whole @ flow)
    if not matrix.size:
        return Spectrum(np.zeros(0, complex), 0.0, 0.0, trivial)
    units = _balancing(matrix)
    matrix = matrix * units / units[:, None]
    values, vectors = np.linalg.eig(matrix)
    top, size = np.abs(values).argmax(), float(np.abs(matrix).max())
    change = abs(abs(values[top]) - np.abs(np.linalg.eigvals(basis.T @ rough @ basis)).max())
    # Where two multipliers meet, as at the edge of a tongue, an error of e in the matrix moves them by sqrt(e).
    noise = passage.tolerance * max(size, abs(values[top]))
    with np.errstate(all="ignore"):
        condition = np.linalg.norm(np.linalg.pinv(vectors, 1e-300)[top])
    error = change + min(size * math.sqrt(passage.tolerance), float(np.nan_to_num(condition, nan=math.inf)) * noise)
    floor = max(100 * passage.tolerance, 1e-5 * passage.by_differences) * max(abs(values[top]), trivial or 0.0)
    floor = max(floor, 0.0 if passage.system.discrete else 1e-4 * passage.tolerance)
    small = passage.size <= _MOST_REFINED and not (
        passage.system.delays or passage.system.triggers or passage.by_differences
    )
    if small and np.abs(values).min() < 1e4 * floor:
        pieces = _pieces(passage, orbit.state, 0.0, orbit.period, _MOST_CUTS, whole)
        if pieces:
            factors = [factor for _, factor in pieces]
            if flow is not None:
                bases = [_across(_direction(passage, state)) for state, _ in pieces]
                factors = [b.T @ f @ a for f, (a, b) in zip(factors, pairwise([*bases, bases[0]]), strict=True)]
            values = _of_product(factors)
            if np.abs(values).max() < 1e4 * floor:
                error = np.abs(values).max() * len(factors) * _WELL_CONDITIONED * passage.tolerance
            return Spectrum(values, error, 0.0, trivial)
    return Spectrum(values, error, floor, trivial, passage.coordinates.roughness(basis @ (units * vectors[:, top])))


def _balancing(matrix: Array) -> Array:
    """Units in which each row is about as large as its column (Osborne's iteration), so that errors compare fairly."""
    sizes, units = np.abs(matrix), np.ones(len(matrix))
    for n in [*range(len(matrix))] * 3:
        row, column = sizes[n] @ units / units[n], sizes[:, n] @ (units[n] / units)
        units[n] *= math.sqrt(row / column) if row and column else 1
    return units


def _pieces(
    passage: Passage, state: Array, start: float, end: float, cuts: int, matrix: Array
) -> list[tuple[Array, Array]] | None:
    """Cut the period until no piece shrinks one direction so far below another that its digits are lost."""
    strengths, discrete = np.linalg.svd(matrix, compute_uv=False), passage.system.discrete
    if strengths[-1] * _WELL_CONDITIONED > max(strengths[0], not discrete) or (discrete and end - start == 1):
        return [(state, matrix)]
    middle = (start + end) // 2 if discrete else (start + end) / 2
    first = cuts and _pieces(passage, state, start, middle, cuts - 1, passage.matrix(state, middle, start))
    if not first:
        return None
    state = passage.carry(state, middle, start)
    second = _pieces(passage, state, middle, end, cuts - 1, passage.matrix(state, end, middle))
    return second and first + second


def _of_product(factors: list[Array]) -> Complex:
    """The eigenvalues of a product, by QR iteration through its factors, which keeps the digits of small ones."""
    size = len(factors[0])
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    for _ in range(_SWEEPS):
        first, triangles = basis, []
        for factor in factors:
            basis, triangle = np.linalg.qr(factor @ basis)
            triangles.append(triangle)
        turn = first.T @ basis
        cuts = [0, *(n for n in range(1, size) if np.abs(turn[n:, :n]).max() < 1e-12), size]
        # Multipliers of like size never part, and need not: they are read from their block.
        blocks = [slice(*ends) for ends in pairwise(cuts)]
        products = [turn[b, b] @ reduce(np.matmul, (t[b, b] for t in reversed(triangles))) for b in blocks]
        groups = [np.linalg.eigvals(product) for product in products]
        if all(np.abs(group).min() >= 1e-3 * np.abs(group).max() for group in groups):
            break
    return np.concatenate(groups).astype(complex)


def _leading(passage: Passage, orbit: Orbit, flow: Array | None, count: int) -> Spectrum:
    """By Arnoldi's iteration, in which each product is one period of the linearised model."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def across(change: Array) -> Array:
        return change if flow is None else change - flow * (flow @ change)

    def period(change: Array, looser: float = 1.0) -> Array:
        return across(passage.push(orbit.state, across(change), orbit.period, looser=looser))

    size = passage.size
    start, count = period(np.random.default_rng(0).standard_normal(size)), min(count, size - 3)
    trivial = None if flow is None else float(flow @ passage.push(orbit.state, flow, orbit.period))
    floor = max(passage.tolerance, 1e-6 * passage.by_differences) * 10
    if np.abs(start).max() < floor * 1e-3:
        return Spectrum(np.zeros(count, complex), floor, floor, trivial)
    try:
        operator = LinearOperator((size, size), period, dtype=float)
        values, vectors = eigs(operator, count, v0=start, ncv=min(size, 2 * count + 14), tol=1e-7, maxiter=150)
    except ArpackError:
        raise SolverError(
            "the leading multipliers lie too close together to be told apart. "
            "Ask for fewer with --count 1, or use a smaller domain."
        ) from None
    top = np.abs(values).argmax()
    vector, largest = vectors[:, top], abs(values[top])
    again = period(vector.real, _LOOSER) + 1j * period(vector.imag, _LOOSER)
    error = np.linalg.norm(again - values[top] * vector) + passage.tolerance * largest
    floor *= max(largest, trivial or 0.0, 1e-2)
    return Spectrum(values, float(error), floor, trivial, passage.coordinates.roughness(vector))
