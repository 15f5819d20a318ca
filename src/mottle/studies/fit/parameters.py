"""The free parameters of a fit: their bounds, and the scale on which they are searched.

The search moves a *position*, whose coordinates are asinh(value / unit). That is like the logarithm of a large value,
and passes smoothly through 0. So a step of 1 is a large one for any parameter, whatever its units.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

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
_UNITS_FROM_ZERO = 100  # a box with an end at 0 is this many units wide, so two decades are searched by logarithm


@dataclass(frozen=True)
class FreeParameter:
    """One number that is fitted: a parameter, or the start of a species."""

    name: str  # as the user wrote it
    target: str  # its dotted key in the file
    start: float  # the model's own value, or the middle of the bounds if that lies outside them
    bounds: tuple[float, float]  # where it may go
    box: tuple[float, float]  # where starts are drawn, which is finite

    @property
    def input(self) -> Expr:
        """The node through which stencils read it."""
        return scalar(self.target.removeprefix("parameters."))

    @property
    def unit(self) -> float:
        """The size above which it is searched by its logarithm, and below which as it is."""
        low, high = self.box
        if low > 0 or high < 0:
            return min(abs(low), abs(high))
        return (high - low) / (_UNITS_FROM_ZERO if low * high == 0 else 2)


@dataclass(frozen=True)
class FreeParameters:
    """All that is fitted, and the map between their values and a position."""

    each: tuple[FreeParameter, ...]

    def __len__(self) -> int:
        return len(self.each)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.each]

    @cached_property
    def bounds(self) -> Array:
        """The lowest position and the highest, as two rows."""
        return self.position(self._value_bounds)

    @property
    def start(self) -> Array:
        """The position of the model's own values."""
        return self.position(np.array([parameter.start for parameter in self.each]))

    def position(self, values: Array) -> Array:
        return np.asarray(np.arcsinh(values / self._units))

    def values(self, position: Array) -> Array:
        """The values at a position. Rounding cannot take them past their bounds."""
        return np.asarray((self._units * np.sinh(position)).clip(*self._value_bounds))

    def slopes(self, position: Array) -> Array:
        """The derivative of each value along its coordinate of the position."""
        return np.asarray(self._units * np.cosh(position))

    def sample(self, count: int, seed: int, attempt: int) -> Array:
        """Positions that fill the box: one Latin hypercube that is even by position, and one that is even by value.

        Each attempt widens the box, as far as the bounds allow.
        """
        low, high = np.transpose([parameter.box for parameter in self.each])
        wider = float(_SPREAD**attempt)
        low = np.minimum(low * wider, low / wider).clip(*self._value_bounds)
        high = np.maximum(high * wider, high / wider).clip(*self._value_bounds)
        random = np.random.default_rng([seed, attempt])
        first, second = (_latin_hypercube(random, (count + 1) // 2, len(self)) for _ in range(2))
        by_position = self.position(low) * (1 - first) + self.position(high) * first
        by_value = self.position(low * (1 - second) + high * second)
        return np.concatenate([by_position, by_value])

    def applied_to(self, model: Model, position: Array) -> Model:
        """The model with the values at a position, made without reading its file again."""
        tables = {"parameters": dict(model.parameters), "initial": dict(model.initial)}
        for parameter, value in zip(self.each, self.values(position), strict=True):
            section, _, key = parameter.target.partition(".")
            tables[section][key] = Entry(float(value), model.given.place((section, key)))
        return replace(model, parameters=tables["parameters"], initial=tables["initial"])

    @cached_property
    def _units(self) -> Array:
        return np.array([parameter.unit for parameter in self.each])

    @cached_property
    def _value_bounds(self) -> Array:
        return np.transpose([parameter.bounds for parameter in self.each])


def read_parameters(model: Model, vary: Vary) -> FreeParameters:
    """The parameters that `--vary` names."""
    pairs = varied(vary)
    if not pairs:
        example = next(iter(model.parameters), f"initial.{model.species[0]}")
        raise ModelError(f"nothing is varied. Say what to fit, as in --vary {example}.")
    parameters = [_read_parameter(model, name, bounds) for name, bounds in pairs]
    for n, parameter in enumerate(parameters):
        if parameter.target in [other.target for other in parameters[:n]]:
            raise ModelError(f"'{parameter.name}' is varied twice. Give it once.")
    return FreeParameters(tuple(parameters))


def _read_parameter(model: Model, name: str, given: object) -> FreeParameter:
    """One parameter, within the `given` bounds, or else its range in the file. Failing both, it keeps its sign."""
    target = model.target(name)
    section, _, key = target.partition(".")
    if key not in {"parameters": model.parameters, "initial": model.species}.get(section, ()):
        hint = "Write the setting as an expression of a parameter, and fit that."
        raise ModelError(f"'{name}' cannot be fitted: only a parameter or a species' start can. {hint}")
    entry = (model.parameters if section == "parameters" else model.initial).get(key)
    value = _plain_value(model, name, entry)
    if given is not None:
        [span] = read_spans(model, {name: given}, None)
        if not span.low <= value <= span.high:
            value = math.sqrt(span.low * span.high) if span.low > 0 else (span.low + span.high) / 2
        bounds = box = span.low, span.high
    elif entry and entry.range and entry.range[0] <= value <= entry.range[1] and entry.range[0] < entry.range[1]:
        bounds = box = entry.range
    elif value > 0:
        bounds = 0, math.inf
        box = value / _SPREAD, value * _SPREAD
    elif value == 0:
        bounds = -math.inf, math.inf
        box = -1, 1
    else:
        bounds = -math.inf, 0
        box = value * _SPREAD, value / _SPREAD
    return FreeParameter(name, target, value, bounds, box)


def _plain_value(model: Model, name: str, entry: Entry | None) -> float:
    """The value of a line of the file, which must be one fixed number. A species without a line starts at 0."""
    lowering = Lowering(model)
    expr = ZERO if entry is None else lowering.entry(entry, name)
    if not expr.uniform or lowering.uses_time(expr) or lowering.uses_state(expr):
        raise ModelError(
            f"'{name}' is not one plain number, so it cannot be fitted. "
            "Multiply it by a new parameter, or write it with one, and fit that.",
            entry.place if entry else None,
        )
    return float(evaluate([expr], lowering.inputs)[0])


def _latin_hypercube(random: np.random.Generator, count: int, dimensions: int) -> Array:
    """Points in the unit cube, of which one lies in the middle of each of `count` slices along every axis."""
    return np.transpose([(random.permutation(count) + 0.5) / count for _ in range(dimensions)])
