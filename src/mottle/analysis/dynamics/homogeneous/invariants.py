"""What the kinetics can never change: weighted totals, and the signs of species. Both are found by sampling."""

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.discrete.symbols import NOISE
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import ONE, ZERO, Expr, add_up, find, fold, substitute, where
from mottle.numerics.arrays import Array


def term_sizes(roots: list[Expr]) -> list[Expr]:
    """How large each expression would be if none of its terms cancelled. Its rounding error is 1e-16 of this."""

    def size(expr: Expr, inner: list[Expr]) -> Expr:
        if not expr.args or expr.op == "delayed":
            return abs(expr)
        if expr.op in ("add", "sub", "neg"):
            return add_up(inner)
        chain, places = FUNCTIONS[expr.op].derivative, range(len(inner))
        moving = [n for n in places if expr.args[n].op != "number"]
        slopes = {n: chain(expr, [ONE if n == m else ZERO for m in places]) for n in moving}
        return abs(expr) + add_up(where_nonzero(inner[n], abs(slope)) for n, slope in slopes.items())

    def where_nonzero(size: Expr, slope: Expr) -> Expr:
        return size * slope if slope is ZERO else where(size > 0, size * slope, 0)  # sqrt has no slope at 0

    return fold(roots, size)


def changes(kinetics: Kinetics, rates: list[Expr] | None = None) -> list[Expr]:
    """What is 0 at a uniform state: the rates, or for a map the next value less the present one."""
    pairs = zip(rates or kinetics.rates, kinetics.unknowns, strict=True)
    return [rate - own if kinetics.discrete else rate for rate, own in pairs]


def scattered(kinetics: Kinetics, count: int, random: np.random.Generator) -> Array:
    """Positive states of every size that the model's numbers suggest: some with species alike, some far apart."""
    start = np.abs(kinetics.starts).max(0)
    numbers = np.abs([*(part.data for part in find(kinetics.rates, "number")), *start, 1.0])
    powers = np.log10(numbers[np.isfinite(numbers) & (numbers > 0)]).clip(-30, 30)
    reach, shape = np.abs(powers).max() + 2, (count, len(start))
    alike = random.uniform(-reach, reach, (count, 1)) + random.normal(0, 0.7, shape)
    named = random.choice(powers, shape) - random.choice(powers, shape) * random.integers(0, 2, shape)
    begun = np.log10(np.where(start > 0, start, start.max() or 1.0)) + random.normal(0, 1, shape)
    choices = [alike, named + random.normal(0, 0.5, shape), begun, random.uniform(-reach, reach, shape)]
    return np.asarray(10.0 ** np.choose(random.integers(0, 4, (count, 1)), choices))


def conservation_laws(kinetics: Kinetics) -> Array:
    """A row of weights for each total that never changes, in reduced echelon form.

    It must hold whatever the past was. What a delay takes out and gives back later is not conserved meanwhile.
    """
    roots, count, random = changes(kinetics, kinetics.open_rates), len(kinetics.species), np.random.default_rng(0)
    states = scattered(kinetics, 300 + 10 * count, random)
    given = {NOISE: 0.0} | {
        past: states[:, kinetics.species.index(past.data)] * random.uniform(0.5, 2, len(states))
        for past in find(roots, "delayed")
    }
    rates, sizes = kinetics.values(roots, states, given), kinetics.values(term_sizes(roots), states, given)
    usable = (np.isfinite(rates) & np.isfinite(sizes)).all(1) & sizes.any(1)
    if not usable.any():
        return np.eye(count)[: count * (not np.any(rates))]
    rates, sizes = rates[usable], sizes[usable]
    units = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T])
    scaled = rates / units / (sizes / units).max(1, keepdims=True)
    _, strengths, directions = np.linalg.svd(np.vstack([scaled, np.zeros((count, count))]), full_matrices=False)
    laws, pivots = directions[strengths < 1e-13], list[int]()
    for row in range(len(laws)):
        pivots.append(int(np.argmax(np.abs(laws[row:]).max(0) > 1e-8)))
        best = row + np.abs(laws[row:, pivots[-1]]).argmax()
        laws[[row, best]] = laws[[best, row]]
        lead = laws[row] / laws[row, pivots[-1]]
        laws -= np.outer(laws[:, pivots[-1]], lead)
        laws[row] = lead
    laws = np.where(np.abs(laws) > 1e-8, laws, 0) / units * units[pivots, None]
    tidy = np.vectorize(lambda weight: float(f"{weight:.9g}"), otypes=[float])(laws)
    return np.asarray(np.where(np.abs(tidy - laws) < 1e-11 * np.abs(laws), tidy, laws))


def can_be_negative(kinetics: Kinetics) -> NDArray[np.bool_]:
    """For each species, whether it starts below 0, or can be driven there once it is 0."""
    random = np.random.default_rng(0)
    signed = np.asarray(kinetics.starts.min(0) < 0)
    if kinetics.discrete:  # a map can also leap over 0
        orbit = [kinetics.starts[:: len(kinetics.starts) // 32 + 1]]
        for _ in range(100):
            orbit.append(kinetics(orbit[-1]))
        visited = np.array(orbit)
        signed |= (visited[:, (np.abs(visited) < 1e30).all((0, 2))] < 0).any((0, 1))
    past = find(kinetics.open_rates, "delayed")
    at_zero = [
        substitute([rate], {own: ZERO})[0] for rate, own in zip(kinetics.open_rates, kinetics.unknowns, strict=True)
    ]

    def sample() -> Array:
        states = scattered(kinetics, 400, random)
        return states * np.where(signed, random.choice([-1, 1], states.shape), 1)

    while True:
        given = {part: sample()[:, kinetics.species.index(part.data)] for part in past}
        given[NOISE] = random.normal(size=400) * (1 if kinetics.discrete else 1e6)
        driven = (kinetics.values(at_zero, sample(), given) < 0).any(0)
        if not (driven & ~signed).any():
            return signed
        signed |= driven
