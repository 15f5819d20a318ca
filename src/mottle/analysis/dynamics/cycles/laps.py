"""Whether an orbit that closes is a true cycle, and how many laps of one it holds."""

import math
from collections.abc import Iterable

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, shoot
from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array

_LEAST_CYCLE = 1e-6  # of a species' size: an orbit that moves less than this is a steady state
_ABOVE_RESIDUAL = 1e3  # nor is it a cycle unless it moves this many times further than it fails to close
_CLOSES_EARLY = 1e-5  # of a cycle's own size: a gap this small after part of the period shows that it had several laps
_PRIME_LAPS = (2, 3, 5, 7, 11, 13)


def true_cycle(
    flow: FlowMap, orbit: PeriodicOrbit | None, seen: Array, likely_laps: Iterable[int] = ()
) -> PeriodicOrbit | None:
    """An autonomous orbit with its least period, or None if it is no cycle.

    Newton's method may also find a steady state, which closes after any time, or several laps of a cycle. Beside a
    few laps, numbers near the `likely_laps` are tried.
    """
    if orbit is None or not orbit.extrema.size.any():
        return None
    flow.scale = orbit.scale
    # No number of laps brings a cycle back after both of these shares of the period.
    size = min(max(_gaps_along(flow, orbit, [orbit.period / math.pi, orbit.period / math.e])), 1.0)
    if size < max(_LEAST_CYCLE, _ABOVE_RESIDUAL * orbit.residual):
        return None
    candidates = [*_PRIME_LAPS, *(laps + more for laps in likely_laps for more in (-1, 0, 1) if laps > 2)]
    laps = count_laps(flow, orbit, candidates, within=_CLOSES_EARLY * size + 10 * orbit.residual)
    if laps == 1:
        return orbit
    return true_cycle(flow, shoot(flow, orbit.state, orbit.period / laps, seen, autonomous=True), seen)


def count_laps(flow: FlowMap, orbit: PeriodicOrbit, candidates: Iterable[int], within: float) -> int:
    """The largest of some numbers n for which the orbit already closes after 1/n of its period; 1 if there is none."""
    most_first = sorted(set(candidates), reverse=True)
    gaps = _gaps_along(flow, orbit, [orbit.period / laps for laps in most_first])
    likely = (laps for laps, gap in zip(most_first, gaps, strict=True) if gap < within)
    return next((laps for laps in likely if flow.gap(orbit.state, orbit.period / laps) < within), 1)


def _gaps_along(flow: FlowMap, orbit: PeriodicOrbit, times: Iterable[float]) -> list[float]:
    """How far an orbit is from its start at some rising times, from one run. A delay's past is not compared."""
    flow.restart(flow.runner, orbit.state)
    gaps = []
    for time in times:
        present = flow.layout.vector(flow.runner.run_to(time))
        state = np.append(present, orbit.state[len(present) :])
        gaps.append(float(np.abs(flow.offset(state, orbit.state)[: len(present)]).max()))
    return gaps
