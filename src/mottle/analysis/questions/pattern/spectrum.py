"""The wavelength of a pattern, from its power spectrum, and the direction of its stripes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from mottle.analysis.questions.pattern.picture import Picture
from mottle.numerics.arrays import Array

# The strongest tenth of the modes holds a third to a half of the power of white noise, and nearly all of a pattern's.
_CONCENTRATED = 0.55

_PEAK_WIDTH = 0.08  # of the wavenumber: power that lies this close is one peak
# A wave that does not fit between the walls shares its power among the modes on both sides of it. So a peak is
# also widened to so many rings.
_RINGS_IN_PEAK = 2.5
_WIDTHS_FROM_ZERO = 5  # but it always stays so many of its widths from the wavenumber 0
_PEAK_REACH = 8  # in widths; a mode further off has no weight to speak of
_PEAK_ITERATIONS = 40

_ALIGNED = 0.5  # the least coherence of stripes that share a direction: 1 if all are parallel, and 0 in a labyrinth


@dataclass(frozen=True)
class RadialSpectrum:
    """The power in each ring of wavenumbers, as a share of the whole, and the wavenumber of its `peak`.

    `broad` is true if no modes stand out.
    """

    wavenumbers: Array
    power: Array
    peak: float
    broad: bool


def radial_spectrum(picture: Picture) -> RadialSpectrum:
    """The spectrum of a field that is not uniform, in rings as wide as the least wavenumber that fits."""
    wavenumbers, power = _power_of_modes(picture)
    strongest_tenth = np.sort(power)[-(len(power) // 10 + 1) :]
    broad = bool(strongest_tenth.sum() < _CONCENTRATED * power.sum())
    ring_width = float(wavenumbers.min())
    rings = np.bincount(np.rint(wavenumbers / ring_width).astype(int), power / power.sum()).astype(float)
    fullest = max(1, int(ndimage.convolve1d(rings, [0.25, 1, 0.25], mode="constant").argmax()))
    peak = _centre_of_peak(wavenumbers, power, ring_width * fullest, ring_width)
    return RadialSpectrum(ring_width * np.arange(len(rings), dtype=float), rings, peak, broad)


def stripe_orientation(picture: Picture) -> float | None:
    """The direction in which stripes on a plane run, in degrees from the first axis; None if they share none.

    Each gradient is squared as a complex number, which doubles its angle, so that the two flanks of a stripe add up and
    do not cancel. This is the structure tensor of image analysis.
    """
    interior = ndimage.binary_erosion(picture.inside, border_value=1)
    values = picture.values / np.abs(picture.habitat_values).max()

    def slope(axis: int) -> Array:
        # Scharr's weights, with which a slope on coarse cells leans towards neither the axes nor the diagonals.
        plain = np.gradient(values, picture.spacings[axis], axis=axis)
        return np.asarray(ndimage.convolve1d(plain, [3, 10, 3], 1 - axis, mode="nearest")[interior])

    across, up = slope(0), slope(1)
    doubled = np.sum((across + 1j * up) ** 2)
    if abs(doubled) <= _ALIGNED * np.sum(across**2 + up**2):
        return None
    return round(math.degrees(np.angle(doubled)) / 2 + 90, 1) % 180


def _power_of_modes(picture: Picture) -> tuple[Array, Array]:
    """The size of the wavevector of every mode but the uniform one, and its power.

    These are the domain's own modes, which leak no power at the edges: waves round a ring, and cosines between walls.
    """
    modes = np.where(picture.inside, picture.values - picture.habitat_values.mean(), 0)
    modes = modes / np.abs(modes).max()
    components = []
    for n, axis in enumerate(picture.grid.axes):
        if axis.periodic:
            modes = fft.fft(modes, axis=n, norm="ortho")
            components.append(2 * np.pi * fft.fftfreq(axis.cells, axis.spacing))
        else:
            modes = fft.dct(modes, axis=n, norm="ortho")
            components.append(np.pi * np.arange(axis.cells) / axis.length)
    wavenumbers = np.sqrt(sum(k**2 for k in np.ix_(*components)))
    return wavenumbers.ravel()[1:], np.abs(modes).ravel()[1:] ** 2


def _centre_of_peak(wavenumbers: Array, power: Array, start: float, ring_width: float) -> float:
    """The wavenumber of the peak near `start`, more finely than the rings give it, by mean shift with a Gaussian."""
    width = max(_PEAK_WIDTH * start, min(_RINGS_IN_PEAK * ring_width, start / _WIDTHS_FROM_ZERO))
    near = np.abs(wavenumbers - start) < _PEAK_REACH * width
    wavenumbers = wavenumbers[near]
    power = power[near]
    peak = start
    for _ in range(_PEAK_ITERATIONS):
        peak = float(np.average(wavenumbers, weights=power * np.exp(-(((wavenumbers - peak) / width) ** 2) / 2)))
    return peak
