"""How large an expression would be if none of its terms cancelled. Its rounding error is about 1e-16 of this.

This is a running error bound: a function has its own size, plus that of each argument times its slope. So unlike
`discrete.cancellation.gross`, it sees what cancels inside a function, as in exp(a - b) or sin(x) at a large x.
"""

from mottle.language.functions import FUNCTIONS
from mottle.language.tree import ONE, ZERO, Expr, add_up, fold, where


def term_sizes(expressions: list[Expr]) -> list[Expr]:
    """An expression for the size of each of these."""
    return fold(expressions, _size)


def _size(expr: Expr, inner: list[Expr]) -> Expr:
    """The size of one node, from those of its arguments."""
    if not expr.args or expr.op == "delayed":
        return abs(expr)
    if expr.op in ("add", "sub", "neg"):
        return add_up(inner)
    inherited = []
    for place, arg in enumerate(expr.args):
        if arg.op != "number":
            unit = [ONE if other == place else ZERO for other in range(len(inner))]
            slope = abs(FUNCTIONS[expr.op].derivative(expr, unit))
            product = inner[place] * slope
            # A slope may be infinite where the argument is exactly 0, as that of sqrt is.
            is_finite = slope is ZERO or expr.op == "mul"
            inherited.append(product if is_finite else where(inner[place] > 0, product, 0))
    return abs(expr) + add_up(inherited)
