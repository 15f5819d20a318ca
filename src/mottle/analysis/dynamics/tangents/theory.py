"""Two laws that the exponents of a flow must obey, whatever its equations. They check the measured ones.

- If the equations do not depend on time and the orbit keeps moving, a shift along the orbit neither grows nor shrinks.
  So one exponent is 0 (Haken, 1983).
- All the exponents together give the growth of volumes, which is the mean divergence (Liouville's formula), with the
  share of any jumps.
"""

from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.discrete.inputs import MASK, masked
from mottle.discrete.own_block import OwnBlock
from mottle.discrete.system import State, System
from mottle.discrete.variants import with_inputs
from mottle.language.tree import ONE, TIME, find, walk

_INTEGRAL = "#integral of the divergence"
_NOTICEABLE = 1e-3  # of the largest exponent in size: a sum that is off by less only widens the errors, with no note


class VolumeGrowth:
    """One more species, which integrates each cell's part in the divergence along the orbit."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._block = OwnBlock(system)

    @staticmethod
    def applies(system: System) -> bool:
        """Whether it can be found, and the species alone are the whole state."""
        waits = any(trigger.after for trigger in system.triggers.values())
        return not (system.discrete or system.noisy or system.delays or waits or OwnBlock.obstacle(system))

    def added_to(self, joint: System) -> System:
        """The linearised model with the integral. That starts at 1, so that no step is shortened for its rounding."""
        mask = ONE if self._system.inside is None else MASK
        joint, _ = with_inputs(joint, self._block.weights)
        rates = {**joint.rates, _INTEGRAL: masked(self._block.trace(), mask)}
        return replace(joint, rates=rates, history={**joint.history, _INTEGRAL: mask})

    def integral(self, state: State) -> float:
        """The integral so far, up to a constant."""
        return float(state[_INTEGRAL].sum())


def is_autonomous_flow(system: System) -> bool:
    """Whether a later start on the same orbit gives the same orbit, only shifted."""
    if system.discrete or any(event.every for event in system.events):
        return False
    roots = [*system.rates.values(), *system.event_expressions]
    return TIME not in walk(roots) and not find(roots, "draw", "shared_draw")


def checked_for_zero(estimate: ExponentEstimate, complete: bool) -> ExponentEstimate:
    """The estimate for an autonomous flow that keeps moving.

    If no exponent can be 0, all are as uncertain as the nearest is far from it. If only the largest can, it is 0.
    """
    order = estimate.order
    signs = estimate.signs[order]
    if signs[:2].tolist() == [0, -1] and estimate.settled:
        exponents = np.where(np.arange(len(order)) == order[0], 0.0, estimate.exponents)
        return replace(estimate, exponents=exponents, measured_zero=estimate.largest)
    nearest = float(estimate.exponents[np.abs(estimate.exponents).argmin()])
    may_come_later = signs[-1] > 0 and not complete
    if not signs.all() or may_come_later or not np.isfinite(nearest):
        return estimate
    note = (
        f"A flow that keeps moving has an exponent of 0, but the nearest one found is {nearest:.2g}. "
        "The errors are widened by that much. Try a later --until, or a smaller dt or tolerance."
    )
    errors = np.where(np.isfinite(estimate.exponents), np.hypot(estimate.errors, nearest), 0)
    return replace(estimate, errors=errors, failed_checks=(*estimate.failed_checks, note))


def checked_for_sum(estimate: ExponentEstimate, divergence: float) -> ExponentEstimate:
    """The estimate of all the exponents, with what their sum misses added to each error, in proportion to its size."""
    sizes, total = np.abs(estimate.exponents), estimate.exponents.sum()
    if not np.isfinite(total + divergence) or not sizes.any():
        return estimate
    missed = abs(total - divergence)
    widened = replace(estimate, errors=np.hypot(estimate.errors, missed * sizes / sizes.max()))
    if missed <= _NOTICEABLE * sizes.max() + len(sizes) * estimate.integration_error:
        return widened
    note = (
        f"The exponents should sum to the mean divergence, {divergence:.5g}, but they sum to {total:.5g}. "
        "The errors are widened by the difference. Try a smaller dt or tolerance."
    )
    return replace(widened, failed_checks=(*estimate.failed_checks, note))
