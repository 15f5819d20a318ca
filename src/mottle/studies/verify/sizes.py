"""The natural size of each number of an answer, and the error that its question states for it.

A number's natural size is its own, unless it is near 0 by chance or by nature. Then it is that of what the number is
measured beside. Every size has the unit of its number, so no verdict depends on the user's units.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.quantities import Quantity
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import Expr, fold, rebuilt
from mottle.studies.criterion import Criterion, Names
from mottle.studies.verify.readings import Course, LevelReading, described, is_number
from mottle.studies.verify.request import Request

# An amount under this share of the most that there was is as good as none. Even 1% of it is well above the error that
# an adaptive step may make near 0.
_NEGLIGIBLE = 1e-4
_NEGLIGIBLE_BY_SCALES = 1e-8  # of a size from `Scales`, which is rough; this counts only where all is rounding
# A rate, or a difference, under this share of the terms that it comes from is near 0. It allows for the roughness with
# which those are known.
_NEAR_ZERO = 0.1
_SMALL_CHANGE = 1e-6  # of a key's value, to find how an expression of `--show` follows it


class NaturalSizes:
    """The sizes of the numbers of a model's answers. A *formula* is an expression of `--show` that is no plain key."""

    def __init__(self, system: System, request: Request) -> None:
        self._system = system
        self._guide = request.question.keys
        self._formulas = {each.text: each for each in request.shown if each.formula.tree.kind != "name"}

    def quantity(self, key: str) -> tuple[Quantity, str]:
        """What the registry says of a key, and the name or index in it. Of a formula it says nothing."""
        return described(() if key in self._formulas else self._guide.quantities, key)

    def keys_read(self, key: str, reading: LevelReading) -> dict[str, float]:
        """The numbers that a key rests on, with their values: those that a formula reads, or else itself."""
        if key not in self._formulas:
            return {key: reading.entries[key]}
        used = self._formulas[key].keys_used(reading.names)
        return {name: value for name, value in used.items() if is_number(value)}

    def size(self, key: str, reading: LevelReading, courses: Mapping[str, Course]) -> float:
        """The natural size of a key, at the values of this reading."""
        value = float(reading.entries[key])
        if key not in self._formulas:
            return self._size(key, value, reading, courses)
        # Its parts count at their values. A logarithm or a ratio would magnify the natural size of one that is tiny.
        changes = {part: _SMALL_CHANGE * abs(number) for part, number in self.keys_read(key, reading).items()}
        terms = self._propagated(key, reading, changes) / _SMALL_CHANGE
        return max(abs(value), _NEAR_ZERO * terms)

    def stated_error(self, key: str, reading: LevelReading) -> float | None:
        """The error that the question gives for a key; None if it gives none."""
        errors = {}
        for part in self.keys_read(key, reading):
            quantity, star = self.quantity(part)
            if (error := self._computed(quantity.error, star, reading.names)) is not None:
                errors[part] = error
        if key in self._formulas and errors:
            return self._propagated(key, reading, errors)
        return errors.get(key)

    def _size(self, key: str, value: float, reading: LevelReading, courses: Mapping[str, Course]) -> float:
        quantity, star = self.quantity(key)
        sizes = [abs(value), self._computed(quantity.least, star, reading.names) or 0.0]
        whole = key.rpartition("[")[0]
        if quantity.is_complex:
            sizes.append(math.hypot(*self._numbers(reading, f"{whole}[0]", f"{whole}[1]")))
        if quantity.of_species:
            name = star or reading.names["species"]
            sizes += [self._size_in_field(key, reading), self._least_amount(name, courses.get(f"final.{name}"))]
        elif key in courses:
            name = key.removeprefix("measures.")
            least = _NEGLIGIBLE * max(courses[key].peak, self._gross_measure(name, reading))
            sizes += [courses[key].swing, least]
        return max(sizes)

    def _size_in_field(self, key: str, reading: LevelReading) -> float:
        """An extreme is measured beside the other extreme, and so is the mean of a field that has both signs."""
        field, _, part = key.rpartition(".")
        extremes = self._numbers(reading, f"{field}.min", f"{field}.max")
        if len(extremes) < 2:
            return 0.0
        low, high = extremes
        return min(-low, high) if part == "mean" else max(-low, high)

    def _least_amount(self, name: str, course: Course | None) -> float:
        """The size of a species that is near 0: how far it swings about 0, or a small share of the most there was."""
        if course is None:
            start = np.abs(self._system.initial(name)).max() if name in self._system.rates else 0.0
            course = Course(float(start), 0.0)
        typical = self._scales.sizes.get(name, 0.0)
        return max(course.swing, _NEGLIGIBLE * course.peak, _NEGLIGIBLE_BY_SCALES * typical)

    def _gross_measure(self, name: str, reading: LevelReading) -> float:
        """What a measure would be if nothing cancelled in it: its size in an uneven state as large as the last."""
        system = self._system
        until = system.model.run.until
        random = np.random.default_rng(0)
        state = {}
        for species in system.rates:
            extremes = self._numbers(reading, f"final.{species}.min", f"final.{species}.max")
            state[species] = max(map(abs, extremes), default=0.0) * random.uniform(0.5, 1, system.shape)

        def at_one_moment(expr: Expr, args: list[Expr]) -> Expr:
            if expr.op in ("sofar", "peak"):
                return until * args[0] if expr.op == "sofar" else args[0]
            return rebuilt(expr, args)

        [value] = evaluate(fold([system.measures[name]], at_one_moment), system.inputs, system.given(state, until))
        return abs(float(value)) if np.isfinite(value) else 0.0

    def _propagated(self, key: str, reading: LevelReading, changes: Mapping[str, float]) -> float:
        """How far a formula moves at most, to first order, if its parts move by so much."""
        parts = self.keys_read(key, reading)
        moved = [self._formulas[key]({**reading.names, part: parts[part] + by}) for part, by in changes.items()]
        return float(sum(abs(value - reading.entries[key]) for value in moved if is_number(value)))

    def _computed(self, formula: str | None, star: str, names: Names) -> float | None:
        """The size of a formula of the registry; None if this answer lacks what it needs."""
        if formula is None:
            return None
        text = re.sub(r"(?<=[.\[])\*", lambda _: star, formula)
        slow_rate = {"slow_rate": _NEAR_ZERO / self._scales.longest} if "slow_rate" in text else {}
        with suppress(ModelError):
            if is_number(value := _parsed(text)({**names, **slow_rate})):
                return abs(float(value))
        return None

    @cached_property
    def _scales(self) -> Scales:
        return Scales.of(self._system)

    @staticmethod
    def _numbers(reading: LevelReading, *keys: str) -> list[float]:
        return [reading.entries[key] for key in keys if is_number(reading.entries.get(key))]


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Criterion:
    return Criterion(text, "a formula of the registry")
