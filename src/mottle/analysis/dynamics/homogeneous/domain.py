"""The waves that fit a model's own domain: the modes of a box, or of a network."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.errors import ModelError, Place
from mottle.model.boundary import SIDES

_MOST_NODES = 5000
_HOLDING = ("absorbing", "value", "outside")


@dataclass(frozen=True)
class Mode:
    """`index` counts half waves along each axis, or whole ones on a ring. On a network it is the mode's rank."""

    index: list[int]
    wavenumber: float
    wavelength: float | None
    growth_rate: float


def box_modes(kinetics: Kinetics, highest: float, mirrored: bool, most: int) -> tuple[Any, Any] | None:
    """The index and wavevector of each mode up to a wavenumber, but for the uniform one; None if there are too many.

    Unless the relation is `mirrored`, waves that run either way round a ring are told apart.
    """
    space, name, lines = kinetics.model.space, kinetics.species[0], []
    for axis, (cells, spacing) in enumerate(zip(space.shape, kinetics.medium.spacing, strict=True)):
        kinds = [space.boundary.rule(name, side).kind for side in SIDES[2 * axis : 2 * axis + 2]]
        held, ring = sum(kind in _HOLDING for kind in kinds), kinds[0] == "periodic"
        # A lattice holds its value a whole cell beyond the edge, half a cell further than a continuum does.
        step = (1 + ring) * math.pi / (cells * spacing + (0 if space.size else held / 2))
        last = cells // 2 if ring else cells - (held == 0)
        if space.size and math.isfinite(highest):
            last = int(highest / step) + 1
        if last > most:
            return None
        first = -(last if space.size else (cells - 1) // 2) if ring and not mirrored else min(held, 1)
        numbers = np.arange(first, last + 1)
        lines.append((numbers, (numbers - (held == 1) / 2) * step))
    if math.prod(len(numbers) for numbers, _ in lines) > most:
        return None
    indices, vectors = (np.stack(np.meshgrid(*part), -1).reshape(-1, len(lines)) for part in zip(*lines, strict=True))
    # A wave and its negative are one real mode.
    lead = np.take_along_axis(vectors, (vectors != 0).argmax(1)[:, None], 1)[:, 0]
    rings = all(numbers[0] < 0 or len(numbers) == 1 for numbers, _ in lines)
    kept = (lead > 0 if rings else lead != 0) & (np.linalg.norm(vectors, axis=1) <= highest * (1 + 1e-12))
    return indices[kept], vectors[kept]


def fits_exactly(kinetics: Kinetics, state: dict[str, float], drifts: bool) -> bool:
    """Whether plain waves are the true modes: the state must suit the edges, and all species follow the same rules."""
    space = kinetics.model.space
    for side in SIDES[: 2 * space.axes]:
        kinds = {space.boundary.rule(name, side).kind for name in {*state, *space.boundary.names}}
        walls = kinds == {"no-flux"} or (kinds == {"absorbing"} and not any(state.values()))
        if kinds != {"periodic"} and (drifts or not walls):
            return False
    return space.mask is None


def is_balanced(kinetics: Kinetics) -> bool:
    """Whether a network's Laplacian leaves a flat field flat."""
    if not kinetics.model.space.network or "laplace" not in kinetics.medium.calls:
        return True
    laplacian = kinetics.inputs.matrices["laplacian"]
    return bool(
        np.abs(laplacian.times(np.ones(kinetics.inputs.shape))).max() <= 1e-10 * np.abs(laplacian.weights).max()
    )


def network_modes(kinetics: Kinetics) -> tuple[Any, Any]:
    """The rank and wavevector of each mode but the uniform one, where -k² is an eigenvalue of the Laplacian."""
    [nodes], links, place = kinetics.inputs.shape, kinetics.inputs.matrices["links"], Place(kinetics.model.given.name)
    if not is_balanced(kinetics):
        message = "some nodes of this network lose more than they gain, so no uniform state stays uniform."
        raise ModelError(f"{message} Use 'mottle steady' for the steady state and its stability.", place)
    if nodes > _MOST_NODES:
        message = f"turing needs every eigenvalue of the network, which it finds for up to {_MOST_NODES:,} nodes."
        raise ModelError(f"{message} Use 'mottle steady' for the leading one.", place)
    matrix = np.zeros((nodes, nodes))
    np.add.at(matrix, (links.rows, links.columns), links.weights)
    matrix -= np.diag(matrix.sum(1))
    squares = -(np.linalg.eigvalsh if np.array_equal(matrix, matrix.T) else np.linalg.eigvals)(matrix) + 0j
    squares[np.abs(squares) < 1e-12 * np.abs(squares).max()] = 0
    return np.arange(1, nodes)[:, None], np.sqrt(squares[np.argsort(np.abs(squares))[1:], None])
