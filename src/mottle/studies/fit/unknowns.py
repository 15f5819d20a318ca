"""What is fitted, within which bounds, and the scale on which it is searched."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.lowering import Lowering
from mottle.errors import ModelError
from mottle.language.tree import ZERO, Expr, scalar
from mottle.model.model import Model
from mottle.model.values import Entry
from mottle.numerics.arrays import Array
from mottle.studies.ranges import Vary, read_spans, varied

_SPREAD = 30  # without bounds, starts lie within this factor of the model's value


@dataclass(frozen=True)
class Unknown:
    """`target` is its dotted key in the file. `box` is where starts are drawn, and `bounds` where it may go."""

    name: str
    target: str
    start: float
    bounds: tuple[float, float]
    box: tuple[float, float]

    @property
    def leaf(self) -> Expr:
        return scalar(self.target.removeprefix("parameters."))

    @property
    def unit(self) -> float:
        """Sizes well above this are searched by their logarithm, and those below it as they are."""
        low, high = self.box
        return min(abs(low), abs(high)) if low > 0 or high < 0 else (high - low) / (100 if low * high == 0 else 2)


@dataclass(frozen=True)
class Unknowns:
    """The search moves a *position*, asinh(value / unit), in which a step of 1 is a large one for any parameter."""

    each: tuple[Unknown, ...]

    def __len__(self) -> int:
        return len(self.each)

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.each]

    @cached_property
    def units(self) -> Array:
        return np.array([unknown.unit for unknown in self.each])

    @cached_property
    def bounds(self) -> Array:
        """The lowest position, and the highest."""
        return self.position(np.transpose([unknown.bounds for unknown in self.each]))

    @property
    def own(self) -> Array:
        """The position of the model's own values."""
        return self.position([unknown.start for unknown in self.each])

    def position(self, values: Any) -> Array:
        return np.asarray(np.arcsinh(values / self.units))

    def values(self, position: Array) -> Array:
        return np.asarray((self.units * np.sinh(position)).clip(*np.transpose([u.bounds for u in self.each])))

    def slopes(self, position: Array) -> Array:
        """Of the values, along the position."""
        return np.asarray(self.units * np.cosh(position))

    def sample(self, count: int, seed: int, attempt: int) -> Array:
        """Positions that fill the box, by Latin hypercube: half evenly by position, and half evenly by value.

        Each attempt widens the box, as far as the bounds allow.
        """
        random, (low, high) = np.random.default_rng([seed, attempt]), np.transpose([u.box for u in self.each])
        wider = float(_SPREAD**attempt)
        low, high = np.clip(
            [np.minimum(low * wider, low / wider), np.maximum(high * wider, high / wider)],
            *np.transpose([unknown.bounds for unknown in self.each]),
        )
        half = (count + 1) // 2
        first, second = (np.transpose([(random.permutation(half) + 0.5) / half for _ in self.each]) for _ in range(2))
        by_position = self.position(low) * (1 - first) + self.position(high) * first
        return np.concatenate([by_position, self.position(low * (1 - second) + high * second)])

    def given_to(self, model: Model, position: Array) -> Model:
        """The model with these values, without reading its file again."""
        tables = {"parameters": dict(model.parameters), "initial": dict(model.initial)}
        for unknown, value in zip(self.each, self.values(position), strict=True):
            section, _, key = unknown.target.partition(".")
            tables[section][key] = Entry(float(value), model.given.place((section, key)))
        return replace(model, parameters=tables["parameters"], initial=tables["initial"])


def read_unknowns(model: Model, vary: Vary) -> Unknowns:
    if not (pairs := varied(vary)):
        example = next(iter(model.parameters), f"initial.{model.species[0]}")
        raise ModelError(f"nothing is varied. Say what to fit, as in --vary {example}.")
    unknowns = [_unknown(model, name, bounds) for name, bounds in pairs]
    for n, unknown in enumerate(unknowns):
        if unknown.target in [other.target for other in unknowns[:n]]:
            raise ModelError(f"'{unknown.name}' is varied twice. Give it once.")
    return Unknowns(tuple(unknowns))


def _unknown(model: Model, name: str, given: Any) -> Unknown:
    target = model.target(name)
    section, _, key = target.partition(".")
    if key not in {"parameters": model.parameters, "initial": model.species}.get(section, ()):
        hint = "Write the setting as an expression of a parameter, and fit that."
        raise ModelError(f"'{name}' cannot be fitted: only a parameter or a species' start can. {hint}")
    entry = (model.parameters if section == "parameters" else model.initial).get(key)
    value = _value(model, name, entry)
    if given is not None:
        [span] = read_spans(model, {name: given}, None)
        bounds = span.low, span.high
        middle = math.sqrt(span.low * span.high) if span.low > 0 else (span.low + span.high) / 2
        return Unknown(name, target, value if span.low <= value <= span.high else middle, bounds, bounds)
    if entry and entry.range and entry.range[0] <= value <= entry.range[1] and entry.range[0] < entry.range[1]:
        return Unknown(name, target, value, entry.range, entry.range)
    if value == 0:
        return Unknown(name, target, value, (-math.inf, math.inf), (-1, 1))
    near, far = value / _SPREAD, value * _SPREAD
    return Unknown(name, target, value, *(((0, math.inf), (near, far)) if value > 0 else ((-math.inf, 0), (far, near))))


def _value(model: Model, name: str, entry: Entry | None) -> float:
    lowering = Lowering(model)
    expr = ZERO if entry is None else lowering.entry(entry, name)
    if not expr.uniform or lowering.uses_time(expr) or lowering.uses_state(expr):
        raise ModelError(
            f"'{name}' is not one plain number, so it cannot be fitted. "
            "Multiply it by a new parameter, or write it with one, and fit that.",
            entry.place if entry else None,
        )
    return float(evaluate([expr], lowering.inputs)[0])
