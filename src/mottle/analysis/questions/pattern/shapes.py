"""Spots, stripes or holes: cut the field into high and low ground, and see which falls into round pieces."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mottle.analysis.dynamics.resampling import spread_outward, zoomed
from mottle.analysis.questions.pattern.picture import Picture
from mottle.numerics.arrays import Array, BoolArray

# By the number of axes: a piece is round if it is under this many times the largest disc, or ball, that fits in it.
_ROUND = {2: 2.2, 3: 3.0}
# The shares of a ground in round pieces above which it is made of spots, and under which it is made of stripes.
_MOSTLY = 0.7
_HARDLY = 0.3

_THRESHOLD_ITERATIONS = 30
# Shapes are judged on cells that are up to so many times finer, as long as they number no more than this.
_MOST_ZOOM = 4
_MOST_ZOOMED_CELLS = 400_000


@dataclass(frozen=True)
class Shapes:
    """The `kind` of a pattern, and the `count` of its spots or holes, or in one dimension of its peaks."""

    kind: str
    count: int | None


def classify_shapes(picture: Picture) -> Shapes:
    """Whether a field that is not uniform forms "spots", "holes" or "stripes", or is "mixed"."""
    threshold = _threshold(picture.habitat_values)
    if picture.values.ndim == 1:
        return Shapes("stripes", _count_peaks(picture, threshold))
    values, inside, spacings = _zoomed(picture)
    periodic = [axis.periodic for axis in picture.grid.axes]
    share_in_spots, spots = _round_pieces((values > threshold) & inside, inside, spacings, periodic)
    share_in_holes, holes = _round_pieces((values <= threshold) & inside, inside, spacings, periodic)
    lesser, greater = sorted([share_in_spots, share_in_holes])
    if greater < _HARDLY:
        return Shapes("stripes", None)
    if greater < _MOSTLY or lesser > _MOSTLY:
        return Shapes("mixed", None)
    return Shapes("spots", spots) if share_in_spots > share_in_holes else Shapes("holes", holes)


def _threshold(values: Array) -> float:
    """The level half way between the mean of the values above it and that of the rest (Ridler and Calvard, 1978)."""
    level = float(values.mean())
    for _ in range(_THRESHOLD_ITERATIONS):
        high = values > level
        level = float(values[high].mean() + values[~high].mean()) / 2
    return level


def _count_peaks(picture: Picture, threshold: float) -> int:
    """The number of places along a line at which high ground begins."""
    high = (picture.values > threshold) & picture.inside
    follows_high = np.roll(high, 1)
    if not picture.grid.axes[0].periodic:
        follows_high[0] = False
    return int(np.sum(high & ~follows_high))


def _zoomed(picture: Picture) -> tuple[Array, BoolArray, list[float]]:
    """The values, habitat and spacings on finer cells, since a spot that is three cells wide has no shape."""
    values = spread_outward(picture.values, picture.inside)  # or the cells off the mask would pull on its edge
    zoom = int(np.clip((_MOST_ZOOMED_CELLS / values.size) ** (1 / values.ndim), 1, _MOST_ZOOM))
    inside = np.kron(picture.inside, np.ones([zoom] * values.ndim, bool))
    return zoomed(values, inside.shape, smooth=True), inside, [spacing / zoom for spacing in picture.spacings]


def _round_pieces(
    ground: BoolArray, inside: BoolArray, spacings: list[float], periodic: list[bool]
) -> tuple[float, int]:
    """The share of this ground that lies in round pieces, and their number.

    A periodic axis is continued by half its length each way, so that a piece across its edge is seen whole. Each piece
    then counts by the share of it that lies in the domain itself.
    """
    margins = [cells // 2 if wraps else 0 for cells, wraps in zip(ground.shape, periodic, strict=True)]
    domain = tuple(slice(margin, margin + cells) for margin, cells in zip(margins, ground.shape, strict=True))
    padding = [(margin, margin) for margin in margins]
    ground = np.pad(ground, padding, "wrap")
    inside = np.pad(inside, padding, "wrap")
    labels, count = ndimage.label(ground)
    [habitat_box] = ndimage.find_objects(inside.astype(np.int8))
    spans_habitat = [any(a == b for a, b in zip(box, habitat_box, strict=True)) for box in ndimage.find_objects(labels)]
    if all(spans_habitat):
        return 0.0, 0

    cells = np.bincount(labels.ravel(), minlength=count + 1)[1:]
    cells_in_domain = np.bincount(labels[domain].ravel(), minlength=count + 1)[1:]
    # A wall mirrors a piece, so only the other ground limits the disc that fits.
    depth = ndimage.distance_transform_edt(ground | ~inside, spacings)
    radii = np.zeros(count + 1)
    np.maximum.at(radii, labels[ground], depth[ground])
    largest_balls = math.pi * radii[1:] ** ground.ndim * (1 if ground.ndim == 2 else 4 / 3)
    is_compact = cells * math.prod(spacings) < _ROUND[ground.ndim] * largest_balls
    is_round = is_compact & ~np.array(spans_habitat)
    share = float(cells_in_domain[is_round].sum() / cells_in_domain.sum())
    return share, round(float(np.sum((cells_in_domain / cells)[is_round])))
