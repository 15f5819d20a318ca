"""The stability and kind of each uniform state, from the eigenvalues of the uniform mode.

The verdict follows the rule in `numerics/spectrum.py`. The error of a rate is estimated from how far it moves among
the states that rounding cannot tell from this one, so that a double root comes out as neutral.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import DispersionRelation, WaveLinearisation
from mottle.analysis.dynamics.homogeneous.families import Family
from mottle.analysis.dynamics.homogeneous.states import UniformStates, ascending_order
from mottle.numerics.arrays import Array, ComplexArray
from mottle.numerics.characteristic import are_zero
from mottle.numerics.spectrum import growth_signs, stability

_EIGENVALUE_ROUNDING = 1e-13  # of the largest eigenvalue, for the few species of a uniform state
_TERM_ROUNDING = 1e-15  # of the terms that make a slope, which may cancel
_NUDGE = 1e-6  # the share of a species by which it is moved, to measure those terms
_SAFETY = 4  # the error of a rate is this many times the most that it was seen to move
_ZERO_ROOT = 1e-6  # of one over the longest delay: the error of the state moves a root at 0 less far
_LEAST_TURNING = 1e-5  # of an eigenvalue's size; rounding splits a double one into a pair that turns more slowly
# How far beside a state the slope is taken, if the state itself has none: from 0 in units, and else as a share.
_BESIDE_ZERO = 1e-30
_BESIDE = 1e-12

_VARIES = 1e-6  # a species whose range along a family is a larger share of its size is free
_MEMBERS_JUDGED = 24  # in the search for a change of stability along a family
_MOST_HALVINGS = 60
_BRACKET_SOUGHT = 1e-9  # the relative width to which such a change is narrowed
_BRACKET_ACCEPTED = 1e-6  # and the most at which it is still reported
_BRACKET_AT_ZERO = 1e-12  # of a species' unit: a change that is bracketed this near to 0 lies at 0


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state. It counts as `stable` unless its `stability` is "unstable".

    `kind` is node, saddle, focus, centre or degenerate; singular if the equations have no slope here; or line or
    surface if this state stands for a family. The species in `free` then vary along the family, and `changes_at` is
    a member at which its stability changes.
    """

    values: dict[str, float]
    stable: bool
    stability: str
    kind: str
    eigenvalues: list[complex]
    growth_rate: float
    free: list[str]
    changes_at: dict[str, float] | None
    # These two are left out of the JSON.
    _rate_error: float
    _attracts: bool

    @property
    def rate_error(self) -> float:
        """The error of the leading rate. A smaller rate cannot be told from 0."""
        return self._rate_error

    @property
    def attracts(self) -> bool:
        """Whether every disturbance decays that keeps the conserved totals."""
        return self._attracts


def classify_states(linearisation: WaveLinearisation, found: UniformStates) -> list[Equilibrium]:
    """Every isolated state, and one member of each family, in ascending order."""
    states = [classify(linearisation, found, state, dimension=0) for state in found.isolated]
    states += [_representative(linearisation, found, family) for family in found.families]
    return [states[n] for n in ascending_order(np.array([list(state.values.values()) for state in states]))]


