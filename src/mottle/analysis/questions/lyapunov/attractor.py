"""What the exponents say of the attractor: whether it is chaotic, and its dimension."""

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.numerics.arrays import Array

_INVADING_SHARE = 1e-8  # of the leading vector's largest entry; a smaller part in an absent species has died away


def kind_of_orbit(orbit: TangentOrbit, estimate: ExponentEstimate) -> str:
    """The answer's `kind`: "stable", "neutral", "repelling", "transient" or "chaotic".

    A positive exponent means chaos only on an orbit that goes to and fro, is bounded, and has no absent invader.
    """
    if not estimate.diverging:
        return estimate.stability
    if orbit.motion.is_at_rest(estimate.first_block):
        return "repelling"
    if orbit.motion.is_growing() or not orbit.motion.goes_to_and_fro(estimate.first_block):
        return "transient"
    return "repelling" if _has_absent_invader(orbit, estimate.first_block) else "chaotic"


def kaplan_yorke_dimension(exponents: Array, complete: bool) -> float | None:
    """The dimension of a volume that neither grows nor shrinks (Kaplan and Yorke, 1979), from descending exponents.

    It is None if they do not reach that far, and are not `complete`.
    """
    sums = np.cumsum(exponents)
    whole = int((sums >= 0).sum())
    if whole == len(exponents):
        return float(whole) if complete else None
    if whole == 0:
        return 0.0
    return float(whole + sums[whole - 1] / -exponents[whole])


def _has_absent_invader(orbit: TangentOrbit, first_block: int) -> bool:
    """Whether the change that grows fastest includes a species that is absent from this block on."""
    absent = ~np.array(orbit.motion.sizes[first_block:]).any(axis=0)
    parts = np.abs(orbit.tangents.leading_vector()).max(axis=1)
    return bool((parts[absent] > _INVADING_SHARE * parts.max()).any())
