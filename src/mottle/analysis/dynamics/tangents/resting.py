"""Noticing an orbit that has come to rest on a switch, as a species does that a constant removal has taken to 0.

On one side the flow runs into the switch at a finite speed, and on the other it has no speed across it. So a change to
the first side is wiped out, while one to the second obeys a law that the orbit never follows. No linearisation holds.
Steps end a little beyond the switch, and would measure that other law.
"""

from collections.abc import Sequence

import numpy as np

from mottle.analysis.dynamics.scales import sizes_of
from mottle.discrete.condition import margin_of
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.switches import switches, with_mods_as_floors
from mottle.discrete.system import State, System
from mottle.discrete.variants import species_in
from mottle.errors import SolverError
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, Expr, field, find, walk
from mottle.numerics.arrays import Array, BoolArray

_NO_SPEED = 1e-6  # as a share of the speed on the other side
# The two sides are looked at just off the switch: by these shares of the species' value there, and of its size.
_BEYOND_ROUNDING = 1e-13
_BESIDE_ZERO = 1e-100
_NEAR = 2e-3  # of a species' size: a narrow ramp, or a fixed step, may leave it this far beyond the switch
_NEWTON_STEPS = 3  # on to the switch, from a state that only the error of the steps has taken off it


class RestWatch:
    """Watches an orbit from its `start`, at those switches that change the speed at which they are crossed."""

    def __init__(self, system: System, start: State) -> None:
        self._switches: list[_Switch] = []
        for switch in switches(system):
            margin = margin_of(switch)
            if margin is None or find([margin], "convolve"):  # a kernel has no derivative in time
                continue
            [speed] = derivative([margin], with_mods_as_floors(system).flow)
            if switch in walk([speed]) and species_in(system, [margin]):
                self._switches.append(_Switch(system, margin, speed, start))

    def check(self, state: State, time: float) -> None:
        """Raise `SolverError` if the orbit rests on a switch in any cell."""
        for switch in self._switches:
            if name := switch.resting_species(state, time):
                raise SolverError(
                    f"'{name}' has come to rest on a switch, as when a constant removal takes a species to 0. "
                    "The equations have no derivative there: a change to one side is wiped out, which is an exponent "
                    "of -inf, and a change to the other is not. To find the other exponents, let the rate fade near "
                    "the switch, as c*u/(u + h) does for c*(u > 0)."
                )


class _Switch:
    """A switch's `margin`, the `speed` at which that changes, and the cells that have been seen on each side."""

    def __init__(self, system: System, margin: Expr, speed: Expr, start: State) -> None:
        self._system, self._margin, self._speed = system, margin, speed
        self._sizes = {name: size for name, size in sizes_of(system).items() if name in species_in(system, [margin])}
        self._slopes = {name: derivative([margin], {field(name): ONE})[0] for name in self._sizes}
        [margins] = values_at(self._system, [margin], start, 0.0)
        self._has_been_on = {side: side * margins >= 0 for side in (1, -1)}

    @np.errstate(all="ignore")
    def resting_species(self, state: State, time: float) -> str | None:
        """The species that most moves the margin, if a cell has reached the switch from one side and stays."""
        margins, *slopes = values_at(self._system, [self._margin, *self._slopes.values()], state, time)
        steepest = dict(zip(self._slopes, (np.abs(slope).max() for slope in slopes), strict=True))
        name = max(steepest, key=lambda name: steepest[name] * self._sizes[name])
        for side, has_been in self._has_been_on.items():
            arrived = has_been & (side * margins <= 0) & self._system.habitat
            if arrived.any() and self._is_held(name, side, arrived, state, time):
                return name
        self._has_been_on = {side: seen | (side * margins >= 0) for side, seen in self._has_been_on.items()}
        return None

    def _is_held(self, name: str, side: int, cells: BoolArray, state: State, time: float) -> bool:
        """Whether one of these cells, put on the switch by moving a species, is pushed to it from this side only."""
        level = state[name]
        for _ in range(_NEWTON_STEPS):
            margins, slopes = values_at(self._system, [self._margin, self._slopes[name]], {**state, name: level}, time)
            correction = np.where(cells, margins / slopes, 0)
            level = level - correction
        distance = np.abs(correction) + _BEYOND_ROUNDING * np.abs(level) + _BESIDE_ZERO * self._sizes[name]
        nudge = side * np.sign(slopes) * distance
        before, beyond, further = (
            -side * values_at(self._system, [self._speed], {**state, name: level + nudges * nudge}, time)[0]
            for nudges in (1, -1, -2)
        )
        is_near = np.abs(level - state[name]) <= _NEAR * self._sizes[name]
        errors_grow = further > beyond  # so the orbit may by now be far from a switch that it should never have left
        return bool((cells & (np.abs(beyond) < _NO_SPEED * before) & (is_near | errors_grow)).any())


def values_at(system: System, roots: Sequence[Expr], state: State | dict[str, float], time: float) -> list[Array]:
    """Expressions in every cell, at a state that has held for ever. Noise takes one of its values."""
    given = system.given(state, time) | {STEP: system.model.run.dt or 1.0, STEPS: 1.0}
    return [np.broadcast_to(value, system.shape) for value in evaluate(roots, system.inputs, given)]
