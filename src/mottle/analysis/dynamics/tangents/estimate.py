"""Lyapunov exponents and their errors, from the growth of the vectors over a series of blocks of time.

The blocks are gathered into batches of about equal length, and the first few batches are dropped as a transient. An
exponent is the mean rate of growth over the rest. Its error is the standard error of the batch means, widened by any
trend that remains and by the error of the integration.
"""

import math
from dataclasses import dataclass

import numpy as np

from mottle.numerics.arrays import Array, BoolArray, IndexArray
from mottle.numerics.spectrum import Stability, growth_signs, stability

BATCHES = 32  # in the whole run, the transient included
_TRANSIENTS = (4, 8, 12, 16)  # the lengths that are tried, in batches: from an eighth of the run to a half

# An exponent is clearly not 0 if it exceeds so many standard errors, plus the rate that shear could account for.
_STANDARD_ERRORS = 3
# Shear alone makes a vector grow as a power of time, by a few factors of e in all. That is no exponent.
_SHEAR_GROWTH = 5
_FIRM_GROWTH = 10 * _SHEAR_GROWTH  # in factors of e: far more than shear could give
_SUGGESTIVE_GROWTH = 3  # in factors of e: an exponent that gave less is not worth a closer look
_SAFE_FACTOR = 10  # an exponent that is so many times an error cannot be due to it

_PRECISION_OF_LARGEST = 0.003  # the relative error that is aimed for
_PRECISION_OF_REST = 0.01  # the same for the other exponents
_PRECISION_ON_A_CYCLE = 5e-4  # where errors fall quickly, as the inverse of the time

_FEWEST_LAPS = 2  # with fewer, it is not known that the orbit comes back at all

_CLEAR_TREND = 6  # in standard errors of its slope
_CLEAR_DRIFT = 2.5  # the summed residuals of a steady rate seldom stray by so many of its standard errors
_WILD_JUMP = 25  # the mean square of the jumps between batches is taken as at most so many times their median


@dataclass(frozen=True)
class ExponentEstimate:
    """Exponents and their standard errors, in the order of their vectors. That of a collapsed vector is -inf."""

    exponents: Array
    errors: Array
    first_block: int  # of the average
    span: float  # the time that the average covers
    integration_error: float  # what the errors of the steps may add to any exponent
    drifting: bool  # whether some rate was still changing within the average
    laps: float = math.inf  # how often the slowest species went to and fro within the average
    measured_zero: float | None = None  # on a cycle the largest is 0 by theory; this is what was measured
    failed_checks: tuple[str, ...] = ()  # a sentence for each law that the exponents broke

    @property
    def largest(self) -> float:
        return float(self.exponents.max())

    @property
    def error_of_largest(self) -> float:
        return float(self.errors[self.exponents.argmax()])

    @property
    def order(self) -> IndexArray:
        """The indices of the exponents, from the largest down."""
        return np.argsort(-self.exponents, kind="stable")

    @property
    def signs(self) -> Array:
        """For each exponent, 1 or -1 if it is clearly not 0, and otherwise 0."""
        return growth_signs(self.exponents, self._bounds)

    @property
    def stability(self) -> Stability:
        """The verdict of the largest exponent."""
        return stability(self.largest, self._bounds[self.exponents.argmax()])

    @property
    def decided(self) -> bool:
        """Whether the sign of the largest is known."""
        return self.stability != "neutral"

    @property
    def diverging(self) -> bool:
        """Whether nearby orbits clearly part."""
        return self.stability == "unstable"

    @property
    def on_its_way(self) -> bool:
        """Whether the run is too short for the orbit's own time scale."""
        return self.laps < _FEWEST_LAPS

    @property
    def settled(self) -> bool:
        return not (self.drifting or self.on_its_way)

    @property
    def firm(self) -> bool:
        """Whether the largest has held steady through many factors of e."""
        return self.decided and not self.drifting and abs(self.largest) * self.span > _FIRM_GROWTH

    @property
    def suggestive(self) -> bool:
        """Whether the largest seems not to be 0, but is too roughly known to be sure."""
        noticeable = max(_SUGGESTIVE_GROWTH / self.span, _SAFE_FACTOR * self.integration_error)
        certain = _SAFE_FACTOR * self.error_of_largest + _SHEAR_GROWTH / self.span
        return bool(noticeable < abs(self.largest) < certain)

    @property
    def precise(self) -> bool:
        """Whether all are known as well as is aimed for. Those near 0 are judged against the largest."""
        if self.measured_zero is not None:
            return self._is_precise_cycle
        shares = np.where(self.exponents == self.largest, _PRECISION_OF_LARGEST, _PRECISION_OF_REST)
        allowed = shares * np.maximum(np.abs(self.exponents), abs(self.largest))
        # Whatever the standard error, one factor of e more or less in the whole growth must not matter.
        long_enough = self.span * abs(self.largest) > 1 / _PRECISION_OF_LARGEST
        return self.decided and long_enough and bool((self.errors <= allowed).all())

    @property
    def _is_precise_cycle(self) -> bool:
        """On a cycle the largest is 0, so it is the second that sets the scale."""
        sizes = np.abs(self.exponents)
        second = np.sort(sizes)[1]
        return bool(np.isfinite(second) and (self.errors <= _PRECISION_ON_A_CYCLE * np.maximum(sizes, second)).all())

    @property
    def _bounds(self) -> Array:
        """How far from 0 each exponent could be measured, were it truly 0."""
        return _STANDARD_ERRORS * self.errors + _SHEAR_GROWTH / self.span


