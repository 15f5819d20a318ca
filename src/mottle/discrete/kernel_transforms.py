"""The Fourier transform of a kernel, at complex wavevectors too. It is infinite where the integral diverges."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mottle.discrete.evaluate import evaluate, kernel_weights
from mottle.discrete.inputs import Inputs
from mottle.discrete.kernel import OFFSETS, Kernel
from mottle.errors import ModelError, warn
from mottle.numerics.arrays import Array

Transform = Callable[[Any], Any]
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MOST_PANELS, _RADIANS = 4000, 1500


def kernel_transform(kernel: Kernel, inputs: Inputs, spacing: Array) -> Transform:
    """The integral of K(x) exp(-i k·x), or on a lattice the sum over the cells."""

    def profile(*offsets: Any) -> Any:
        [values] = evaluate([kernel.profile], inputs, dict(zip(OFFSETS, [*offsets, 0.0, 0.0], strict=False)))
        return values + 0 * offsets[0]

    if not kernel.continuum:
        return _summed(kernel_weights(kernel, inputs), spacing)
    axes, length = len(spacing), float((spacing * inputs.shape).max())
    if axes > 1 and not _is_round(profile, axes, length):
        return _on_finer_cells(kernel, profile, spacing, inputs)
    rays = [_Ray(profile, sign, axes, length) for sign in ((1, -1) if axes == 1 else (1,))]
    total = sum(ray.transform(0j) for ray in rays).real
    if not math.isfinite(total) or (kernel.scaled and total <= 0):
        message = f"the kernel '{kernel.name}' has no finite, positive total in an unbounded medium."
        raise ModelError(f"{message} Make it fall off with distance, or use mean(e) or total(e).", kernel.place)

    def transform(k: Any) -> Any:
        numbers = k[..., 0] + 0j if axes == 1 else np.sqrt((k * k).sum(-1) + 0j)
        distinct, places = np.unique(numbers, return_inverse=True)
        values = np.array([sum(ray.transform(number) for ray in rays) for number in distinct], complex)
        return (values / total if kernel.scaled else values)[places].reshape(np.shape(numbers))

    return transform


class _Ray:
    """Gauss quadrature outwards from 0, on panels that are halved until they pin down every jump and kink."""

    def __init__(self, profile: Callable[..., Any], sign: int, axes: int, length: float) -> None:
        self.profile, self.sign, self.axes = profile, sign, axes
        cuts = np.append(0, length * np.geomspace(1e-9, 1e6, 200))
        starts, widths, done = cuts[:-1], np.diff(cuts), []
        size = np.abs(self._weighted(starts, widths)[1]).sum()
        for depth in range(45):
            whole = self._weighted(starts, widths)[1].sum(1)
            ends = self._polynomial_misfit(starts, widths) * widths  # shows a jump that lies close to an end
            parts = sum(self._weighted(starts + shift, widths / 2)[1].sum(1) for shift in (0, widths / 2))
            rough = (np.abs(whole - parts) + ends > 1e-13 * size) & (depth < 44) & (len(starts) < _MOST_PANELS)
            done.append((starts[~rough], widths[~rough]))
            starts, widths = np.append(starts[rough], (starts + widths / 2)[rough]), np.tile(widths[rough] / 2, 2)
            if not rough.any():
                break
        starts, widths = map(np.concatenate, zip(*done, strict=True))
        masses = np.abs(self._weighted(starts, widths)[1]).sum(1)
        kept = np.flatnonzero(masses > 0)
        kept = kept[np.argsort(starts[kept])]
        self.starts, self.widths, self.log_masses = starts[kept], widths[kept], np.log(masses[kept])
        # A kernel that fades away has a tail, which a growing exponential may outweigh. One that is cut off has none.
        self.fades = bool(len(kept)) and (masses[kept[-1]] < 1e-100 * size or starts[kept[-1]] > 1e5 * length)

    def _density(self, r: Array) -> Array:
        shell = (1, 2 * np.pi * r, 4 * np.pi * r * r)[self.axes - 1]
        return np.asarray(np.nan_to_num(self.profile(self.sign * r) * shell, posinf=0, neginf=0))

    def _weighted(self, starts: Array, widths: Array) -> tuple[Array, Array]:
        r = starts[:, None] + widths[:, None] * (_POINTS + 1) / 2
        return r, self._density(r) * widths[:, None] * _WEIGHTS / 2

    def _polynomial_misfit(self, starts: Array, widths: Array) -> Array:
        """How far the density at a panel's ends is from the polynomial through its Gauss points."""
        basis = np.polynomial.legendre.legvander
        to_ends = basis(np.array([-1.0, 1.0]), 11) @ np.linalg.inv(basis(_POINTS, 11))
        inside = self._density(starts[:, None] + widths[:, None] * (_POINTS + 1) / 2)
        ends = self._density(starts[:, None] + widths[:, None] * np.array([1e-14, 1 - 1e-14]))
        return np.asarray(np.abs(inside @ to_ends.T - ends).sum(1) / 100)

    def transform(self, k: complex) -> complex:
        if not len(self.starts):
            return 0j
        rise = self.sign * k.imag if self.axes == 1 else abs(k.imag)
        sizes = self.log_masses + rise * self.starts + max(rise, 0) * self.widths
        if sizes.max() > 650 or (self.fades and sizes[-1] > sizes.max() - 9):
            return complex(math.inf)
        # After some hundreds of waves their crests and troughs cancel, so the kernel is faded out smoothly there.
        fade = _RADIANS / abs(k.real) if k.real else math.inf
        spans = np.where(sizes > sizes.max() - 40, np.minimum(self.widths, 1.3 * fade - self.starts), 0).clip(0)
        counts = np.ceil(np.minimum(abs(k) * spans / 6, _MOST_PANELS) + 1e-9 * (spans > 0)).astype(int)
        widths = np.repeat(spans / np.maximum(counts, 1), counts)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        r, weights = self._weighted(np.repeat(self.starts, counts) + within * widths, widths)
        with np.errstate(all="ignore"):
            weights = weights * np.exp(-((r / fade) ** 16))
            if self.axes == 1:
                waves = np.exp(-1j * self.sign * k * r - rise * r)
            else:
                from scipy.special import j0, jve

                phase = k * r if k else 1e-300 + r * 0
                if self.axes == 2:
                    waves = jve(0, phase) if k.imag else j0(phase.real)
                else:
                    damped = (np.exp(1j * phase - rise * r) - np.exp(-1j * phase - rise * r)) / (2j * phase)
                    waves = np.where(np.abs(phase) < 1, np.sinc(phase / np.pi) * np.exp(-rise * r), damped)
            return complex((np.sign(weights) * np.exp(np.log(np.abs(weights)) + rise * r) * waves).sum())


