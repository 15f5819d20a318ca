"""Modified Gram–Schmidt as a program, over vectors that are pages of a store. Its size depends on neither count."""

import math
from collections.abc import Sequence

from mottle.analysis.dynamics.tangents.vectors import CEILING, LEAST, LOST, MOST, TAKEN
from mottle.discrete.inputs import MASK, masked
from mottle.discrete.system import System
from mottle.kernels.program import Point, Put, Set, Statement, While, repeat
from mottle.language.tree import ONE, Expr, add_up, field, largest, node, scalar, smallest, where

STORE, LOGS = "#tangent vectors", "#tangent logs"
COUNT, ROUNDS = scalar("#vectors"), scalar("#orthonormalisations")
_THIS, _EARLIER, _TRY = scalar("#this vector"), scalar("#earlier vector"), scalar("#gram-schmidt try")
_LENGTH, _LEFT, _DOT, _SO_FAR = (scalar(f"#vector {name}") for name in ("length", "left", "dot", "log"))


def turn_to(pages: Sequence[Expr], first: Expr) -> list[Statement]:
    return [Point(page, STORE, first + n) for n, page in enumerate(pages)]


def orthonormalise(system: System, transverse: bool) -> list[Statement]:
    """Add the logarithm of each vector's growth to LOGS, and set MOST and LEAST."""
    this, earlier = ([field(f"{name} ({role} vector)") for name in system.rates] for role in ("this", "earlier"))
    mask = ONE if system.inside is None else MASK
    cells = math.prod(system.shape) if system.inside is None else node("sum", MASK)
    centre = [Set({v: masked(v - node("sum", v) / cells, mask) for v in this})] if transverse else []

    def dot(others: list[Expr]) -> Expr:
        return node("sum", add_up(v * other for v, other in zip(this, others, strict=True)))

    remove = [
        *turn_to(earlier, _EARLIER * len(this)),
        Set({_DOT: dot(earlier)}),
        Set({v: v - _DOT * q for v, q in zip(this, earlier, strict=True)}),
    ]
    # Over several steps a vector may be lost by bad luck. Then single steps show whether the Jacobian is singular.
    lost = _LEFT <= LOST * _LENGTH
    dead = _LEFT.equals(0) | (lost & (TAKEN <= 1))
    one_vector = [
        *turn_to(this, _THIS * len(this)),
        # Threads meet at the sum, so all have read the table before any writes to it.
        Set({_SO_FAR: node("lookup", _THIS, data=LOGS), _TRY: 0}),
        Set({_LENGTH: dot(this)}),
        While(
            _TRY.equals(0) | (_TRY.equals(1) & (_LEFT < 1e-14 * _LENGTH)),  # twice is enough
            *centre,
            *repeat(_EARLIER, _THIS, *remove),
            Set({_LEFT: dot(this), _TRY: _TRY + 1}),
        ),
        Set({v: v * where(dead, 0, 1 / node("sqrt", _LEFT)) for v in this}),
        Put(LOGS, _THIS, where(dead, -math.inf, _SO_FAR + node("log", _LEFT) / 2)),
        Set(
            {
                MOST: largest(MOST, _LENGTH),
                LEAST: where(dead, LEAST, smallest(LEAST, _LEFT)),
                CEILING: where(lost & dead.equals(0), 1, CEILING),
            }
        ),
    ]
    return [Set({MOST: 1, LEAST: 1, ROUNDS: ROUNDS + 1}), *repeat(_THIS, COUNT, *one_vector)]
