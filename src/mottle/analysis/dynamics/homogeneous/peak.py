"""The fastest wave of a dispersion relation, over all wavelengths and directions, and the band around it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import Dispersion
from mottle.numerics.arrays import Array

_PEAKS_REFINED = 6


@dataclass(frozen=True)
class Peak:
    """The wavenumber is 0 if the longest waves are the fastest, and inf if the shortest are."""

    wavenumber: float
    direction: Array
    eigenvalue: complex
    growth_rate: float
    grows: bool


class Survey:
    """A scan of one dispersion relation. `rounding` is the least rate that counts as growth."""

    def __init__(self, relation: Dispersion, rounding: float) -> None:
        self.relation, self.rounding = relation, rounding
        kinetics = relation.linear.kinetics
        space, spacing = kinetics.model.space, kinetics.medium.spacing
        self.axes = max(space.axes, 1)
        if space.network:
            links = kinetics.inputs.matrices["laplacian"]
            self.finest = self.longest = math.sqrt(np.abs(links.weights).max() or 1.0)
        else:
            self.finest, self.longest = 1 / spacing.min(), 1 / (spacing * space.shape).max()
        # Cells hold no wave shorter than two of them.
        self.zone = np.pi / spacing if space.kind == "lattice" or "shift" in kinetics.medium.calls else None
        self.costly = bool(kinetics.system.delays or kinetics.medium.calls & {"convolve", "integrate"})

    @cached_property
    def isotropic(self) -> bool:
        """Whether only the length of a wavevector matters."""
        return self.zone is None and self._unchanged(lambda k: self.relation.along(np.linalg.norm(k, axis=-1)))

    @cached_property
    def mirrored(self) -> bool:
        """Whether a wave and its mirror image behave alike, as they do without drift."""
        return all(self._unchanged(lambda k, flip=flip: k * flip) for flip in 1 - 2 * np.eye(self.axes))

    def _unchanged(self, change: Any) -> bool:
        k = np.random.default_rng(0).normal(size=(12, self.axes)) * np.geomspace(self.longest, self.finest, 12)[:, None]
        before, after = self.relation.matrices(k), self.relation.matrices(change(k))
        return all(np.allclose(matrix, after.get(lag, 0), rtol=1e-9, atol=0) for lag, matrix in before.items())

    def wavenumbers(self, direction: Array) -> Array:
        """Where to look along one direction: closely at the scales of the domain, and more thinly far beyond."""
        if self.zone is not None:
            edge = 1 / (np.abs(direction) / self.zone).max()
            return float(edge) * np.append(np.geomspace(1e-5, 0.03, 30), np.linspace(0.035, 1, 194))
        low, high, (beyond, density) = self.longest, 10 * self.finest, (1e2, 10) if self.costly else (1e6, 40)
        stretches = [(low / beyond / 10, low, density), (low, high, 40), (high, high * beyond, density)]
        k = np.concatenate([np.geomspace(a, b, int(n * math.log10(b / a)), endpoint=False) for a, b, n in stretches])
        # Far out, the fastest decay would drown the other eigenvalues in rounding.
        rest = np.abs(np.linalg.eigvals(sum(map(np.abs, self.relation.matrices().values())))).max()
        own = np.abs(np.diagonal(self.relation.matrices(np.outer(k, direction))[0.0], 0, 1, 2))
        return np.asarray(k[(own.max(1) < 1e8 * np.maximum(own.min(1), rest)) | (k < low) | (rest == 0)])

    def growth(self, k: Any) -> tuple[Any, Any]:
        """The rate of each wave, and whether that is more than rounding could explain."""
        eigenvalues = self.relation.eigenvalues(k)
        rates = self.relation.rate(eigenvalues[..., 0])
        sizes = np.abs(np.where(np.isfinite(eigenvalues), eigenvalues, 0)).max(-1)
        return rates, rates > self.rounding + 1e-14 * (1 if self.relation.discrete else sizes)

    def highest_growing(self) -> float:
        """A wavenumber above which nothing grows, in any direction; inf if there is none."""
        highest = self.peak.wavenumber
        for direction in self._directions():
            k = self.wavenumbers(direction)
            growing = self.growth(np.outer(k, direction))[1]
            highest = max(highest, math.inf if growing[-1] else k[growing].max(initial=0))
        return float(1.3 * highest)  # allows for the gaps in the scan

    @cached_property
    def peak(self) -> Peak:
        directions = self._directions()
        crests = [self._crests(direction) for direction in directions]
        # The best along x comes first, and keeps its place in a tie: on a lattice a whole ring of waves may be level.
        tried = [(*crest, 1) for crest in crests[0][:1] if len(directions) > 1]
        highest = sorted(chain(*crests), key=lambda crest: -crest[0])[:_PEAKS_REFINED]
        tried += [(*crest, 1 if len(directions) == 1 else self.axes) for crest in highest]
        best = self.wave(np.zeros(self.axes))
        for _, branch, vector, step, free in tried:
            found = self.wave(self._climbed(vector, step, branch, free))
            if found.growth_rate > best.growth_rate + self.rounding:
                best = found
        if self.zone is not None:
            return best
        end = max((self.wave(self.wavenumbers(way)[-1] * way) for way in directions), key=lambda end: end.growth_rate)
        if end.growth_rate < best.growth_rate - 1e-6 * abs(best.growth_rate) or best.grows > end.grows:
            return best
        rises = end.grows and end.growth_rate > 1.01 * self.wave(end.wavenumber / 10 * end.direction).growth_rate
        return replace(end, wavenumber=math.inf, growth_rate=math.inf if rises else end.growth_rate)

    def _crests(self, direction: Array) -> list[tuple[float, int, Array, float]]:
        """The rate, branch, wavevector and spacing of each local peak along a direction, the highest first.

        Every branch is followed, since a slow one on top could hide a narrow peak in the next.
        """
        k = self.wavenumbers(direction)
        rates = self.relation.rate(self.relation.eigenvalues(np.outer(k, direction))).clip(-1e300)
        after = np.vstack([rates[2:], np.full(rates.shape[1], np.inf if self.zone is None else -np.inf)])
        tops = np.argwhere((rates[1:] > rates[:-1] + 1e-13 * np.abs(rates[1:])) & (rates[1:] >= after))
        crests = [(rates[n + 1, branch], branch, k[n + 1] * direction, k[n + 1] - k[n]) for n, branch in tops]
        return sorted(crests, key=lambda crest: -crest[0])

    def wave(self, vector: Any) -> Peak:
        """One wave, described as a peak is."""
        (rate, grows), length = self.growth(vector), float(np.linalg.norm(vector))
        direction = vector.real / length if length and self.axes > 1 else np.eye(self.axes)[0]
        return Peak(length, direction, complex(self.relation.eigenvalues(vector)[0]), float(rate), bool(grows))

    def _directions(self) -> Array:
        if self.axes == 1 or self.isotropic:
            return np.eye(self.axes)[:1]
        reach = range(-4, 5) if self.axes == 2 else range(-2, 3)
        steps = [step for step in product(reach, repeat=self.axes) if math.gcd(*step) == 1 and step > (0,) * self.axes]
        vectors = np.array(sorted(steps, key=lambda step: (np.abs(step).sum(), step[::-1])), float)
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

    def _climbed(self, vector: Array, step: float, branch: int, free: int) -> Array:
        """Move to the best neighbour along the first `free` axes, and draw the neighbours in when none is better."""
        moves = np.pad(np.array(list(product((0, -1, 1), repeat=free)), float), ((0, 0), (0, self.axes - free)))
        for _ in range(300):
            trials = vector + step * moves
            trials = trials if self.zone is None else trials.clip(-self.zone, self.zone)
            trials = np.abs(trials) if free == 1 else trials  # k and -k are one wave
            eigenvalues = self.relation.eigenvalues(trials)
            rates = self.relation.rate(eigenvalues[:, min(branch, eigenvalues.shape[1] - 1)])
            vector, step = (trials[rates.argmax()], step) if rates.max() > rates[0] else (vector, step / 3)
            if step < 1e-8 * np.linalg.norm(vector):
                break
        return vector

    def bands(self, peak: Peak) -> list[list[float]]:
        """The ranges of wavenumber that grow, in the direction of the peak."""
        k = self.wavenumbers(peak.direction)
        k = np.union1d(k, [min(max(peak.wavenumber, k[0]), k[-1])])
        growing = self.growth(np.outer(k, peak.direction))[1]
        flips = np.flatnonzero(np.diff(growing))
        low, high = k[flips], k[flips + 1]
        for _ in range(36 if len(flips) else 0):
            middle = (low + high) / 2
            same = self.growth(np.outer(middle, peak.direction))[1] == growing[flips]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        end = math.inf if self.zone is None else float(k[-1])
        edges = [0.0] * bool(growing[0]) + low.tolist() + [end] * bool(growing[-1])
        if len(edges) and edges[0] < 1e-4 * min(self.longest, peak.wavenumber):  # only rounding hid the longest
            edges[0] = 0.0
        return [edges[n : n + 2] for n in range(0, len(edges), 2)]
