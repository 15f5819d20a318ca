"""The search for all uniform states of a model, by Newton's method from many random starts.

No such search is sure to find every root. This one goes in rounds. The first starts at all scales and with every set
of species present, and later ones mostly around the states found so far. It ends with a round that finds nothing new.
"""

from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.homogeneous.families import Family, beyond_rounding, distinct, group_roots
from mottle.analysis.dynamics.homogeneous.invariants import can_be_negative, conservation_laws
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics, SpeciesValues
from mottle.analysis.dynamics.homogeneous.multistart import UniformEquations
from mottle.language.tree import find
from mottle.numerics.arrays import Array, BoolArray

_STARTS = 600  # in a round for one or two species; more species get up to four times as many
_MOST_ROUNDS = 6
_MOST_SPECIES = 9  # up to so many, a round has enough starts to try every set of species twice
_MOST_STATES = 512  # that are listed
_MOST_PERIODIC_STATES = 12  # that are listed if they may repeat without end
_PERIODIC_FUNCTIONS = ("sin", "cos", "tan", "mod", "floor")
_ROOT_DIGITS = 9  # roots that agree to so many are the same
_CLEARLY_NEGATIVE = 1e-6  # of a species' unit; less may be the error of a root at 0
_RARE = 1e-3  # of a species' unit; in a distance, a start that is smaller or absent counts as being this large
_MOST_SLIDES = 30  # along a family, towards [initial]


@dataclass(frozen=True)
class UniformStates:
    """What a search has found. Each state is a row in the order of the species, and has `laws @ state == totals`."""

    isolated: Array
    families: list[Family]
    laws: Array  # the weights of each conserved total
    totals: Array  # as in [initial]
    doubt: str  # why the search may have missed some, if there is a sign of that
    equations: UniformEquations


def uniform_states(kinetics: Kinetics) -> UniformStates:
    """Search for the states with the conserved totals of [initial].

    Negative values are kept only for species that can become negative.
    """
    random = np.random.default_rng(0)
    initial = kinetics.initial_mean
    laws = conservation_laws(kinetics)
    totals = laws @ initial
    equations = UniformEquations(kinetics, laws, totals, can_be_negative(kinetics))
    rearranged = UniformEquations(kinetics, laws, totals, equations.signed, equations.replaced) if len(laws) else None
    most = _MOST_PERIODIC_STATES if find(kinetics.rates, *_PERIODIC_FUNCTIONS) else _MOST_STATES

    roots = np.empty((0, len(initial)))
    isolated = roots
    families: list[Family] = []
    doubt = "its last round still found new ones"
    for round_number in range(_MOST_ROUNDS):
        count_before = len(isolated) + len(families)
        known = np.vstack([isolated, *(family.members[:4] for family in families)])
        new_roots = _search_round(equations, known, random)
        if rearranged and round_number == 0:
            others = _search_round(rearranged, known, random)
            new_roots = np.vstack([new_roots, _allowed(equations, equations.solve(others))])
        roots = distinct(np.vstack([roots, new_roots]), _ROOT_DIGITS)
        nearest_first = roots[np.argsort(distances(kinetics, roots), kind="stable")]
        isolated, families = group_roots(equations, nearest_first, most + 1)
        if round_number == 0:
            continue
        if len(isolated) > most:
            isolated = isolated[:most]
            doubt = "there are too many to list, and these are the nearest to [initial]"
            break
        if len(isolated) + len(families) == count_before:
            doubt = "" if len(initial) <= _MOST_SPECIES else "with so many species, not every set of them can be tried"
            break
    families = [_led_by_nearest_member(equations, family) for family in families]
    return UniformStates(isolated[ascending_order(isolated)], families, laws, totals, doubt, equations)


