"""The weighted totals that a system's equations conserve, found from its rates at random states.

Two kinds are looked for. A local total keeps its value in every cell, like free and bound buffer that cannot move. A
regional total keeps its integral over each connected part of the habitat, like S + I + R within closed edges.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.probes import SCALES, Probes
from mottle.numerics.arrays import Array, Sparse
from mottle.numerics.null_space import vanishing_sums

# The weights are known only as well as the sampled rates, in which fast diffusion may cancel many digits.
_CONTRADICTION = 1e-8


def obeyed_laws(laws: Sparse, jacobian: Sparse) -> Sparse:
    """The laws that a Jacobian does not contradict, as it would near a leak that no random state had opened."""
    excess = abs(laws @ jacobian) - _CONTRADICTION * (abs(laws) @ abs(jacobian))
    return laws[np.flatnonzero((excess > 0).sum(1) == 0)]


def conservation_laws(equations: Equations) -> Sparse | None:
    """A row for each total, which weights the state vector; None if there is none. The local totals come first."""
    layout, probes = equations.layout, Probes(equations.system)
    species = len(layout.names)
    volumes = (
        np.ones(layout.cells) if equations.system.weights is None else equations.system.weights[probes.system.habitat]
    )
    by_cell, cell_sizes, totals, total_sizes = [], [], [], []
    for number in range(species + len(SCALES)):
        rates, sizes = _sample(equations, probes, number)
        if np.isfinite(sizes).all():
            # The triangle of a QR factorisation has the same null space as all the cells together.
            by_cell.append(np.asarray(np.linalg.qr(rates.T, mode="r")))
            cell_sizes.append(np.broadcast_to(np.hypot.reduce(sizes, axis=1), by_cell[-1].shape))
            totals.append(rates @ volumes)
            total_sizes.append(sizes @ volumes)
    if len(totals) <= species:  # too few to tell a law from a coincidence
        return None

    local, local_pivots = vanishing_sums(np.vstack(by_cell), np.vstack(cell_sizes))
    # Local totals can cancel the weights of their pivots, so a further law need be sought only among the others.
    others = np.setdiff1d(np.arange(species), local_pivots)
    regional, _ = vanishing_sums(np.array(totals)[:, others], np.array(total_sizes)[:, others])
    blocks = []
    if len(local):
        blocks.append(sparse.kron(local, sparse.eye_array(layout.cells), "csr"))
    if len(regional):
        each_region = _regions(equations, probes) @ sparse.diags_array(volumes)
        blocks.append(sparse.kron(regional @ np.eye(species)[others], each_region, "csr"))
    return sparse.csr_array(sparse.vstack(blocks)) if blocks else None


@np.errstate(all="ignore")
def _sample(equations: Equations, probes: Probes, number: int) -> tuple[Array, Array]:
    """The changes at one random state, indexed [species, cell], and the sizes by which their rounding is judged."""
    layout = equations.layout
    vector = layout.vector(probes.state(number, SCALES[number % len(SCALES)]))
    change = equations.change(vector)
    sizes = np.abs(change) + np.abs(vector) if equations.system.discrete else np.abs(change)
    return layout.rows(change), layout.rows(sizes)


def _regions(equations: Equations, probes: Probes) -> Sparse:
    """A row for each set of cells that act on one another and on no others, with a 1 for each of its cells."""
    cells = equations.layout.cells
    links = sparse.coo_array(equations.linearised(probes.state()).magnitudes)
    graph = sparse.csr_array((np.ones(links.nnz), (links.row % cells, links.col % cells)), (cells, cells))
    count, regions = csgraph.connected_components(graph, directed=False)
    return sparse.csr_array((np.ones(cells), (regions, np.arange(cells))), (count, cells))
