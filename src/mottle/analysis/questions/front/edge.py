"""The leading edge of a front, as linear theory sees it.

An edge like exp(-s x) grows at some rate g(s), and so moves at the speed g(s)/s. A pulled front has the least of these
speeds over all steepnesses s (van Saarloos, 2003). `theory.py` finds g in a uniform medium, and `periodic_theory.py`
in one that repeats.
"""

import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse.csgraph import connected_components

from mottle.numerics.arrays import BoolArray
from mottle.numerics.roots import find_minimum
from mottle.numerics.spectrum import Stability

Block = tuple[int, ...]  # some species that all feed one another, by their places among the rates

_STRIDE = 1.6  # the factor between the steepnesses that are tried, until the least speed is bracketed
_MOST_STRIDES = 80


class LeadingEdge(NamedTuple):
    """A leading edge like exp(-steepness * x)."""

    speed: float
    steepness: float


class LinearTheory(Protocol):
    """What the equations, linearised about the state ahead, say of a front."""

    @property
    def stability(self) -> Stability:
        """That of the state ahead. It is neutral only if linear terms decide nothing at all, as for growth like u²."""

    @property
    def formation_rate(self) -> float:
        """The rate that sets the time in which a front forms; 0 if linear terms do not tell."""

    @property
    def speed(self) -> float | None:
        """The linear spreading speed; None unless the state ahead is unstable, at a finite rate."""

    @property
    def error(self) -> float:
        """That of `speed`."""

    @property
    def edge_length(self) -> float:
        """The distance in which the leading edge falls by a factor of e; infinite if linear terms do not tell."""

    @property
    def misses_ripples(self) -> bool:
        """Whether the edge might lay down a pattern of its own, which was not allowed for."""


def blocks_of(links: BoolArray, names: Iterable[str], absent: Collection[str]) -> list[Block]:
    """The strongly connected sets of species, but for those that hold an absent one. Each has an edge of its own."""
    count, labels = connected_components(links, connection="strong")
    left_out = {label for label, name in zip(labels, names, strict=True) if name in absent}
    return [tuple(np.flatnonzero(labels == label).tolist()) for label in range(count) if label not in left_out]


def slowest_edge(growth: Callable[[float], float], first: float, steepest: float, tolerance: float) -> LeadingEdge:
    """The minimum of growth(s) / s, with s to within a share `tolerance`. An edge beyond the `steepest` is sheer.

    It is bracketed by strides downhill in log s from the `first`, and found by Brent's method.
    """

    def speed(log_steepness: float) -> float:
        steepness = math.exp(log_steepness)
        return min(growth(steepness) / steepness, 1e300)  # the minimiser cannot take inf

    here = math.log(first)
    speed_here = speed(here)
    stride = math.log(_STRIDE)
    downhill = stride if speed(here + stride) < speed_here else -stride
    for _ in range(_MOST_STRIDES):
        if here > math.log(steepest) and downhill > 0:
            # Nothing outruns the reach of a step, or a wave. The speed falls towards that limit, the slope of g.
            low, high = math.exp(here - downhill), math.exp(here)
            return LeadingEdge((growth(high) - growth(low)) / (high - low), high)
        speed_next = speed(here + downhill)
        if speed_next > speed_here:
            break
        here += downhill
        speed_here = speed_next
    with np.errstate(all="ignore"):
        log_steepness, least = find_minimum(speed, here - stride, here + stride, absolute=tolerance)
    return LeadingEdge(least, math.exp(log_steepness))