def negative_states(kinetics: Kinetics, found: UniformStates) -> Array:
    """Some isolated states that `found` leaves out for their negative values, the nearest to [initial] first.

    They serve only as examples, so the search is short.
    """
    signed = found.equations.signed
    if signed.all():
        return found.isolated[:0]
    random = np.random.default_rng(0)
    equations = UniformEquations(kinetics, found.laws, found.totals, np.ones_like(signed))
    starts = kinetics.landmarks.random_states(_STARTS // 6, random)
    roots = _converged(equations.solve(starts * random.choice([-1, 1], starts.shape), steps=25))
    negative = roots < -_CLEARLY_NEGATIVE * kinetics.units
    roots = distinct(roots[(negative & ~signed).any(1)], digits=6)
    if len(roots):
        roots = roots[equations.nullity(roots) == 0]
    return roots[np.argsort(distances(kinetics, roots))]


def nearest_state(kinetics: Kinetics, guess: SpeciesValues) -> Array | None:
    """The uniform state that Newton's method reaches from a guess, with the guess's conserved totals; or None."""
    start = kinetics.vector(guess)
    laws = conservation_laws(kinetics)
    equations = UniformEquations(kinetics, laws, laws @ start, signed=np.ones(len(start), bool))
    [state] = equations.solve(start[None], steps=200)
    return state if np.isfinite(state).all() else None


def ascending_order(states: Array) -> list[int]:
    """The order of the states by their first species, then their second, and so on. Rounding does not break a tie."""
    return sorted(range(len(states)), key=lambda row: [float(f"{value:.{_ROOT_DIGITS}g}") for value in states[row]])


def distances(kinetics: Kinetics, states: Array) -> Array:
    """How far each state is from [initial], with each species in units of its own size there."""
    return np.asarray((np.abs(states - kinetics.initial_mean) / _initial_sizes(kinetics)).sum(1))


def _initial_sizes(kinetics: Kinetics) -> Array:
    return np.maximum(np.abs(kinetics.initial_mean), _RARE * kinetics.units)


def _led_by_nearest_member(equations: UniformEquations, family: Family) -> Family:
    """The family with its first member slid to the point nearest to [initial], so that no chance start decides it.

    Each move is a Gauss–Newton step along the family, after which Newton's method goes back onto it.
    """
    initial, sizes = equations.kinetics.initial_mean, _initial_sizes(equations.kinetics)
    member = family.members[0]
    share = 1.0
    for _ in range(_MOST_SLIDES):
        directions = equations.free_directions(member)
        move = directions @ np.linalg.lstsq(directions / sizes[:, None], (initial - member) / sizes)[0]
        if (np.abs(move) <= 10.0**-_ROOT_DIGITS * np.abs(member)).all():
            break
        [moved] = equations.solve((member + share * move)[None])
        is_nearer = np.linalg.norm((moved - initial) / sizes) < np.linalg.norm((member - initial) / sizes)
        if is_nearer and (equations.signed | (moved >= 0)).all():
            member = moved
        else:
            share /= 2
    return replace(family, members=np.vstack([member, family.members[1:]]))


def _search_round(equations: UniformEquations, known: Array, random: np.random.Generator) -> Array:
    """The roots that one round of starts leads to, with repeats."""
    starts = _starts(equations, known, random)
    if equations.switches:
        # A root with the kinks held on random branches is a good start for the true equations.
        branches = random.choice([-1.0, 1.0], (len(starts), len(equations.switches)))
        held = _converged(equations.solve(starts, branches))
        starts = np.vstack([starts, distinct(held, _ROOT_DIGITS)])
    return _allowed(equations, equations.solve(starts))


def _allowed(equations: UniformEquations, roots: Array) -> Array:
    """The true roots among the ends of some searches, but for those with a negative value that cannot arise."""
    roots = beyond_rounding(equations, _converged(roots))
    return np.asarray(roots[(equations.signed | (roots >= 0)).all(1)])


def _starts(equations: UniformEquations, known: Array, random: np.random.Generator) -> Array:
    """The starts of one round. Once some states are `known`, two thirds of them lie around those."""
    initial = equations.kinetics.initial_mean
    species = len(initial)
    count = _STARTS * min(1 + species // 3, 4)
    starts = equations.kinetics.landmarks.random_states(count, random)
    if len(known):
        starts[count // 3 :] = _starts_around(np.vstack([known, initial]), count - count // 3, random)
    starts *= np.where(equations.signed, random.choice([-1, 1, 1], starts.shape), 1)
    starts *= np.where(_species_present(species, count, random), 1, 0)
    # [initial] itself, and without each species in turn, leads to the nearest member of a family.
    return np.vstack([initial, initial * (1 - np.eye(species)), 0 * initial, starts])


def _species_present(species: int, count: int, random: np.random.Generator) -> BoolArray:
    """Which species are present in each start. Every set of them is tried, if there are not too many."""
    draws = random.random((count, species))
    chance_of_absence = random.choice([0, 0, 0, 0.25, 0.6], (count, 1))
    present = draws > chance_of_absence
    if species <= _MOST_SPECIES:
        # The binary digits of a number name a set. Each comes twice, since `solve` treats odd and even starts apart.
        sets = np.repeat(np.arange(2**species), 2)
        present[: len(sets)] = (sets[:, None] >> np.arange(species)) & 1
    return np.asarray(present)


def _starts_around(known: Array, count: int, random: np.random.Generator) -> Array:
    """Starts that each lie between two known states, or near one, or anywhere in a box that holds them all."""
    first, second = known[random.integers(0, len(known), (2, count))]
    between = first + (second - first) * random.random((count, 1)) ** random.choice([1, 3], (count, 1))
    near = np.where(first != 0, first, second) * np.exp(random.normal(size=first.shape) * random.random((count, 1)))
    in_box = np.abs(known).max(0) * 1.5 * random.random(first.shape)
    return np.asarray(np.choose(random.integers(0, 3, (count, 1)), [between, near, in_box]))


def _converged(roots: Array) -> Array:
    return np.asarray(roots[np.isfinite(roots).all(1)])
