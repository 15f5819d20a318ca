"""Each cell's own block of the Jacobian: how its expressions change when that cell alone changes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mottle.discrete.dependence import depending_on_state
from mottle.discrete.padding import shift_terms
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, Expr, add_up, field, find
from mottle.numerics.arrays import Array

_LINKS = ("shift", "couple", "sum")  # the kinds of node through which a cell reads other cells


class OwnBlock:
    """The diagonal blocks of a system's Jacobian, as stencils. They read the further inputs in `weights`."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.weights: dict[str, Array] = {}
        self._self_links = {link: self._self_link(link) for link in find(system.expressions, *_LINKS)}

    @staticmethod
    def obstacle(system: System) -> str | None:
        """What a system has that keeps its blocks from being written as stencils."""
        moving = depending_on_state(system)
        if moving.intersection(find(system.expressions, "convolve", "highest")):
            return "a kernel, a highest or a lowest"
        links = [link for link in find(system.expressions, *_LINKS) if link in moving]
        if moving.intersection(find([link.args[0] for link in links], *_LINKS)):
            return "one coupling inside another"
        return None

    def times(self, roots: Sequence[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
        """How these expressions change in a cell, when the species of that cell alone change as given."""
        link_changes = {}
        for link in find(roots, *_LINKS):
            arguments = derivative(link.args[0].args if link.op == "shift" else link.args, changes)
            link_changes[link] = add_up(weight * arguments[n] for n, weight in self._self_links[link])
        return derivative(roots, {**changes, **link_changes})

    def trace(self) -> Expr:
        """Each cell's part in the divergence of the rates."""
        return add_up(self.times([rate], {field(name): ONE})[0] for name, rate in self._system.rates.items())

    def _self_link(self, link: Expr) -> list[tuple[int, Expr]]:
        """The terms by which a link leads a cell back to itself: each the number of an argument, and its weight."""
        terms = []
        for argument, weights in _diagonal_weights(self._system, link):
            if weights.any():
                name = f"#own weight {len(self.weights)}"
                self.weights[name] = weights
                terms.append((argument, field(name) if self._system.shape else ONE))
        return terms


def _diagonal_weights(system: System, link: Expr) -> list[tuple[int, Array]]:
    """For each argument of a link, the weight with which each cell reads its own value, as at a mirrored edge."""
    shape = system.shape
    if link.op == "sum":
        return [(0, np.ones(shape))]
    if link.op == "couple":
        matrix = system.inputs.matrices[link.data]
        loops = np.where(matrix.rows == matrix.columns, matrix.weights, 0)
        return [(0, np.bincount(matrix.rows, loops, shape[0]).astype(float))]
    numbers = np.arange(math.prod(shape)).reshape(shape)
    terms = shift_terms(shape, link.args[0].data, link.data)
    return [(argument, np.where(numbers[cells] == numbers, weight, 0)) for argument, weight, cells in terms]
