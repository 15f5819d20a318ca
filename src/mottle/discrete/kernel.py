"""The kernels of `convolve` and `integrate`, sampled into weights on the grid."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mottle.discrete.cell_means import with_cell_means
from mottle.errors import ModelError, Place, warn
from mottle.language.tree import Expr, field, find, node
from mottle.numerics.arrays import Array

OFFSETS = tuple(field(f"#offset {axis}") for axis in range(3))
_NEGLIGIBLE = 1e-12  # a share of the whole weight that may be left out
# With more than this share of its weight in the outer half of its range, a kernel does not fall off.
_NO_DECAY = 0.2
_LONG_TAIL = 1e-4  # with more than this share there, cutting it off draws a warning
_UNRESOLVED = 0.6  # with more than this share at offset 0, a kernel is narrower than the cells
_MOST_POINTS = 2**22


@dataclass(frozen=True)
class Kernel:
    """The weight of a neighbour by its offset. `profile` is in terms of `OFFSETS`, and is `scaled` to sum to 1 or not.

    `edges` says "wrap", "mirror" or "open" for each side, then for the mask.
    """

    name: str
    profile: Expr
    spacing: tuple[Expr, ...]
    scaled: bool
    edges: tuple[str, ...]
    continuum: bool
    place: Place = dataclasses.field(compare=False)

    @cached_property
    def scalars(self) -> list[Expr]:
        """The numbers that the weights depend on."""
        return find([self.profile, *self.spacing], "scalar")

    @cached_property
    def branches(self) -> list[Expr]:
        """Expressions that are constant wherever the profile has no jump."""
        wraps = [node("floor", mod.args[0] / mod.args[1]) for mod in find([self.profile], "mod")]
        return [test for test in (*find([self.profile], "lt", "le", "sign", "floor"), *wraps) if not test.uniform]


# Gives the values of some expressions at offsets, of which there is one array an axis.
Evaluator = Callable[[list[Expr], Sequence[Array]], list[Array]]


def sample(kernel: Kernel, values: Evaluator, spacing: list[float], shape: tuple[int, ...]) -> Array:
    """The weight of each whole offset, with offset 0 in the middle, out to where a negligible share remains.

    It is the profile's value there, which is best for a smooth one. In a continuum, a cell in which the profile jumps
    gets its mean over that cell.
    """

    def profile(*offsets: Array) -> Array:
        return values([kernel.profile], offsets)[0]

    most = max(_MOST_POINTS, math.prod(2 * n + 1 for n in shape))
    reach = max(n * h for n, h in zip(shape, spacing, strict=True))
    while math.prod(2 * reach / h + 3 for h in spacing) > _MOST_POINTS:
        reach *= 0.9
    while True:
        radii = [math.ceil(reach / h) + 1 for h in spacing]
        offsets = np.ix_(*(np.arange(-r, r + 1, dtype=np.float64) * h for r, h in zip(radii, spacing, strict=True)))
        weights = np.broadcast_to(profile(*offsets), [2 * r + 1 for r in radii]) * math.prod(spacing)
        size = np.abs(weights)
        if not np.isfinite(size.sum()):
            hint = "Look for a width of 0, or a division by the distance."
            raise ModelError(f"the kernel '{kernel.name}' is not finite everywhere. {hint}", kernel.place)
        inner = size[tuple(slice(r - r // 2, r + r // 2 + 1) for r in radii)].sum()
        rim = 1 - inner / size.sum() if size.any() else 1.0
        if rim < _NEGLIGIBLE or weights.size * 2 ** len(shape) > most:
            break
        reach *= 2
    if kernel.continuum and kernel.branches:
        near = _holding_weight(size)
        centres = [line.ravel()[part] for line, part in zip(offsets, near, strict=True)]
        means = with_cell_means(
            weights[near] / math.prod(spacing), centres, spacing, profile, lambda *at: values(kernel.branches, at)
        )
        weights[near] = np.where(np.isfinite(means), means * math.prod(spacing), weights[near])
    # With open edges and no scaling, what lies beyond the domain is never used.
    covered = set(kernel.edges) == {"open"} and all(r >= n for r, n in zip(radii, shape, strict=True))
    if size.any() and (kernel.scaled or not covered):
        _check_tail(kernel, rim, reach)
    if kernel.scaled and weights.sum() <= _NEGLIGIBLE * size.sum():
        raise ModelError(
            f"the total weight of '{kernel.name}' on these cells is not positive, so it cannot be an average. "
            "Use integrate, or finer cells.",
            kernel.place,
        )
    weights = _trimmed(kernel, weights, shape)
    return weights / weights.sum() if kernel.scaled else weights


def _holding_weight(size: Array) -> tuple[slice, ...]:
    """The box of offsets whose weight is not negligible, and one more on each side, into which a jump may reach."""
    counts = size > _NEGLIGIBLE * size.max() if size.any() else np.ones(size.shape, bool)
    return tuple(slice(max(int(found.min()) - 1, 0), int(found.max()) + 2) for found in np.nonzero(counts))


def _check_tail(kernel: Kernel, rim: float, reach: float) -> None:
    """Refuse, or warn of, a kernel that has too large a share, `rim`, in the outer half of its `reach`."""
    if rim > _NO_DECAY:
        raise ModelError(
            f"the kernel '{kernel.name}' does not fall off with distance. Make it, or use mean(e) or total(e).",
            kernel.place,
        )
    if rim > _LONG_TAIL:
        warn(
            f"the kernel '{kernel.name}' has a long tail, which is cut at a distance of {reach:.3g}; "
            f"the outer half of that range still holds {rim:.1e} of its weight.",
            kernel.place,
        )


def _trimmed(kernel: Kernel, weights: Array, shape: tuple[int, ...]) -> Array:
    """The weights without their negligible ends. A kernel that is narrower than the cells draws a warning."""
    for axis, cells in enumerate(shape):
        shares = np.abs(weights).sum(tuple(other for other in range(len(shape)) if other != axis))
        radius = len(shares) // 2
        outside = np.cumsum((shares + shares[::-1])[:radius])
        cut = int(np.searchsorted(outside, _NEGLIGIBLE / len(shape) * shares.sum(), "right"))
        weights = weights.take(np.arange(cut, len(shares) - cut), axis)
        if kernel.continuum and cells > 1 and shares[radius] > _UNRESOLVED * shares.sum():
            warn(f"the kernel '{kernel.name}' is narrower than the cells can show. Use more cells.", kernel.place)
    return weights
