"""A model's equations in a medium without edges, where each operator on space multiplies a wave by a number.

That number is the operator's Fourier symbol: -k² for the Laplacian, exp(i k·d) for a shift by d, and the kernel's
transform for a convolution. `SymbolLowering` lowers a model as `Lowering` does, but where that writes a stencil it
writes an `operator` node that holds a `Symbol`. Such a system is for linear theory, and cannot be compiled or run.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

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
from mottle.numerics.arrays import Array, InexactArray

NOISE = scalar("#noise")  # stands for every random draw whose mean is 0


@dataclass(frozen=True, eq=False)
class Symbol:
    """A linear operator on space, which multiplies a flat field by `flat`, and exp(i k·x) by `wave(k)`.

    The last axis of `k` holds its components. `flat` is an array if the operator makes a flat field uneven, as
    `couple` does when nodes have unequal links. Calling the symbol applies the operator to an expression.
    """

    flat: Array | float
    wave: Callable[[InexactArray], InexactArray | float]

    def __call__(self, expr: Expr) -> Expr:
        return node("operator", expr, data=self)


class SymbolLowering(Lowering):
    """Lowers the equations with `operator` nodes in place of stencils, and each random draw at its mean.

    `Lowering` builds every stencil through two of its parts, and this class puts others in their place:

    - `neighbours` reads an expression in another cell. Here that is the symbol of a shift.
    - `transport` builds derivatives from those. A lattice keeps it, and so has the differences that a simulation
      takes. A continuum gets exact derivatives instead.

    The operators that use neither part are caught in `value`. Parameters and [initial] must still have values in the
    cells, so an ordinary `Lowering` takes them, and the two share their `inputs` and `geometry`.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._ordinary = Lowering(model)
        self.inputs = self._ordinary.inputs
        self.geometry = self._ordinary.geometry
        self.spacing = np.array([self._evaluated(self.geometry.spacing(axis)) for axis in range(model.space.axes)])
        self.operators_used: set[str] = set()  # by name, filled in as the equations are lowered

        endless = replace(model.space, mask=None, boundary=Boundary({("", "all"): Rule("periodic")}))
        self.neighbours = _ShiftSymbols(endless, self.species, self.geometry, self._amount, spacing=self.spacing)
        transport_class = Transport if model.space.kind == "lattice" else _ExactDerivatives
        self.transport = transport_class(self.neighbours, Atoms(self.species), sharp=False)

    def expression(self, formula: Formula, moment: Moment, stream: str, owner: str = "", event: int = 0) -> Expr:
        if moment == "step":
            return super().expression(formula, moment, stream, owner, event)
        return self._ordinary.expression(formula, moment, stream, owner, event)

    def parameter(self, name: str) -> Expr:
        return self._ordinary.parameter(name)

    def value(self, part: Syntax, scope: Scope) -> Lowered:
        """Lower one part of a formula, with a mean for a random draw and a symbol for an operator that is not local."""
        if part.kind != "call" or part.text in self.model.functions or part.text not in OPERATORS:
            return super().value(part, scope)
        call = Call(self, part, scope)
        self.operators_used.add(part.text)
        match part.text:
            case "noise" | "shared_noise" | "randn":
                return NOISE
            case "rand":
                return 0.5 * ONE
            case "poisson":
                return call[0]
            case "binomial":
                return call[0] * call[1]
            case "inflow":  # there is no edge to flow through
                return ZERO
            case "mean" | "highest" | "lowest" | "at" | "edge" | "total":
                # These give all cells the same number, so they can feed only the uniform mode.
                size = self.geometry.total(ONE) if part.text == "total" else ONE
                return Symbol(self._evaluated(size), lambda k: 0.0)(call[0])
            case "couple":
                link_totals = self.inputs.matrices["links"].times(np.ones(self.inputs.shape))
                return Symbol(link_totals, lambda k: link_totals.mean() - k[..., 0] ** 2)(call[0])
            case "convolve" | "integrate":
                convolution = OPERATORS[part.text](call)
                assert isinstance(convolution, Expr)
                return self._as_symbol(convolution)
        return super().value(part, scope)

    def _as_symbol(self, convolution: Expr) -> Expr:
        """A `convolve` node as an operator, whose symbol is the Fourier transform of its kernel."""
        kernel = convolution.data
        operand, clock = convolution.args[:2]

        def make() -> Symbol:
            transform = kernel_transform(kernel, self.inputs, self.spacing)
            total = 1.0 if kernel.scaled else float(transform(np.zeros(len(self.spacing))).real)
            return Symbol(total, transform)

        symbol: Symbol = self.once(kernel, make, None)
        if clock is ZERO:
            return symbol(operand)
        # This factor is 1. It keeps the time in the expression, so that a kernel that changes with it is noticed.
        return symbol(operand) * clock.equals(clock)

    def _evaluated(self, expr: Expr) -> float:
        return float(evaluate([expr], self.inputs)[0])


@dataclass
class _ShiftSymbols(Neighbours):
    """Neighbours in a medium without edges. Reading a wave at a distance d multiplies it by exp(i k·d)."""

    spacing: Array = field(kw_only=True)

    def at(self, expr: Expr, offset: Offset) -> Expr:
        if expr.uniform or not any(offset):
            return expr
        distance = self.spacing * offset
        return Symbol(1.0, lambda k: np.exp(1j * (k @ distance)))(expr)

    def within(self, expr: Expr, axis: int, length: int, by_rule: bool = True) -> Expr:
        return self.at(expr, self.step(axis, length))

    def rule(self, name: str | None, side: str) -> Rule:
        return Rule("periodic")


class _ExactDerivatives(Transport):
    """Transport in a continuum, where a derivative along an axis multiplies a wave by i times that component of k."""

    def laplace(self, expr: Expr) -> Expr:
        return ZERO if expr.uniform else Symbol(0.0, lambda k: -(k * k).sum(-1))(expr)

    def slope(self, expr: Expr, axis: int) -> Expr:
        return ZERO if expr.uniform else Symbol(0.0, lambda k: 1j * k[..., axis])(expr)

    def derivative(self, expr: Expr, axis: int) -> Expr:
        return self.slope(expr, axis)

    def second_derivative(self, expr: Expr, axis: int) -> Expr:
        return self.slope(self.slope(expr, axis), axis)

    def divergence(self, flux: Flux, owner: str, coupled: Mapping[Expr, Flux] | None = None) -> Expr:
        """The sum of each component's slope, with the term that a round geometry adds."""
        result = add_up(self.slope(self.component(flux, axis), axis) for axis in self.axes)
        if not self.geometry.is_radius(0):
            return result
        # A flow along the radius spreads out, even where all is uniform.
        flow = self.component(tuple(term for term in flux if term.potential is None), 0)
        if flow is ZERO:
            return result
        space = self.geometry.space
        return result + flow * (space.dimensions - space.axes) / self.geometry.position(0)
