"""What all the parts that lower one model share: its inputs, and whatever has been made already."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from mottle.discrete.evaluate import freeze
from mottle.discrete.inputs import EULER_STEP, SEED, STEP, STEPS, UNLIMITED, Inputs
from mottle.errors import ModelError
from mottle.language.syntax import Formula, Syntax
from mottle.language.tree import TIME, Expr, find, walk
from mottle.model.model import Model

T = TypeVar("T")


class LoweringContext:
    """The state of one model's lowering. It reads no syntax itself.

    `inputs` gathers the numbers that the stencils read. `definitions` has the expression of each input that was
    computed from others, in the order of need.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.species = frozenset(model.species)
        clocks = {TIME.data: 0.0, STEP.data: model.run.dt or 1.0, STEPS.data: 0.0, SEED.data: float(model.run.seed)}
        self.inputs = Inputs(model.space.shape, clocks | {EULER_STEP.data: 0.0, UNLIMITED.data: 0.0})
        self.definitions: dict[Expr, Expr] = {}
        self._done: dict[Hashable, object] = {}
        self._open: set[Hashable] = set()

    def constant(self, expr: Expr, what: str, formula: Formula, part: Syntax | None = None) -> float:
        """The value of an expression that must be one fixed number."""
        if not expr.uniform or self.uses_state(expr) or self.uses_time(expr):
            raise formula.error(f"{what} must be the same at all times and in all cells. Use only parameters.", part)
        value = float(freeze(expr, self.inputs))
        if not math.isfinite(value):
            raise formula.error(f"{what} is {value}. It must be a finite number.", part)
        return value

    def uses_state(self, expr: Expr) -> bool:
        return any(part.data in self.species for part in find([expr], "field", "delayed"))

    @staticmethod
    def uses_time(expr: Expr) -> bool:
        return not {TIME, STEPS}.isdisjoint(walk([expr]))

    def once(self, key: Hashable, make: Callable[[], T], origin: object) -> T:
        """Make something the first time it is asked for, and notice if it needs itself on the way."""
        if key not in self._done:
            if key in self._open:
                message = (
                    "circular definition: this needs itself, by way of the space. A size or growth cannot use x, "
                    "a mask cannot use a mean, and a boundary rule cannot use a derivative of its own species, "
                    "nor edge() of its own species on its own side: there the species' name is that value."
                )
                raise origin.error(message) if isinstance(origin, Formula) else ModelError(message)
            self._open.add(key)
            self._done[key] = make()
            self._open.remove(key)
        return cast(T, self._done[key])
