"""The numbers that stencils read at run time. Changing them needs no new machine code."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.convolution import Convolution
from mottle.language import tree
from mottle.numerics.arrays import Array

# The names of mottle's own inputs hold a sign that a user's name cannot.
STEP = tree.scalar("#step")  # the length of the step in time
STEPS = tree.scalar("#steps")  # the number of steps so far
SEED = tree.scalar("#seed")
MASK = tree.field("#mask")
ACTING = tree.field("#acting")  # 1 in the cells where a triggered event acts
# The step of Euler's method while that method runs, and otherwise 0. Drift allows for it, so as to stay in bounds.
EULER_STEP = tree.scalar("#euler step")
# 0 in a run. At 1 drift has no limiter, and so is as smooth as the equations themselves.
UNLIMITED = tree.scalar("#unlimited")


def masked(expr: tree.Expr, mask: tree.Expr, otherwise: float = 0) -> tree.Expr:
    return tree.where(mask, expr, otherwise) if mask is MASK else expr


@dataclass(frozen=True, eq=False)
class Matrix:
    """A sparse square matrix, by compressed rows."""

    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    weights: Array

    @classmethod
    def of(cls, size: int, rows: NDArray[np.int64], columns: NDArray[np.int64], weights: Array) -> "Matrix":
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(size + 1))
        return cls(starts.astype(np.int64), columns[order].astype(np.int64), weights[order])

    @property
    def rows(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def times(self, values: Array) -> Array:
        return np.bincount(self.rows, self.weights * values[self.columns], len(self.starts) - 1).astype(float)


@dataclass
class Inputs:
    """The value of each node that is read at run time, by the node's name. `shape` is that of a field."""

    shape: tuple[int, ...]
    scalars: dict[str, float] = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)
    tables: dict[str, Array] = field(default_factory=dict)
    matrices: dict[str, Matrix] = field(default_factory=dict)
    # For each kernel, the numbers that its weights were made from, and its operator.
    convolutions: dict[Hashable, tuple[list[float], Convolution]] = field(default_factory=dict)
    # The inputs whose values went into the form of the stencils, or were checked when these were made.
    frozen: set[tree.Expr] = field(default_factory=set)

    def copy(self) -> "Inputs":
        """A copy that can be changed. The arrays are shared, as nothing writes to them."""
        tables, matrices = dict(self.tables), dict(self.matrices)
        return Inputs(self.shape, dict(self.scalars), dict(self.fields), tables, matrices, {}, set(self.frozen))

    def add(self, name: str, value: float | Array) -> tree.Expr:
        """Keep a number or an array, and return the node that reads it."""
        if type(value) is float or np.ndim(value) == 0:
            self.scalars[name] = float(value)
            return tree.scalar(name)
        self.fields[name] = np.broadcast_to(value, self.shape)
        return tree.field(name)
