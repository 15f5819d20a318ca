"""A system as a function of one vector, with its derivatives as sparse matrices."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import UNLIMITED
from mottle.discrete.jacobian import Jacobian
from mottle.discrete.system import State, System
from mottle.language.tree import field, walk
from mottle.numerics.arrays import Array
from mottle.numerics.linear_system import Linear


class Equations:
    """The vector holds the habitat's cells for the first name, then for the next. Cells off the mask are left out."""

    def __init__(self, system: System, names: list[str] | None = None) -> None:
        self.system, self.names = system, list(system.rates) if names is None else names
        self.inside = system.habitat
        self.cells = int(self.inside.sum())
        self._pasts = [past for past in system.delays if past.data in self.names]

    def vector(self, state: State) -> Array:
        parts = (np.broadcast_to(state[name], self.inside.shape)[self.inside] for name in self.names)
        return np.concatenate([np.empty(0), *parts])

    def state(self, vector: Array) -> dict[str, Array]:
        fields = np.zeros((len(self.names), self.inside.size))
        fields[:, self.inside.ravel()] = vector.reshape(len(self.names), self.cells)
        return {name: values.reshape(self.inside.shape) for name, values in zip(self.names, fields, strict=True)}

    def sizes(self, vector: Array) -> Array:
        """For each entry, the largest size of its species."""
        return np.repeat(np.abs(vector).reshape(-1, self.cells).max(1), self.cells)

    def change(self, vector: Array) -> Array:
        """The rates of a flow, or what one step of a map adds."""
        system = self.system
        values = evaluate(system.rates.values(), system.inputs, system.given(self.state(vector)))
        rates = self.vector(dict(zip(system.rates, values, strict=True)))
        return rates - vector if system.discrete else rates

    def linear(self, state: State, exact: bool = False) -> Linear:
        """How small changes to a state go on.

        A limiter takes its branches from the state, even from its rounding errors, and not from the change. So it is
        left out, unless the `exact` derivative of `change` is wanted.
        """
        with np.errstate(all="ignore"):
            whole = self._jacobian(self.system.given(state) | ({} if exact else {UNLIMITED: 1.0}))
        size, cells = self.inside.size, np.flatnonzero(self.inside)
        kept = (size * np.arange(len(self.names))[:, None] + cells).ravel()
        rows = whole[kept]
        past: dict[float, Any] = {}
        for n, delayed in enumerate(self._pasts, len(self.names)):
            place = sparse.eye_array(self.cells, len(kept), k=self.cells * self.names.index(delayed.data))
            block, lag = rows[:, n * size + cells] @ place, self.system.delays[delayed]
            if block.count_nonzero():
                past[lag] = sparse.csr_array(past[lag] + block if lag in past else block)
        now = rows[:, kept]
        now.eliminate_zeros()
        return Linear(now, past, self.system.discrete, self.cells)

    def pace(self, matrix: Any) -> float:
        """About the fastest rate in a matrix, whatever the units of the species."""
        count = len(self.names)
        gather = sparse.kron(sparse.eye_array(count), np.ones((self.cells, 1)), format="csr")
        blocks = (abs(matrix) @ gather).toarray().reshape(count, self.cells, count).max(1)
        return float(np.abs(np.linalg.eigvals(blocks)).max())

    @cached_property
    def unlimited(self) -> "Equations | None":
        """The same equations without a limiter on drift; None if they have none."""
        if UNLIMITED not in walk(self.system.rates.values()):
            return None
        inputs = self.system.inputs.copy()
        inputs.scalars[UNLIMITED.data] = 1.0
        return Equations(replace(self.system, inputs=inputs), self.names)

    @cached_property
    def _jacobian(self) -> Jacobian:
        rates = [self.system.rates[name] for name in self.names]
        return Jacobian(rates, [*map(field, self.names), *self._pasts], self.system.inputs)
