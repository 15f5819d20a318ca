"""What the kinetics can never change: weighted totals, and the signs of species. Both are found by sampling."""

import numpy as np

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.term_sizes import term_sizes
from mottle.discrete.cancellation import without_rounding
from mottle.discrete.symbols import NOISE
from mottle.language.tree import ZERO, Expr, find, substitute
from mottle.numerics.arrays import Array, BoolArray
from mottle.numerics.null_space import exact_vanishing_sums

_WEIGHT_ROUNDING = 1e-11  # a weight within this share of a short decimal is taken as that decimal

_SIGN_SAMPLES = 400
_MAP_STEPS = 100  # for which a map is followed from [initial], to see whether it turns negative
_MAP_STARTS = 32  # at most so many cells of [initial] are followed
_DIVERGED = 1e30  # an orbit that gets to so many units says nothing of signs
_LARGE_NOISE = 1e30  # white noise outweighs any drift over a short time, so in a flow it is sampled as huge


def conservation_laws(kinetics: Kinetics) -> Array:
    """A row of weights for each total that never changes, in reduced echelon form.

    The weights are the null space of the rates at many random states. The past is drawn apart from the present, since
    what a delay takes out and gives back later is not conserved meanwhile.
    """
    random = np.random.default_rng(0)
    count = len(kinetics.species)
    changes = kinetics.residuals(kinetics.rates_with_past)
    states = kinetics.landmarks.random_states(300 + 10 * count, random)
    given: dict[Expr, Array | float] = {NOISE: 0.0}
    for past in find(changes, "delayed"):
        given[past] = states[:, kinetics.species.index(past.data)] * random.uniform(0.5, 2, len(states))
    rates = kinetics.evaluate(changes, states, given)
    terms = term_sizes(changes)
    sizes = kinetics.evaluate(terms, states, given)
    at_units = {past: kinetics.units[kinetics.species.index(past.data)] for past in find(changes, "delayed")}
    usual_sizes = kinetics.evaluate(terms, kinetics.units, {NOISE: 0.0, **at_units})
    return _tidied(exact_vanishing_sums(rates, sizes, usual_sizes))


def _tidied(weights: Array) -> Array:
    """The weights, with 0.9999999999999 made 1."""
    short = np.vectorize(lambda weight: float(f"{weight:.9g}"), otypes=[float])(weights)
    return np.where(np.abs(short - weights) < _WEIGHT_ROUNDING * np.abs(weights), short, weights)


def can_be_negative(kinetics: Kinetics) -> BoolArray:
    """For each species, whether it starts below 0, or can be driven there once it is 0.

    One species that turns negative may drive another there, so the test is repeated until no more are found.
    """
    random = np.random.default_rng(0)
    signed = np.asarray(kinetics.initial_cells.min(0) < 0)
    if kinetics.discrete:
        signed |= _leaps_below_zero(kinetics)
    rates = kinetics.rates_with_past
    delayed = find(rates, "delayed")
    rates_at_zero = [substitute([rate], {own: ZERO})[0] for rate, own in zip(rates, kinetics.unknowns, strict=True)]

    def sample() -> Array:
        states = kinetics.landmarks.random_states(_SIGN_SAMPLES, random)
        return states * np.where(signed, random.choice([-1, 1], states.shape), 1)

    while True:
        given = {past: sample()[:, kinetics.species.index(past.data)] for past in delayed}
        given[NOISE] = random.normal(size=_SIGN_SAMPLES) * (1 if kinetics.discrete else _LARGE_NOISE)
        values, sizes = np.split(kinetics.evaluate([*rates_at_zero, *term_sizes(rates_at_zero)], sample(), given), 2, 1)
        driven_below = (without_rounding(values, sizes) < 0).any(0)
        if not (driven_below & ~signed).any():
            return signed
        signed |= driven_below


def _leaps_below_zero(kinetics: Kinetics) -> BoolArray:
    """For each species of a map, whether an orbit from [initial] turns negative. It need not pass through 0."""
    cells = kinetics.initial_cells
    steps = [cells[:: len(cells) // _MAP_STARTS + 1]]
    for _ in range(_MAP_STEPS):
        steps.append(kinetics(steps[-1]))
    orbits = np.array(steps)  # by step, start and species
    bounded = (np.abs(orbits) < _DIVERGED * kinetics.units).all((0, 2))
    return np.asarray((orbits[:, bounded] < 0).any((0, 1)))
