"""A kernel as a flat front feels it: summed across the front, and shared out among the cells of a strip."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mottle.discrete.convolution import Convolution
from mottle.discrete.evaluate import evaluate, kernel_weights
from mottle.discrete.inputs import Inputs
from mottle.discrete.kernel import OFFSETS, Kernel
from mottle.language.tree import ONE, number
from mottle.numerics.arrays import Array

_SAMPLES = {1: 20_000, 2: 300, 3: 30}  # to the kernel's radius, by the number of axes
# A steep edge is fed from far out in an exponential tail, beyond where a run cuts it. So the tail is kept for longer,
# as far as a convolution is still summed directly, and so keeps the smallest densities.
_LONGER, _DIRECT_REACH = 2.5, 598


@dataclass(frozen=True)
class Dispersal:
    kernel: Kernel
    offsets: Array
    weights: Array
    radius: float  # at which a run cuts it
    exact: bool  # whether the offsets are those of the strip's own cells

    @classmethod
    def of(cls, kernel: Kernel, inputs: Inputs, axis: int, fine: bool) -> "Dispersal":
        def profile(*offsets: Any) -> Any:
            return evaluate([kernel.profile], inputs, dict(zip(OFFSETS, offsets, strict=False)))[0]

        axes, spacing = len(inputs.shape), [float(step) for step in evaluate(kernel.spacing, inputs)]
        quiet = replace(kernel, continuum=False)  # the model's own cells may be too coarse for it; a strip's are not
        weights = kernel_weights(quiet, inputs)
        radius = max((cells // 2 + 1) * step for cells, step in zip(weights.shape, spacing, strict=True))
        if fine:
            spacing = [radius / _SAMPLES[axes]] * axes
            reach = [round(_SAMPLES[axes] * (_LONGER if other == axis else 1)) for other in range(axes)]
            grid = np.ix_(*(np.arange(-cells, cells + 1) * spacing[0] for cells in reach))
            weights = np.broadcast_to(profile(*grid), [2 * cells + 1 for cells in reach]) * spacing[0] ** axes
            weights = weights / weights.sum() if kernel.scaled else weights
        weights = weights.sum(tuple(other for other in range(axes) if other != axis))
        offsets = (np.arange(len(weights)) - len(weights) // 2) * spacing[axis]
        kept = np.abs(weights) >= 1e-30 * np.abs(weights).max()
        return cls(kernel, offsets[kept], weights[kept], radius, not fine)

    def distance(self, share: float) -> float:
        """That beyond which this share of the weight lies."""
        order = np.argsort(-np.abs(self.offsets))
        beyond = np.cumsum(np.abs(self.weights[order])) / np.abs(self.weights).sum()
        return float(abs(self.offsets[order][np.searchsorted(beyond, share)]))

    @property
    def fat_tailed(self) -> bool:
        """Whether it falls off more slowly than any exponential, which takes twice as far to fall twice the digits."""
        half, near, far = map(self.distance, (0.5, 1e-5, 1e-10))
        return bool(near and far > 3 * near) or bool(half and near > 300 * half)

    def on_strip(self, spacing: float, sign: int, inputs: Inputs) -> Kernel:
        """A kernel whose weights are ready in `inputs`.

        Each weight is split between the two nearest cells, so that even a top-hat's error is of second order.
        """
        near = np.abs(self.offsets) <= max(self.radius, _DIRECT_REACH * spacing)
        places = sign * self.offsets[near] / spacing
        reach = int(np.abs(places).max()) + 1
        below, part = np.divmod((np.rint(places) if self.exact else places) + reach, 1)
        shares = np.append(1 - part, part) * np.tile(self.weights[near], 2)
        weights = np.bincount(np.append(below, below + 1).astype(int), shares, 2 * reach + 1).astype(float)
        label = number(len(inputs.convolutions))  # in place of a profile, which is never read
        kernel = replace(self.kernel, profile=label, spacing=(ONE,), edges=("mirror", "mirror"))
        inputs.convolutions[kernel] = [], Convolution(weights, inputs.shape, kernel.edges, None)
        return kernel
