"""Changes to a sparse matrix that keep its eigenvalues, and make them safe to compute."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mottle.numerics.arrays import Array, IndexArray, Sparse
from mottle.numerics.sparse import resolvent

_LEAST_ASYMMETRY = 1e-9  # in the logarithm of a_ij / a_ji; less is the rounding of a symmetric stencil
_LARGEST_LOG = 300  # of a factor, so that no entry overflows


def irreducible_part(matrix: Sparse) -> tuple[Sparse, IndexArray]:
    """The matrix without the links between its strongly connected components, and the component of each row.

    Those links go one way only, so they do not affect the eigenvalues.
    """
    _, components = csgraph.connected_components(matrix != 0, connection="strong")
    entries = sparse.coo_array(matrix)
    kept = (components[entries.row] == components[entries.col]) & (entries.data != 0)
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape), components


def rescaled(matrix: Sparse, log_units: Array) -> Sparse:
    """The same operator, with each unknown measured in units of exp(log_units)."""
    entries = sparse.coo_array(matrix)
    factors = np.exp((log_units[entries.col] - log_units[entries.row]).clip(-_LARGEST_LOG, _LARGEST_LOG))
    return sparse.csr_array((entries.data * factors, (entries.row, entries.col)), matrix.shape)


def symmetrising_units(matrix: Sparse, block: int = 1) -> Array:
    """The logarithms of the units that make a matrix most nearly symmetric in size, by least squares.

    With drift an eigenvector spans many powers of ten, and without this, rounding alone moves its eigenvalue far.
    The unknowns come in runs of length `block` that share their units, such as the cells of one species. If each run
    is symmetric in itself, one unit for each will do, and that saves a factorisation.
    """
    sizes = abs(matrix - sparse.diags_array(matrix.diagonal()))
    pairs = sparse.coo_array(sizes.multiply(sizes.T))
    pairs.eliminate_zeros()
    unchanged = np.zeros(matrix.shape[0])
    if not pairs.nnz:
        return unchanged
    weights = np.sqrt(pairs.data)
    asymmetries = np.log(sparse.csr_array(sizes)[pairs.row, pairs.col] / weights)
    within_a_block = pairs.row // block == pairs.col // block
    drifts = (np.abs(asymmetries[within_a_block]) > _LEAST_ASYMMETRY).any()
    groups = np.arange(len(unchanged)) // (1 if drifts else block)
    log_units = _potentials(groups[pairs.row], groups[pairs.col], weights, asymmetries, groups[-1] + 1)[groups]
    return log_units if rescaled(sizes, log_units).sum() < sizes.sum() else unchanged


def _potentials(rows: IndexArray, columns: IndexArray, weights: Array, differences: Array, count: int) -> Array:
    """The values at the nodes of a graph whose differences along its links best match those given."""
    weights = np.where(rows == columns, 0.0, weights)
    degrees = np.bincount(rows, weights, count)
    links = sparse.csr_array((weights, (rows, columns)), (count, count))
    # A graph's Laplacian is singular, since only differences count. A little more on the diagonal fixes the level.
    laplacian = links - sparse.diags_array(np.where(degrees == 0, 1.0, degrees * (1 + 1e-12)))
    imbalances = np.bincount(rows, weights * differences, count).astype(float)
    return resolvent(laplacian, 0.0, pivoting=0.0).solve(imbalances)
