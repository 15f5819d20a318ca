"""Sorting the roots that a search has found into isolated states and families, which fill a line or a surface.

A singular Jacobian alone does not show a family, since a double root has one too. It takes many different singular
roots with the same species present. The roots that have the same species present are said to lie on one face.
"""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.homogeneous.multistart import UniformEquations
from mottle.language.tree import find
from mottle.numerics.arrays import Array, BoolArray

_FEWEST_MEMBERS = 8  # singular roots that differ in their first two digits; fewer may be a few multiple roots
_SAME_ROOT = 1e-9  # roots that differ by less than this share are copies of one
_RESIDUAL_BETWEEN = 1e-12  # of the size of its terms: the most between two copies of a multiple root
_SMEAR = 0.1  # of a root, or of its unit: rounding spreads the copies of a multiple root less far
_SWAMPING = 1e8  # times its highest landmark: a species this large may hide the other terms in its rounding
_MOST_RADIANS = 1e6  # beyond this, the tolerance of a root would take in rates that only come near 0
# Where to test between two roots. These are irrational, or between two roots of a sine they could land on others.
_BETWEEN = (0.14**0.5, 0.5**0.5)
_MOST_MEMBERS_JOINED = 50  # this bounds the work of comparing roots with a family


@dataclass(frozen=True)
class Family:
    """States that fill a line or a surface, even with every conserved total fixed. `members` are points on it."""

    members: Array  # a row for each, the nearest to [initial] first
    dimension: int


def group_roots(equations: UniformEquations, roots: Array, most: int) -> tuple[Array, list[Family]]:
    """The isolated states among some roots, once each and up to `most` of them, and the families. Order is kept."""
    if not len(roots):
        return roots, []
    families, alone = _families(equations, roots)
    return _one_of_each(equations, roots[alone], families, most), families


def beyond_rounding(equations: UniformEquations, roots: Array) -> Array:
    """The roots with 0 for each species that is only rounding, and without those that only rounding makes roots.

    The latter are vast. Saturated rates that fail to balance do so by ever less of the whole, and so look singular; or
    an angle has so many turns that its phase is lost.
    """
    kinetics = equations.kinetics
    is_false = np.asarray((np.abs(roots) > _SWAMPING * kinetics.landmarks.highest).any(1))
    is_false[is_false] = equations.nullity(roots[is_false]) > 0
    angles = [part.args[0] for part in find(kinetics.rates, "sin", "cos", "tan")]
    roots = roots[~is_false & ~(np.abs(kinetics.evaluate(angles, roots)) > _MOST_RADIANS).any(1)]
    for tried in (True, *np.eye(roots.shape[1], dtype=bool)):  # all the species at once, and then each alone
        is_tiny = tried & (roots != 0) & (np.abs(roots) < _SAME_ROOT * kinetics.landmarks.highest)
        rows = np.flatnonzero(is_tiny.any(1))
        if len(rows):
            plainer = np.where(is_tiny, 0.0, roots)[rows]
            on_the_way = plainer + np.multiply.outer((0, *_BETWEEN), roots[rows] - plainer)
            is_same = equations.hold_at(on_the_way, _RESIDUAL_BETWEEN).all(0)
            roots[rows[is_same]] = plainer[is_same]
    return roots


def distinct(states: Array, digits: int) -> Array:
    """The states in their order, without those that repeat an earlier one to about this many significant digits."""
    mantissas, exponents = np.frexp(states)
    rounded = np.ldexp(mantissas.round(digits), exponents)
    _, first = np.unique(rounded, axis=0, return_index=True)
    return states[np.sort(first)]


def _families(equations: UniformEquations, roots: Array) -> tuple[list[Family], BoolArray]:
    """A family for each face that the roots fill, and whether each root is left outside all of them."""
    nullity = equations.nullity(roots)
    singular = nullity > 0
    absences = sorted(np.unique(roots[singular] == 0, axis=0), key=np.sum, reverse=True)
    faces = [singular & ((roots == 0) == absent).all(1) for absent in absences]
    filled = np.zeros(len(roots), int)  # for each root, the dimension of what the roots on its face fill
    for face in faces:
        if len(distinct(roots[face], digits=2)) >= _FEWEST_MEMBERS:
            filled[face] = np.median(nullity[face])

    # The rim of a family is where it reaches a face with fewer species. A root there goes to the family of the highest
    # dimension that it could bound, and among equals to the one that lacks most species.
    families = []
    alone = np.ones(len(roots), bool)
    for absent, face in sorted(zip(absences, faces, strict=True), key=lambda pair: -filled[pair[1]].max()):
        dimension = int(filled[face & alone].max(initial=0))
        if dimension:
            rim = singular & (roots[:, absent] == 0).all(1) & (filled < dimension)
            families.append(Family(roots[alone & (face | rim)], dimension))
            alone &= ~(face | rim)
    return families, alone


def _one_of_each(equations: UniformEquations, roots: Array, families: list[Family], most: int) -> Array:
    """One state for each cluster of copies of a root, but for those that are the end of a family."""
    states: list[Array] = []
    left = roots
    while len(left) and len(states) < most:
        root = left[0]
        same = _is_same_root(equations, root, left)
        nearby = (family.members[:_MOST_MEMBERS_JOINED] for family in families)
        if not any(_is_same_root(equations, root, members).any() for members in nearby):
            is_near = (np.abs(left - root) <= _SMEAR * np.maximum(np.abs(root), equations.kinetics.units)).all(1)
            states.append(_centre(left[same & is_near]))
        left = left[~same]
    return np.reshape(states, (-1, roots.shape[1]))


def _centre(copies: Array) -> Array:
    """The middle of those copies of a root that have the most exact zeros."""
    zeros = (copies == 0).sum(1)
    best = copies[zeros == zeros.max()]
    return np.asarray((best.min(0) + best.max(0)) / 2)


def _is_same_root(equations: UniformEquations, root: Array, others: Array) -> BoolArray:
    """Which of the others are copies of a root.

    Rounding smears a multiple root, so two roots also count as one if the equations hold between them.
    """
    between = root + np.multiply.outer(_BETWEEN, others - root)
    joined = equations.hold_at(between, _RESIDUAL_BETWEEN).all(0)
    return np.asarray(joined | np.isclose(others, root, rtol=_SAME_ROOT, atol=0).all(1))
