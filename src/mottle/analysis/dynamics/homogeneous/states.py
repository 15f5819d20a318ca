"""The search for all uniform states of a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.analysis.dynamics.homogeneous.invariants import can_be_negative, conservation_laws, scattered
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics, State
from mottle.analysis.dynamics.homogeneous.multistart import Balance
from mottle.language.tree import find
from mottle.numerics.arrays import Array

_STARTS, _MOST_ROUNDS, _MOST_SPECIES = 600, 6, 9
_MOST_STATES, _MOST_REPEATS = 512, 12  # the second for equations that repeat without end, as with sin


@dataclass(frozen=True)
class Family:
    """States that fill a line or a surface, even with every conserved total fixed. `members` are points on it."""

    members: Array  # the nearest to [initial] first
    dimension: int


@dataclass(frozen=True)
class UniformStates:
    """Each state is a row in the order of the species. The totals `laws @ state` are those of [initial]."""

    isolated: Array
    families: list[Family]
    laws: Array
    totals: Array
    doubt: str  # why the search may have missed some, if there is a sign of that
    balance: Balance


def uniform_states(kinetics: Kinetics) -> UniformStates:
    """Find the states by Newton's method from many starts: at all scales, on the axes, and on each branch of a kink.

    Later rounds start around and between the states found so far, until one finds nothing new. Negative values
    are kept only for species that can become negative.
    """
    random, laws, start = np.random.default_rng(0), conservation_laws(kinetics), kinetics.start
    balance = Balance(kinetics, laws, laws @ start, can_be_negative(kinetics))
    count, roots, known = _STARTS * min(1 + len(start) // 3, 4), np.empty((0, len(start))), -1
    endless = bool(find(kinetics.rates, "sin", "cos", "tan", "mod", "floor"))
    isolated, families, doubt = roots, list[Family](), "its last round still found new ones"
    for rounds in range(1, _MOST_ROUNDS + 1):
        starts = scattered(kinetics, count, random)
        seen = np.vstack([isolated, *(family.members[:4] for family in families)])
        if len(seen):
            starts[count // 3 :] = _around(np.vstack([seen, start]), count - count // 3, random)
        starts *= np.where(balance.signed, random.choice([-1, 1, 1], starts.shape), 1)
        starts *= _presences(len(start), count, random)
        # [initial] itself, and without each species in turn, leads to the nearest member of a family.
        starts = np.vstack([start, start * (1 - np.eye(len(start))), 0 * start, starts])
        if balance.switches:
            held = balance.solve(starts, random.choice([-1.0, 1.0], (len(starts), len(balance.switches))))
            starts = np.vstack([starts, _distinct(held[np.isfinite(held).all(1)], 9)])
        found = balance.solve(starts)
        found = found[np.isfinite(found).all(1) & (balance.signed | (found >= 0)).all(1)]
        roots = _distinct(np.vstack([roots, found]), 9)
        isolated, families = _grouped(balance, roots, start, _MOST_REPEATS + 1 if endless else _MOST_STATES + 1)
        if len(isolated) > (_MOST_REPEATS if endless else _MOST_STATES):
            if rounds > 1:
                isolated, doubt = isolated[:-1], "there are too many to list, and these are the nearest to [initial]"
                break
        elif len(isolated) + len(families) == known:
            doubt = "" if len(start) <= _MOST_SPECIES else "with so many species, not every set of them can be tried"
            break
        known = len(isolated) + len(families)
    return UniformStates(isolated[ascending(isolated)], families, laws, laws @ start, doubt, balance)


def out_of_reach(kinetics: Kinetics, found: UniformStates) -> Array:
    """Isolated states that were left out for their negative values, nearest first. The search is short."""
    signed, random = found.balance.signed, np.random.default_rng(0)
    if signed.all():
        return found.isolated[:0]
    balance = Balance(kinetics, found.laws, found.totals, np.ones_like(signed))
    starts = scattered(kinetics, _STARTS // 6, random)
    roots = balance.solve(starts * random.choice([-1, 1], starts.shape), steps=25)
    roots = roots[np.isfinite(roots).all(1)]
    roots = _distinct(roots[(~signed & (roots < -1e-6 * np.abs(kinetics.starts).max())).any(1)], 6)
    roots = roots[balance.freedom(roots) == 0] if len(roots) else roots
    return roots[np.argsort(distances(roots, kinetics.start))]


def nearest_state(kinetics: Kinetics, guess: State) -> Array | None:
    """The uniform state that Newton's method reaches from a guess, with the guess's conserved totals; or None."""
    start, laws = kinetics.vector(guess), conservation_laws(kinetics)
    [state] = Balance(kinetics, laws, laws @ start, np.ones(len(start), bool)).solve(start[None], steps=200)
    return state if np.isfinite(state).all() else None


def ascending(states: Array) -> list[int]:
    """The order by first species, then by second, and so on, in which rounding does not break a tie."""
    return sorted(range(len(states)), key=lambda row: [float(f"{value:.9g}") for value in states[row]])


def distances(states: Array, start: Array) -> Array:
    """How far each state is from the start, with each species in units of its own size."""
    unit = np.where(start != 0, np.abs(start), np.abs(start).max() or 1.0).clip(1e-3 * np.abs(start).max())
    return np.asarray((np.abs(states - start) / unit).sum(1))


def _presences(species: int, count: int, random: np.random.Generator) -> Array:
    """1 for the species present in each start. Every set of them is tried, if there are not too many."""
    present = random.random((count, species)) > random.choice([0, 0, 0, 0.25, 0.6], (count, 1))
    if species <= _MOST_SPECIES:
        present[: 2 ** (species + 1)] = np.arange(2 ** (species + 1))[:, None] >> np.arange(1, species + 1) & 1
    return present.astype(float)


def _around(seen: Array, count: int, random: np.random.Generator) -> Array:
    """Starts between two states, near one, and anywhere in the box that holds them."""
    first, second = seen[random.integers(0, len(seen), (2, count))]
    between = first + (second - first) * random.random((count, 1)) ** random.choice([1, 3], (count, 1))
    near = np.where(first != 0, first, second) * np.exp(random.normal(size=first.shape) * random.random((count, 1)))
    box = np.abs(seen).max(0) * 1.5 * random.random(first.shape)
    return np.asarray(np.choose(random.integers(0, 3, (count, 1)), [between, near, box]))


def _distinct(states: Array, digits: int) -> Array:
    fractions, powers = np.frexp(states)
    return states[np.sort(np.unique(np.ldexp(fractions.round(digits), powers), axis=0, return_index=True)[1])]


def _joined(balance: Balance, root: Array, others: Array) -> Any:
    """Rounding smears a multiple root, so two roots count as one if the equations also hold between them."""
    shares = [0.14**0.5, 0.5**0.5]  # irrational, or between two roots of a sine they could land on others
    between = balance.holds(root + np.multiply.outer(shares, others - root), 1e-12)
    return between.all(0) | np.isclose(others, root, rtol=1e-9, atol=0).all(1)


def _continued(balance: Balance, roots: Array, family: Family) -> Any:
    """Which roots belong to a family after all. Close to an axis, rounding hides their freedom in their own units."""
    members = family.members[:: len(family.members) // 400 + 1]
    extent = np.abs(members).max(0)
    beside = (np.abs(roots[:, None] - members) <= 0.05 * extent).all(2).any(1)
    return beside & balance.is_singular(roots, np.where(extent > 0, extent, extent.max()))


def _grouped(balance: Balance, roots: Array, start: Array, most: int) -> tuple[Array, list[Family]]:
    """Tell the roots that fill a line from those that stand alone, and keep one of each of the latter."""
    if not len(roots):
        return roots, []
    roots = roots[np.argsort(distances(roots, start), kind="stable")]
    freedom, alone, families = balance.freedom(roots), np.ones(len(roots), bool), []
    absences = sorted(np.unique(roots[freedom > 0] == 0, axis=0), key=np.sum, reverse=True)
    faces = [(freedom > 0) & ((roots == 0) == absent).all(1) for absent in absences]
    filled = np.zeros(len(roots), int)  # the dimension of what the roots with the same species fill
    for face in faces:
        filled[face] = np.median(freedom[face]) if len(_distinct(roots[face], 2)) >= 8 else 0
    # A rim goes to the widest family that it could bound, and among equals to the one that lacks most species.
    for absent, face in sorted(zip(absences, faces, strict=True), key=lambda pair: -filled[pair[1]].max()):
        if dimension := int(filled[face & alone].max(initial=0)):
            rim = (freedom > 0) & (roots[:, absent] == 0).all(1) & (filled < dimension)
            families.append(Family(roots[alone & (face | rim)], dimension))
            alone &= ~(face | rim)
    for family in families:
        alone[alone] = ~_continued(balance, roots[alone], family)
    left, isolated = roots[alone], list[Array]()
    while len(left) and len(isolated) < most:
        same = _joined(balance, left[0], left)
        copies = left[same][(left[same] == 0).sum(1) == (left[same] == 0).sum(1).max()]
        if not any(_joined(balance, left[0], family.members[:50]).any() for family in families):  # or it is an end
            isolated.append((copies.min(0) + copies.max(0)) / 2)
        left = left[~same]
    return np.reshape(isolated, (-1, len(start))), families