def estimate_exponents(times: Array, growth: Array, integration_error: float) -> ExponentEstimate:
    """The exponents, from the logarithmic `growth[n, k]` of vector k between `times[n]` and `times[n + 1]`.

    The transient is the one that leaves the smallest standard error (White's rule, 1997), up to half of the run.
    """
    edges = _batch_edges(times)
    starts = [round(batches * (len(edges) - 1) / BATCHES) for batches in _TRANSIENTS]
    options = [_average(times, growth, edges[start:], integration_error) for start in starts]
    # A collapse that happens only early on belongs to the transient.
    lasting_collapses = np.isinf(options[-1].exponents).sum()
    best, *later = (option for option in options if np.isinf(option.exponents).sum() == lasting_collapses)
    # A longer transient must halve the variance, as one that gains less may do so by chance.
    for option in later:
        if (option.errors**2).sum() < (best.errors**2).sum() / 2:
            best = option
    return best


def _batch_edges(times: Array) -> IndexArray:
    """The indices of the times that cut the run most nearly into equal batches."""
    nearest = np.abs(times[:, None] - np.linspace(times[0], times[-1], BATCHES + 1)).argmin(axis=0)
    if len(set(nearest)) < BATCHES / 4:  # a few blocks fill most of the run, so the batches go by count
        nearest = np.linspace(0, len(times) - 1, BATCHES + 1).astype(int)
    return np.array(sorted(set(nearest)))  # np.unique and np.median load numpy.ma, a tenth of the time to a result


def _average(times: Array, growth: Array, edges: IndexArray, integration_error: float) -> ExponentEstimate:
    """The estimate from the batches between these edges."""
    lengths = np.diff(times[edges])
    span = lengths.sum()
    batch_growth = np.add.reduceat(growth, edges[:-1])
    living = np.isfinite(batch_growth).all(axis=0)
    batch_growth = np.where(living, batch_growth, 0)
    means = batch_growth.sum(axis=0) / span
    residuals = (batch_growth - np.outer(lengths, means)) / span  # each batch's part in the error of the mean
    standard_errors = np.sqrt((residuals**2).sum(axis=0) * len(lengths) / (len(lengths) - 1))

    ages = times[edges[:-1]] + lengths / 2 - times[0]
    bias = _remaining_bias(ages, batch_growth / lengths[:, None])
    errors = np.hypot(np.hypot(standard_errors, bias), integration_error)
    may_be_shear = np.abs(means) * span < _SHEAR_GROWTH
    errors = np.where(may_be_shear, np.maximum(errors, np.abs(means)), errors)

    negligible_drift = integration_error + _PRECISION_OF_LARGEST * np.abs(means) + _SHEAR_GROWTH / span
    return ExponentEstimate(
        exponents=np.where(living, means, -math.inf),
        errors=np.where(living, errors, 0),
        first_block=int(edges[0]),
        span=float(span),
        integration_error=integration_error,
        drifting=bool(_drifts(residuals, negligible_drift).any()),
    )


def _drifts(residuals: Array, negligible: Array) -> BoolArray:
    """Whether each rate changes its behaviour within the average, by a cumulative-sum (CUSUM) test.

    It does if its summed residuals stray far beyond what the jumps between neighbouring batches explain. The median of
    those jumps sees through one wild batch, such as that in which a chaotic transient ends.
    """
    square_jumps = np.diff(residuals, axis=0) ** 2
    median = np.sort(square_jumps, axis=0)[len(square_jumps) // 2]
    typical = np.minimum(square_jumps.mean(axis=0), _WILD_JUMP * median)
    expected = np.sqrt(typical * len(square_jumps) / 2)
    excursion = np.abs(residuals.cumsum(axis=0)).max(axis=0)
    return np.asarray((excursion > _CLEAR_DRIFT * expected) & (excursion > negligible))


def _remaining_bias(ages: Array, rates: Array) -> Array:
    """How far each mean rate may still be from its limit, where the rates clearly creep towards it.

    Among many close exponents, as in a wide domain, the vectors turn slowly, and the rates are off by about 1 / age.
    """
    _, creeping = _extrapolate(ages, rates)
    limits, _ = _extrapolate(ages[len(ages) // 2 :], rates[len(ages) // 2 :])
    means = rates.mean(axis=0)
    biases = np.abs(means - limits)[creeping]
    # Vectors that have not yet grown apart share their bias.
    entangled = np.abs(means[:, None] - means[creeping]) * ages[-1] < _SHEAR_GROWTH
    return np.asarray(np.where(entangled, biases, 0).max(axis=1, initial=0))


def _extrapolate(ages: Array, rates: Array) -> tuple[Array, BoolArray]:
    """Fit each column of rates as limit + slope / age. Gives the limits, and which of the slopes are clearly not 0."""
    mean_inverse = (1 / ages).mean()
    inverse = 1 / ages - mean_inverse
    offsets = rates - rates.mean(axis=0)
    slopes = inverse @ offsets / (inverse @ inverse)
    unexplained = ((offsets - np.outer(inverse, slopes)) ** 2).sum(axis=0) / max(len(ages) - 2, 1)
    clear = slopes**2 * (inverse @ inverse) > _CLEAR_TREND**2 * unexplained
    return rates.mean(axis=0) - slopes * mean_inverse, clear
