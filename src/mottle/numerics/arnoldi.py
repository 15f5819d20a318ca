"""The eigenvalues of largest size of an operator that is known by its products, by Arnoldi's iteration (1951)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mottle.numerics.arrays import Array, ComplexArray

Number = TypeVar("Number", bound=np.inexact[Any])

_INVARIANT = 1e-13  # a new direction this small beside the product is rounding, so the Krylov space is complete


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenvalues in no order, with a column of `vectors` for each. If not `complete`, only these few converged."""

    values: ComplexArray
    vectors: ComplexArray
    complete: bool


def largest_eigenpairs(
    product: Callable[[NDArray[Number]], NDArray[Number]],
    start: NDArray[Number],
    count: int,
    *,
    tolerance: float,
    basis: int,
    restarts: int,
) -> Eigenpairs:
    """The `count` of largest size, by ARPACK, which keeps at most `basis` vectors. It is called from here alone."""
    from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs  # slow to import

    size = len(start)
    operator = LinearOperator((size, size), product, dtype=start.dtype)
    try:
        values, vectors = eigs(operator, count, v0=start, ncv=min(size, basis), tol=tolerance, maxiter=restarts)
    except ArpackNoConvergence as partly:
        return Eigenpairs(partly.eigenvalues, partly.eigenvectors, complete=False)
    except ArpackError:
        return Eigenpairs(np.empty(0, complex), np.empty((size, 0), complex), complete=False)
    return Eigenpairs(values, vectors, complete=True)


def ritz_values(product: Callable[[Array], Array], size: int, steps: int) -> tuple[ComplexArray, Array]:
    """Rough estimates of the outer eigenvalues from a set number of steps, and the residual of each."""
    basis = np.empty((steps + 1, size))
    hessenberg = np.zeros((steps + 1, steps))
    basis[0] = random_direction(size)
    for n in range(steps):
        vector = product(basis[n])
        for _ in range(2):  # one pass of Gram–Schmidt leaves too much of the earlier vectors
            overlaps = basis[: n + 1] @ vector
            vector = vector - overlaps @ basis[: n + 1]
            hessenberg[: n + 1, n] += overlaps
        hessenberg[n + 1, n] = np.linalg.norm(vector)
        if hessenberg[n + 1, n] <= _INVARIANT * np.abs(hessenberg[:, n]).max():
            break
        basis[n + 1] = vector / hessenberg[n + 1, n]
    values, vectors = np.linalg.eig(hessenberg[: n + 1, : n + 1])
    kept = (values != 0) & np.isfinite(values)
    return values[kept].astype(complex), hessenberg[n + 1, n] * np.abs(vectors[-1, kept])


def random_direction(size: int, seed: int = 0) -> Array:
    """A unit vector that is the same on every run."""
    vector = np.random.default_rng(seed).normal(size=size)
    return np.asarray(vector / np.linalg.norm(vector))
