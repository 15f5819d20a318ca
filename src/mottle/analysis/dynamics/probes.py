"""Finding out how species act on one another, by evaluating the equations at random positive states."""

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from mottle.discrete import variants
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, Expr, field, find, walk
from mottle.numerics.arrays import Array

# Multiples of each species' size at which to look, since a term may act only at low or at high numbers.
SCALES = (0.3, 0.01, 1.0, 1e-5, 30.0, 1e7)
# Where 0 gives no value, as in S*I/(S + I), an absent species is given this share of its size instead.
TRACE = 1e-100
_NOTHING = 1e-25  # a value under this counts as 0; it is far above any root or product of traces that matters
_GOLDEN_RATIO = 0.618034  # its multiples spread evenly over an interval


class Probes:
    """Numbered random states of a system. `sizes` are the species' starts; one that starts at 0 is like the largest."""

    def __init__(self, system: System) -> None:
        self.system = system
        sizes = {name: float(np.abs(values).max()) for name, values in system.initial_state().items()}
        largest = max(sizes.values(), default=0.0) or 1.0
        self.sizes = {name: size or largest for name, size in sizes.items()}

    def state(self, number: int = 0, scale: float = SCALES[0]) -> dict[str, Array]:
        """A positive state of about `scale` times the `sizes`, which varies a little from cell to cell."""
        random, system = np.random.default_rng(number), self.system
        return {
            name: scale * size * random.uniform(0.2, 1) * random.uniform(0.9, 1, system.shape) * system.habitat
            for name, size in self.sizes.items()
        }

    def values(self, roots: Iterable[Expr], state: State, number: int = 0) -> list[Array]:
        """Each expression in every cell, at a time that depends on the number. Off the mask it is 0."""
        values = evaluate(roots, self.system.inputs, self.given(state, number))
        return [np.where(self.system.habitat, value, 0) for value in values]

    def given(self, state: State, number: int = 0) -> dict[Expr, Array | float]:
        """What `evaluate` needs for a state at some time in the run.

        Tests on time alone are made true, then false, and then left to the time, so that no brief season is missed.
        """
        time = self.system.model.run.until * (_GOLDEN_RATIO * (number + 1) % 1)
        given = self.system.given(state, round(time) if self.system.discrete else time)
        outcome = (1.0, 0.0, None)[number % 3]
        return given if outcome is None else given | dict.fromkeys(self._tests_on_time, outcome)

    def vanish(self, roots: Iterable[Expr], absent: Collection[str]) -> bool:
        """Whether expressions are 0 whenever these species are."""
        roots = list(roots)
        for number, scale in enumerate(SCALES):
            state = self.state(number, scale)
            for share in (0.0, TRACE):
                values = self.values(roots, state | {name: share * state[name] for name in absent}, number)
                if any((np.isfinite(value) & (np.abs(value) > _NOTHING)).any() for value in values):
                    return False
                if all(np.isfinite(value).all() for value in values):
                    break
        return True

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

    @cached_property
    def _tests_on_time(self) -> list[Expr]:
        tests = [test for test in find(self.system.rates.values(), "lt", "le", "eq") if test.uniform]
        return [test for test in tests if TIME in walk([test]) and not variants.species_in(self.system, [test])]
