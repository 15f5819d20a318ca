"""The fastest wave of a dispersion relation, over all wavelengths and directions, and the bands that grow.

The relation is sampled along rays from k = 0. The highest local maxima are then refined by a pattern search, which
needs no derivative and so is not upset where two branches of eigenvalues cross.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import DispersionRelation
from mottle.numerics.arrays import Array, BoolArray, ComplexArray, InexactArray
from mottle.numerics.roots import bisect
from mottle.numerics.spectrum import growth_signs

_SAMPLES_PER_DECADE = 40
_COSTLY_SAMPLES_PER_DECADE = 10  # beyond the scales of the domain, if each sample is costly
_REACH = 1e6  # the factor by which the samples go beyond the scales of the domain
_COSTLY_REACH = 1e2
_MOST_STIFFNESS = 1e8  # where rates differ by a larger factor, the fastest decay drowns the others in rounding
_GAP_ALLOWANCE = 1.3  # a band may end this factor beyond its last sample

_SYMMETRY_PROBES = 12
_SYMMETRY_TOLERANCE = 1e-9  # relative, of each entry of the matrices
# The rounding that a wave adds to its state's own error, as a share of its largest eigenvalue. That is huge for short
# waves, so a wider margin would hide true growth among them.
_WAVE_ROUNDING = 1e-14
_LEAST_RISE = 1e-13  # relative; a smaller rise from one sample to the next is rounding, and no maximum

_MAXIMA_REFINED = 6
_MOST_MOVES = 300
_WAVEVECTOR_TOLERANCE = 1e-8  # relative; a maximum can be placed only to about the square root of round-off
_LEVEL_WITH_PEAK = 1e-6  # the shortest waves count as the fastest if their rate is within this share of the peak's
_STILL_RISING = 1.01  # a rate that gains this factor over the last decade of wavenumbers has no bound

_BAND_HALVINGS = 36
_REACHES_ZERO = 1e-4  # of the least wavenumber that matters; if a band starts below it, only rounding hid the rest


@dataclass(frozen=True)
class Wave:
    """One wave and its leading eigenvalue. It `grows` if its rate is more than its error could explain."""

    wavenumber: float
    direction: Array  # a unit vector
    eigenvalue: complex
    growth_rate: float
    grows: bool

    @property
    def wavelength(self) -> float:
        return math.tau / self.wavenumber if self.wavenumber else math.inf


class _Ray(NamedTuple):
    """The samples along one direction, with a row of eigenvalues for each wavenumber."""

    wavenumbers: Array
    eigenvalues: ComplexArray


class _LocalMaximum(NamedTuple):
    """A sample at which one branch of the relation is higher than at its neighbours along a ray."""

    rate: float
    branch: int  # the rank of the eigenvalue
    wavevector: Array
    gap: float  # to the sample before it


class DispersionScan:
    """A search of one dispersion relation. `rate_error` is the error in its rates that comes from the state."""

    def __init__(self, relation: DispersionRelation, rate_error: float) -> None:
        self.relation = relation
        self.rate_error = rate_error
        kinetics = relation.kinetics
        space = kinetics.model.space
        self.axes = max(space.axes, 1)
        # The scales of wavenumber: one over the size of a cell, and one over that of the domain.
        if space.network:
            self.cell_wavenumber = math.sqrt(np.abs(kinetics.inputs.matrices["laplacian"].weights).max() or 1.0)
            self.domain_wavenumber = self.cell_wavenumber
        else:
            self.cell_wavenumber = 1 / kinetics.spacing.min()
            self.domain_wavenumber = 1 / (kinetics.spacing * space.shape).max()
        # Equations that speak of cells have no wave shorter than two of them. This is the limit of k along each axis.
        on_cells = space.kind == "lattice" or "shift" in kinetics.operators_used
        self.nyquist = np.pi / kinetics.spacing if on_cells else None
        # Whether each sample needs characteristic roots, or the transform of a kernel.
        self.costly = bool(kinetics.system.delays or kinetics.operators_used & {"convolve", "integrate"})
        self._rays: dict[bytes, _Ray] = {}  # by direction

    @cached_property
    def isotropic(self) -> bool:
        """Whether only the length of a wavevector matters."""
        return self.nyquist is None and self._is_symmetry(lambda k: self.relation.along(np.linalg.norm(k, axis=-1)))

    @cached_property
    def mirrored(self) -> bool:
        """Whether a wave and its mirror image behave alike, as they do without drift."""
        reflections = 1 - 2 * np.eye(self.axes)
        return all(self._is_symmetry(partial(np.multiply, signs)) for signs in reflections)

    def wavenumbers(self, direction: Array) -> Array:
        """The wavenumbers to sample along one direction. They lie close at the scales of the domain and its cells."""
        if self.nyquist is not None:
            highest = 1 / (np.abs(direction) / self.nyquist).max()
            return float(highest) * np.append(np.geomspace(1e-5, 0.03, 30), np.linspace(0.035, 1, 194))
        low = self.domain_wavenumber
        high = 10 * self.cell_wavenumber
        reach = _COSTLY_REACH if self.costly else _REACH
        outer_density = _COSTLY_SAMPLES_PER_DECADE if self.costly else _SAMPLES_PER_DECADE
        below = _log_spaced(low / reach / 10, low, outer_density)
        within = _log_spaced(low, high, _SAMPLES_PER_DECADE)
        above = _log_spaced(high, high * reach, outer_density)
        k = np.concatenate([below, within, above])
        return np.asarray(k[self._is_well_conditioned(np.outer(k, direction)) | (k < low)])

    def growth(self, k: InexactArray) -> tuple[Array, BoolArray]:
        """The rate of each wave, and whether it clearly grows."""
        return self._growth_of(self.relation.eigenvalues(k))

    def wave(self, wavevector: InexactArray) -> Wave:
        """The wave with this wavevector."""
        eigenvalues = self.relation.eigenvalues(wavevector)
        rate, grows = self._growth_of(eigenvalues)
        length = float(np.linalg.norm(wavevector))
        direction = wavevector.real / length if length and self.axes > 1 else np.eye(self.axes)[0]
        return Wave(length, direction, complex(eigenvalues[0]), float(rate), bool(grows))

    @cached_property
    def fastest(self) -> Wave:
        """The fastest wave. Its wavenumber is 0 if the longest waves are the fastest, and inf if the shortest are."""
        peak = self._highest_peak()
        if self.nyquist is not None:
            return peak
        ends = [self.wave(self._ray(direction).wavenumbers[-1] * direction) for direction in self._directions]
        shortest = max(ends, key=lambda wave: wave.growth_rate)
        falls_short = shortest.growth_rate < peak.growth_rate - _LEVEL_WITH_PEAK * abs(peak.growth_rate)
        if falls_short or (peak.grows and not shortest.grows):
            return peak
        if shortest.grows:
            longer = self.wave(shortest.wavenumber / 10 * shortest.direction)
            if shortest.growth_rate > _STILL_RISING * longer.growth_rate:
                return replace(shortest, wavenumber=math.inf, growth_rate=math.inf)
        return replace(shortest, wavenumber=math.inf)

    def highest_growing(self) -> float:
        """A wavenumber above which nothing grows, in any direction; inf if there is none."""
        highest = self.fastest.wavenumber
        for direction in self._directions:
            k, eigenvalues = self._ray(direction)
            _, growing = self._growth_of(eigenvalues)
            highest = max(highest, math.inf if growing[-1] else k[growing].max(initial=0))
        return float(_GAP_ALLOWANCE * highest)

    def bands(self, wave: Wave) -> list[list[float]]:
        """The ranges of wavenumber that grow, as [low, high], in the direction of a wave."""
        k, eigenvalues = self._ray(wave.direction)
        _, growing = self._growth_of(eigenvalues)
        if k[0] < wave.wavenumber < k[-1]:  # a narrow band may hold no other sample
            place = np.searchsorted(k, wave.wavenumber)
            k, growing = np.insert(k, place, wave.wavenumber), np.insert(growing, place, wave.grows)
        changes = np.flatnonzero(np.diff(growing))

        def is_before_change(middles: Array) -> BoolArray:
            _, grows = self.growth(np.outer(middles, wave.direction))
            return np.asarray(grows == growing[changes])

        edges = []
        if growing[0]:
            edges.append(0.0)
        if len(changes):
            before, _ = bisect(is_before_change, k[changes], k[changes + 1], _BAND_HALVINGS)
            edges += before.tolist()
        if growing[-1]:
            edges.append(math.inf if self.nyquist is None else float(k[-1]))
        if edges and edges[0] < _REACHES_ZERO * min(self.domain_wavenumber, wave.wavenumber):
            edges[0] = 0.0
        return [edges[n : n + 2] for n in range(0, len(edges), 2)]

    def _ray(self, direction: Array) -> _Ray:
        """The samples along a direction, which are taken once."""
        key = direction.tobytes()
        if key not in self._rays:
            k = self.wavenumbers(direction)
            self._rays[key] = _Ray(k, self.relation.eigenvalues(np.outer(k, direction)))
        return self._rays[key]

    def _growth_of(self, eigenvalues: ComplexArray) -> tuple[Array, BoolArray]:
        rates = self.relation.rate(eigenvalues[..., 0])
        sizes = 1 if self.relation.discrete else np.abs(np.where(np.isfinite(eigenvalues), eigenvalues, 0)).max(-1)
        return rates, growth_signs(rates, self.rate_error + _WAVE_ROUNDING * sizes) > 0

    def _is_symmetry(self, transform: Callable[[Array], InexactArray]) -> bool:
        """Whether a transformation of the wavevector leaves the matrices as they were, at random ones of all scales."""
        scales = np.geomspace(self.domain_wavenumber, self.cell_wavenumber, _SYMMETRY_PROBES)
        k = np.random.default_rng(0).normal(size=(_SYMMETRY_PROBES, self.axes)) * scales[:, None]
        before = self.relation.matrices(k)
        after = self.relation.matrices(transform(k))
        return all(np.allclose(before[lag], after.get(lag, 0), rtol=_SYMMETRY_TOLERANCE, atol=0) for lag in before)

    def _is_well_conditioned(self, k: Array) -> BoolArray:
        """For each wavevector, whether the slow eigenvalues can still be computed beside the fast ones."""
        if len(self.relation.names) == 1:
            return np.ones(len(k), bool)
        uniform = sum(np.abs(matrix) for matrix in self.relation.balanced_matrices().values())
        reaction_rate = np.abs(np.linalg.eigvals(uniform)).max()
        own_rates = np.abs(np.diagonal(self.relation.matrices(k)[0.0], axis1=1, axis2=2))
        slowest = np.maximum(own_rates.min(1), reaction_rate)
        return np.asarray((own_rates.max(1) < _MOST_STIFFNESS * slowest) | (reaction_rate == 0))

    @cached_property
    def _directions(self) -> Array:
        """Unit vectors for the rays, x first. They point at the nearby points of a grid, in one half of the space."""
        if self.axes == 1 or self.isotropic:
            return np.eye(self.axes)[:1]
        reach = range(-4, 5) if self.axes == 2 else range(-2, 3)
        origin = (0,) * self.axes
        points = [point for point in product(reach, repeat=self.axes) if math.gcd(*point) == 1 and point > origin]
        vectors = np.array(sorted(points, key=lambda point: (np.abs(point).sum(), point[::-1])), float)
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

    def _highest_peak(self) -> Wave:
        """The highest local maximum of the relation, or the wave with k = 0 if none is clearly higher."""
        by_ray = [self._local_maxima(direction) for direction in self._directions]
        highest = sorted(chain(*by_ray), key=lambda maximum: -maximum.rate)[:_MAXIMA_REFINED]
        if len(by_ray) == 1:
            refined = self._refined(highest, free_axes=1)
        else:
            # The best along x comes first, and so wins a tie: on a lattice a whole ring of waves may be level.
            refined = self._refined(by_ray[0][:1], free_axes=1) + self._refined(highest, free_axes=self.axes)
        best = self.wave(np.zeros(self.axes))
        for wave in map(self.wave, refined):
            if wave.growth_rate > best.growth_rate + self.rate_error:
                best = wave
        return best

    def _local_maxima(self, direction: Array) -> list[_LocalMaximum]:
        """The local maxima among the samples along one direction, the highest first.

        Every branch is followed, since a flat one on top could hide a narrow peak in the next.
        """
        k, eigenvalues = self._ray(direction)
        rates = self.relation.rate(eigenvalues).clip(-1e300)
        # The last sample can be a maximum only if no shorter wave exists.
        beyond = np.full(rates.shape[1], np.inf if self.nyquist is None else -np.inf)
        before, here, after = rates[:-1], rates[1:], np.vstack([rates[2:], beyond])
        is_maximum = (here > before + _LEAST_RISE * np.abs(here)) & (here >= after)
        maxima = [
            _LocalMaximum(here[n, branch], branch, k[n + 1] * direction, k[n + 1] - k[n])
            for n, branch in np.argwhere(is_maximum)
        ]
        return sorted(maxima, key=lambda maximum: -maximum.rate)

    def _refined(self, maxima: list[_LocalMaximum], free_axes: int) -> list[Array]:
        """The wavevector at the top of each maximum, by a pattern search in its first `free_axes` components.

        Each move goes to the best of the neighbours. If none is better, they are drawn in. All search side by side.
        """
        if not maxima:
            return []
        moves = np.zeros((3**free_axes, self.axes))
        moves[:, :free_axes] = list(product((0, -1, 1), repeat=free_axes))  # the first stays in place
        _, branches, wavevectors, steps = map(np.array, zip(*maxima, strict=True))
        for _ in range(_MOST_MOVES):
            going = np.flatnonzero(steps >= _WAVEVECTOR_TOLERANCE * np.linalg.norm(wavevectors, axis=1))
            if not len(going):
                break
            trials = wavevectors[going, None] + steps[going, None, None] * moves  # by maximum, move and axis
            if self.nyquist is not None:
                trials = trials.clip(-self.nyquist, self.nyquist)
            if free_axes == 1:
                trials = np.abs(trials)  # k and -k are one wave
            rates = self.relation.rate(self.relation.eigenvalues(trials))
            each = np.arange(len(going))
            best = rates[each, :, branches[going].clip(max=rates.shape[2] - 1)].argmax(1)
            wavevectors[going] = trials[each, best]
            steps[going[best == 0]] /= 3
        return list(wavevectors)


def _log_spaced(low: float, high: float, per_decade: int) -> Array:
    return np.geomspace(low, high, int(per_decade * math.log10(high / low)), endpoint=False)