def in_words(values: Mapping[str, float]) -> str:
    """A state as text, such as "u = 1, v = 0.5"."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def classify(linearisation: WaveLinearisation, found: UniformStates, state: Array, dimension: int) -> Equilibrium:
    """Judge one state, which lies on a family of this dimension, or is isolated if that is 0."""
    relation = linearisation.about(state)
    # Each conserved total, and each direction along a family, has a trivial eigenvalue: 0, or for a map 1.
    trivial_count = len(found.laws) + dimension
    eigenvalues, singular = _eigenvalues(relation, trivial_count)
    trivial = np.argsort(np.abs(eigenvalues - (1 if relation.discrete else 0)))[:trivial_count]

    rates = relation.rate(eigenvalues)
    errors = np.zeros(len(rates)) if singular else _rate_errors(relation, found, eigenvalues, dimension)
    bounds = errors.copy()
    bounds[trivial] = np.inf  # these are neutral, whatever was computed
    verdict = stability(rates, bounds)
    signs = growth_signs(rates, bounds)
    other_signs = np.delete(signs, trivial)

    if singular:
        kind = "singular"
    elif dimension or not len(other_signs):
        kind = "line" if (dimension or len(trivial)) == 1 else "surface"
    else:
        kind = _kind(relation, np.delete(eigenvalues, trivial), other_signs)

    if not relation.discrete:  # a neutral eigenvalue is reported exactly on the imaginary axis
        frequencies = np.where(np.abs(eigenvalues.imag) > errors, eigenvalues.imag, 0)
        eigenvalues = np.where(signs == 0, 1j * frequencies, eigenvalues)
    return Equilibrium(
        values=relation.kinetics.named(state),
        stable=verdict != "unstable",
        stability=verdict,
        kind=kind,
        eigenvalues=[] if singular else (eigenvalues + 0).tolist(),  # adding 0 turns -0 into 0
        growth_rate=np.nan if singular else float(np.where(signs == 0, 0.0, rates).max()),
        free=[],
        changes_at=None,
        _rate_error=float(errors[0]),
        _attracts=bool(len(other_signs) and (other_signs < 0).all()),
    )


def _eigenvalues(relation: DispersionRelation, trivial_count: int) -> tuple[ComplexArray, bool]:
    """The eigenvalues of the uniform mode, and whether the state is singular.

    At a singular state the equations have no slope, as sqrt(u) has none at 0. The eigenvalues are then those just
    beside it.
    """
    eigenvalues = relation.eigenvalues()
    singular = bool(np.isposinf(eigenvalues.real).any())
    if singular:
        beside = np.where(relation.state == 0, _BESIDE_ZERO * relation.kinetics.units, relation.state * (1 + _BESIDE))
        eigenvalues = relation.linearisation.about(beside).eigenvalues()
    eigenvalues = eigenvalues[~np.isneginf(eigenvalues.real)]
    if trivial_count and relation.kinetics.system.delays and not singular:
        eigenvalues = _with_exact_zeros(relation, eigenvalues, trivial_count)
    return eigenvalues, singular


def _with_exact_zeros(relation: DispersionRelation, roots: ComplexArray, count: int) -> ComplexArray:
    """The rightmost roots of a delay equation, which is known to have so many at 0.

    A multiple root is found only once, or as a rough cluster, and one that many others precede is not found at all.
    """
    matrices = relation.characteristic_matrices()
    if len(matrices) == 1:  # no delay acts here, so these are the eigenvalues of a matrix
        return roots
    is_zero = are_zero(matrices, roots)
    nearest = np.abs(roots).argmin()
    is_zero[nearest] |= abs(roots[nearest]) * max(matrices) < _ZERO_ROOT
    roots = np.append(roots[~is_zero], np.zeros(count))
    return roots[np.argsort(-roots.real, kind="stable")]


def _rate_errors(
    relation: DispersionRelation, found: UniformStates, eigenvalues: ComplexArray, dimension: int
) -> Array:
    """A bound on the error of each eigenvalue's rate, from the error of the state and from rounding."""
    shifts = found.equations.rounding_shifts(relation.state)
    if dimension:  # a shift along a family leads to another of its states, and is no error of this one
        along = found.equations.free_directions(relation.state)
        sizes = np.where(relation.state == 0, 1.0, relation.state)
        shifts -= (along @ np.linalg.lstsq(along / sizes[:, None], (shifts / sizes).T)[0]).T
    nearby = relation.linearisation.about(relation.state + shifts)
    with np.errstate(invalid="ignore"):
        # The logarithm of a multiplier near 0 moves far, though it is in no doubt that it decays.
        part = np.abs if relation.discrete else np.real
        gaps = np.abs(part(nearby.eigenvalues())[:, None] - part(eigenvalues)[:, None])
        moved = gaps.min(2)  # for each nearby state and each rate, to the closest rate there
    size = 1.0 if relation.discrete else np.abs(eigenvalues).max()
    rounding = _EIGENVALUE_ROUNDING * size + _TERM_ROUNDING * _turnover(relation)
    return np.asarray(_SAFETY * np.nan_to_num(moved, posinf=0).max(0) + rounding)


