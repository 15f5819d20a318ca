"""The waves that fit a model's own domain: the modes of a box, or of a network."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.errors import ModelError, Place
from mottle.model.boundary import SIDES
from mottle.numerics.arrays import Array, IndexArray, InexactArray

_MOST_NODES = 5000  # all the eigenvalues of a network are found from a dense matrix
_DIRICHLET = ("absorbing", "value", "outside")  # the kinds of edge that hold a value
_ROUNDING = 1e-12  # of a wavenumber, or of the largest eigenvalue of a network
_BALANCED = 1e-10  # of a Laplacian's largest weight: the most that a row may add up to


@dataclass(frozen=True)
class Mode:
    """A wave that fits the domain, with its rate of growth.

    `index` counts half waves along each axis, or whole ones on a ring. On a network it is the mode's rank.
    """

    index: list[int]
    wavenumber: float
    wavelength: float | None
    growth_rate: float


class DomainModes(NamedTuple):
    """The modes of a domain but for the uniform one, with a row for each."""

    indices: IndexArray
    wavevectors: InexactArray


def box_modes(kinetics: Kinetics, highest: float, mirrored: bool, most: int) -> DomainModes | None:
    """The modes of a box up to the wavenumber `highest`; None if more than `most` would have to be tried.

    Unless the dispersion relation is `mirrored`, waves that run either way round a ring are told apart.
    """
    numbers, wavenumbers = [], []
    for axis in range(kinetics.model.space.axes):
        along = _modes_along(kinetics, axis, highest, mirrored, most)
        if along is None:
            return None
        numbers.append(along[0])
        wavenumbers.append(along[1])
    if math.prod(map(len, numbers)) > most:
        return None
    indices = np.stack(np.meshgrid(*numbers), -1).reshape(-1, len(numbers))
    vectors = np.stack(np.meshgrid(*wavenumbers), -1).reshape(-1, len(numbers))

    # A wave and its negative are one real mode. If both are listed, keep the one that starts with a positive component.
    first_nonzero = np.take_along_axis(vectors, (vectors != 0).argmax(1)[:, None], 1)[:, 0]
    has_negatives = all(along[0] < 0 or len(along) == 1 for along in numbers)
    kept = first_nonzero > 0 if has_negatives else first_nonzero != 0
    kept &= np.linalg.norm(vectors, axis=1) <= highest * (1 + _ROUNDING)
    return DomainModes(indices[kept], vectors[kept])


def _modes_along(
    kinetics: Kinetics, axis: int, highest: float, mirrored: bool, most: int
) -> tuple[IndexArray, Array] | None:
    """The index and wavenumber of each mode of one axis, or None if there are too many.

    Where the species have different rules, an edge counts as held only if it holds them all.
    """
    space = kinetics.model.space
    cells = space.shape[axis]
    continuum = bool(space.size)
    sides = SIDES[2 * axis : 2 * axis + 2]
    edges = [{space.boundary.rule(name, side).kind for name in kinetics.species} for side in sides]
    ring = edges[0] == {"periodic"}
    held_ends = sum(kinds.issubset(_DIRICHLET) for kinds in edges)

    length = cells * kinetics.spacing[axis]
    if not continuum:  # a lattice holds its value a whole cell beyond the edge, half a cell further than a continuum
        length += held_ends / 2
    step = (math.tau if ring else math.pi) / length

    if continuum and math.isfinite(highest):
        last = int(highest / step) + 1
    elif ring:
        last = cells // 2
    else:
        last = cells if held_ends else cells - 1
    if last > most:
        return None
    first = 1 if held_ends else 0
    if ring and not mirrored:
        first = -last if continuum else -((cells - 1) // 2)
    numbers = np.arange(first, last + 1)
    shift = 0.5 if held_ends == 1 else 0.0  # between a held end and a closed one lies an odd number of quarter waves
    return numbers, (numbers - shift) * step


def modes_are_exact(kinetics: Kinetics, state: dict[str, float], drifts: bool) -> bool:
    """Whether plain waves are the true modes: the state must suit the edges, and all species follow the same rules."""
    space = kinetics.model.space
    for side in SIDES[: 2 * space.axes]:
        kinds = {space.boundary.rule(name, side).kind for name in {*state, *space.boundary.names}}
        reflects = kinds == {"no-flux"} or (kinds == {"absorbing"} and not any(state.values()))
        if kinds != {"periodic"} and (drifts or not reflects):
            return False
    return space.mask is None


def is_balanced(kinetics: Kinetics) -> bool:
    """Whether the Laplacian leaves a flat field flat. Only that of a network can fail to."""
    if not kinetics.model.space.network or "laplace" not in kinetics.operators_used:
        return True
    laplacian = kinetics.inputs.matrices["laplacian"]
    row_sums = laplacian.times(np.ones(kinetics.inputs.shape))
    return bool(np.abs(row_sums).max() <= _BALANCED * np.abs(laplacian.weights).max())


def network_modes(kinetics: Kinetics) -> DomainModes:
    """The modes of a network, the longest first. Each has the k for which -k² is an eigenvalue of the Laplacian."""
    [nodes] = kinetics.inputs.shape
    place = Place(kinetics.model.given.name)
    if not is_balanced(kinetics):
        message = "some nodes of this network lose more than they gain, so no uniform state stays uniform."
        raise ModelError(f"{message} Use 'mottle steady' for the steady state and its stability.", place)
    if nodes > _MOST_NODES:
        message = f"turing needs every eigenvalue of the network, which it finds for up to {_MOST_NODES:,} nodes."
        raise ModelError(f"{message} Use 'mottle steady' for the leading one.", place)

    links = kinetics.inputs.matrices["links"]
    laplacian = np.zeros((nodes, nodes))
    np.add.at(laplacian, (links.rows, links.columns), links.weights)
    laplacian -= np.diag(laplacian.sum(1))
    symmetric = np.array_equal(laplacian, laplacian.T)
    eigenvalues = np.linalg.eigvalsh(laplacian) if symmetric else np.linalg.eigvals(laplacian)
    squares = -eigenvalues + 0j
    squares[np.abs(squares) < _ROUNDING * np.abs(squares).max()] = 0
    not_uniform = np.argsort(np.abs(squares))[1:]
    return DomainModes(np.arange(1, nodes)[:, None], np.sqrt(squares[not_uniform, None]))
