"""The best fit: found roughly from several starts, then refined, and checked by the profiles of its likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.errors import SolverError
from mottle.numerics.arrays import Array, BoolArray
from mottle.studies.fit.descent import descend
from mottle.studies.fit.differentiability import verify_slopes
from mottle.studies.fit.misfit import WILD_EFFORT, Misfit, Trial
from mottle.studies.fit.multistart import count_agreeing, find_minima
from mottle.studies.fit.profile import ProfileLikelihood
from mottle.studies.fit.uncertainty import Uncertainty, assess

_FINAL_PRECISION = 1e-10  # of the loss
_MOST_REFINEMENTS = 3  # a profile may find a lower loss, and then the fit is refined again from there
_PROFILE_STEPS = 1e6  # the explicit steps that a trial of a profile may always take
_STIFF_TOLERANCE = 1e-7  # the final tolerance of an implicit method, whose steps are dearer

# The search is this many times looser than the final fit; or the second, if that is finer than `_FINE_TOLERANCE`.
_LOOSER = 100
_LOOSER_THAN_FINE = 1000
_FINE_TOLERANCE = 1e-8

# A position lies on a bound if it is within this share of a standard error, held between these two distances.
_ON_BOUND = 0.01
_ON_BOUND_LIMITS = (1e-7, 1e-3)
_CONVERGED = 0.01  # the gain in the loss, in variances of a residual, from a step of a tenth of a standard error


@dataclass(frozen=True, eq=False)
class BestFit:
    """The maximum-likelihood estimate, in terms of positions, with the evidence for it."""

    misfit: Misfit
    best: Trial
    uncertainty: Uncertainty
    ends: Array  # the low and the high ends of the intervals, as two rows
    minima: list[Trial]  # that of each start, the lowest first
    agreeing: int  # the starts that reached the best loss

    @property
    def at_bound(self) -> BoolArray:
        """Which parameters lie on a bound, and would pass it if they could."""
        low, high = self.misfit.parameters.bounds
        downhill = -self.best.residuals @ self.best.jacobian
        room = np.where(downhill > 0, high - self.best.position, self.best.position - low)
        return np.asarray(room < np.clip(_ON_BOUND * self.uncertainty.errors, *_ON_BOUND_LIMITS))

    @property
    def open_ended(self) -> BoolArray:
        """Which parameters have an interval that is infinite on either side."""
        return np.asarray(np.isinf(self.ends).any(axis=0))

    @cached_property
    def converged(self) -> bool:
        """Whether the fit is not chaotic, and a Gauss–Newton step would move it under a tenth of a standard error."""
        best = self.best
        free = ~(self.at_bound | self.uncertainty.undetermined | self.open_ended)
        step = np.linalg.lstsq(best.jacobian[:, free], best.residuals)[0]
        gain = np.sum((best.jacobian[:, free] @ step) ** 2)
        allowed = _CONVERGED * self.uncertainty.variance + self.misfit.noise_in_loss(best)
        return bool(gain <= allowed) and not self.misfit.is_chaotic(best)


def find_best_fit(misfit: Misfit, starts: int) -> BestFit:
    """Search at a loose tolerance, which is quicker, and refine the lowest minimum at that of `misfit`."""
    misfit = _with_stiff_method(misfit)
    looser = _LOOSER if misfit.tolerance > _FINE_TOLERANCE else _LOOSER_THAN_FINE
    rough = replace(misfit, tolerance=misfit.tolerance * looser)
    verify_slopes(misfit, misfit.parameters.start)
    minima = find_minima(rough, starts)
    if not verify_slopes(misfit, minima[0].position):  # a wrong slope may have misled the search
        minima = find_minima(rough, starts)
    best, uncertainty, ends = _refined(misfit, minima[0].position)
    # If refining has gained more than the variance of a residual, no start had reached this minimum.
    agreeing = count_agreeing(rough, minima) if best.loss > minima[0].loss - uncertainty.variance else 0
    return BestFit(misfit, best, uncertainty, ends, minima, agreeing)


def _with_stiff_method(misfit: Misfit) -> Misfit:
    """If the model proves stiff at its own values, name the method, so that no trial need discover that again."""
    works = misfit.trial(misfit.parameters.start) is not None
    method = misfit.statistics.last_stiff_method
    if not works or method is None:
        return misfit
    run = misfit.model.run
    stiff = replace(misfit.model, run=run.updated(method=method, dt=None))
    return replace(misfit, model=stiff, tolerance=min(run.tolerance, _STIFF_TOLERANCE))


def _refined(misfit: Misfit, position: Array) -> tuple[Trial, Uncertainty, Array]:
    """The precise minimum near a position, its uncertainty, and the ends of its intervals."""
    statistics = misfit.statistics
    for _ in range(_MOST_REFINEMENTS):
        best = descend(misfit, position, _FINAL_PRECISION)
        if best is None:
            raise SolverError(f"the best fit fails when it is computed more precisely: {statistics.first_failure}")
        uncertainty = assess(misfit, best)
        limited = replace(misfit, most_effort=max(_PROFILE_STEPS, WILD_EFFORT * statistics.last_effort))
        profile = ProfileLikelihood(limited, best, uncertainty)
        ends = profile.intervals()
        if profile.lowest is best:
            break
        position = profile.lowest.position
    assert best is not None
    return best, uncertainty, ends
