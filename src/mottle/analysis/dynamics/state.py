"""A system's whole state as one vector: its cells in the habitat, and for a delay equation their recent past."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.language.tree import ONE, TIME, Expr, add_up, field, scalar
from mottle.numerics.arrays import Array

SPAN = scalar("#span of the past")


class Coordinates:
    """A vector has a row of cells for each species now, then rows for each delayed one at earlier times.

    Those times are Chebyshev's points over the longest delay, so a smooth past is held to many digits.
    """

    def __init__(self, system: System, points: int = 24) -> None:
        self.system, self.names = system, list(system.rates)
        self.cells = system.cells
        pasts = system.delays
        self.delayed = list(dict.fromkeys(past.data for past in pasts))
        self.span, self.points = max(pasts.values(), default=0.0), points if pasts else 0
        self.nodes = np.cos(np.linspace(0, np.pi, self.points + 1))
        self.ages = (1 - self.nodes) * self.span / 2
        owners = [*self.names, *(name for name in self.delayed for _ in range(self.points))]
        self.owners = np.array([self.names.index(name) for name in owners])  # the species of each row
        self.size = len(owners) * self.cells
        self._fit = np.linalg.inv(chebyshev.chebvander(self.nodes, self.points))

    def rows(self, vector: Array) -> Array:
        return vector.reshape(-1, self.cells)

    def spread(self, by_species: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(by_species[self.owners], self.cells)

    def row(self, values: Any) -> Array:
        values = values if np.shape(values) == self.system.shape else np.broadcast_to(values, self.system.shape)
        return np.ravel(values if self.system.inside is None else values[self.system.inside])

    def grid(self, row: Any) -> Array:
        if self.system.inside is None:
            return np.reshape(row, self.system.shape)
        values = np.zeros(self.system.shape)
        values[self.system.inside] = row
        return values

    def fields(self, vector: Array) -> dict[str, Array]:
        return {name: self.grid(row) for name, row in zip(self.names, self.rows(vector), strict=False)}

    def present(self, state: State, rename: Callable[[str], str] = str) -> Array:
        return np.array([self.row(state[rename(name)]) for name in self.names])

    def joined(self, moments: list[Array]) -> Array:
        """The vector, from the rows of the species at each of the `ages`."""
        pasts = (moment[self.names.index(name)] for name in self.delayed for moment in moments[1:])
        return np.concatenate([moments[0].ravel(), *pasts])

    def written(self, vector: Array, rename: Callable[[str], str] = str) -> dict[str, Array]:
        fields = {rename(name): values for name, values in self.fields(vector).items()}
        for name, series in self._series(vector).items():
            for degree, row in enumerate(series):
                fields[_coefficient(rename(name), degree).data] = self.grid(row)
        return fields

    def history(self, renames: Iterable[Callable[[str], str]]) -> dict[str, Expr]:
        """The past as the simulation reads it, from the fields that `write` fills."""
        place = 1 + 2 * TIME / SPAN
        terms = [ONE, place]
        while len(terms) <= self.points:
            terms.append(2 * place * terms[-1] - terms[-2])
        names = [rename(name) for rename in renames for name in self.delayed]
        return {name: add_up(_coefficient(name, n) * term for n, term in enumerate(terms)) for name in names}

    def earlier(self, vector: Array, age: float) -> Array:
        """The rows of the species at this time before the vector's own. Those without a past keep their values."""
        rows = self.rows(vector)[: len(self.names)].copy()
        for name, series in self._series(vector).items():
            rows[self.names.index(name)] = chebyshev.chebval(1 - 2 * age / self.span, series)
        return rows

    def velocity(self, vector: Array) -> Array:
        """How fast the vector changes, in a flow that does not depend on time."""
        system, series = self.system, self._series(vector)
        given = system.given(self.fields(vector))
        for past, lag in system.delays.items():
            given[past] = self.grid(chebyshev.chebval(1 - 2 * lag / self.span, series[past.data]))
        now = map(self.row, evaluate(system.rates.values(), system.inputs, given))
        slopes = (chebyshev.chebder(part, scl=2 / self.span) for part in series.values())
        return np.concatenate([*now, *(chebyshev.chebval(self.nodes[1:], slope).T.ravel() for slope in slopes)])

    def roughness(self, vector: NDArray[Any]) -> float:
        """About how much of the past the points miss, as a share of the largest entry. Scale the species first."""
        tail = max((np.abs(series[-3:]).max() for series in self._series(vector).values()), default=0.0)
        return float(tail and tail / np.abs(vector).max())

    def _series(self, vector: Array) -> Mapping[str, Array]:
        rows = self.rows(vector)
        own = {name: self.owners == self.names.index(name) for name in self.delayed}
        return {name: self._fit @ rows[chosen] for name, chosen in own.items()}


def _coefficient(name: str, degree: int) -> Expr:
    return field(f"{name} (past, degree {degree})")
