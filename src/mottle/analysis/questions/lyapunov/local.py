"""Local exponents: how fast a change grows in one cell, if whatever leaves that cell is forgotten.

This is the largest exponent of that cell's diagonal block J of the Jacobian, along the true orbit. Each cell carries a
unit vector w as extra species. In a flow it follows dw/dt = J w - g w, where g = w·J w / w·w is its rate of growth. A
step of a map, or an event, multiplies it by J and scales it back to a length of 1.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mottle.discrete.own_block import OwnBlock
from mottle.discrete.switches import switches
from mottle.discrete.system import State, System
from mottle.discrete.variants import with_inputs
from mottle.errors import ModelError
from mottle.language.tree import ZERO, Expr, add_up, field, node, number, where
from mottle.numerics.arrays import Array

# Two more species: the logarithm of the vector's growth so far, and how often a jump has wiped it out.
_GROWTH = "#local growth"
_COLLAPSES = "#local collapses"


class LocalExponents:
    """The extra species that measure each cell's exponent, and their totals at the end of each block of the run."""

    def __init__(self, system: System) -> None:
        _require_supported(system)
        self._system = system
        self._vector = [field(f"{name} (local)") for name in system.rates]
        self._totals: list[Array] = [np.zeros((2, *system.shape))]
        self._block = OwnBlock(system)

    def added_to(self, joint: System) -> System:
        """The linearised model with the extra species, which events act on too."""
        system = self._system
        rates = self._jump(system.rates) if system.discrete else self._flow()
        direction = np.random.default_rng(0).uniform(0.5, 1, len(self._vector))
        direction /= np.linalg.norm(direction)
        start = {part.data: number(value) for part, value in zip(self._vector, direction, strict=True)}
        history = {**start, _GROWTH: ZERO, _COLLAPSES: ZERO, **joint.history}
        events = tuple(
            replace(event, changes={**event.changes, **self._jump(own.changes)})
            for event, own in zip(joint.events, system.events, strict=True)
        )
        joint, _ = with_inputs(joint, self._block.weights)
        return replace(joint, rates={**joint.rates, **rates}, history=history, events=events)

    def record(self, state: State) -> None:
        """Keep the totals at the end of a block."""
        self._totals.append(np.array([state[_GROWTH], state[_COLLAPSES]]))

    def averaged(self, first_block: int, span: float) -> Array:
        """The exponent of each cell over the `span` of time from the start of this block; NaN off the mask."""
        growth, collapses = self._totals[-1] - self._totals[first_block]
        exponents = np.where(collapses > 0, -math.inf, growth / span)
        return np.where(self._system.habitat, exponents, math.nan)

    def _flow(self) -> dict[str, Expr]:
        """The rates of the extra species in continuous time."""
        vector = self._vector
        slopes = self._times_own_block(list(self._system.rates.values()))
        growth = _dot(vector, slopes) / _dot(vector, vector)
        turning = {part.data: slope - growth * part for part, slope in zip(vector, slopes, strict=True)}
        return {**turning, _GROWTH: growth, _COLLAPSES: ZERO}

    def _jump(self, changes: Mapping[str, Expr]) -> dict[str, Expr]:
        """The new values of the extra species, when a step of a map, or an event, makes these changes."""
        moved = self._times_own_block([changes.get(name, field(name)) for name in self._system.rates])
        length = node("sqrt", _dot(moved, moved))
        survives = length > 0
        return {
            **{part.data: where(survives, new / length, part) for part, new in zip(self._vector, moved, strict=True)},
            _GROWTH: field(_GROWTH) + where(survives, node("log", length), 0),
            _COLLAPSES: field(_COLLAPSES) + length.equals(0),
        }

    def _times_own_block(self, roots: list[Expr]) -> list[Expr]:
        """How these expressions change in a cell, when that cell alone changes by its vector."""
        return self._block.times(roots, dict(zip(map(field, self._system.rates), self._vector, strict=True)))


def _dot(these: list[Expr], those: list[Expr]) -> Expr:
    return add_up(a * b for a, b in zip(these, those, strict=True))


def _require_supported(system: System) -> None:
    """Refuse a model whose cells' own blocks cannot be written as extra species."""
    obstacles = {
        "a model without cells": not system.shape,
        "a delay in continuous time": system.delays,
        "an event with 'when'": system.triggers,
        "a rate that jumps with the state": switches(system),
        "white noise": system.noisy and not system.discrete,
    }
    if obstacle := next((name for name, present in obstacles.items() if present), OwnBlock.obstacle(system)):
        raise ModelError(f"local exponents are not available for {obstacle}. Leave out --local.")
