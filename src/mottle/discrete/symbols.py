"""A model in a medium without edges, where every operator on space just multiplies a wave by a number, its symbol."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.kernel_transforms import kernel_transform
from mottle.discrete.lowering import Lowering
from mottle.discrete.neighbours import Neighbours, Offset
from mottle.discrete.operators import OPERATORS, Call
from mottle.discrete.scope import Lowered, Moment, Scope
from mottle.discrete.terms import Atoms, Flux
from mottle.discrete.transport import Transport
from mottle.language.syntax import Formula, Syntax
from mottle.language.tree import ONE, ZERO, Expr, add_up, node, scalar
from mottle.model.boundary import Boundary, Rule
from mottle.model.model import Model

NOISE = scalar("#noise")  # stands for every random draw about its mean


@dataclass(frozen=True, eq=False)
class Symbol:
    """An operator multiplies a flat field by `flat`, and exp(i k·x) by `wave(k)`, whose last axis is k's components.

    `flat` is an array if the operator makes a flat field uneven, as `couple` does when nodes have unequal links.
    """

    flat: Any
    wave: Callable[[Any], Any]

    def __call__(self, expr: Expr) -> Expr:
        return node("operator", expr, data=self)


class Medium(Lowering):
    """Lowers the equations with `operator` nodes in place of stencils, and each random draw at its mean.

    Derivatives are exact in a continuum, and on a lattice are the differences that a simulation takes.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.plain = Lowering(model)
        self.inputs, self.geometry = self.plain.inputs, self.plain.geometry
        endless = replace(model.space, mask=None, boundary=Boundary({("", "all"): Rule("periodic")}))
        axes = range(model.space.axes)
        self.spacing = np.array([self._number(self.geometry.spacing(axis)) for axis in axes])
        self.neighbours = _Shifts(endless, self.species, self.geometry, self._amount)
        self.neighbours.lengths = self.spacing
        self.transport = (Transport if model.space.kind == "lattice" else _Derivatives)(
            self.neighbours, Atoms(self.species), False
        )
        self.calls: set[str] = set()  # the operators that the equations use

    def expression(self, formula: Formula, moment: Moment, stream: str, owner: str = "", event: int = 0) -> Expr:
        lower = super().expression if moment == "step" else self.plain.expression
        return lower(formula, moment, stream, owner, event)

    def parameter(self, name: str) -> Expr:
        return self.plain.parameter(name)

    def value(self, part: Syntax, scope: Scope) -> Lowered:
        if part.kind != "call" or part.text in self.model.functions or part.text not in OPERATORS:
            return super().value(part, scope)
        call = Call(self, part, scope)
        self.calls.add(part.text)
        match part.text:
            case "noise" | "shared_noise" | "randn":
                return NOISE
            case "rand":
                return 0.5 * ONE
            case "poisson":
                return call[0]
            case "binomial":
                return call[0] * call[1]
            case "inflow":
                return ZERO
            case "mean" | "highest" | "lowest" | "at" | "edge" | "total":
                # These give all cells the same number, so they can feed only the uniform mode.
                size = self.geometry.total(ONE) if part.text == "total" else ONE
                return Symbol(self._number(size), lambda k: 0.0)(call[0])
            case "couple":
                inflow = self.inputs.matrices["links"].times(np.ones(self.inputs.shape))
                return Symbol(inflow, lambda k: inflow.mean() - k[..., 0] ** 2)(call[0])
            case "convolve" | "integrate":
                return self._spread(OPERATORS[part.text](call))
        return super().value(part, scope)

    def _spread(self, convolved: Any) -> Expr:
        kernel, (spread, clock) = convolved.data, convolved.args[:2]

        def make() -> Symbol:
            wave = kernel_transform(kernel, self.inputs, self.spacing)
            return Symbol(1.0 if kernel.scaled else float(wave(np.zeros(len(self.spacing))).real), wave)

        symbol: Symbol = self.once(kernel, make, None)
        # The clock is kept in the expression, so that a kernel that changes with time is noticed.
        return symbol(spread) * (ONE if clock is ZERO else clock.equals(clock))

    def _number(self, expr: Expr) -> float:
        return float(evaluate([expr], self.inputs)[0])


class _Shifts(Neighbours):
    lengths: Any

    def at(self, expr: Expr, offset: Offset) -> Expr:
        distance = self.lengths * offset
        return expr if expr.uniform or not any(offset) else Symbol(1.0, lambda k: np.exp(1j * (k @ distance)))(expr)

    def within(self, expr: Expr, axis: int, length: int, by_rule: bool = True) -> Expr:
        return self.at(expr, self.step(axis, length))

    def rule(self, name: str | None, side: str) -> Rule:
        return Rule("periodic")


class _Derivatives(Transport):
    def laplace(self, expr: Expr) -> Expr:
        return ZERO if expr.uniform else Symbol(0.0, lambda k: -(k * k).sum(-1))(expr)

    def slope(self, expr: Expr, axis: int) -> Expr:
        return ZERO if expr.uniform else Symbol(0.0, lambda k: 1j * k[..., axis])(expr)

    def derivative(self, expr: Expr, axis: int) -> Expr:
        return self.slope(expr, axis)

    def second_derivative(self, expr: Expr, axis: int) -> Expr:
        return self.slope(self.slope(expr, axis), axis)

    def divergence(self, flux: Flux, owner: str, coupled: Mapping[Expr, Flux] | None = None) -> Expr:
        result = add_up(self.slope(self.component(flux, axis), axis) for axis in self.axes)
        if self.geometry.is_radius(0):  # a flow along the radius spreads out, even where all is uniform
            flow = self.component(tuple(term for term in flux if term.potential is None), 0)
            space = self.geometry.space
            result += flow * (space.dimensions - space.axes) / self.geometry.position(0) if flow is not ZERO else ZERO
        return result
