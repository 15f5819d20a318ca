"""The best fit: found roughly from several starts, then precisely, and checked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.studies.fit.misfit import Misfit, Trial
from mottle.studies.fit.profile import Profiles
from mottle.studies.fit.search import agreeing, descend, is_chaotic, noise_in_loss, search
from mottle.studies.fit.smoothness import check_slopes
from mottle.studies.fit.uncertainty import Uncertainty, assess

_MOST_RESTARTS = 3


@dataclass(frozen=True, eq=False)
class Estimate:
    misfit: Misfit
    best: Trial
    uncertainty: Uncertainty
    ends: Array  # the positions of the intervals
    minima: list[Trial]  # that of each start
    agreeing: int

    @property
    def pressed(self) -> NDArray[np.bool_]:
        """Which unknowns lie on a bound, and would pass it if they could."""
        (low, high), best = self.misfit.unknowns.bounds, self.best
        downhill, near = -best.residuals @ best.jacobian, np.clip(0.01 * self.uncertainty.errors, 1e-7, 1e-3)
        return np.asarray(np.where(downhill > 0, high - best.position, best.position - low) < near)

    @cached_property
    def converged(self) -> bool:
        """Whether one more step would move the fit by under a tenth of a standard error, in a valley of some width."""
        best, free = self.best, ~(self.pressed | self.uncertainty.lost | np.isinf(self.ends).any(axis=0))
        step = np.linalg.lstsq(best.jacobian[:, free], best.residuals)[0]
        gain = np.sum((best.jacobian[:, free] @ step) ** 2)
        return not is_chaotic(self.misfit, best) and bool(
            gain <= 0.01 * self.uncertainty.variance + noise_in_loss(self.misfit, best)
        )


def estimate(misfit: Misfit, starts: int) -> Estimate:
    """`misfit` has the final tolerance. The search is looser, and so quicker."""
    own, run = misfit.unknowns.own, misfit.model.run
    if misfit.trial(own) and misfit.ledger.method == "implicit":  # spare each trial the discovery that it is stiff
        stiff = replace(misfit.model, run=run.model_copy(update={"method": "implicit", "dt": None}))
        misfit = replace(misfit, model=stiff, tolerance=min(run.tolerance, 1e-7))
    rough = replace(misfit, tolerance=misfit.tolerance * (100 if misfit.tolerance > 1e-8 else 1000))
    check_slopes(misfit, own)
    minima = search(rough, starts)
    if not check_slopes(misfit, minima[0].position):
        minima = search(rough, starts)
    position = minima[0].position
    for _ in range(_MOST_RESTARTS):
        if (refined := descend(misfit, position, 1e-10)) is None:
            raise SolverError(f"the best fit fails when it is computed more precisely: {misfit.ledger.failure}")
        best, uncertainty = refined, assess(misfit, refined)
        profiles = Profiles(replace(misfit, most_effort=max(1e6, 50 * misfit.ledger.effort)), best, uncertainty)
        if profiles.lowest is best:
            break
        position = profiles.lowest.position
    found = agreeing(rough, minima) if best.loss > minima[0].loss - uncertainty.variance else 0
    return Estimate(misfit, best, uncertainty, profiles.ends, minima, found)
