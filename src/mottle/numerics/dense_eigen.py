"""Eigenvalues of small dense matrices whose entries, or whose eigenvalues, differ vastly in size."""

import math
from functools import reduce
from itertools import pairwise

import numpy as np

from mottle.numerics.arrays import Array, ComplexArray

_BALANCING_SWEEPS = 3
_QR_SWEEPS = 12
_DECOUPLED = 1e-12  # a block of an orthogonal matrix with no larger entry counts as 0
_LIKE_SIZE = 1e-3  # eigenvalues within this ratio can be read from one block, and lose few digits


def balancing_units(matrix: Array) -> Array:
    """Units in which each row is about as large as its column, by Osborne's iteration (1960).

    LAPACK has this too, but it would cost a small question the time to import SciPy.
    """
    sizes = np.abs(matrix)
    units = np.ones(len(matrix))
    for _ in range(_BALANCING_SWEEPS):
        for n in range(len(matrix)):
            row = sizes[n] @ units / units[n]
            column = sizes[:, n] @ (units[n] / units)
            if row and column:
                units[n] *= math.sqrt(row / column)
    return units


def eigenvalues_of_product(factors: list[Array]) -> ComplexArray:
    """The eigenvalues of the product of matrices that act in this order, without forming it.

    Orthogonal iteration through the factors leaves each triangular, so even the smallest eigenvalue keeps its digits.
    """
    size = len(factors[0])
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    for _ in range(_QR_SWEEPS):
        first_basis = basis
        triangles = []
        for factor in factors:
            basis, triangle = np.linalg.qr(factor @ basis)
            triangles.append(triangle)
        rotation = first_basis.T @ basis
        # Eigenvalues of like size never part, and need not: they are read from their block.
        groups = [
            np.linalg.eigvals(rotation[block, block] @ reduce(np.matmul, (t[block, block] for t in triangles[::-1])))
            for block in _diagonal_blocks(rotation)
        ]
        if all(np.abs(group).min() >= _LIKE_SIZE * np.abs(group).max() for group in groups):
            break
    return np.concatenate(groups).astype(complex)


def _diagonal_blocks(matrix: Array) -> list[slice]:
    """The blocks along the diagonal below which the matrix is 0."""
    size = len(matrix)
    cuts = [n for n in range(1, size) if np.abs(matrix[n:, :n]).max() < _DECOUPLED]
    return [slice(start, end) for start, end in pairwise([0, *cuts, size])]
