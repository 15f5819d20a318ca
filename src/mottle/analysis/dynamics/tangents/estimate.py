"""Exponents and their errors, from the growth of the vectors over a series of blocks of time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mottle.numerics.arrays import Array

GROUPS = 32
_TRANSIENTS = (4, 8, 12, 16)  # in groups
_PRECISION, _PRECISION_OF_REST = 0.003, 0.01
# Shear alone makes a vector grow as a power of time, by a few factors of e in all. That is no exponent.
_LEAST_GROWTH = 5
_CLEAR_TREND = 6  # standard errors


@dataclass(frozen=True)
class Estimate:
    """`first` is the block at which the average starts. Exponents are in the order of their vectors."""

    exponents: Array
    errors: Array
    first: int
    span: float
    floor: float
    drifting: bool

    @property
    def clear(self) -> NDArray[np.bool_]:
        """Which exponents cannot be 0."""
        return np.asarray(np.abs(self.exponents) > 3 * self.errors + _LEAST_GROWTH / self.span)

    @property
    def decided(self) -> bool:
        """Whether the sign of the largest is known."""
        return bool(self.clear[self.exponents.argmax()])

    @property
    def diverging(self) -> bool:
        return self.decided and bool(self.exponents.max() > 0)

    @property
    def firm(self) -> bool:
        """Whether the largest has held steady through many factors of e."""
        return self.decided and not self.drifting and bool(abs(self.exponents.max()) * self.span > 10 * _LEAST_GROWTH)

    @property
    def suggestive(self) -> bool:
        """Whether the largest seems not to be 0, but is too roughly known to be sure."""
        size, error = abs(self.exponents.max()), self.errors[self.exponents.argmax()]
        return bool(max(3 / self.span, 10 * self.floor) < size < 10 * error + _LEAST_GROWTH / self.span)

    @property
    def precise(self) -> bool:
        """Exponents near 0 are judged against the largest."""
        largest = self.exponents.max()
        shares = np.where(self.exponents == largest, _PRECISION, _PRECISION_OF_REST)
        allowed = shares * np.maximum(np.abs(self.exponents), abs(largest))
        return self.decided and bool((self.errors <= allowed).all() and self.span * abs(largest) > 1 / _PRECISION)


def estimate(times: Array, growth: Array, floor: float = 0.0) -> Estimate:
    """Block n runs from times[n] to times[n + 1]. `floor` is the error that the integration itself may have.

    The transient is the one that leaves the smallest standard error (White's rule, 1997), up to half of the run.
    """
    nearest = np.abs(times[:, None] - np.linspace(times[0], times[-1], GROUPS + 1)).argmin(axis=0)
    edges = np.array(sorted(set(nearest)))  # np.unique and np.median load numpy.ma, a tenth of the time to a result
    starts = [round(groups * (len(edges) - 1) / GROUPS) for groups in _TRANSIENTS]
    options = [_average(times, growth, edges[start:], floor) for start in starts]
    # A collapse that happens only early on belongs to the transient.
    options = [e for e in options if np.isinf(e.exponents).sum() == np.isinf(options[-1].exponents).sum()]
    # A longer transient must halve the variance, as one that gains less may do so by chance.
    best = options[0]
    for option in options[1:]:
        if (option.errors**2).sum() < (best.errors**2).sum() / 2:
            best = option
    return best


def _average(times: Array, growth: Array, edges: NDArray[np.intp], floor: float) -> Estimate:
    lengths, sums = np.diff(times[edges]), np.add.reduceat(growth, edges[:-1])
    span, finite = lengths.sum(), np.isfinite(sums).all(axis=0)
    sums = np.where(finite, sums, 0)
    means = sums.sum(axis=0) / span
    residuals = (sums - np.outer(lengths, means)) / span
    errors = np.sqrt((residuals**2).sum(axis=0) * len(lengths) / (len(lengths) - 1))
    # A wander far beyond what the differences between neighbouring groups explain is a change of behaviour.
    # Their median sees through one wild group, such as that in which a chaotic transient ends.
    jumps = np.diff(residuals, axis=0) ** 2
    scatter = np.sqrt(np.minimum(jumps.mean(axis=0), 25 * np.sort(jumps, axis=0)[len(jumps) // 2]) * len(jumps) / 2)
    wander = np.abs(residuals.cumsum(axis=0)).max(axis=0)
    drifting = (wander > 2.5 * scatter) & (wander > floor + _PRECISION * np.abs(means) + _LEAST_GROWTH / span)
    ages = times[edges[:-1]] + lengths / 2 - times[0]
    errors = np.hypot(np.hypot(errors, _lag(ages, sums / lengths[:, None])), floor)
    errors = np.where(np.abs(means) * span < _LEAST_GROWTH, np.maximum(errors, np.abs(means)), errors)
    exponents, errors = np.where(finite, means, -math.inf), np.where(finite, errors, 0)
    return Estimate(exponents, errors, int(edges[0]), float(span), floor, bool(drifting.any()))


def _lag(ages: Array, rates: Array) -> Array:
    """How far each mean may still be from its limit, where the rates clearly creep toward it.

    Among many close exponents, as in a wide domain, the vectors turn slowly, and the rates are off by about 1 / age.
    """
    _, clear = _limit(ages, rates)
    late, _ = _limit(ages[len(ages) // 2 :], rates[len(ages) // 2 :])
    means = rates.mean(axis=0)
    mixed = np.abs(means[:, None] - means[clear]) * ages[-1] < _LEAST_GROWTH  # vectors not yet apart share their lag
    return np.asarray((mixed * np.abs(means - late)[clear]).max(axis=1, initial=0))


def _limit(ages: Array, rates: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Where a straight line in 1 / age leads, and whether its slope is clear."""
    inverse, offsets = 1 / ages - (1 / ages).mean(), rates - rates.mean(axis=0)
    slopes = inverse @ offsets / (inverse @ inverse)
    unexplained = ((offsets - np.outer(inverse, slopes)) ** 2).sum(axis=0) / max(len(ages) - 2, 1)
    clear = slopes**2 * (inverse @ inverse) > _CLEAR_TREND**2 * unexplained
    return rates.mean(axis=0) - slopes * (1 / ages).mean(), clear


def kaplan_yorke(exponents: Array, complete: bool) -> float | None:
    """The dimension of a volume that neither grows nor shrinks; None if these exponents do not reach that far."""
    sums = np.cumsum(exponents)
    whole = int((sums >= 0).sum())
    if whole == len(exponents):
        return float(whole) if complete else None
    return float(whole + sums[whole - 1] / -exponents[whole]) if whole else 0.0
