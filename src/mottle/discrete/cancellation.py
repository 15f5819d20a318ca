"""How large the terms are that may cancel in a species' rate. Their rounding limits how well it can be known."""

import numpy as np

from mottle.discrete.limiter import without_corrections
from mottle.language.tree import ZERO, Expr, fold, node
from mottle.numerics.arrays import Array

CANCELLED = 1e-13  # a sum this small beside its terms is their rounding
_SUMS = ("add", "sub", "min", "max")
_LIKE_ITS_ARGUMENT = ("neg", "abs", "new", "ruled", "padded", "shift", "couple", "sin", "tan", "tanh", "sinh")


def gross(rate: Expr, own: Expr) -> Expr:
    """The rate with every term counted as positive, less those in proportion to the species `own`.

    Such terms shrink with the species, and so does their rounding. A cell's neighbours are taken to be like it.
    """

    def size(expr: Expr, sizes: list[Expr]) -> Expr:
        """The gross size of a node, from those of its arguments."""
        if expr is own or expr is ZERO:
            return ZERO
        if expr.op in _SUMS:
            return sizes[0] + sizes[1]
        if expr.op in _LIKE_ITS_ARGUMENT:
            return sizes[0]
        match expr.op:
            case "mul":
                return sizes[0] * sizes[1]
            case "div":
                return sizes[0] * (1 / abs(expr.args[1]))
            case "sum":
                return ZERO if sizes[0] is ZERO else node("sum", sizes[0])
            case "pow" if sizes[0] is ZERO:
                return ZERO
            case "where":
                return node("where", expr.args[0], sizes[1], sizes[2], data=expr.data)
            case "log" | "log10" | "cos":  # each is 0 where its argument is not
                return abs(expr) + 1
            case "convolve":  # the FFT spreads the rounding of the largest value over all cells
                return node("highest", abs(expr))
        return abs(expr)

    return fold(without_corrections([rate]), size)[0]


def without_rounding(sums: Array, terms: Array) -> Array:
    """The sums, with 0 for each that is only the rounding of its terms, whose gross sizes are given."""
    return np.where(np.isfinite(terms) & (np.abs(sums) <= CANCELLED * terms), 0.0, sums)
