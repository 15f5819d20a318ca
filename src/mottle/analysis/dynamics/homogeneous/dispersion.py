"""The dispersion relation: how fast a small wave exp(i k·x) on a uniform state grows.

Each operator on space multiplies such a wave by a number (see `discrete/symbols.py`). So the linearised equations are
a small matrix for each wavevector and each delay, and the rates of growth are its eigenvalues or characteristic roots.
"""

import numpy as np
from numpy.typing import ArrayLike

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics, SpeciesValues
from mottle.discrete.evaluate import Evaluation, evaluate
from mottle.language.tree import Expr, find, number, substitute
from mottle.numerics.arrays import Array, BoolArray, ComplexArray, InexactArray
from mottle.numerics.characteristic import characteristic_roots

_LEAST_FREQUENCY = 1e-7  # of an eigenvalue's size; rounding may split a double one into a pair that turns more slowly


class WaveLinearisation:
    """A model's equations for small waves, as formulas in the uniform state. `about` evaluates them at one state.

    A continuum has its exact relation (-k², the transform of a kernel), and a lattice that of its shifts.
    Without `waves` there is only the uniform mode. Transport has no effect on that, so it may then differ from
    place to place.
    """

    def __init__(self, kinetics: Kinetics, *, waves: bool = True) -> None:
        self.kinetics = kinetics
        self.names = list(kinetics.spatial_rates)  # the species, then the hidden ones that hold their past
        self.places: list[tuple[float, int, int]] = []  # the lag, row and column of each of `slopes`
        slopes: list[Expr] = []
        for row, derivatives in enumerate(kinetics.slopes()):
            for leaf, slope in derivatives.items():
                lag = float(evaluate(leaf.args[:1], kinetics.inputs)[0]) if leaf.args else 0.0
                self.places.append((lag, row, self.names.index(leaf.data)))
                slopes.append(slope)
        if not waves:
            slopes = substitute(slopes, {part: number(np.mean(part.data.flat)) for part in find(slopes, "symbol")})
        self.slopes = kinetics.at_rest(kinetics.with_constants_folded(slopes))
        self.symbols = find(self.slopes, "symbol")
        self.evaluate_slopes = Evaluation(self.slopes, {*kinetics.unknowns, *self.symbols})

    def about(self, state: SpeciesValues) -> "DispersionRelation":
        return DispersionRelation(self, state)


class DispersionRelation:
    """The growth of small waves on one uniform state.

    A wavevector `k` may be complex: exp(-s x), the leading edge of a front, has k = i s. Give it as an array whose
    last axis has one component for each axis of the space; `along` makes one from wavenumbers. On a network it has one
    component, and -k² is an eigenvalue of the Laplacian.

    `k = None` is the uniform mode. It differs from k = 0, the limit of long waves, only in that `mean`, `total`, `at`,
    `highest` and `lowest` act on it. For that mode alone, the state may be a stack of states.
    """

    def __init__(self, linearisation: WaveLinearisation, state: SpeciesValues) -> None:
        self.linearisation = linearisation
        self.kinetics = linearisation.kinetics
        self.names = linearisation.names
        self.discrete = self.kinetics.discrete
        self.state = self.kinetics.vector(state)

    def along(self, wavenumbers: ArrayLike, axis: int = 0) -> InexactArray:
        """Wavevectors that point along one axis."""
        axes = max(self.kinetics.model.space.axes, 1)
        return np.asarray(np.multiply.outer(wavenumbers, np.eye(axes)[axis]))

    def matrices(self, k: InexactArray | None = None) -> dict[float, ComplexArray]:
        """For each delay, 0 first, the matrix over `names` that multiplies the wave as it was that long ago."""
        linearisation = self.linearisation
        given = dict(zip(self.kinetics.unknowns, self.state.T, strict=True))
        with np.errstate(all="ignore"):
            for part in linearisation.symbols:
                given[part] = np.mean(part.data.flat) if k is None else part.data.wave(np.asarray(k))
        values = linearisation.evaluate_slopes(self.kinetics.inputs, given)

        stack = np.shape(self.state if k is None else k)[:-1]
        matrices = {0.0: np.zeros((*stack, len(self.names), len(self.names)), complex)}
        for (lag, row, column), value in zip(linearisation.places, values, strict=True):
            if np.any(value):
                matrix = matrices.setdefault(lag, np.zeros_like(matrices[0.0]))
                matrix[..., row, column] += value
        return matrices

    def balanced_matrices(self, k: InexactArray | None = None) -> dict[float, ComplexArray]:
        """The `matrices` with each species in its own unit, so that their entries can be compared."""
        units = self.kinetics.units_with_hidden
        with np.errstate(all="ignore"):
            return {lag: matrix * (units / units[:, None]) for lag, matrix in self.matrices(k).items()}

    def characteristic_matrices(self, k: InexactArray | None = None) -> dict[float, ComplexArray]:
        """The `balanced_matrices` without the delays that lie on no loop of feedback, which move no eigenvalue."""
        matrices = self.balanced_matrices(k)
        if len(matrices) == 1:
            return matrices
        count = len(self.names)
        links = np.reshape(list(matrices.values()), (-1, count, count)).any(0)
        reaches = np.linalg.matrix_power(links | np.eye(count, dtype=bool), count)
        with np.errstate(invalid="ignore"):  # an entry that is not finite stays so
            on_loops = {lag: matrix * (reaches & reaches.T) for lag, matrix in matrices.items()}
        return {lag: matrix for lag, matrix in on_loops.items() if not lag or matrix.any()}

    def oscillates(self, eigenvalues: ComplexArray) -> BoolArray:
        """Whether the wave of each eigenvalue turns as it grows, or for a map flips."""
        turns = np.angle(eigenvalues) if self.discrete else eigenvalues.imag
        return np.asarray(np.abs(turns) > _LEAST_FREQUENCY * (1 if self.discrete else np.abs(eigenvalues)))

    def eigenvalues(self, k: InexactArray | None = None) -> ComplexArray:
        """The eigenvalues, or for a map the multipliers, along a new last axis with the fastest growing first.

        With fixed delays they are the rightmost characteristic roots, padded with -inf. Where the relation is
        not finite (a kernel's transform diverges, or the equations have no slope at this state) they are inf.
        """
        raw = self.characteristic_matrices(k)
        finite = np.all([np.isfinite(matrix).all((-1, -2)) for matrix in raw.values()], 0)
        matrices = {lag: np.where(finite[..., None, None], matrix, 0) for lag, matrix in raw.items()}
        if not any(matrix.imag.any() for matrix in matrices.values()):  # real matrices give exact conjugate pairs
            matrices = {lag: matrix.real for lag, matrix in matrices.items()}
        values = characteristic_roots(matrices) if len(matrices) > 1 else np.linalg.eigvals(matrices[0.0]) + 0j
        order = np.lexsort((-values.imag, -self.rate(values)))
        return np.where(finite[..., None], np.take_along_axis(values, order, -1), np.inf)

    def growth(self, k: InexactArray | None = None) -> Array:
        """The rate at which each wave grows, which is that of its leading eigenvalue."""
        return self.rate(self.eigenvalues(k)[..., 0])

    def rate(self, eigenvalues: InexactArray) -> Array:
        """The rate of growth of each eigenvalue: its real part, or for a map the logarithm of its size."""
        if not self.discrete:
            return np.asarray(eigenvalues.real)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(eigenvalues)))