def _turnover(relation: DispersionRelation) -> float:
    """The highest rate at which a species acts on itself if no terms cancel, as its births and deaths may."""
    kinetics, state = relation.kinetics, relation.state
    nudges = _NUDGE * np.where(state == 0, kinetics.units, state)
    sizes = kinetics.evaluate(kinetics.rate_sizes, np.vstack([state, state + np.diag(nudges)]))
    slopes = np.abs((sizes[1:].diagonal() - sizes[0]) / nudges)
    return float(slopes.max(initial=0, where=np.isfinite(slopes)))


def _kind(relation: DispersionRelation, eigenvalues: ComplexArray, signs: Array) -> str:
    """The kind of an isolated state, from the eigenvalues that are not trivial and the signs of their rates."""
    leading = eigenvalues[signs == signs[0]]
    # A memory always adds eigenvalues that turn, so with one only the first eigenvalue tells the kind.
    has_memory = len(relation.names) > len(relation.state) or bool(relation.kinetics.system.delays)
    if has_memory:
        leading = leading[:1]
    if (np.abs(leading.imag) > _LEAST_TURNING * np.abs(leading)).any():
        return "focus" if signs[0] else "centre"
    if signs[0] > 0 > signs[-1]:
        return "saddle"
    return "node" if signs.all() or signs[0] < 0 else "degenerate"


def _representative(linearisation: WaveLinearisation, found: UniformStates, family: Family) -> Equilibrium:
    """The member of a family that is nearest to [initial], with what is known of the rest."""
    kinetics = linearisation.kinetics
    members = family.members
    nearest = classify(linearisation, found, members[0], family.dimension)
    varies = np.ptp(members, axis=0) > _VARIES * np.abs(members).max(0)
    free = [name for name, is_free in zip(kinetics.species, varies, strict=True) if is_free]
    change = _change_of_stability(linearisation, found, family, nearest.stable)
    return replace(nearest, free=free, changes_at=None if change is None else kinetics.named(change))


def _members_to_judge(family: Family) -> Iterator[Array]:
    """Some members from near to far. Those with a newly negative species come last, as they seldom mean anything."""
    first, others = family.members[0], family.members[1:]
    turned_negative = ((others < 0) & (first >= 0)).any(1)
    for members in (others[~turned_negative], others[turned_negative]):
        yield from members[np.linspace(0, len(members) - 1, min(len(members), _MEMBERS_JUDGED)).astype(int)]


def _change_of_stability(
    linearisation: WaveLinearisation, found: UniformStates, family: Family, first_is_stable: bool
) -> Array | None:
    """The nearest place found at which a family's stability changes from that of its first member, if any.

    This is bisection along a curve. Newton's method puts each midpoint back on the family, and the next midpoint is
    taken from there, which `numerics.roots.bisect` cannot do.
    """

    def is_like_first(state: Array) -> bool:
        some_grow = linearisation.about(state).growth() > 0  # if none does, its error need not be found
        is_stable = not some_grow or classify(linearisation, found, state, family.dimension).stable
        return is_stable == first_is_stable

    like = family.members[0]
    unlike: Array | None = next((state for state in _members_to_judge(family) if not is_like_first(state)), None)
    if unlike is None:
        return None
    for _ in range(_MOST_HALVINGS):
        [middle] = found.equations.solve((like + unlike)[None] / 2)
        if not np.isfinite(middle).all() or np.allclose(like, unlike, rtol=_BRACKET_SOUGHT, atol=0):
            break
        if is_like_first(middle):
            like = middle
        else:
            unlike = middle
    is_zero = np.maximum(np.abs(like), np.abs(unlike)) < _BRACKET_AT_ZERO * linearisation.kinetics.units
    is_narrow = is_zero | np.isclose(like, unlike, rtol=_BRACKET_ACCEPTED, atol=0)
    return np.where(is_zero, 0.0, unlike) if is_narrow.all() else None
