"""The wavelength and direction of a pattern."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from mottle.analysis.questions.pattern.picture import Picture
from mottle.numerics.arrays import Array

_PEAK_WIDTH = 0.08  # of the wavenumber: power that lies this close is one peak
_ALIGNED = 0.5
# The strongest tenth of the modes holds a third to a half of the power of white noise, and nearly all of a pattern's.
_CONCENTRATED = 0.55


@dataclass(frozen=True)
class Spectrum:
    """The power in each ring of wavenumbers, as a share of the whole. `broad` is true if no modes stand out."""

    wavenumbers: Array
    power: Array
    peak: float
    broad: bool


def radial_spectrum(picture: Picture) -> Spectrum:
    """In the domain's own modes: waves round a ring, and cosines between walls, which leak no power at the edges."""
    modes = np.where(picture.inside, picture.values - picture.habitat.mean(), 0)
    modes = modes / np.abs(modes).max()
    along = []
    for axis, (cells, step, ring) in enumerate(zip(modes.shape, picture.spacing, picture.periodic, strict=True)):
        modes = fft.fft(modes, axis=axis, norm="ortho") if ring else fft.dct(modes, axis=axis, norm="ortho")
        along.append(2 * np.pi * fft.fftfreq(cells, step) if ring else np.pi * np.arange(cells) / (cells * step))
    sizes = np.sqrt(sum(k**2 for k in np.ix_(*along))).ravel()[1:]
    power = np.abs(modes).ravel()[1:] ** 2
    broad = bool(np.sort(power)[-(len(power) // 10 + 1) :].sum() < _CONCENTRATED * power.sum())
    ring_width = float(sizes.min())
    rings = np.bincount(np.rint(sizes / ring_width).astype(int), power / power.sum()).astype(float)
    peak = ring_width * max(1, int(ndimage.convolve1d(rings, [0.25, 1, 0.25], mode="constant").argmax()))
    # The rings are coarse, so climb to the centre of the power around the fullest.
    # A wave that does not fit between the walls shares its power among the modes on both sides of it.
    width = max(_PEAK_WIDTH * peak, min(2.5 * ring_width, peak / 5))
    near = np.abs(sizes - peak) < 8 * width
    sizes, power = sizes[near], power[near]
    for _ in range(40):
        peak = float(np.average(sizes, weights=power * np.exp(-(((sizes - peak) / width) ** 2) / 2)))
    return Spectrum(ring_width * np.arange(len(rings), dtype=float), rings, peak, broad)


def orientation(picture: Picture) -> float | None:
    """The direction in which stripes run, in degrees from the first axis; None if they share none."""
    inner = ndimage.binary_erosion(picture.inside, border_value=1)
    values = picture.values / np.abs(picture.habitat).max()
    # Scharr's weights, with which a slope on coarse cells leans towards neither the axes nor the diagonals.
    across, up = (
        ndimage.convolve1d(np.gradient(values, step, axis=axis), [3, 10, 3], 1 - axis, mode="nearest")[inner]
        for axis, step in enumerate(picture.spacing)
    )
    doubled = np.sum((across + 1j * up) ** 2)
    if abs(doubled) <= _ALIGNED * np.sum(across**2 + up**2):
        return None
    return round(math.degrees(np.angle(doubled)) / 2 + 90, 1) % 180
