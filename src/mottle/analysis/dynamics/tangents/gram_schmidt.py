"""Modified Gram–Schmidt as a program for the machine.

The vectors lie end to end in a store, each as one page for each species. Loops at run time go through them, so the size
of the program does not depend on their number.
"""

import math
from collections.abc import Sequence

from mottle.analysis.dynamics.tangents.simulation import (
    COLLAPSED,
    LEAST_GROWTH,
    LONGEST_STRETCH,
    MOST_GROWTH,
    STEPS_TAKEN,
)
from mottle.discrete.inputs import MASK, masked
from mottle.discrete.system import System
from mottle.kernels.program import Point, Put, Set, Statement, While, repeat
from mottle.language.tree import Expr, add_up, field, largest, node, scalar, smallest, where

STORE = "#tangent vectors"
LOG_GROWTH = "#tangent logs"  # a table, with a total for each vector
COUNT = scalar("#vectors")
ROUNDS = scalar("#orthonormalisations")  # how often the program has run

_THIS = scalar("#this vector")  # the number of the vector in hand
_EARLIER = scalar("#earlier vector")  # the number of the one whose direction is being removed from it
_SWEEPS = scalar("#gram-schmidt sweeps")  # how often all the earlier directions have been removed
_OVERLAP = scalar("#vector overlap")
_SQUARE_BEFORE = scalar("#square before")  # the squared length before the earlier directions are removed
_SQUARE_LEFT = scalar("#square left")  # and afterwards
_LOG_SO_FAR = scalar("#vector log")

# With less than this share of its squared length left, cancellation has taken half of a vector's digits, so it is
# swept once more. Twice is enough.
_CANCELLED = 1e-14


def point_at_pages(aliases: Sequence[Expr], first_page: Expr) -> list[Statement]:
    """Statements that let these fields stand for consecutive pages of the store."""
    return [Point(tuple(aliases), STORE, first_page)]


def orthonormalise(system: System, transverse: bool) -> list[Statement]:
    """A program that makes the stored vectors orthonormal, and with `transverse` also free of any uniform part.

    It adds the logarithm of each one's growth to LOG_GROWTH, and sets MOST_GROWTH and LEAST_GROWTH.
    """
    this = [field(f"{name} (this vector)") for name in system.rates]
    one_vector = [
        *point_at_pages(this, _THIS * len(this)),
        # Threads meet at the sum that follows, so all have read the table before any writes to it.
        Set({_LOG_SO_FAR: node("lookup", _THIS, data=LOG_GROWTH), _SWEEPS: 0}),
        Set({_SQUARE_BEFORE: _dot(this, this)}),
        While(
            _SWEEPS.equals(0) | (_SWEEPS.equals(1) & (_SQUARE_LEFT < _CANCELLED * _SQUARE_BEFORE)),
            *([_remove_uniform_part(system, this)] if transverse else []),
            *repeat(_EARLIER, _THIS, *_remove_earlier_direction(system, this)),
            Set({_SQUARE_LEFT: _dot(this, this), _SWEEPS: _SWEEPS + 1}),
        ),
        *_normalise(this),
    ]
    return [Set({MOST_GROWTH: 1, LEAST_GROWTH: 1, ROUNDS: ROUNDS + 1}), *repeat(_THIS, COUNT, *one_vector)]


def _dot(these: list[Expr], those: list[Expr]) -> Expr:
    return node("sum", add_up(a * b for a, b in zip(these, those, strict=True)))


def _remove_uniform_part(system: System, this: list[Expr]) -> Set:
    if system.inside is None:
        return Set({part: part - node("sum", part) / system.cells for part in this})
    return Set({part: masked(part - node("sum", part) / node("sum", MASK), MASK) for part in this})


def _remove_earlier_direction(system: System, this: list[Expr]) -> list[Statement]:
    earlier = [field(f"{name} (earlier vector)") for name in system.rates]
    return [
        *point_at_pages(earlier, _EARLIER * len(this)),
        Set({_OVERLAP: _dot(this, earlier)}),
        Set({part: part - _OVERLAP * other for part, other in zip(this, earlier, strict=True)}),
    ]


def _normalise(this: list[Expr]) -> list[Statement]:
    """Statements that give the vector a length of 1, or of 0 if it has collapsed, and record its growth.

    Over several steps a vector may be lost in rounding by bad luck. Then the stretches are cut to single steps, which
    show whether the Jacobian is truly singular.
    """
    lost = _SQUARE_LEFT <= COLLAPSED * _SQUARE_BEFORE
    collapsed = _SQUARE_LEFT.equals(0) | (lost & (STEPS_TAKEN <= 1))
    return [
        Set({part: part * where(collapsed, 0, 1 / node("sqrt", _SQUARE_LEFT)) for part in this}),
        Put(LOG_GROWTH, _THIS, where(collapsed, -math.inf, _LOG_SO_FAR + node("log", _SQUARE_LEFT) / 2)),
        Set(
            {
                MOST_GROWTH: largest(MOST_GROWTH, _SQUARE_BEFORE),
                LEAST_GROWTH: where(collapsed, LEAST_GROWTH, smallest(LEAST_GROWTH, _SQUARE_LEFT)),
                LONGEST_STRETCH: where(lost & collapsed.equals(0), 1, LONGEST_STRETCH),
            }
        ),
    ]
