"""From a model's syntax to stencils. Each of these layers uses only those before it:

1. `context.py` keeps the inputs, and what has been made already.
2. `geometry.py`, `neighbours.py` and `transport.py` know the space. Each lowers a formula only through a callback.
3. `resolver.py` lowers names, arithmetic and functions.
4. `operators.py` lowers each operator, and `balance.py` joins all the transport in a species' equation.
"""

from functools import cached_property

from mottle.discrete.balance import Balance
from mottle.discrete.operators import OPERATORS, Call
from mottle.discrete.resolver import Resolver
from mottle.discrete.scope import Lowered, Moment, Scope
from mottle.language.syntax import Formula, Syntax
from mottle.language.tree import Expr, find
from mottle.model.model import Model


class Lowering(Resolver):
    """Lowers the expressions of one model, and gathers in `inputs` the numbers that they read."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, OPERATORS)

    def operator(self, call: Syntax, scope: Scope) -> Lowered:
        return OPERATORS[call.text](Call(self, call, scope))

    def expression(self, formula: Formula, moment: Moment, stream: str, owner: str = "", event: int = 0) -> Expr:
        return self.with_inflows(super().expression(formula, moment, stream, owner, event))

    @cached_property
    def balance(self) -> Balance:
        """The right sides of the species' equations."""
        lines = self.model.equations
        written = {name: self._lowered(Scope(line.formula, "step", name, name)) for name, line in lines.items()}
        return Balance(self.transport, lines, written)

    def with_inflows(self, expr: Expr) -> Expr:
        """With each use of `inflow` written out, which needs the equation of its species."""
        return self.balance.resolved(expr) if self.model.space.axes and find([expr], "inflow") else expr
