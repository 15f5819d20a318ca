"""Tiny multipliers, which are lost in the whole monodromy matrix, from the matrices of pieces of the period."""

import math
from itertools import pairwise

import numpy as np

from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit
from mottle.analysis.dynamics.cycles.transverse import basis_across, direction_at
from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array, ComplexArray
from mottle.numerics.dense_eigen import eigenvalues_of_product

_MOST_UNKNOWNS = 12
_MOST_HALVINGS = 7
_WELL_CONDITIONED = 1e4  # a piece may shrink one direction this far below another

Piece = tuple[Array, Array]  # the state at which a piece of the orbit starts, and the Jacobian along it


def multipliers_in_pieces(flow: FlowMap, orbit: PeriodicOrbit, monodromy: Array) -> tuple[ComplexArray, float] | None:
    """All the multipliers, and the relative error of each; None if the orbit cannot be cut finely enough."""
    pieces = _pieces(flow, orbit.state, 0.0, orbit.period, _MOST_HALVINGS, monodromy) if _can_cut(flow, orbit) else None
    if not pieces:
        return None
    return _of_pieces(flow, pieces, orbit.autonomous), len(pieces) * _WELL_CONDITIONED * flow.tolerance


def _can_cut(flow: FlowMap, orbit: PeriodicOrbit) -> bool:
    """Whether the period can be cut into few enough pieces, each with an accurate matrix of its own."""
    if flow.size > _MOST_UNKNOWNS or flow.system.delays or flow.system.triggers or flow.by_differences:
        return False
    most_shrinking = flow.size * 2**_MOST_HALVINGS * math.log(_WELL_CONDITIONED)
    return bool((orbit.extrema.log_volume or 0.0) > -most_shrinking)


def _pieces(flow: FlowMap, state: Array, start: float, end: float, halvings: int, matrix: Array) -> list[Piece] | None:
    """Halve a stretch of the orbit until each piece is well conditioned; None if that takes too many halvings."""
    discrete = flow.system.discrete
    singular_values = np.linalg.svd(matrix, compute_uv=False)[: flow.shifts.acting.sum()]
    # A flow's tangents have an absolute error too, so they must not all shrink far below their start.
    reference = singular_values[0] if discrete else max(singular_values[0], 1.0)
    if singular_values[-1] * _WELL_CONDITIONED > reference or (discrete and end - start == 1):
        return [(state, matrix)]
    if not halvings:
        return None
    middle = (start + end) // 2 if discrete else (start + end) / 2
    first = _pieces(flow, state, start, middle, halvings - 1, flow.jacobian(state, middle, start))
    if first is None:
        return None
    halfway = flow(state, middle, start)
    second = _pieces(flow, halfway, middle, end, halvings - 1, flow.jacobian(halfway, end, middle))
    return None if second is None else first + second


def _of_pieces(flow: FlowMap, pieces: list[Piece], autonomous: bool) -> ComplexArray:
    """The multipliers from the matrices of the pieces, each taken across an autonomous orbit at its two ends."""
    bases = [basis_across(flow, direction_at(flow, state) if autonomous else None) for state, _ in pieces]
    ends = pairwise([*bases, bases[0]])
    factors = [after.T @ matrix @ before for (_, matrix), (before, after) in zip(pieces, ends, strict=True)]
    return eigenvalues_of_product(factors)
