"""Finding out how species act on one another, by evaluating the equations at random positive states."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from mottle.discrete import variants
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, Expr, field, find, walk

# Where 0 gives no value, as in S*I/(S + I), absent species get a trace instead.
_TRACE, _NOTHING = 1e-100, 1e-25
_SCALES = (0.3, 0.01, 1.0, 1e-5, 30.0, 1e7)


class Probes:
    def __init__(self, system: System) -> None:
        self.system, self.inside = system, True if system.inside is None else system.inside
        sizes = {name: float(np.abs(values).max()) for name, values in system.initial_state().items()}
        self.sizes = {name: size or max(sizes.values()) or 1.0 for name, size in sizes.items()}

    def state(self, number: int = 0, scale: float = 0.3) -> dict[str, Any]:
        random, shape = np.random.default_rng(number), self.system.shape
        return {
            name: scale * size * random.uniform(0.2, 1) * random.uniform(0.9, 1, shape) * self.inside
            for name, size in self.sizes.items()
        }

    def given(self, state: dict[str, Any], number: int = 0) -> dict[Expr, Any]:
        """At some time in the run. Tests on time are made true and false in turn, so no brief season is missed."""
        time = self.system.model.run.until * (0.618034 * (number + 1) % 1)
        forced = {} if number % 3 == 2 else dict.fromkeys(self._seasons, 1.0 - number % 3)
        return self.system.given(state, round(time) if self.system.discrete else time) | forced

    def vanish(self, roots: Iterable[Expr], absent: Collection[str]) -> bool:
        """Whether expressions are 0 whenever these species are."""
        roots = list(roots)
        for number, scale in enumerate(_SCALES):
            state = self.state(number, scale)
            for trace in (0.0, _TRACE):
                given = self.given(state | {name: trace * state[name] for name in absent}, number)
                values = [np.where(self.inside, value, 0) for value in evaluate(roots, self.system.inputs, given)]
                if any((np.isfinite(value) & (np.abs(value) > _NOTHING)).any() for value in values):
                    return False
                if all(np.isfinite(value).all() for value in values):
                    break
        return True

    @np.errstate(all="ignore")
    def totals(self, roots: Iterable[Expr], state: dict[str, Any], number: int = 0) -> Any:
        """Each expression, summed over the habitat with the cells weighted by their volumes."""
        values = evaluate(roots, self.system.inputs, self.given(state, number))
        weights = np.ones(self.system.shape) if self.system.weights is None else self.system.weights
        return np.array([np.sum(value * weights, where=self.inside) for value in values])

    def slopes(self, roots: Iterable[Expr], name: str) -> list[Expr]:
        """How expressions respond to more of a species, everywhere and at all times."""
        past = (delayed for delayed in self.system.delays if delayed.data == name)
        return derivative(roots, dict.fromkeys([field(name), *past], ONE))

    def change(self, name: str) -> Expr:
        rate = self.system.rates[name]
        return rate - field(name) if self.system.discrete else rate

    @cached_property
    def _seasons(self) -> list[Expr]:
        tests = [test for test in find(self.system.rates.values(), "lt", "le", "eq") if test.uniform]
        return [test for test in tests if TIME in walk([test]) and not variants.reads(self.system, [test])]
