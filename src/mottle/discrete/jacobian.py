"""The exact sparse Jacobian of a set of stencils."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np
from scipy import sparse

from mottle.discrete.evaluate import Evaluated, convolution, evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.padding import shift_terms
from mottle.errors import SolverError
from mottle.language.derivative import partials
from mottle.language.tree import NONLOCAL, Expr, walk
from mottle.numerics.arrays import Array, IndexArray, Sparse

_MOST_ENTRIES = 50_000_000


class Jacobian:
    """d(roots) / d(unknowns), where the unknowns are `field` or `delayed` nodes.

    Rows run over the cells of the first root, then of the next; columns likewise. A wide kernel, or a mean,
    ties every cell to many others. With `most_entries`, such a term is left out if it would fill more than
    that, which suits a Newton iteration. Without it, the matrix is exact or an error.
    """

    def __init__(
        self, roots: Iterable[Expr], unknowns: Sequence[Expr], inputs: Inputs, most_entries: int | None = None
    ) -> None:
        self.roots, self.inputs, self.most_entries = list(roots), inputs, most_entries
        self.cells = math.prod(inputs.shape)
        self.columns = {unknown: n * self.cells for n, unknown in enumerate(unknowns)}
        moving = set(unknowns)
        for expr in walk(self.roots, self.columns.__contains__):
            if not moving.isdisjoint(expr.args):
                moving.add(expr)
        self.links = [expr for expr in walk(self.roots, self.columns.__contains__) if expr in moving]
        self.links = [expr for expr in self.links if expr.op in NONLOCAL]
        local = [*self.roots, *(arg for link in self.links for arg in self._arguments(link))]
        inputs_of = {*self.columns, *(expr for expr in walk(self.roots) if expr.op in NONLOCAL)}
        self.slopes = {
            expr: {leaf: slope for leaf, slope in partials(expr, inputs_of.__contains__).items() if leaf in moving}
            for expr in dict.fromkeys(local)
        }

    def __call__(self, given: Mapping[Expr, Evaluated]) -> Sparse:
        """The matrix at a state, given as for `evaluate`."""
        wanted = [slope for slopes in self.slopes.values() for slope in slopes.values()]
        wanted += [e for link in self.links if link.op in ("highest", "convolve") for e in (link, *link.args)]
        values = dict(zip(wanted, evaluate(wanted, self.inputs, given), strict=True))
        every, width = np.arange(self.cells), len(self.columns) * self.cells
        rows = {
            unknown: sparse.coo_array((np.ones(self.cells), (every, every + first)), (self.cells, width))
            for unknown, first in self.columns.items()
        }

        @cache
        def local(expr: Expr) -> Sparse:
            """The rows of an expression, from those of the unknowns and links in it."""
            parts = [self._scaled(rows[leaf], values[slope]) for leaf, slope in self.slopes[expr].items()]
            entries, row, column = map(np.concatenate, zip(*parts, ([], every[:0], every[:0]), strict=True))
            return sparse.csr_array((entries, (row, column)), (self.cells, width))

        for link in self.links:
            arguments = self._arguments(link)
            terms = [operator @ local(arguments[n]) for n, operator in self._operators(link, values)]
            rows[link] = sum(terms[1:], terms[0]).tocoo()
        return sparse.vstack([local(root) for root in self.roots], format="csr")

    @staticmethod
    def _arguments(link: Expr) -> tuple[Expr, ...]:
        return link.args[0].args if link.op == "shift" else link.args[:1]

    def _flat(self, values: Evaluated) -> Array:
        return np.broadcast_to(values, self.inputs.shape).ravel()

    def _fits(self, entries: int) -> bool:
        if entries > _MOST_ENTRIES and self.most_entries is None:
            raise SolverError(
                f"a kernel or a mean ties so many cells together that the Jacobian has {entries:.1e} entries. "
                "Use fewer cells."
            )
        return entries <= (self.most_entries or _MOST_ENTRIES)

    def _scaled(self, block: sparse.coo_array, slope: Evaluated) -> tuple[Array, IndexArray, IndexArray]:
        """The entries, rows and columns of a block with each row times its slope. A single row serves all cells."""
        slope = self._flat(slope)
        if block.shape[0] == self.cells:
            return block.data * slope[block.row], block.row, block.col
        reached = np.flatnonzero(slope)
        reached = reached if self._fits(len(reached) * block.nnz) else reached[:0]
        entries = np.outer(slope[reached], block.data).ravel()
        return entries, np.repeat(reached, block.nnz), np.tile(block.col, len(reached))

    def _operators(self, link: Expr, values: Mapping[Expr, Evaluated]) -> Iterable[tuple[int, Sparse]]:
        """A link as a sum of matrices, each acting on one of its arguments."""
        shape, square, every = self.inputs.shape, (self.cells, self.cells), np.arange(self.cells)
        if link.op == "shift":
            for argument, weight, cells in shift_terms(shape, link.args[0].data, link.data):
                if argument == 0 or self.slopes[self._arguments(link)[argument]]:  # most edges' amounts are fixed
                    source = self._flat(every.reshape(shape)[cells])
                    yield argument, sparse.csr_array((self._flat(weight), source, np.arange(self.cells + 1)), square)
        elif link.op == "couple":
            matrix = self.inputs.matrices[link.data]
            yield 0, sparse.csr_array((matrix.weights, matrix.columns, matrix.starts), square)
        elif link.op == "convolve":
            operator = convolution(link.data, self.inputs, values[link.args[1]])
            yield 0, operator.matrix() if self._fits(operator.entries) else sparse.csr_array(square)
        elif link.op == "sum":
            yield 0, sparse.csr_array(np.ones((1, self.cells)))
        else:
            active = self._flat(values[link.args[0]] == values[link])
            yield 0, sparse.csr_array(active[None] / max(active.sum(), 1))
