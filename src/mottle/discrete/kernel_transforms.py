"""The Fourier transform of a kernel, at complex wavevectors too. It is infinite where the integral diverges.

There are three ways to find it:

- On a lattice it is a finite sum over the kernel's weights.
- In a continuum, on a line or for a round kernel, it is an integral over the distance, by adaptive Gauss quadrature.
  In a plane that is a Hankel transform.
- Any other kernel in a continuum is summed on a fine grid.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from mottle.discrete.evaluate import evaluate, kernel_weights
from mottle.discrete.inputs import Inputs
from mottle.discrete.kernel import OFFSETS, Kernel
from mottle.errors import ModelError, warn
from mottle.numerics.arrays import Array, ComplexArray, InexactArray

Transform = Callable[[InexactArray], ComplexArray]  # of wavevectors, whose last axis holds their components
Profile = Callable[..., Array]  # a kernel's value at offsets, of which there is an array for each axis

_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(12)

# The panels of the quadrature.
_NEAREST = 1e-9  # where the first one ends, in lengths of the domain
_FURTHEST = 1e6  # and where the last one does
_FIRST_PANELS = 200
_PANEL_TOLERANCE = 1e-13  # of the kernel's whole weight
_MOST_HALVINGS = 44
_MOST_PANELS = 4000  # that are halved at once, or that one panel is cut into to follow a wave
_RADIANS_PER_PANEL = 6  # about one wave for the 12 points
_UNDERFLOWING = 1e-100  # a kernel whose last panel holds less than this share has faded away, and was not cut off

# These three are natural logarithms of the most that a point of a panel adds to the integral.
_OVERFLOW = 650  # near the largest float
_CONVERGED = 9  # the last panel of a tail must lie so far below the largest, or the integral is taken to diverge
_NEGLIGIBLE = 40  # a panel so far below the largest is lost in rounding

# After some hundreds of waves their crests and troughs cancel, so a smooth window ends the integral there.
_WINDOW_RADIANS = 1500
_WINDOW_END = 1.3  # in radii of the window, beyond which it is below 1e-28

_ROUND = 1e-9  # a kernel whose values in all directions agree to this share is round
_ROUND_FLOOR = 1e-13  # of its largest value: smaller differences are not held against a round kernel
_MOST_GRID_ERROR = 1e-4  # of the whole weight; a larger error of a sum on a fine grid is worth a warning
_CHUNK = 256  # the wavevectors that are summed at once, which bounds the memory


def kernel_transform(kernel: Kernel, inputs: Inputs, spacing: Array) -> Transform:
    """The integral of K(x) exp(-i k·x) as a function of k, or on a lattice the sum over the cells."""

    def profile(*offsets: Array) -> Array:
        """The kernel at these offsets. Those that are not given are 0."""
        given = dict(zip(OFFSETS, [*offsets, 0.0, 0.0], strict=False))
        [values] = evaluate([kernel.profile], inputs, given)
        return np.asarray(values + 0 * offsets[0])  # in the shape of the offsets, even if it is constant

    if not kernel.continuum:
        return _transform_by_sum(kernel_weights(kernel, inputs), spacing)
    axes = len(spacing)
    length = float((spacing * inputs.shape).max())
    if axes == 1 or _is_round(profile, axes, length):
        return _transform_by_quadrature(kernel, profile, axes, length)
    return _transform_on_fine_grid(kernel, profile, spacing, inputs)


def _transform_by_quadrature(kernel: Kernel, profile: Profile, axes: int, length: float) -> Transform:
    """The transform of a kernel on a line, where each side has its own integral, or of a round one."""
    signs = (1, -1) if axes == 1 else (1,)
    sides = [_RadialQuadrature(profile, sign, axes, length) for sign in signs]
    total = sum(side.transform(0j) for side in sides).real
    if not math.isfinite(total) or (kernel.scaled and total <= 0):
        message = f"the kernel '{kernel.name}' has no finite, positive total in an unbounded medium."
        raise ModelError(f"{message} Make it fall off with distance, or use mean(e) or total(e).", kernel.place)

    def transform(k: InexactArray) -> ComplexArray:
        wavenumbers = k[..., 0] + 0j if axes == 1 else np.sqrt((k * k).sum(-1) + 0j)
        distinct, places = np.unique(wavenumbers, return_inverse=True)
        values = np.array([sum(side.transform(number) for side in sides) for number in distinct], complex)
        if kernel.scaled:
            values = values / total
        return values[places].reshape(np.shape(wavenumbers))

    return transform


class _RadialQuadrature:
    """Integrates a kernel times a wave from distance 0 outwards, by Gauss's rule on panels.

    On a line it covers the side that `sign` names. With more axes it covers all directions of a round kernel.
    `length` is that of the domain, and only sets the range of distances that is searched.
    """

    def __init__(self, profile: Profile, sign: int, axes: int, length: float) -> None:
        self._profile = profile
        self._sign = sign
        self._axes = axes
        cuts = np.append(0, length * np.geomspace(_NEAREST, _FURTHEST, _FIRST_PANELS))
        whole_weight = np.abs(self._terms(cuts[:-1], np.diff(cuts))).sum()
        starts, widths = self._refined(cuts[:-1], np.diff(cuts), _PANEL_TOLERANCE * whole_weight)

        masses = np.abs(self._terms(starts, widths)).sum(1)
        kept = np.flatnonzero(masses > 0)
        kept = kept[np.argsort(starts[kept])]
        self._starts = starts[kept]
        self._widths = widths[kept]
        self._distances = _points(self._starts, self._widths)
        with np.errstate(divide="ignore"):
            self._log_terms = np.log(np.abs(self._terms(self._starts, self._widths)))
        # A kernel that fades away has a tail, which a growing exponential may outweigh. One that is cut off has none.
        self._has_tail = False
        if len(kept):
            last = kept[-1]
            self._has_tail = masses[last] < _UNDERFLOWING * whole_weight or starts[last] > _FURTHEST / 10 * length

    def transform(self, k: complex) -> complex:
        """The integral at one wavenumber. It is inf if the wave grows with distance faster than the kernel falls."""
        if not len(self._starts):
            return 0j
        growth = self._sign * k.imag if self._axes == 1 else abs(k.imag)  # the wave's size is exp(growth * r)
        log_sizes = (self._log_terms + growth * self._distances).max(1)  # of each panel
        largest = log_sizes.max()
        if largest > _OVERFLOW or (self._has_tail and log_sizes[-1] > largest - _CONVERGED):
            return complex(math.inf)

        window = _WINDOW_RADIANS / abs(k.real) if k.real else math.inf
        within_window = np.minimum(self._widths, _WINDOW_END * window - self._starts)
        spans = np.where(log_sizes > largest - _NEGLIGIBLE, within_window, 0).clip(0)
        starts, widths = _cut_to_follow_wave(self._starts, spans, abs(k))
        r = _points(starts, widths)
        terms = self._terms(starts, widths)
        with np.errstate(all="ignore"):
            terms = terms * np.exp(-((r / window) ** 16))
            # The wave's growth joins the terms by logarithms, since alone it could overflow.
            grown = np.sign(terms) * np.exp(np.log(np.abs(terms)) + growth * r)
            return complex((grown * self._bounded_wave(k, r, growth)).sum())

    def _bounded_wave(self, k: complex, r: Array, growth: float) -> InexactArray:
        """The mean of exp(-i k·x) over the directions at each distance, divided by exp(growth * r)."""
        if self._axes == 1:
            return np.asarray(np.exp(-1j * self._sign * k * r - growth * r))
        phase = k * r if k else np.full(r.shape, 1e-300)
        if self._axes == 2:
            from scipy.special import j0, jve  # slow to import

            return np.asarray(jve(0, phase) if k.imag else j0(phase.real))
        # sin(phase) / phase, in a form that does not cancel near 0 and one that does not overflow far out.
        near = np.sinc(phase / np.pi) * np.exp(-growth * r)
        far = (np.exp(1j * phase - growth * r) - np.exp(-1j * phase - growth * r)) / (2j * phase)
        return np.where(np.abs(phase) < 1, near, far)

    def _refined(self, starts: Array, widths: Array, tolerance: float) -> tuple[Array, Array]:
        """The panels after halving each until its error is within the tolerance, which pins down jumps and kinks."""
        done_starts, done_widths = [], []
        for _ in range(_MOST_HALVINGS):
            if not 0 < len(starts) < _MOST_PANELS:
                break
            rough = self._errors(starts, widths) > tolerance
            done_starts.append(starts[~rough])
            done_widths.append(widths[~rough])
            halves = widths[rough] / 2
            starts = np.append(starts[rough], starts[rough] + halves)
            widths = np.tile(halves, 2)
        return np.concatenate([*done_starts, starts]), np.concatenate([*done_widths, widths])

    def _errors(self, starts: Array, widths: Array) -> Array:
        """An estimate of each panel's error, from the change on halving it and from the misfit at its ends."""
        whole = self._terms(starts, widths).sum(1)
        halves = self._terms(starts, widths / 2).sum(1) + self._terms(starts + widths / 2, widths / 2).sum(1)
        return np.asarray(np.abs(whole - halves) + self._misfit_at_ends(starts, widths) * widths)

    def _misfit_at_ends(self, starts: Array, widths: Array) -> Array:
        """The error for each unit of width from a jump that lies between a panel's end and its outermost point.

        Halving does not show such a jump, but the polynomial through the points then misses the density at the end.
        """
        degree = len(_GAUSS_POINTS) - 1
        to_series = np.linalg.inv(legendre.legvander(_GAUSS_POINTS, degree))
        to_ends = legendre.legvander(np.array([-1.0, 1.0]), degree) @ to_series
        extrapolated = self._density(_points(starts, widths)) @ to_ends.T
        actual = self._density(starts[:, None] + widths[:, None] * np.array([1e-14, 1 - 1e-14]))
        return np.asarray(np.abs(extrapolated - actual).sum(1) / 100)  # that gap is about a hundredth of the panel

    def _terms(self, starts: Array, widths: Array) -> Array:
        """The terms of Gauss's rule for the density, with a row for each panel."""
        return np.asarray(self._density(_points(starts, widths)) * widths[:, None] * _GAUSS_WEIGHTS / 2)

    def _density(self, r: Array) -> Array:
        """The kernel's weight for each unit of distance: its value times the size of the circle or sphere there."""
        values = self._profile(self._sign * r)
        if self._axes == 2:
            values = values * (2 * np.pi * r)
        elif self._axes == 3:
            values = values * (4 * np.pi * r * r)
        return np.nan_to_num(values, posinf=0, neginf=0)


