"""Local exponents: how fast a change grows in one cell, if whatever leaves that cell is forgotten.

This is the largest exponent of the Jacobian's diagonal block, along the true orbit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mottle.discrete.dependence import depending_on_state
from mottle.discrete.padding import shift_terms
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.derivative import derivative
from mottle.language.tree import ZERO, Expr, add_up, field, find, node, number, where
from mottle.numerics.arrays import Array

_GROWTH, _COLLAPSES = "#local growth", "#local collapses"
_LINKS = ("shift", "couple", "sum")


class LocalExponents:
    """Each cell carries a unit vector and the logarithm of its growth, as extra species."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.vector = {name: field(f"{name} (local)") for name in system.rates}
        self.totals: list[Array] = [np.zeros((2, *system.shape))]
        _check(system)

    def added_to(self, joint: System) -> System:
        system, unit = self.system, list(self.vector.values())
        if system.discrete:
            rates = self._jump(system.rates)
        else:
            slopes = self._within_cell(list(system.rates.values()))
            growth = _dot(unit, slopes) / _dot(unit, unit)
            rates = {w.data: slope - growth * w for w, slope in zip(unit, slopes, strict=True)}
            rates |= {_GROWTH: growth, _COLLAPSES: ZERO}
        start = np.random.default_rng(0).uniform(0.5, 1, len(unit))
        history = {w.data: number(value) for w, value in zip(unit, start / np.linalg.norm(start), strict=True)}
        events = tuple(
            replace(event, changes={**event.changes, **self._jump(own.changes)})
            for event, own in zip(joint.events, system.events, strict=True)
        )
        history |= {_GROWTH: ZERO, _COLLAPSES: ZERO, **joint.history}
        return replace(joint, rates={**joint.rates, **rates}, history=history, events=events)

    def record(self, state: Mapping[str, Array]) -> None:
        self.totals.append(np.array([state[_GROWTH], state[_COLLAPSES]]))

    def since(self, block: int, span: float) -> Array:
        """The exponent of each cell, from the start of this block on; NaN off the mask."""
        growth, collapses = self.totals[-1] - self.totals[block]
        exponents = np.where(collapses > 0, -math.inf, growth / span)
        return exponents if self.system.inside is None else np.where(self.system.inside, exponents, math.nan)

    def _jump(self, changes: Mapping[str, Expr]) -> dict[str, Expr]:
        """For a step of a map, or an event."""
        unit = list(self.vector.values())
        moved = self._within_cell([changes.get(name, field(name)) for name in self.vector])
        length = node("sqrt", _dot(moved, moved))
        return {
            **{w.data: where(length > 0, new / length, w) for w, new in zip(unit, moved, strict=True)},
            _GROWTH: field(_GROWTH) + where(length > 0, node("log", length), 0),
            _COLLAPSES: field(_COLLAPSES) + length.equals(0),
        }

    def _within_cell(self, roots: list[Expr]) -> list[Expr]:
        """A link counts only as far as it leads a cell back to itself, as at a mirrored edge."""
        changes = {field(name): w for name, w in self.vector.items()}
        links = {}
        for link in find(roots, *_LINKS):
            arguments = derivative(link.args[0].args if link.op == "shift" else link.args, changes)
            links[link] = add_up(self._input(own) * arguments[n] for n, own in self._own_weights(link))
        return derivative(roots, changes | links)

    def _input(self, weights: Array) -> Expr:
        inputs = self.system.inputs
        return inputs.add(f"#own weight {len(inputs.fields)}", weights) if weights.any() else ZERO

    def _own_weights(self, link: Expr) -> list[tuple[int, Array]]:
        shape = self.system.shape
        if link.op == "sum":
            return [(0, np.ones(shape))]
        if link.op == "couple":
            matrix = self.system.inputs.matrices[link.data]
            loops = matrix.weights * (matrix.rows == matrix.columns)
            return [(0, np.bincount(matrix.rows, loops, shape[0]).astype(float))]
        every = np.arange(math.prod(shape)).reshape(shape)
        terms = shift_terms(shape, link.args[0].data, link.data)
        return [(argument, weight * (every[cells] == every)) for argument, weight, cells in terms]


def _dot(these: list[Expr], those: list[Expr]) -> Expr:
    return add_up(a * b for a, b in zip(these, those, strict=True))


def _check(system: System) -> None:
    moving = depending_on_state(system)
    links = [link for link in find(system.expressions, *_LINKS) if link in moving]
    obstacles = {
        "a model without cells": not system.shape,
        "a delay in continuous time": system.delays,
        "an event with 'when'": system.triggers,
        "white noise": system.noisy and not system.discrete,
        "a kernel, a highest or a lowest": moving.intersection(find(system.expressions, "convolve", "highest")),
        "one coupling inside another": moving.intersection(find([link.args[0] for link in links], *_LINKS)),
    }
    for obstacle, present in obstacles.items():
        if present:
            raise ModelError(f"local exponents are not available for {obstacle}. Leave out --local.")
