"""Long stencils on a large grid, in NumPy: a slab of cells at a time, so that the temporaries stay in the cache."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from mottle.discrete.evaluate import Evaluated, evaluate
from mottle.discrete.inputs import Inputs
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import Expr, is_rare, walk

_CELLS_A_SLAB = 2**14


def cell_inputs(roots: Sequence[Expr]) -> list[Expr]:
    """What the roots are functions of in each cell: numbers, fields, shifts and the like."""
    return [expr for expr in walk(roots, _is_input) if _is_input(expr)]


def evaluate_by_slabs(
    roots: Sequence[Expr], inputs: Inputs, given: Mapping[Expr, Evaluated]
) -> Iterator[list[Evaluated]]:
    """As `evaluate`, for each slab of the first axis in turn."""
    leaves, shape = cell_inputs(roots), inputs.shape
    whole = dict(zip(leaves, evaluate(leaves, inputs, given), strict=True))
    varying = {leaf: np.broadcast_to(values, shape) for leaf, values in whole.items() if np.ndim(values)}
    thickness = max(_CELLS_A_SLAB // math.prod(shape[1:]), 1)
    cellwise = _Cellwise(roots, lambda expr: expr in whole)
    for start in range(0, shape[0], thickness) if varying else [0]:
        yield cellwise(whole | {leaf: values[start : start + thickness] for leaf, values in varying.items()})


def _is_input(expr: Expr) -> bool:
    return expr.uniform or expr.op not in FUNCTIONS


class _Cellwise:
    """Functions of one cell's numbers, of which a rare branch is computed only in the cells that take it.

    Each of the `known` nodes is handed in, as a number or as an array of one shape.
    """

    def __init__(self, roots: Sequence[Expr], known: Callable[[Expr], bool]) -> None:
        self._roots, self._known = roots, known
        self._order: dict[Expr, _Cellwise | None] = {}
        self._add(roots)
        self._needs = [expr for expr in walk(roots, known) if known(expr)]

    def _add(self, roots: Sequence[Expr]) -> None:
        """Put the nodes in order, each rare one with the evaluation of its branch."""
        for expr in walk(roots, lambda expr: self._known(expr) or expr in self._order or is_rare(expr)):
            if self._known(expr) or expr in self._order:
                continue
            self._add(expr.args[::2] if is_rare(expr) else [])
            self._order[expr] = _Cellwise(expr.args[1:2], self._known) if is_rare(expr) else None

    @np.errstate(all="ignore")
    def __call__(self, known: Mapping[Expr, Evaluated]) -> list[Evaluated]:
        values = dict(known)
        for expr, branch in self._order.items():
            if branch is None:
                values[expr] = FUNCTIONS[expr.op].numpy(*(values[arg] for arg in expr.args))
            else:
                values[expr] = branch._where(values[expr.args[0]] != 0, known, values[expr.args[2]])
        return [values[root] for root in self._roots]

    def _where(self, test: Evaluated, known: Mapping[Expr, Evaluated], otherwise: Evaluated) -> Evaluated:
        """The one root where a test holds, and elsewhere another value."""
        if not np.any(test):
            return otherwise
        if np.all(test):
            return self(known)[0]
        cells = np.nonzero(test)
        chosen = {leaf: known[leaf][cells] if np.ndim(known[leaf]) else known[leaf] for leaf in self._needs}
        result = np.broadcast_to(otherwise, test.shape).astype(float)
        [result[cells]] = self(chosen)
        return result
