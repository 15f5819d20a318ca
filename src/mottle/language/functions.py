"""The functions that act on one cell's numbers. Each is a row: its arity, its NumPy form and its derivative."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import log, pi, sqrt
from typing import Any

import numpy as np

from mottle.language.tree import ZERO, Expr, Operand, add_up, largest, node, number, smallest, where

Numbers = Any  # a number or an array, as NumPy's functions take and give
# Given a node and the change of each argument, the change of the node.
Derivative = Callable[[Expr, Sequence[Expr]], Expr]


@dataclass(frozen=True)
class CellFunction:
    """A function of one cell's numbers: how many it takes, how NumPy computes it, and its derivative."""

    arity: int
    numpy: Callable[..., Numbers]
    derivative: Derivative


def _smooth(slopes: Callable[..., Sequence[Operand]]) -> Derivative:
    """The derivative of a smooth function. `slopes` takes its result and its arguments, and gives each partial."""

    def derivative(f: Expr, changes: Sequence[Expr]) -> Expr:
        pairs = zip(slopes(f, *f.args), changes, strict=True)
        return add_up(number(slope) * change for slope, change in pairs if change is not ZERO)

    return derivative


def _flat(f: Expr, changes: Sequence[Expr]) -> Expr:
    return ZERO


def _quotient(f: Expr, changes: Sequence[Expr]) -> Expr:
    return (changes[0] - f * changes[1]) / f.args[1]


def _active_branch(f: Expr, changes: Sequence[Expr]) -> Expr:
    """The derivative of `min` or `max`. At a tie the branch that varies counts, so max(0, u) lets a rare u grow."""
    low, high = f.args if f.op == "min" else reversed(f.args)
    return where(low < high if changes[0] is ZERO else low <= high, *changes)


def _chosen_branch(f: Expr, changes: Sequence[Expr]) -> Expr:
    return node("where", f.args[0], changes[1], changes[2], data=f.data)


def _special(name: str) -> Callable[..., Numbers]:
    """A function of SciPy's, which is imported only when it is called."""

    def call(values: Numbers) -> Numbers:
        from scipy import special

        return getattr(special, name)(values)

    return call


def _bell(value: Expr) -> Expr:
    """The slope of the error function."""
    return 2 / sqrt(pi) * node("exp", -value * value)


def _truth(test: Callable[..., Numbers]) -> Callable[..., Numbers]:
    return lambda *values: np.asarray(test(*values), dtype=float)


def _quantile(chance: Numbers, rate: Numbers, decline: Numbers) -> Numbers:
    from scipy import stats

    trials = np.round(rate / np.where(decline > 0, decline, 1))
    binomial = stats.binom.ppf(chance, trials, decline / (1 + decline))
    return np.where(rate == 0, 0.0, np.where(decline > 0, binomial, stats.poisson.ppf(chance, rate)))


