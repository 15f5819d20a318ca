"""A field's value on the face of a cell: of high order where it is smooth, and without ripples where it is not.

Both schemes are of fifth order, and keep a population from going below 0. Each gives the change from the cell's value.

- `bounded` also keeps every other bound that transport keeps. It has kinks, which make the steps short.
- `weighted` is smooth, and suits a species whose reactions make peaks and troughs of their own.
"""

from collections.abc import Iterable
from typing import NamedTuple

from mottle.discrete.inputs import UNLIMITED
from mottle.language.tree import (
    ONE,
    ZERO,
    Expr,
    add_up,
    find,
    fold,
    is_rare,
    largest,
    node,
    rarely,
    rebuilt,
    where,
)

# Differences below this share of the value are never limited. So the schemes are linear about a uniform state, and
# the Jacobian there does not hang on rounding errors. It is also about the most by which a bound is passed at a jump.
_SLIGHT = 1e-10
# A peak is smooth if its least bend is over this share of its greatest. A bell with a deviation of 4 cells just passes.
# With a lower share, a plateau of a few cells would pass too, and would grow a crest.
_ALIKE = 0.6
_SMOOTH_WEIGHTS = (0.1, 0.6, 0.3)  # those with which the three parabolas add up to the fifth order
_CORRECTION = "correction"
_EDGE_CORRECTION = "correction at an edge"


class Upwind(NamedTuple):
    """What a face sees upwind: the `value` of the cell there, and the four differences around it, taken downwind.

    `ahead` is the difference across the face. Where the others would reach past an edge, they repeat the last one.
    `behind` is then the rise from the edge's value instead, and otherwise equal to `back`.
    """

    value: Expr
    far_back: Expr
    back: Expr
    ahead: Expr
    far_ahead: Expr
    behind: Expr

    def with_behind(self, behind: Expr) -> "Upwind":
        return self._replace(behind=behind)


def bounded(cells: Upwind, most: Expr, reach: float, lag: Expr) -> Expr:
    """The fifth-order value, within monotone bounds that give way at a smooth peak (after Suresh and Huynh, 1997).

    At a jump the change is at most `most`, and `reach` times the difference across the face. Where the field is
    smooth, it is less by `lag` times that difference.
    """
    value, far_back, back, ahead, far_ahead, _ = cells
    smooth = _fifth_order(cells, lag)
    first, second, third = back - far_back, ahead - back, far_ahead - ahead
    least, greatest = lesser(lesser(first, second), third), greater(greater(first, second), third)
    agreed_bend = greater(greater(least - _ALIKE * greatest, _ALIKE * least - greatest), ZERO) * (1 / (1 - _ALIKE))
    room = lesser(abs(value), abs(value + ahead))  # so that nothing that is positive goes below 0
    slack = lesser(agreed_bend, room) + _SLIGHT * abs(value)
    return where(UNLIMITED, smooth, _limited(smooth, reach * ahead, most, slack))


def weighted(cells: Upwind, lag: Expr) -> Expr:
    """The mean of three parabolas, in which a rough one counts for little: WENO (Jiang and Shu, 1996).

    The change is less by `lag` times the parabolas' difference across the face.
    """
    value, _, _, ahead, far_ahead, back = cells
    far_back = back + (cells.far_back - cells.back)
    changes = (5 * back - 2 * far_back) * (1 / 6), (back + 2 * ahead) * (1 / 6), (4 * ahead - far_ahead) * (1 / 6)
    differences = 2 * back - far_back, ahead, ahead
    bends = back - far_back, ahead - back, far_ahead - ahead
    slopes = 3 * back - far_back, back + ahead, 3 * ahead - far_ahead
    # In units of the field's own size, so that a deep trough does not underflow.
    unit = 1 / (abs(value) + abs(back) + abs(ahead))
    roughness = [
        13 / 12 * (bend * unit) ** 2 + (slope * unit) ** 2 * 0.25 for bend, slope in zip(bends, slopes, strict=True)
    ]
    # The usual scheme squares the roughness. Without that the weights change more gently, and steps can be longer.
    weights = [ideal / (own + _SLIGHT**2) for ideal, own in zip(_SMOOTH_WEIGHTS, roughness, strict=True)]
    parabolas = (change - lag * difference for change, difference in zip(changes, differences, strict=True))
    change = add_up(weight * parabola for weight, parabola in zip(weights, parabolas, strict=True)) / add_up(weights)
    # The face of a population holds between 0 and twice its cell. A field with both signs is left free.
    room = greater(value, ZERO) - 2 * lesser(lesser(lesser(value - back, value), value + ahead), ZERO)
    return rarely(UNLIMITED, _fifth_order(cells, lag), greater(lesser(change, room), -room))


def to_edge(last: Expr, before: Expr, most: Expr, value: Expr) -> Expr:
    """The change from the last cell to the edge, along the parabola through the last two differences.

    It is at most `most`, and at most the last difference. A field that is not negative stays so.
    """
    smooth = (7 * last - 3 * before) * (1 / 8)
    change = _limited(smooth, last, most, _SLIGHT * abs(value))
    undershoots = (value + change < 0) & (value >= 0) & (value >= last)
    return where(UNLIMITED, smooth, where(undershoots, -value, change))


def correction(applies: Expr, needed: Expr, change: Expr, at_edge: bool) -> Expr:
    """A change of high order to a flux, marked as such. It is computed only in the cells where it is `needed`."""
    return node("where", applies, rarely(needed, change, 0), 0, data=_EDGE_CORRECTION if at_edge else _CORRECTION)


def without_corrections(roots: Iterable[Expr]) -> list[Expr]:
    """The same stencils with drift of first order, which is what a uniform field and the roughest pattern get."""
    return fold(roots, lambda expr, args: ZERO if _is_correction(expr) else rebuilt(expr, args), _is_correction)


def is_limited(rate: Expr) -> Expr:
    """Whether a cell's rate may have a correction in it, which changes abruptly where the field is not resolved."""
    changes = [expr.args[1] for expr in find([rate], "where") if expr.data == _CORRECTION]
    return largest(ZERO, *dict.fromkeys(change.args[0] if is_rare(change) else ONE for change in changes))


def _is_correction(expr: Expr) -> bool:
    return expr.op == "where" and expr.data in (_CORRECTION, _EDGE_CORRECTION)


def _fifth_order(cells: Upwind, lag: Expr) -> Expr:
    _, far_back, back, ahead, far_ahead, _ = cells
    return (11 * back + 24 * ahead - 2 * far_back - 3 * far_ahead) * (1 / 60) - lag * ahead


def _limited(change: Expr, one: Expr, other: Expr, slack: Expr) -> Expr:
    """A change held between 0 and the smaller of two differences, give or take the slack.

    If the differences differ in sign, it is held at 0.
    """
    low = lesser(greater(one, other), ZERO) - slack
    high = greater(lesser(one, other), ZERO) + slack
    return where(change < low, low, where(change > high, high, change))


def lesser(one: Expr, other: Expr) -> Expr:
    """The smaller of two, in one instruction, where `min` takes several so as to pass a NaN on."""
    return where(one < other, one, other)


def greater(one: Expr, other: Expr) -> Expr:
    return where(one > other, one, other)
