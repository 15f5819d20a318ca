"""The absolute part of the error that a step may make, for each species in each cell.

A tolerance that the model gives is used as it stands. Otherwise a species' *plain* floor is what is negligible beside
its own size (`sizes.py`), and at most ABSOLUTE, which a question may set. That floor is changed in three ways:

- A species that can recover has no floor in the cells that it has settled, so it keeps its relative accuracy in the
  deepest trough. Ground that it has not reached keeps the floor, or the far tail of a front would set every step.
  It also gets the floor back once it is dying out for good.
- A field with both signs always has a cell near 0. Its floor is the relative tolerance of its smaller lobe.
- Where drift is limited, the limiter switches all the time in the thin tails, which the cells do not resolve anyway.
  There a cell is held as closely as the highest one is, or to a small share of its own value if that is less.
"""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from mottle.discrete.cancellation import gross
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.limiter import is_limited
from mottle.discrete.recovery import recovering
from mottle.discrete.system import System
from mottle.kernels.machine import Machine
from mottle.kernels.program import Set, Statement, irregular
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, largest, node, scalar, smallest, walk, where
from mottle.model.schema import RunSettings
from mottle.stepping.clock import ABSOLUTE, RELATIVE, STALE, UNTIL
from mottle.stepping.sizes import FORESEEN, negligible_error, present_negligible_error, updates

# Fields change little in so few steps, and a survey at every step would slow a large grid.
STEPS_A_SURVEY = 8
# Under this share of a species' highest value on a grid, a cell lies ahead of its front.
_TAIL = 1e-6
_CLEAR = 100  # times the floor, which the jitter of steps at the edge of stability does not reach
_ROUNDINGS = 100  # in units of the last place: what a long sum of terms may lose
_HEADROOM = 1e8  # over the least normal number, so that the error of a step is a normal number too
_LIMITED = 1e-2  # of a value in a limited tail, where the cells themselves err by far more
_LEAST_FACTOR = 1e-30  # a smaller constant of a model is taken to be a guard, and no rate constant
_LEAST = scalar("#least floor")
_DOOMED = scalar("#doomed")


def most_floor(settings: RunSettings) -> float:
    """The absolute tolerance that a model gives; infinite if it leaves each species to find its own."""
    return settings.absolute_tolerance if "absolute_tolerance" in settings.given else math.inf


