"""A system's equations as a function of one vector, with their derivatives as sparse matrices."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from mottle.analysis.dynamics.scales import sizes_of
from mottle.analysis.dynamics.state import StateLayout
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import UNLIMITED
from mottle.discrete.jacobian import Jacobian
from mottle.discrete.system import State, System
from mottle.discrete.variants import with_inputs
from mottle.language.tree import field, walk
from mottle.numerics.arrays import Array, Sparse
from mottle.numerics.linear_system import LinearSystem


class Equations:
    """The equations of the species in `names`, by default all, at t = 0 and with the past like the present."""

    def __init__(self, system: System, names: Sequence[str] | None = None) -> None:
        self.system = system
        self.layout = StateLayout(system, names)
        self._delayed = [delayed for delayed in system.delays if delayed.data in self.layout.names]

    def change(self, vector: Array) -> Array:
        """The rates of a flow, or what one step of a map adds. It is 0 at a steady state."""
        system, layout = self.system, self.layout
        values = evaluate(system.rates.values(), system.inputs, system.given(layout.state(vector)))
        rates = layout.vector(dict(zip(system.rates, values, strict=True)))
        return rates - vector if system.discrete else rates

    def linearised(self, state: State, exact: bool = False) -> LinearSystem:
        """The linear system that small changes to a state obey. The state holds every species, not only `names`.

        The limiter of drift takes its branches from the state, even from its rounding errors, and not from the change.
        So it is left out, unless the `exact` derivative of `change` is wanted.
        """
        system, layout = self.system, self.layout
        with np.errstate(all="ignore"):
            whole = self._jacobian(system.given(state) | ({} if exact else {UNLIMITED: 1.0}))
        # The whole Jacobian has a block of every cell, on the mask or off it, for each species and then each delay.
        block_size, habitat = system.habitat.size, np.flatnonzero(system.habitat)
        kept = (block_size * np.arange(len(layout.names))[:, None] + habitat).ravel()
        rows = whole[kept]
        past: dict[float, Sparse] = {}
        for block, delayed in enumerate(self._delayed, len(layout.names)):
            first_column = layout.cells * layout.names.index(delayed.data)
            matrix = rows[:, block * block_size + habitat] @ sparse.eye_array(layout.cells, len(kept), k=first_column)
            lag = system.delays[delayed]
            if matrix.count_nonzero():
                past[lag] = sparse.csr_array(past[lag] + matrix if lag in past else matrix)
        now = rows[:, kept]
        now.eliminate_zeros()
        return LinearSystem(now, past, system.discrete, layout.cells)

    def fastest_rate(self, matrix: Sparse) -> float:
        """A bound on the size of a matrix's eigenvalues that does not depend on the units of the species."""
        species, cells = len(self.layout.names), self.layout.cells
        entries = sparse.coo_array(matrix)
        blocks = entries.row.astype(np.intp) * species + entries.col // cells
        row_sums = np.bincount(blocks, np.abs(entries.data), species * cells * species)
        block_norms = row_sums.reshape(species, cells, species).max(1)
        return float(np.abs(np.linalg.eigvals(block_norms)).max())

    @cached_property
    def usual_sizes(self) -> Array:
        """For each entry of the vector, how large its species gets."""
        sizes = sizes_of(self.system)
        return self.layout.spread(np.array([sizes[name] for name in self.layout.names]))

    @cached_property
    def unlimited(self) -> "Equations | None":
        """The same equations without a limiter on drift; None if they have none."""
        if UNLIMITED not in walk(self.system.rates.values()):
            return None
        system, _ = with_inputs(self.system, {UNLIMITED.data: 1.0})
        return Equations(system, self.layout.names)

    @cached_property
    def _jacobian(self) -> Jacobian:
        names = self.layout.names
        rates = [self.system.rates[name] for name in names]
        return Jacobian(rates, [*map(field, names), *self._delayed], self.system.inputs)
