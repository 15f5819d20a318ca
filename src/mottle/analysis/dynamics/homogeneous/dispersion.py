"""The dispersion relation: how fast a small wave exp(i k·x) on a uniform state grows."""

from typing import Any

import numpy as np

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics, State
from mottle.discrete.evaluate import evaluate
from mottle.language.tree import find, number, substitute
from mottle.numerics.characteristic import characteristic_roots


class Linearisation:
    """A model's equations for small waves. Call it with a uniform state to get the `Dispersion` about that state.

    A continuum has its exact relation (-k², the transform of a kernel), and a lattice that of its shifts.
    Without `waves` there is only the uniform mode, on which transport has no effect, so it may then differ from
    place to place.
    """

    def __init__(self, kinetics: Kinetics, *, waves: bool = True) -> None:
        self.kinetics, self.names = kinetics, list(kinetics.spatial)
        entries = [(row, key, slope) for row, slopes in enumerate(kinetics.slopes()) for key, slope in slopes.items()]
        lags = evaluate([key.args[0] for _, key, _ in entries if key.args], kinetics.inputs)
        self.places = [
            (float(lags.pop(0)) if key.args else 0.0, row, self.names.index(key.data)) for row, key, _ in entries
        ]
        slopes = [slope for *_, slope in entries]
        flat = {} if waves else {part: number(np.mean(part.data.flat)) for part in find(slopes, "symbol")}
        self.slopes = kinetics.at_rest(kinetics.settled(substitute(slopes, flat)))
        self.symbols = find(self.slopes, "symbol")

    def __call__(self, state: State) -> "Dispersion":
        return Dispersion(self, state)


class Dispersion:
    """Small waves on one uniform state.

    A wavevector `k` may be complex: exp(-s x), the leading edge of a front, has k = i s. Give it as an array whose
    last axis has one component for each axis of the space; `along` makes one from wavenumbers. On a network it has one
    component, and -k² is an eigenvalue of the Laplacian.

    `k = None` is the uniform mode. It differs from k = 0, the limit of long waves, only in that `mean`, `total`, `at`,
    `highest` and `lowest` act on it. For that mode alone, the state may be a stack of states.
    """

    def __init__(self, linear: Linearisation, state: State) -> None:
        self.linear, self.state, self.discrete = linear, linear.kinetics.vector(state), linear.kinetics.discrete
        self.names = linear.names  # the species, and hidden ones that hold their past

    def along(self, wavenumbers: Any, axis: int = 0) -> Any:
        """Wavevectors that point along one axis."""
        return np.multiply.outer(wavenumbers, np.eye(max(self.linear.kinetics.model.space.axes, 1))[axis])

    def matrices(self, k: Any = None) -> dict[float, Any]:
        """For each delay, 0 first, the matrix over `names` that multiplies the wave as it was that long ago."""
        linear, kinetics = self.linear, self.linear.kinetics
        shape = np.shape(self.state if k is None else k)[:-1]
        given = dict(zip(kinetics.unknowns, self.state.T, strict=True))
        with np.errstate(all="ignore"):
            for part in linear.symbols:
                given[part] = np.mean(part.data.flat) if k is None else part.data.wave(np.asarray(k))
        matrices = {0.0: np.zeros((*shape, len(self.names), len(self.names)), complex)}
        for (lag, row, column), value in zip(
            linear.places, evaluate(linear.slopes, kinetics.inputs, given), strict=True
        ):
            if np.any(value):
                matrices.setdefault(lag, np.zeros_like(matrices[0.0]))[..., row, column] += value
        return matrices

    def eigenvalues(self, k: Any = None) -> Any:
        """Along a new last axis, the fastest growing first: rates, or for a map multipliers.

        With fixed delays they are the rightmost characteristic roots, padded with -inf. Where the relation is
        not finite (a kernel's transform diverges, or the equations have no slope at this state) they are inf.
        """
        matrices = self.matrices(k)
        finite = np.all([np.isfinite(matrix).all((-1, -2)) for matrix in matrices.values()], 0)
        matrices = {lag: np.where(finite[..., None, None], matrix, 0) for lag, matrix in matrices.items()}
        if not any(matrix.imag.any() for matrix in matrices.values()):
            matrices = {lag: matrix.real for lag, matrix in matrices.items()}
        values = characteristic_roots(matrices) if len(matrices) > 1 else np.linalg.eigvals(matrices[0.0]) + 0j
        order = np.lexsort((-values.imag, -self.rate(values)))
        return np.where(finite[..., None], np.take_along_axis(values, order, -1), np.inf)

    def growth(self, k: Any = None) -> Any:
        """The rate at which the wave grows. For a map it is a logarithm per step."""
        return self.rate(self.eigenvalues(k)[..., 0])

    def rate(self, eigenvalues: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.abs(eigenvalues)) if self.discrete else np.real(eigenvalues)
