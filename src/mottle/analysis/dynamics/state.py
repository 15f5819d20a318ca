"""A system's fields, and for a delay equation their recent past, as one vector."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.language.tree import ONE, TIME, Expr, add_up, field, scalar
from mottle.numerics.arrays import Array, InexactArray
from mottle.numerics.delay import ChebyshevPast

Entry = TypeVar("Entry", bound=np.generic)
Rename = Callable[[str], str]  # from a species to the field that stands for it, such as its tangent

SPAN_OF_PAST = scalar("#span of the past")


def unrenamed(name: str) -> str:
    """The `Rename` under which a species stands for itself."""
    return name


class StateLayout:
    """Where each value stands in the vector: a row of the habitat's cells for each of `names`, one after another.

    With `points`, each delayed species then has a row for each of that many earlier moments, which are the Chebyshev
    points of `past`. Without, the past is taken to be like the present. Cells off the mask are left out.
    """

    def __init__(self, system: System, names: Sequence[str] | None = None, points: int = 0) -> None:
        self.system = system
        self.names = list(system.rates if names is None else names)
        self.cells = system.cells
        self.delayed = list(dict.fromkeys(past.data for past in system.delays)) if points else []
        self.past = ChebyshevPast(max(system.delays.values(), default=0.0), points if self.delayed else 0)
        owners = [*self.names, *(name for name in self.delayed for _ in range(points))]
        self._owners = np.array([self.names.index(name) for name in owners], np.intp)  # the species of each row
        self.size = len(owners) * self.cells

    def vector(self, state: State) -> Array:
        """The present part of the vector, which without `points` is all of it."""
        return self.present(state).ravel()

    def vector_with_past(self, moments: Sequence[Array]) -> Array:
        """The whole vector, from what `present` gave at each of the `past.ages`."""
        pasts = (moment[self.names.index(name)] for name in self.delayed for moment in moments[1:])
        return np.concatenate([moments[0].ravel(), *pasts])

    def present(self, state: State, rename: Rename = unrenamed) -> Array:
        """A copy of a state, indexed [species, cell of the habitat]."""
        return np.array([self._row(state[rename(name)]) for name in self.names], float).reshape(-1, self.cells)

    def state(self, vector: Array) -> dict[str, Array]:
        """Each species now, in every cell. Those off the mask hold 0."""
        return {name: self._field(row) for name, row in zip(self.names, self.rows(vector), strict=False)}

    def rows(self, vector: NDArray[Entry]) -> NDArray[Entry]:
        """The vector indexed [row, cell of the habitat]."""
        return vector.reshape(-1, self.cells)

    def species_sizes(self, vector: Array) -> Array:
        """The largest size of each species, now."""
        return np.asarray(np.abs(self.rows(vector)[: len(self.names)]).max(1))

    def sizes(self, vector: Array) -> Array:
        """For each entry, the largest size of its species."""
        return self.spread(self.species_sizes(vector))

    def spread(self, by_species: NDArray[Entry]) -> NDArray[Entry]:
        """A vector in which each entry has the value given for its species."""
        return np.repeat(by_species[self._owners], self.cells)

    def history(self, renames: Iterable[Rename]) -> dict[str, Expr]:
        """The past as a simulation reads it: a Chebyshev series in t, whose coefficients are input fields."""
        position = 1 + 2 * TIME / SPAN_OF_PAST
        polynomials = [ONE, position]
        while len(polynomials) <= self.past.points:
            polynomials.append(2 * position * polynomials[-1] - polynomials[-2])
        return {
            name: add_up(field(_coefficient(name, degree)) * term for degree, term in enumerate(polynomials))
            for name in (rename(name) for rename in renames for name in self.delayed)
        }

    def restart_fields(self, vector: Array, rename: Rename = unrenamed) -> dict[str, Array]:
        """The fields that start a simulation from a vector: the species, and the coefficients that `history` reads."""
        fields = {rename(name): values for name, values in self.state(vector).items()}
        for name, series in self._series(vector).items():
            fields |= {_coefficient(rename(name), degree): self._field(row) for degree, row in enumerate(series)}
        return fields

    def earlier(self, vector: Array, age: float) -> Array:
        """What `present` would have given this long before. Species without a past stay as they are."""
        rows = self.rows(vector)[: len(self.names)].copy()
        for name in self.delayed:
            rows[self.names.index(name)] = self.past.interpolation(age) @ self._rows_of(name, vector)
        return rows

    def velocity(self, vector: Array) -> Array:
        """How fast the vector changes, in a flow that does not depend on time."""
        system = self.system
        given = system.given(self.state(vector))
        for delayed, lag in system.delays.items():
            given[delayed] = self._field(self.past.interpolation(lag) @ self._rows_of(delayed.data, vector))
        now = map(self._row, evaluate(system.rates.values(), system.inputs, given))
        pasts = ((self.past.differentiation[1:] @ self._rows_of(name, vector)).ravel() for name in self.delayed)
        return np.concatenate([*now, *pasts])

    def to_series(self) -> Array:
        """The matrix that puts in place of each delayed species' values at the `past.ages` their Chebyshev series."""
        by_rows = np.eye(len(self._owners))
        for name in self.delayed:
            is_its_row = self._owners == self.names.index(name)
            by_rows[np.ix_(is_its_row, is_its_row)] = self.past.to_series
        return np.asarray(np.kron(by_rows, np.eye(self.cells)))

    def roughness(self, vector: InexactArray) -> float:
        """About how much of the past the points miss, as a share of the largest entry. Scale the species first."""
        tail = max((np.abs(series[-3:]).max() for series in self._series(vector).values()), default=0.0)
        return float(tail / np.abs(vector).max()) if tail else 0.0

    def _rows_of(self, name: str, vector: NDArray[Entry]) -> NDArray[Entry]:
        """A delayed species at each of the `past.ages`."""
        return np.asarray(self.rows(vector)[self._owners == self.names.index(name)])

    def _series(self, vector: InexactArray) -> dict[str, NDArray[Any]]:
        """The Chebyshev coefficients of each delayed species, indexed [degree, cell]."""
        return {name: self.past.to_series @ self._rows_of(name, vector) for name in self.delayed}

    def _row(self, values: ArrayLike) -> Array:
        system = self.system
        cells = np.asarray(values) if np.shape(values) == system.shape else np.broadcast_to(values, system.shape)
        return np.ravel(cells if system.inside is None else cells[system.inside])

    def _field(self, row: Array) -> Array:
        if self.system.inside is None:
            return np.array(row).reshape(self.system.shape)
        values = np.zeros(self.system.shape)
        values[self.system.inside] = row
        return values


def _coefficient(name: str, degree: int) -> str:
    return f"{name} (past, degree {degree})"