def _points(starts: Array, widths: Array) -> Array:
    """The Gauss points, with a row for each panel."""
    return np.asarray(starts[:, None] + widths[:, None] * (_GAUSS_POINTS + 1) / 2)


def _cut_to_follow_wave(starts: Array, widths: Array, wavenumber: float) -> tuple[Array, Array]:
    """The panels, each cut into equal pieces that are short enough for a wave. Those of no width are dropped."""
    needed = np.minimum(wavenumber * widths / _RADIANS_PER_PANEL, _MOST_PANELS)
    counts = np.where(widths > 0, np.ceil(needed + 1e-9), 0).astype(int)  # at least one, even with no wave
    piece_widths = np.repeat(widths / np.maximum(counts, 1), counts)
    place_in_panel = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(starts, counts) + place_in_panel * piece_widths, piece_widths


def _is_round(profile: Profile, axes: int, length: float) -> bool:
    """Whether a kernel depends only on the distance, as far as some random directions show."""
    r = length * np.geomspace(1e-6, 10, 997)
    directions = np.random.default_rng(0).normal(size=(axes, 16, 1))
    turned = profile(*(directions / np.linalg.norm(directions, axis=0) * r))
    return bool(np.allclose(turned, profile(r), rtol=_ROUND, atol=_ROUND_FLOOR * np.abs(turned).max()))