def _is_round(profile: Callable[..., Any], axes: int, length: float) -> bool:
    r = length * np.geomspace(1e-6, 10, 997)
    directions = np.random.default_rng(0).normal(size=(axes, 16, 1))
    turned = profile(*(directions / np.linalg.norm(directions, axis=0) * r))
    return bool(np.allclose(turned, profile(r), rtol=1e-9, atol=1e-13 * np.abs(turned).max()))


def _on_finer_cells(kernel: Kernel, profile: Callable[..., Any], spacing: Array, inputs: Inputs) -> Transform:
    """A kernel that differs with direction is summed on a fine grid, which is checked against one half as fine."""
    reach = (np.array(kernel_weights(kernel, inputs).shape) + 1) / 2 * spacing
    sums = []
    for radius in (128, 256) if len(spacing) == 2 else (24, 48):
        step = reach / radius
        weights = profile(*np.ix_(*(np.arange(-radius, radius + 1) * h for h in step))) * step.prod()
        sums.append(_summed(weights / weights.sum() if kernel.scaled else weights, step))
    probes = np.linspace(0, 8, 9)[:, None] / reach
    error = np.abs(sums[0](probes) - sums[1](probes)).max() / np.abs(weights).sum()
    if error > 1e-4:
        warn(f"the kernel '{kernel.name}' is neither round nor smooth, so its transform may be off by {error:.1%}.")
    return lambda k: np.where((np.abs(k.real) * step < np.pi).all(-1), sums[1](k), 0)


def _summed(weights: Array, spacing: Array) -> Transform:
    offsets = [(np.arange(n) - n // 2) * h for n, h in zip(weights.shape, spacing, strict=True)]

    def transform(k: Any) -> Any:
        flat, values = np.reshape(k, (-1, len(offsets))), []
        for chunk in np.array_split(flat, len(flat) // 256 + 1):
            with np.errstate(all="ignore"):
                waves = [np.exp(-1j * np.outer(along, offset)) for along, offset in zip(chunk.T, offsets, strict=True)]
                total = np.tensordot(waves[0], weights, 1)
                for wave in waves[1:]:
                    total = np.einsum("ko,ko...->k...", wave, total)
            values.append(total)
        return np.concatenate(values).reshape(np.shape(k)[:-1])

    return transform
