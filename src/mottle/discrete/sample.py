"""Expressions in a few cells spread over a box, for estimates that must cost little however large the grid is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mottle.discrete.evaluate import Evaluated, evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.system import State, System
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import Expr, walk
from mottle.numerics.arrays import Array, IndexArray

_CELLS = 512
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall evenly, and in step with no length of row


@dataclass(frozen=True)
class Sample:
    """A system's state at a time, with the inputs that then hold."""

    system: System
    inputs: Inputs
    state: State
    time: float

    def of(self, roots: Sequence[Expr]) -> Array:
        """A row of values for each expression. Beyond an edge, each field is taken to be as it is on that edge."""
        shape = self.system.shape
        numbers = (np.arange(_CELLS) * _GOLDEN % 1 * math.prod(shape)).astype(np.intp)
        values = self._in_cells(roots, np.unravel_index(numbers, shape))
        return np.array([np.broadcast_to(value, _CELLS) for value in values], float)

    def _in_cells(self, roots: Sequence[Expr], cells: tuple[IndexArray, ...]) -> list[Evaluated]:
        def is_leaf(expr: Expr) -> bool:
            return expr.op not in FUNCTIONS

        leaves = {leaf: self._leaf(leaf, cells) for leaf in walk(roots, is_leaf) if is_leaf(leaf)}
        return evaluate(roots, self.inputs, leaves)

    def _leaf(self, leaf: Expr, cells: tuple[IndexArray, ...]) -> Evaluated:
        """A shift is its argument in other cells. Any other leaf is computed everywhere, and most are just read."""
        shape = self.system.shape
        if leaf.op == "shift":
            moved = (np.clip(along + step, 0, n - 1) for along, step, n in zip(cells, leaf.data, shape, strict=True))
            return self._in_cells([leaf.args[0].args[0]], tuple(moved))[0]
        [value] = evaluate([leaf], self.inputs, self.system.given(self.state, self.time))
        return value if leaf.uniform else np.broadcast_to(value, shape)[cells]
