"""How stiff a system is: the largest modulus among its Jacobian's eigenvalues, by power iteration."""

import math
from collections.abc import Sequence

import numpy as np

from mottle.discrete import randomness
from mottle.discrete.inputs import STEPS
from mottle.kernels.program import Set, Statement, Swap, repeat
from mottle.language.derivative import derivative
from mottle.language.tree import Expr, Operand, add_up, largest, node, scalar, where
from mottle.stepping.clock import EVALUATIONS
from mottle.stepping.sizes import size_of
from mottle.stepping.workspace import Workspace, pairs

ITERATIONS = 20  # for an estimate that cannot lean on an earlier one

RADIUS = scalar("#spectral radius")
_NORM = scalar("#power norm")
_LAST_NORM = scalar("#last power norm")


def direction(work: Workspace) -> list[Expr]:
    """The fastest direction found so far, from which the next estimate starts."""
    return work.fields("fastest")


def estimate(work: Workspace, state: Sequence[Expr], time: Expr, rounds: Operand) -> list[Statement]:
    """Statements that set RADIUS to the spectral radius at a state, by so many rounds of power iteration."""
    old, new = direction(work), work.fields("stage 0")
    recall, rates = work.rates(state, time)
    # A little of every direction is mixed in, as the fastest place may have moved.
    pinch = 0.1 / math.sqrt(math.prod(work.system.shape))
    mixed = [v / largest(_NORM, 1e-30) + pinch * (randomness.uniform(v.data, STEPS) - 0.5) for v in old]
    # The direction has each species in units of its own size, or those in small units would hide the others.
    least = float(np.finfo(work.machine.layout.dtype).tiny) ** 0.5
    units = [where(size_of(name) > least, size_of(name), 1) for name in work.system.rates]
    changes = derivative(rates, pairs(state, (unit * v for unit, v in zip(units, old, strict=True))))
    products = [
        where(abs(change) < math.inf, change, 0) * (1 / unit) / largest(_NORM, 1e-30)
        for change, unit in zip(changes, units, strict=True)
    ]

    def measured(values: list[Expr]) -> list[Statement]:
        squares = node("sum", add_up(value * value for value in values))
        return [Set(pairs(new, values) | {_NORM: squares, _LAST_NORM: _NORM}), Swap(old, new), Set({_NORM: _NORM**0.5})]

    return [
        *recall,
        *measured(mixed),
        *repeat(scalar("#power round"), rounds, *measured(products)),
        # Two rounds are averaged, as the norm alternates when the fastest eigenvalues are a pair.
        Set({RADIUS: (_NORM * _LAST_NORM) ** 0.5, EVALUATIONS: EVALUATIONS + 2 * rounds}),
    ]
