"""What the exponents say of the attractor: whether it is chaotic, and its dimension."""

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.numerics.arrays import Array

_AT_REST = 1e-4  # an orbit that moves by less than this share of its size in every block sits on an equilibrium
_UNBOUNDED_GROWTH = 3  # a species whose peak rises by this factor, twice running, is still growing
_INVADING_SHARE = 1e-8  # of the leading vector's largest entry; a smaller part in an absent species has died away


def kind_of_orbit(orbit: TangentOrbit, estimate: ExponentEstimate) -> str:
    """The answer's `kind`: "stable", "neutral", "repelling", "transient" or "chaotic".

    A positive exponent means chaos only on an orbit that goes to and fro, is bounded, and has no absent invader.
    """
    if not estimate.diverging:
        return estimate.stability
    if max(orbit.moves[estimate.first_block :]) < _AT_REST:
        return "repelling"
    if _is_growing(orbit) or not orbit.goes_to_and_fro(estimate.first_block):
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


def _is_growing(orbit: TangentOrbit) -> bool:
    """Whether some species rises steeply through each of three parts of the run, after its first quarter."""
    ends = np.array(orbit.times[1:])
    late_sizes = np.array(orbit.sizes)[ends > ends[-1] / 4]
    peaks = np.array([part.max(axis=0) for part in np.array_split(late_sizes, 3)])
    return bool((peaks[1:] > _UNBOUNDED_GROWTH * peaks[:-1]).all(axis=0).any())


def _has_absent_invader(orbit: TangentOrbit, first_block: int) -> bool:
    """Whether the change that grows fastest includes a species that is absent from this block on."""
    absent = ~np.array(orbit.sizes[first_block:]).any(axis=0)
    parts = np.abs(orbit.tangents.leading_vector()).max(axis=1)
    return bool((parts[absent] > _INVADING_SHARE * parts.max()).any())