FUNCTIONS: dict[str, CellFunction] = {
    "add": CellFunction(2, np.add, lambda f, d: d[0] + d[1]),
    "sub": CellFunction(2, np.subtract, lambda f, d: d[0] - d[1]),
    "neg": CellFunction(1, np.negative, lambda f, d: -d[0]),
    "mul": CellFunction(2, np.multiply, _smooth(lambda f, a, b: [b, a])),
    "div": CellFunction(2, np.divide, _quotient),
    "pow": CellFunction(2, np.power, _smooth(lambda f, a, b: [b * a ** (b - 1), where(a > 0, f * node("log", a), 0)])),
    "lt": CellFunction(2, _truth(np.less), _flat),
    "le": CellFunction(2, _truth(np.less_equal), _flat),
    "eq": CellFunction(2, _truth(np.equal), _flat),
    "and": CellFunction(2, _truth(np.logical_and), _flat),
    "or": CellFunction(2, _truth(np.logical_or), _flat),
    "exp": CellFunction(1, np.exp, _smooth(lambda f, a: [f])),
    "log": CellFunction(1, np.log, _smooth(lambda f, a: [1 / a])),
    "expm1": CellFunction(1, np.expm1, _smooth(lambda f, a: [node("exp", a)])),
    "log1p": CellFunction(1, np.log1p, _smooth(lambda f, a: [1 / (1 + a)])),
    "erf": CellFunction(1, _special("erf"), _smooth(lambda f, a: [_bell(a)])),
    "erfc": CellFunction(1, _special("erfc"), _smooth(lambda f, a: [-_bell(a)])),
    "log10": CellFunction(1, np.log10, _smooth(lambda f, a: [1 / (log(10) * a)])),
    "sqrt": CellFunction(1, np.sqrt, _smooth(lambda f, a: [0.5 / f])),
    "abs": CellFunction(1, np.abs, lambda f, d: where(f.args[0] >= 0, d[0], -d[0])),
    "sign": CellFunction(1, np.sign, _flat),
    "floor": CellFunction(1, np.floor, _flat),
    "mod": CellFunction(2, np.mod, _smooth(lambda f, a, b: [1, -node("floor", a / b)])),
    "sin": CellFunction(1, np.sin, _smooth(lambda f, a: [node("cos", a)])),
    "cos": CellFunction(1, np.cos, _smooth(lambda f, a: [-node("sin", a)])),
    "tan": CellFunction(1, np.tan, _smooth(lambda f, a: [1 + f * f])),
    "atan": CellFunction(1, np.arctan, _smooth(lambda f, a: [1 / (1 + a * a)])),
    "atan2": CellFunction(2, np.arctan2, _smooth(lambda f, y, x: [x / (x * x + y * y), -y / (x * x + y * y)])),
    "sinh": CellFunction(1, np.sinh, _smooth(lambda f, a: [node("cosh", a)])),
    "cosh": CellFunction(1, np.cosh, _smooth(lambda f, a: [node("sinh", a)])),
    "tanh": CellFunction(1, np.tanh, _smooth(lambda f, a: [1 - f * f])),
    "min": CellFunction(2, np.minimum, _active_branch),
    "max": CellFunction(2, np.maximum, _active_branch),
    "where": CellFunction(3, lambda test, a, b: np.where(test != 0, a, b), _chosen_branch),
    # Just its argument, with a label in `data`: new infections, or an expression with boundary rules of its own.
    "new": CellFunction(1, lambda a: a, lambda f, d: node("new", d[0], data=f.data)),
    "ruled": CellFunction(1, lambda a: a, lambda f, d: d[0]),
    # quantile(chance, rate, decline): of the counts with P(n + 1) / P(n) = (rate - decline n) / (n + 1).
    "quantile": CellFunction(3, _quantile, _flat),
}


def jacobi_sn(u: Expr, k2: Expr) -> Expr:
    """Jacobi's elliptic sine, by Gauss's transformation, which lowers the modulus until sn is a sine.

    Eight levels reach any k2 below 1.
    """
    stretch = where(k2 > 1, node("sqrt", k2), 1)
    complement = node("sqrt", 1 - where(k2 > 1, 1 / k2, k2))
    angle, moduli = u * stretch, []
    for _ in range(8):
        moduli.append((1 - complement) / (1 + complement))
        angle = angle / (1 + moduli[-1])
        complement = 2 * node("sqrt", complement) / (1 + complement)
    sn = node("sin", angle)
    for modulus in reversed(moduli):
        sn = (1 + modulus) * sn / (1 + modulus * sn * sn)
    return where(k2.equals(1), node("tanh", u), sn / stretch)


# Functions written in terms of the rows above, which gives them their derivatives and their machine code.
COMPOSED: dict[str, Callable[..., Expr]] = {
    "min": smallest,
    "max": largest,
    "clamp": lambda value, low, high: smallest(largest(value, low), high),
    "sn": jacobi_sn,
}
