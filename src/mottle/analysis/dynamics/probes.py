"""Finding out how species act on one another, by evaluating the equations at random positive states."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache, cached_property

import numpy as np

from mottle.analysis.dynamics.scales import Scales, sizes_of
from mottle.discrete import variants
from mottle.discrete.cancellation import gross, without_rounding
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, walk
from mottle.numerics.arrays import Array

# Multiples of each species' size at which to look, since a term may act only at low or at high numbers.
SCALES = (0.3, 0.01, 1.0, 1e-5, 30.0, 1e7)
# Where 0 gives no value, as in S*I/(S + I), an absent species is given this share of its size instead.
TRACE = 1e-100
_ROUGH_TRACE = 1e-50
_FADES = 1e-3  # a value that falls to this share of itself from one trace to the other tends to 0, as a root does
_DIVERGES = 1.5  # and one that rises by this factor tends to infinity; a logarithm doubles
_SCATTER = 3  # decades either way, by which each species of a scattered state may differ from its size
_GOLDEN_RATIO = 0.618034  # its multiples spread evenly over an interval


class Probes:
    """Numbered random states of a system. `sizes` say how large its species get."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.sizes = sizes_of(system)
        self._gross = cache(lambda root: gross(root, ZERO))

    def state(self, number: int = 0, scale: float = SCALES[0]) -> dict[str, Array]:
        """A positive state of about `scale` times the `sizes`, which varies a little from cell to cell."""
        random, system = np.random.default_rng(number), self.system
        return {
            name: scale * size * random.uniform(0.2, 1) * random.uniform(0.9, 1, system.shape) * system.habitat
            for name, size in self.sizes.items()
        }

    def scattered_state(self, number: int) -> dict[str, Array]:
        """A positive state in which some species are scarce and others crowded, so that weak terms have their turn."""
        factors = 10 ** np.random.default_rng([1, number]).uniform(-_SCATTER, _SCATTER, len(self.sizes))
        return {
            name: factor * values for factor, (name, values) in zip(factors, self.state(number).items(), strict=True)
        }

    def values(self, roots: Iterable[Expr], state: State, number: int = 0) -> list[Array]:
        """Each expression in every cell, at a time that depends on the number. Off the mask it is 0."""
        values = evaluate(roots, self.system.inputs, self.given(state, number))
        return [np.where(self.system.habitat, value, 0) for value in values]

    def given(self, state: State, number: int = 0) -> dict[Expr, Array | float]:
        """What `evaluate` needs for a state at some time in the run.

        Tests on time alone are made true, then false, and then left to the time, so that no brief season is missed.
        """
        time = Scales.of(self.system).horizon * (_GOLDEN_RATIO * (number + 1) % 1)
        given = self.system.given(state, round(time) if self.system.discrete else time)
        outcome = (1.0, 0.0, None)[number % 3]
        return given if outcome is None else given | dict.fromkeys(self._tests_on_time, outcome)

    def vanish(self, roots: Iterable[Expr], absent: Collection[str]) -> bool:
        """Whether expressions are 0 whenever these species are."""
        roots = list(roots)
        roots += [self._gross(root) for root in roots]
        for number, state in enumerate(self._states):
            values = self._beyond_rounding(roots, state, dict.fromkeys(absent, 0.0), number)
            if (values[np.isfinite(values)] > 0).any():
                return False
            if not np.isfinite(values).all():
                fine = self._beyond_rounding(roots, state, dict.fromkeys(absent, TRACE), number)
                rough = self._beyond_rounding(roots, state, dict.fromkeys(absent, _ROUGH_TRACE), number)
                if (np.isfinite(fine) & (fine > _FADES * rough)).any():
                    return False
        return True

    def diverge(self, roots: Iterable[Expr], absent: Collection[str]) -> bool:
        """Whether any expression grows without bound as these species vanish, as P/N and log(N) do with N."""
        roots, state = list(roots), self.state()
        if np.isfinite(self.values(roots, state | {name: 0 * state[name] for name in absent})).all():
            return False
        fine, rough = (
            np.abs(self.values(roots, state | {name: trace * state[name] for name in absent}))
            for trace in (TRACE, _ROUGH_TRACE)
        )
        return bool((np.isinf(fine) | (fine > _DIVERGES * rough)).any())

    @np.errstate(all="ignore")
    def totals(self, roots: Iterable[Expr], state: State, number: int = 0) -> Array:
        """Each expression, summed over the habitat with the cells weighted by their volumes."""
        weights = 1.0 if self.system.weights is None else self.system.weights
        return np.array([np.sum(value * weights) for value in self.values(roots, state, number)])

    def slopes(self, roots: Iterable[Expr], name: str) -> list[Expr]:
        """How expressions respond to more of a species, everywhere and at all times."""
        past = (delayed for delayed in self.system.delays if delayed.data == name)
        return derivative(roots, dict.fromkeys([field(name), *past], ONE))

    def change(self, name: str) -> Expr:
        """The rate of a species, or what one step of a map adds to it."""
        rate = self.system.rates[name]
        return rate - field(name) if self.system.discrete else rate

    def _beyond_rounding(self, roots: list[Expr], state: State, shares: Mapping[str, float], number: int) -> Array:
        """The sizes of the first half of the roots, with some species cut to a share. The rest are their terms."""
        thinned = {name: shares.get(name, 1.0) * values for name, values in state.items()}
        values, terms = np.split(np.abs(self.values(roots, thinned, number)), 2)
        return without_rounding(values, terms)

    @cached_property
    def _states(self) -> list[dict[str, Array]]:
        """A state at each of the `SCALES`."""
        return [self.state(number, scale) for number, scale in enumerate(SCALES)]

    @cached_property
    def _tests_on_time(self) -> list[Expr]:
        tests = [test for test in find(self.system.rates.values(), "lt", "le", "eq") if test.uniform]
        return [test for test in tests if TIME in walk([test]) and not variants.species_in(self.system, [test])]
