"""An explicit Runge–Kutta method as a table of coefficients, and that table as passes over the cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mottle.discrete.inputs import STEP
from mottle.kernels.fission import varying
from mottle.kernels.program import Set, Statement
from mottle.kernels.rolling import FEWEST_MEMBERS
from mottle.language.tree import Expr, add_up
from mottle.stepping.clock import START, within_step
from mottle.stepping.curve import Curve
from mottle.stepping.workspace import Workspace, pairs

Weights = tuple[float, ...]  # one for each slope

# Rates are long if they have more nodes than this, in all and for each species.
_LONG_RATES = 100
_LONG_RATE = 25
_LEAST_BYTES_PIPELINED = 2**20  # of the state. The stages of a smaller one stay in the shared cache anyway


@dataclass(frozen=True)
class Tableau:
    """Butcher's tableau. The time of each stage is the sum of its row.

    Row n of `rows` combines the first n + 1 slopes into the next stage; the last row gives the new state.
    Row n of `curve` combines all the slopes into the coefficient of θ^(n + 1) of the state at a fraction θ of the step.
    Only an embedded pair has `error`, the difference between its two sets of weights. It and `curve` then also weigh
    the slope at the new state, which serves as the first of the next step.
    """

    rows: tuple[Weights, ...]
    curve: tuple[Weights, ...]
    error: Weights = ()

    def __post_init__(self) -> None:
        """Check the conditions of first order, which catch most slips in copying a table."""
        weights = (*self.rows[-1], 0) if self.error else self.rows[-1]
        at_the_end = [sum(column) for column in zip(*self.curve, strict=True)]
        first_power, *higher_powers = map(sum, self.curve)
        conditions = {
            "its last row must add up to 1": _are_near([sum(weights)], [1]),
            "at θ = 1, its curve must give the last row": _are_near(at_the_end, weights),
            "the rows of its curve must add up to 1, 0, 0 and so on": _are_near(
                [first_power - 1, *higher_powers], [0] * len(self.curve)
            ),
            "its error must add up to 0": _are_near([sum(self.error)], [0]),
        }
        for condition, holds in conditions.items():
            if not holds:
                raise ValueError(f"this tableau is wrong: {condition}.")

    @property
    def bulge(self) -> Weights | None:
        """What `hermite_curve` adds to the cubic to give this curve; None if it gives no such curve."""
        bulge = self.curve[3] if len(self.curve) > 3 else None
        if not self.error or self.curve != hermite_curve(self.rows[-1], bulge):
            return None
        return bulge or (0,) * len(self.error)


def _are_near(these: Sequence[float], those: Sequence[float]) -> bool:
    return len(these) == len(those) and all(abs(a - b) < 1e-12 for a, b in zip(these, those, strict=True))


def quadratic_curve(weights: Weights) -> tuple[Weights, ...]:
    """A `curve` for fixed steps whose last row is `weights`: the parabola through both ends, with the first slope.

    It keeps the order of a method up to the third.
    """
    first_slope = (1, *(0,) * (len(weights) - 1))
    return first_slope, tuple(weight - first for weight, first in zip(weights, first_slope, strict=True))


def hermite_curve(weights: Weights, bulge: Weights | None = None) -> tuple[Weights, ...]:
    """A `curve` for an embedded pair whose last row is `weights`: the cubic through both ends and their slopes.

    With `bulge` it is a quartic, which adds θ²(1 - θ)² times that combination of the slopes.
    """
    others = (0,) * len(weights)
    first_slope = (1, *others)
    end_slope = (*others, 1)
    columns = [
        (f, 3 * w - 2 * f - e + b, -2 * w + f + e - 2 * b, b)
        for w, f, e, b in zip((*weights, 0), first_slope, end_slope, bulge or (*others, 0), strict=True)
    ]
    quartic = tuple(zip(*columns, strict=True))
    return quartic if bulge else quartic[:-1]


class Stages:
    """A tableau as passes over the cells. Each pass computes one slope, and at once the next stage from it.

    Where that costs nothing, the rates have a pass of their own, from "stage 0" into "stage 1". All the stages call
    it, so it is compiled only once.
    """

    def __init__(self, tableau: Tableau, work: Workspace) -> None:
        self.tableau = tableau
        self.work = work
        self.slopes = [work.fields(f"slope {n}") for n in range(len(tableau.curve[0]))]
        self._shares_rates = len(tableau.rows) > 1 and affords_another_pass(work)
        is_large = len(tableau.rows) > 1 and work.state_bytes >= _LEAST_BYTES_PIPELINED
        self.suit_a_pipeline = is_large and not self._shares_rates

    def slope(self, state: list[Expr], time: Expr, home: list[Expr]) -> tuple[list[Statement], list[Expr]]:
        """The statements that must run first, and the rates at a state. Shared rates are left in the fields `home`."""
        if not self._shares_rates:
            return self.work.rates(state, time)
        return self.work.shared_rates(state, time, home), home

    def increments(self, row: Weights, slopes: Sequence[Sequence[Expr]] | None = None) -> list[Expr]:
        """For each species, the step times a weighted sum of its slopes."""
        by_species = zip(*(slopes or self.slopes)[: len(row)], strict=True)
        return [add_up(STEP * weight * slope for weight, slope in zip(row, own, strict=True)) for own in by_species]

    def curve(self) -> Curve:
        return list(zip(self.work.before, *map(self.increments, self.tableau.curve), strict=True))

    def passes(self, first_is_known: bool, keep_last: bool) -> tuple[list[Statement], dict[Expr, Expr]]:
        """All but the last pass, and the changes of that one, which gives the new state.

        With `first_is_known`, the first slope is already in its field. With `keep_last`, the last one is stored too.
        """
        work = self.work
        rows = self.tableau.rows
        statements: list[Statement] = []
        changes: dict[Expr, Expr] = {}
        state = work.before
        for n, row in enumerate(rows):
            is_last = n == len(rows) - 1
            if changes:
                statements.append(Set(changes))
            changes = {}
            slope = self.slopes[n]
            if n or not first_is_known:
                recall, slope = self.slope(state, self._time_of_slope(n), self.slopes[n])
                statements += recall
                if keep_last or not is_last:
                    changes = pairs(self.slopes[n], slope)
            state = work.now if is_last else work.fields(f"stage {0 if self._shares_rates else n % 2}")
            increments = self.increments(row, [*self.slopes[:n], slope])
            changes |= pairs(state, (start + change for start, change in zip(work.before, increments, strict=True)))
        return statements, changes

    def _time_of_slope(self, n: int) -> Expr:
        rows = self.tableau.rows
        if len(rows) == 1:
            return START
        return within_step(sum(rows[n - 1]) if n else 0)


def affords_another_pass(work: Workspace) -> bool:
    """Whether one more pass in each stage goes unnoticed: the fields stay in the cache, or the rates are long.

    A few cells in one vector are kept in registers, and there a pass of its own would show.
    """
    layout, rates = work.machine.layout, work.system.rates
    if not (layout.is_large or layout.in_one_vector):
        return True
    nodes = work.system.shared("nodes of the rates", lambda: len(varying(rates.values())))
    return nodes > max(_LONG_RATES, _LONG_RATE * min(len(rates), math.inf if layout.is_large else FEWEST_MEMBERS))
