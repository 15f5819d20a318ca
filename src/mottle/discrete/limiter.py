"""A field's value on the face of a cell: of high order where it is smooth, and with no new extremes where it is not.

Inside the habitat this is the fifth-order upwind value, held within monotone bounds that give way at a smooth peak,
after the idea of Suresh and Huynh (1997). Everything here is given as the change from the value in the cell.
"""

from collections.abc import Iterable, Sequence

from mottle.language.tree import (
    ONE,
    ZERO,
    Expr,
    Operand,
    fold,
    is_rare,
    largest,
    node,
    number,
    rarely,
    rebuilt,
    usual_nodes,
    walk,
    where,
)

# Differences below this share of the value are never limited. So the scheme is smooth about a uniform state, and the
# Jacobian there does not hang on rounding errors. It is also the most by which a bound can be passed at a jump.
_UNLIMITED = 1e-10
# A peak is smooth if its least bend is over this share of its greatest. A bell with a deviation of 4 cells just passes.
# With a lower share, a plateau of a few cells would pass too, and would grow a crest.
_ALIKE = 0.75
_CORRECTION = "correction"


def to_face(steps: Sequence[Expr], behind: Expr, value: Expr, lag: Expr, reach: float) -> Expr:
    """The change from a cell to its downwind face.

    `steps` are the four differences between the five cells around it, taken downwind. `behind` is the most that the
    cell's upwind side allows. The change is less by `lag` times the difference across the face, and at a
    jump it is at most `reach` times that difference.
    """
    far_back, back, ahead, far_ahead = steps
    smooth = (11 * back + 24 * ahead - 2 * far_back - 3 * far_ahead) * (1 / 60) - lag * ahead
    bends = back - far_back, ahead - back, far_ahead - ahead
    least, most = _lesser(_lesser(bends[0], bends[1]), bends[2]), _greater(_greater(bends[0], bends[1]), bends[2])
    agreed_bend = _greater(_greater(least - _ALIKE * most, _ALIKE * least - most), ZERO) * (1 / (1 - _ALIKE))
    room = _lesser(abs(value), abs(value + ahead))  # so that nothing that is positive goes below 0
    return _limited(smooth, reach * ahead, behind, _lesser(agreed_bend, room) + _UNLIMITED * abs(value))


def to_edge(last: Expr, before: Expr, behind: Expr, value: Expr) -> Expr:
    """The change from the last cell to the edge, along the parabola through the last two differences.

    `behind` is the most that the cells further in allow. A field that is not negative stays so.
    """
    change = _limited((7 * last - 3 * before) * (1 / 8), last, behind, _UNLIMITED * abs(value))
    undershoots = (value + change < 0) & (value >= 0) & (value >= last)
    return where(undershoots, -value, change)


def correction(applies: Expr, needed: Expr, change: Expr) -> Expr:
    """A change of high order to a flux, marked as such. It is computed only in the cells where it is `needed`."""
    return node("where", applies, rarely(needed, change, 0), 0, data=_CORRECTION)


def is_correction(expr: Expr) -> bool:
    return expr.op == "where" and expr.data == _CORRECTION


def without_corrections(roots: Iterable[Expr]) -> list[Expr]:
    """With drift of first order. That is what a uniform field gets, and also the roughest pattern."""
    return fold(roots, lambda expr, args: ZERO if is_correction(expr) else rebuilt(expr, args), is_correction)


def is_limited(rate: Expr) -> Expr:
    """Whether a limiter may act on a cell's rate, and so put kinks into its course."""
    usual = usual_nodes([rate])
    changes = [expr.args[1] for expr in walk([rate]) if expr in usual and is_correction(expr)]
    tests = dict.fromkeys(change.args[0] if is_rare(change) else ONE for change in changes)
    return largest(*tests) if tests else ZERO


def _limited(change: Expr, one: Expr, other: Expr, slack: Expr) -> Expr:
    """Held between 0 and the smaller of two differences, or at 0 if they differ in sign, give or take the slack."""
    low = _lesser(_greater(one, other), ZERO) - slack
    high = _greater(_lesser(one, other), ZERO) + slack
    return where(change < low, low, where(change > high, high, change))


def _lesser(one: Expr, other: Operand) -> Expr:
    """One instruction, where `min` takes several so as to pass a NaN on."""
    return where(one < other, one, number(other))


def _greater(one: Expr, other: Operand) -> Expr:
    return where(one > other, one, number(other))