def _transform_on_fine_grid(kernel: Kernel, profile: Profile, spacing: Array, inputs: Inputs) -> Transform:
    """The transform of a kernel that differs with direction, as a sum on a fine grid.

    It is checked against a grid half as fine. It is 0 for waves that are too short for the grid.
    """
    reach = (np.array(kernel_weights(kernel, inputs).shape) + 1) / 2 * spacing

    def sampled(radius: int) -> tuple[Array, Array]:
        """The weights on a grid with this many points to each side of the centre, and the steps of that grid."""
        steps = reach / radius
        offsets = np.ix_(*(np.arange(-radius, radius + 1) * step for step in steps))
        return profile(*offsets) * steps.prod(), steps

    def summed(weights: Array, steps: Array) -> Transform:
        return _transform_by_sum(weights / weights.sum() if kernel.scaled else weights, steps)

    radius = 256 if len(spacing) == 2 else 48
    weights, steps = sampled(radius)
    fine = summed(weights, steps)
    coarse = summed(*sampled(radius // 2))
    probes = np.linspace(0, 8, 9)[:, None] / reach
    error = np.abs(coarse(probes) - fine(probes)).max() / np.abs(weights).sum()
    if error > _MOST_GRID_ERROR:
        warn(f"the kernel '{kernel.name}' is neither round nor smooth, so its transform may be off by {error:.1%}.")
    return lambda k: np.where((np.abs(k.real) * steps < np.pi).all(-1), fine(k), 0)


def _transform_by_sum(weights: Array, spacing: Array) -> Transform:
    """The transform of weights on a grid, with offset 0 in the middle. The sum is taken one axis at a time."""
    offsets = [(np.arange(count) - count // 2) * step for count, step in zip(weights.shape, spacing, strict=True)]

    def transform(k: InexactArray) -> ComplexArray:
        """The sum of each weight times exp(-i k·x) at its offset."""
        wavevectors = np.reshape(k, (-1, len(offsets)))
        values = []
        for chunk in np.array_split(wavevectors, len(wavevectors) // _CHUNK + 1):
            with np.errstate(all="ignore"):
                waves = [np.exp(-1j * np.outer(along, offset)) for along, offset in zip(chunk.T, offsets, strict=True)]
                total = np.tensordot(waves[0], weights, 1)
                for wave in waves[1:]:
                    total = np.einsum("ko,ko...->k...", wave, total)
            values.append(total)
        return np.concatenate(values, dtype=complex).reshape(np.shape(k)[:-1])

    return transform
