"""Spots, stripes or holes: cut the field into high and low ground, and see which falls into round pieces."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mottle.analysis.questions.pattern.picture import Picture

# A piece is round if it is at most this many times the largest disc, or ball, that fits in it.
_ROUND = {2: 2.2, 3: 3.0}
_MOSTLY, _HARDLY = 0.7, 0.3
_MOST_POINTS = 400_000


@dataclass(frozen=True)
class Shapes:
    """`count` is that of the spots or holes, and in one dimension of the peaks."""

    kind: str
    count: int | None


def shapes(picture: Picture) -> Shapes:
    level = _parting_level(picture)
    if picture.values.ndim == 1:
        high = (picture.values > level) & picture.inside
        before = np.append(high[-1] and picture.periodic[0], high[:-1])
        return Shapes("stripes", int(np.sum(high & ~before)))
    values, inside, spacing = _refined(picture)
    (spotted, spots), (holed, holes) = (
        _round_pieces(ground & inside, inside, spacing, picture.periodic)
        for ground in (values > level, values <= level)
    )
    if max(spotted, holed) < _HARDLY:
        return Shapes("stripes", None)
    if max(spotted, holed) < _MOSTLY or min(spotted, holed) > _MOSTLY:
        return Shapes("mixed", None)
    return Shapes("spots", spots) if spotted > holed else Shapes("holes", holes)


def _parting_level(picture: Picture) -> float:
    """Half way between the mean of the high ground and that of the low (Ridler and Calvard's rule)."""
    values = picture.habitat
    level = float(values.mean())
    for _ in range(30):
        high = values > level
        level = float(values[high].mean() + values[~high].mean()) / 2
    return level


def _refined(picture: Picture) -> tuple[Any, Any, list[float]]:
    """On finer cells, since a spot that is three cells wide has no shape."""
    zoom = int(np.clip((_MOST_POINTS / picture.values.size) ** (1 / picture.values.ndim), 1, 4))
    values, inside = picture.values, picture.inside
    if not inside.all():
        values = values[tuple(ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True))]
    if zoom > 1:
        values = ndimage.zoom(values, zoom, order=1, mode="nearest", grid_mode=True)
        inside = np.kron(inside, np.ones([zoom] * inside.ndim, bool))
    return values, inside, [step / zoom for step in picture.spacing]


def _round_pieces(
    ground: NDArray[np.bool_], inside: NDArray[np.bool_], spacing: list[float], periodic: tuple[bool, ...]
) -> tuple[float, int]:
    """The share of this ground that lies in round pieces, and their number."""
    if not ground.any():
        return 0.0, 0
    margins = [cells // 2 if ring else 0 for cells, ring in zip(ground.shape, periodic, strict=True)]
    domain = tuple(slice(margin, margin + cells) for margin, cells in zip(margins, ground.shape, strict=True))
    ground, inside = (np.pad(cells, [(m, m) for m in margins], "wrap") for cells in (ground, inside))
    pieces, count = ndimage.label(ground)
    # A wall mirrors a piece, so only the other ground limits the disc that fits.
    depth = ndimage.distance_transform_edt(ground | ~inside, spacing)
    radii = np.zeros(count + 1)
    np.maximum.at(radii, pieces[ground], depth[ground])
    cells, within = (np.bincount(part.ravel(), minlength=count + 1)[1:] for part in (pieces, pieces[domain]))
    ball = math.pi * radii[1:] ** ground.ndim * (1 if ground.ndim == 2 else 4 / 3)
    [habitat] = ndimage.find_objects(inside.astype(np.int8))
    spanning = [any(a == b for a, b in zip(box, habitat, strict=True)) for box in ndimage.find_objects(pieces)]
    is_round = (cells * math.prod(spacing) < _ROUND[ground.ndim] * ball) & ~np.array(spanning)
    return float(within[is_round].sum() / within.sum()), round(float(np.sum((within / cells)[is_round])))
