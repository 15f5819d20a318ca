"""How alike the ups and downs of two cells are, against the separation between them."""

from dataclasses import dataclass

import numpy as np

from mottle.discrete.grid import spacings
from mottle.discrete.system import System
from mottle.numerics.arrays import Array

_STILL = 1e-4  # a cell that varies by less than this share of the species' size has no ups and downs
_MOST_SEPARATIONS, _MOST_NODES = 32, 1000


@dataclass(frozen=True)
class Correlation:
    """Pearson's, over time: the mean over all pairs of cells, and over the pairs at each separation."""

    mean: float | None = None
    separations: tuple[float, ...] = ()
    values: tuple[float, ...] = ()


def correlate(system: System, frames: Array, time: float, size: float) -> Correlation:
    """`frames` has a column for each cell of the habitat. `size` is the species' typical value."""
    frames = frames / (size or 1)
    spread = frames.std(axis=0)
    moving, count = spread > _STILL, int((spread > _STILL).sum())
    if count < 2:
        return Correlation()
    scores = (frames - frames.mean(axis=0)) * (moving / np.maximum(spread, _STILL) / np.sqrt(len(frames)))
    mean = ((scores.sum(axis=1) ** 2).sum() - count) / (count * (count - 1))
    pairs = _on_network(system, scores, moving) if system.model.space.network else _on_grid(system, scores, time)
    found = sorted((separation, total / number) for separation, (total, number) in pairs.items() if number)
    values = np.clip([value for _, value in found], -1, 1)
    return Correlation(float(np.clip(mean, -1, 1)), tuple(s for s, _ in found), tuple(values.tolist()))


def _on_grid(system: System, scores: Array, time: float) -> dict[float, Array]:
    """The sum of correlations, and the number of pairs, at separations along each axis."""
    grid = np.zeros((len(scores), *system.shape))
    grid.reshape(len(scores), -1)[:, slice(None) if system.inside is None else system.inside.ravel()] = scores
    pairs: dict[float, Array] = {}
    for axis, (cells, spacing) in enumerate(zip(system.shape, spacings(system, time), strict=True)):
        ring, along = system.model.space.periodic(axis), np.ascontiguousarray(np.moveaxis(grid, axis + 1, 0))
        moving = np.asarray(along.any(axis=1))
        farthest = cells // 2 if ring else cells - 1
        offsets = np.arange(1, farthest + 1)
        if farthest > _MOST_SEPARATIONS:
            offsets = np.unique(np.geomspace(1, farthest, _MOST_SEPARATIONS).round().astype(int))
        for offset in offsets:
            sums = pairs.setdefault(float(f"{offset * spacing:.12g}"), np.zeros(2))
            for gap in (offset, cells - offset) if ring else (offset,):
                sums += np.vdot(along[gap:], along[:-gap]), (moving[gap:] & moving[:-gap]).sum()
    return pairs


def _on_network(system: System, scores: Array, moving: Array) -> dict[float, Array]:
    """The same by the number of links between two nodes, whichever way they point. A large network is sampled."""
    from scipy import sparse
    from scipy.sparse.csgraph import shortest_path

    network, nodes = system.model.space.network, np.flatnonzero(moving)
    assert network
    links = sparse.csr_array((np.abs(network.weights), (network.sources, network.targets)), system.shape * 2)
    links.eliminate_zeros()
    origins = np.random.default_rng(0).permutation(nodes)[: max(10, _MOST_NODES**2 // len(moving))]
    hops = shortest_path(links, directed=False, unweighted=True, indices=origins)[:, nodes]
    linked, products = np.isfinite(hops) & (hops > 0), scores[:, origins].T @ scores[:, nodes]
    sums = (np.bincount(hops[linked].astype(int), weights) for weights in (products[linked], None))
    return {float(separation): np.array(pair) for separation, pair in enumerate(zip(*sums, strict=True))}
