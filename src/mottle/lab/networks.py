"""Where the nodes of a network are drawn. A model gives them no places, so linked ones are put near one another."""

import numpy as np

from mottle.model.network import Network
from mottle.numerics.arrays import Array, BoolArray
from mottle.results.answer import Json

_MOST_ON_A_CIRCLE = 6
_MOST_ARRANGED = 400  # more nodes are spread over a disc, whatever their links
_MOST_LINKS = 3000


def drawing(network: Network) -> dict[str, Json]:
    """Places from 0 to 1, and the strongest links with their share of the highest weight."""
    count, strength = len(network.nodes), np.abs(network.weights) * (network.sources != network.targets)
    turn = np.arange(count)
    if count <= _MOST_ON_A_CIRCLE:
        places = _polar(np.ones(count), 2 * np.pi * turn / count)
    else:  # as the seeds of a sunflower, which fill a disc evenly
        places = _polar(np.sqrt(turn + 0.5), np.pi * (3 - np.sqrt(5)) * turn)
    if _MOST_ON_A_CIRCLE < count <= _MOST_ARRANGED:
        places = _spread(_arranged(places, _distances(network, strength > 0)))
    places -= (places.min(0) + places.max(0)) / 2
    strongest = [link for link in np.argsort(-strength, kind="stable")[:_MOST_LINKS] if strength[link]]
    return {
        "nodes": network.nodes,
        "places": (0.5 + places / (2 * np.abs(places).max() or 1)).round(4),
        "links": [[network.sources[n], network.targets[n], strength[n] / strength[strongest[0]]] for n in strongest],
    }


def _polar(radius: Array, angle: Array) -> Array:
    return np.column_stack([radius * np.sin(angle), radius * np.cos(angle)])


def _distances(network: Network, linked: BoolArray) -> Array:
    """The fewest links between each pair, by Floyd and Warshall's method. Islands lie just beyond the farthest."""
    count = len(network.nodes)
    hops: Array = np.full((count, count), np.inf)
    hops[network.sources[linked], network.targets[linked]] = 1
    hops = np.minimum(hops, hops.T)
    np.fill_diagonal(hops, 0)
    for via in range(count):
        np.minimum(hops, hops[:, via, None] + hops[via], out=hops)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return hops


def _arranged(seeds: Array, distances: Array) -> Array:
    """Classical scaling, then rounds in which each node moves to where the others would have it."""
    squares = distances**2
    _, axes = np.linalg.eigh(squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean())
    places = (axes[:, :2] * np.sqrt(len(seeds)) + 0.1 * seeds / np.abs(seeds).max()) * distances.mean() / 2
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(60):
        gaps = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pulls = weights * distances / np.maximum(gaps, 1e-9)
        wanted = (weights - pulls) @ places + pulls.sum(1)[:, None] * places
        places = 0.2 * places + 0.8 * wanted / weights.sum(1)[:, None]
    return np.asarray(places)


def _spread(places: Array) -> Array:
    """Stretch them to fill a square, and push apart those that would overlap."""
    room = 0.6 / np.sqrt(len(places))
    for _ in range(30):
        places = places / np.ptp(places, axis=0).clip(0.2 * np.ptp(places, axis=0).max())
        gaps = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pushes = 0.3 * np.maximum(room - gaps, 0) / np.maximum(gaps, 1e-3 * room)
        places = places + pushes.sum(1)[:, None] * places - pushes @ places
    return places