class Floors:
    """Writes the absolute tolerances of a step as expressions.

    `settled` has a field for each species that can recover: its sign in the cells that it has settled, or 0.
    """

    def __init__(self, system: System, machine: Machine) -> None:
        self.system, self.machine = system, machine
        self.by_default = most_floor(system.model.run) == math.inf
        state = {name: machine[field(name)] for name in system.rates}
        names = recovering(system, state) if self.by_default else ()
        self.settled = {name: field(f"{name} (settled)") for name in names}
        self._fields = list(system.rates) if self.by_default and system.shape else []
        precision = np.finfo(machine.layout.dtype)
        self._rounding = _ROUNDINGS * float(precision.eps)
        smallest_factor = 1.0 if machine.layout.single else _smallest_factor(system)
        self.least = machine[_LEAST] = _HEADROOM * float(precision.tiny) / smallest_factor

    @property
    def form(self) -> Hashable:
        """All that a program with these floors depends on, beside the stencils."""
        return self.by_default, tuple(self.settled), bool(self.system.events)

    @property
    def due(self) -> Expr:
        """Whether a survey should come before the next step."""
        return STALE | (STEPS % STEPS_A_SURVEY).equals(0)

    @property
    def are_provisional(self) -> Expr:
        """Whether they may still rise once the sizes are foreseen, which is put off until the steps need it."""
        return FORESEEN.equals(0) if self.by_default else ZERO

    @property
    def lost(self) -> list[str]:
        """The species that have been in a trough too deep for the numbers that can be stored."""
        return [name for name in self.settled if self.machine[_sunk(name)]]

    def forget(self) -> None:
        """Count no cell as settled."""
        for mark in self.settled.values():
            self.machine[mark] = 0

    def plain(self, name: str) -> float:
        """The present value of a species' plain floor."""
        most = float(self.machine[ABSOLUTE])
        own = max(present_negligible_error(self.machine, name), self.machine[_allowed(name)], self.least)
        return float(min(most, own)) if self.by_default else most

    def allow(self, name: str, error: float) -> None:
        """Let a species' plain floor be no less than this."""
        self.machine[_allowed(name)] = error

    def survey(self, state: Sequence[Expr], rates: Sequence[Expr]) -> list[Statement]:
        """Measure each species' size and each field's lobes, and mark the cells that are settled."""
        if not self.by_default:
            return []
        values = dict(zip(self.system.rates, state, strict=True))
        slopes = dict(zip(self.system.rates, rates, strict=True))
        measured = self._fields or self.settled
        sizes = {_lobe(name, sign): node("highest", sign * values[name]) for name in measured for sign in (1, -1)}
        amplitudes = {name: largest(sizes[_lobe(name, 1)], sizes[_lobe(name, -1)]) for name in measured}
        sizes |= updates({name: amplitudes.get(name, node("highest", abs(value))) for name, value in values.items()})
        floors = {
            _surveyed(name): smallest(ABSOLUTE, largest(negligible_error(name), _allowed(name))) for name in values
        }
        if not self.settled:
            return [Set(sizes), Set(floors)]
        spreads = bool(find((self.system.rates[name] for name in self.settled), "shift", "convolve"))
        marks = {mark: self._mark(name, values[name], slopes[name], spreads) for name, mark in self.settled.items()}
        sunk = {_sunk(name): _sunk(name) | self._is_sinking(name) for name in self.settled}
        return [Set(sizes | {_DOOMED: self._doomed(values, slopes)}), Set(marks | sunk | floors)]

    def of(self, before: Sequence[Expr], state: Sequence[Expr], rates: Sequence[Expr], strict: Expr) -> list[Expr]:
        """The floors for a step from `before` to a state with these rates. Unless `strict`, no cell is settled."""
        floors = []
        for name, start, own, rate in zip(self.system.rates, before, state, rates, strict=True):
            floor = plain = self._plain(name)
            if name in self.settled:
                rounding = self._rounding * STEP * irregular(gross(rate, own))
                least = where(rounding < plain, rounding + _LEAST, plain)
                floor = where(strict & self._holds(name, start), least, plain)
            if name in self._fields:
                floor = floor + RELATIVE * largest(smallest(_lobe(name, 1), _lobe(name, -1)), 0)
                floor = floor + where(is_limited(rate), _in_limited_tail(name, start, own), 0)
            floors.append(floor)
        return floors

    def _plain(self, name: str) -> Expr:
        """The plain floor as the last survey left it. A run that was saved by an older version has none at first."""
        return largest(_surveyed(name), _LEAST) if self.by_default else ABSOLUTE

    def _holds(self, name: str, value: Expr) -> Expr:
        """Whether a cell was settled, and has not since passed through 0."""
        mark = self.settled[name]
        return mark & (mark * value >= 0)

    def _mark(self, name: str, value: Expr, rate: Expr, spreads: bool) -> Expr:
        """A cell is settled once it is clear of the floor. At the start, or after a jump, any value or inflow does."""
        mark = self.settled[name]
        present = where(value, value, where(STALE, rate, 0))
        found = abs(present) > where(STALE, 0, (1 / _TAIL if spreads else _CLEAR) * self._plain(name))
        behind_front = abs(value) > _TAIL * _amplitude(name) if spreads else ONE
        kept = where(mark * value > 0, mark, 0)
        return where(_DOOMED, 0, where(found & behind_front, node("sign", present), kept))

    def _doomed(self, values: Mapping[str, Expr], rates: Mapping[str, Expr]) -> Expr:
        """Whether all that can recover is at rest, or rare and falling, in surroundings that are at rest.

        The rare then obey a constant linear law, under which what falls in every cell goes on falling.
        """
        system = self.system
        if system.events or system.delays or TIME in walk(system.rates.values()):
            return ZERO
        restless = []
        for name, value in values.items():
            at_rest = abs(rates[name]) * UNTIL <= RELATIVE * abs(value)
            fading = abs(value) < _CLEAR * self._plain(name)
            if name in self.settled:
                direction = where(value, node("sign", value), self.settled[name])
                fading = (abs(value) < self._plain(name)) & (direction * rates[name] <= 0)
            restless.append((at_rest | fading).equals(0))
        return node("highest", largest(*restless)).equals(0) & STALE.equals(0)

    def _is_sinking(self, name: str) -> Expr:
        """Whether the whole of a species is so small that the least floor outweighs its relative tolerance."""
        return (_amplitude(name) > 0) & (_amplitude(name) * RELATIVE < _LEAST)


def _smallest_factor(system: System) -> float:
    """The smallest number by which a rate may multiply a species, or 1 if that is less.

    Where that product underflows, the rate jumps, and steps that still had to keep the species' accuracy would crawl.
    """
    leaves = system.shared("constants", lambda: find(system.rates.values(), "number", "scalar"))
    scalars = system.inputs.scalars
    sizes = (abs(leaf.data if leaf.op == "number" else scalars.get(leaf.data, 1.0)) for leaf in leaves)
    return float(min([1.0, *(size for size in sizes if size >= _LEAST_FACTOR)]))


def _in_limited_tail(name: str, before: Expr, after: Expr) -> Expr:
    """The error that is allowed where a limiter acts. A step from 0, or to below it, gets none."""
    sign = where(_lobe(name, 1) >= _lobe(name, -1), 1, -1)
    size = largest(smallest(sign * before, sign * after), 0)
    return smallest(RELATIVE * _amplitude(name), _LIMITED * size)


def _surveyed(name: str) -> Expr:
    return scalar(f"#floor of {name}")


def _allowed(name: str) -> Expr:
    return scalar(f"#floor allowed to {name}")


def _sunk(name: str) -> Expr:
    return scalar(f"#{name} has sunk")


def _amplitude(name: str) -> Expr:
    return largest(_lobe(name, 1), _lobe(name, -1))


def _lobe(name: str, sign: int) -> Expr:
    """How far a field reaches above 0, or below it."""
    return scalar(f"#reach of {name} {'above' if sign > 0 else 'below'} 0")
