"""How alike the ups and downs of two cells are, against the separation between them.

Each cell's series is centred and scaled to a length of 1. Pearson's correlation of two cells is then the dot product of
their *scores*, and a sum over many pairs is one product of arrays.
"""

import math
from dataclasses import dataclass

import numpy as np

from mottle.discrete.grid import Grid, GridAxis
from mottle.discrete.system import System
from mottle.numerics.arrays import Array, BoolArray, IndexArray

_AT_REST = 1e-4  # a cell that varies by less than this share of the species' size has no ups and downs
_MOST_SEPARATIONS = 32  # along one axis
# In a large network, paths are found from only a sample of the nodes.
_MOST_PAIRS = 1_000_000
_FEWEST_ORIGINS = 10

_PairSums = dict[float, Array]  # for each separation: the sum of the correlations, and the number of pairs


@dataclass(frozen=True)
class Correlation:
    """Pearson's correlation over time: its mean over all pairs of cells, and its `values` at each separation."""

    mean: float | None = None
    separations: tuple[float, ...] = ()
    values: tuple[float, ...] = ()


def correlate(system: System, frames: Array, time: float, size: float, period: float | None) -> Correlation:
    """Correlate the cells that are not at rest. `frames` is indexed [time, cell of the habitat].

    `size` is how far the species might vary. An angle, which has a `period`, is correlated as a point on a circle, so
    that its origin does not matter. Separations are those at this `time`, which matters if the domain grows.
    """
    parts = [frames / (size or 1)] if period is None else [f(math.tau / period * frames) for f in (np.cos, np.sin)]
    centred = np.concatenate([part - part.mean(axis=0) for part in parts])
    spreads = np.sqrt((centred**2).sum(axis=0) / len(frames))
    moving = spreads > _AT_REST
    count = int(moving.sum())
    if count < 2:
        return Correlation()
    factors = np.where(moving, 1 / np.maximum(spreads, _AT_REST) / np.sqrt(len(frames)), 0)
    scores = centred * factors
    # The square of the sum has every ordered pair, and also each cell with itself.
    mean = ((scores.sum(axis=1) ** 2).sum() - count) / (count * (count - 1))
    if system.model.space.network:
        sums = _sums_on_network(system, scores, moving)
    else:
        sums = _sums_on_grid(Grid.of(system, time), scores)
    means = {separation: total / pairs for separation, (total, pairs) in sums.items() if pairs}
    separations = sorted(means)
    values = np.clip([means[separation] for separation in separations], -1, 1)
    return Correlation(float(np.clip(mean, -1, 1)), tuple(separations), tuple(values.tolist()))


def _sums_on_grid(grid: Grid, scores: Array) -> _PairSums:
    """The sums over the pairs of cells that lie along each axis, by their distance."""
    fields = np.zeros((len(scores), *grid.habitat.shape))
    fields[:, grid.habitat] = scores
    sums: _PairSums = {}
    for n, axis in enumerate(grid.axes):
        slabs = np.ascontiguousarray(np.moveaxis(fields, n + 1, 0))  # by place along this axis, time, and the rest
        moving = np.asarray(slabs.any(axis=1))
        for offset in _offsets(axis):
            separation = float(f"{offset * axis.spacing:.12g}")  # rounded, so that equal distances on two axes merge
            total = sums.setdefault(separation, np.zeros(2))
            gaps = (offset, axis.cells - offset) if axis.periodic else (offset,)
            for gap in gaps:
                total += np.vdot(slabs[gap:], slabs[:-gap]), (moving[gap:] & moving[:-gap]).sum()
    return sums


def _offsets(axis: GridAxis) -> IndexArray:
    """The separations to report, in cells: all of a short axis, and a geometric series on a long one."""
    farthest = axis.cells // 2 if axis.periodic else axis.cells - 1
    if farthest <= _MOST_SEPARATIONS:
        return np.arange(1, farthest + 1)
    return np.unique(np.geomspace(1, farthest, _MOST_SEPARATIONS).round().astype(int))


def _sums_on_network(system: System, scores: Array, moving: BoolArray) -> _PairSums:
    """The sums over pairs of nodes, by the fewest links between them, whichever way those point."""
    from scipy import sparse
    from scipy.sparse.csgraph import shortest_path

    network = system.model.space.network
    assert network
    links = sparse.csr_array((np.abs(network.weights), (network.sources, network.targets)), system.shape * 2)
    links.eliminate_zeros()
    nodes = np.flatnonzero(moving)
    origins = np.random.default_rng(0).permutation(nodes)[: max(_FEWEST_ORIGINS, _MOST_PAIRS // len(moving))]
    hops = shortest_path(links, directed=False, unweighted=True, indices=origins)[:, nodes]
    correlations = scores[:, origins].T @ scores[:, nodes]
    connected = np.isfinite(hops) & (hops > 0)
    separations = hops[connected].astype(int)
    totals = np.bincount(separations, correlations[connected])
    pairs = np.bincount(separations)
    return {float(separation): np.array([totals[separation], pairs[separation]]) for separation in range(len(pairs))}
