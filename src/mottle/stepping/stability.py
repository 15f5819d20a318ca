"""The longest fixed step that diffusion allows, by von Neumann's analysis at the initial state."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice

import numpy as np

from mottle.discrete.cellwise import cell_inputs, evaluate_by_slabs
from mottle.discrete.evaluate import Evaluated, evaluate
from mottle.discrete.inputs import MASK
from mottle.discrete.limiter import without_corrections
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, ZERO, Expr, field, find, walk
from mottle.numerics.arrays import Array
from mottle.stepping.method import Method
from mottle.stepping.methods import quoted_names

_MOST_CELLS = 2000  # in which the eigenvalues of a matrix of several species are found: those with the largest entries

Matrix = list[Expr]  # the entries of a square matrix, row after row


def check_step(system: System, method: type[Method], dt: float) -> None:
    """Refuse a fixed step at which this method would be unstable, and say which is the longest that is safe."""
    harmless = method.traits.stability * (1 + 1e-9) / dt if dt else math.inf
    decay = _fastest_decay(system, harmless)
    if decay > harmless:
        limit = method.traits.stability / decay
        digit = 10.0 ** (math.floor(math.log10(limit)) - 3)
        others = quoted_names(lambda traits: not (traits.fixed or traits.implicit))
        raise system.model.given.error(
            f"dt = {dt:g} is above the diffusion limit of {method.name} on these cells, so the run would blow up. "
            f"The largest safe step is dt = {math.floor(limit / digit * (1 + 1e-10)) * digit:.4g}. "
            + ("" if system.noisy else f"Or set method = {others}, which find their own steps."),
            ("run", "dt"),
        )


def _fastest_decay(system: System, harmless: float) -> float:
    """The rate at which transport alone damps the roughest pattern that the cells can hold.

    Where that is surely `harmless` or less, a bound on it may be given instead.
    """
    matrices = system.shared("roughness", lambda: _irreducible(_responses(system)))
    entries = [entry for matrix in matrices for entry in matrix]
    if not entries:
        return 0.0
    leaves = system.shared("inputs of roughness", lambda: cell_inputs(entries))
    needed = {leaf.data for leaf in (*find(leaves, "field", "delayed"), *system.delays)}
    given = system.given({name: system.initial(name) for name in system.rates if name in needed})
    numbers = [leaf for leaf in leaves if leaf.uniform]
    given |= zip(numbers, evaluate(numbers, system.inputs, given), strict=True)
    if patterns := _mask_patterns(leaves):
        bound = _highest_decay(matrices, [evaluate(entries, system.inputs, given | patterns)])
        if bound <= harmless:
            return bound
    return _highest_decay(matrices, evaluate_by_slabs(entries, system.inputs, given))


def _mask_patterns(leaves: list[Expr]) -> dict[Expr, Array]:
    """Every way in which a cell and its neighbours could lie on the mask or off it, if nothing else varies."""
    varying = [leaf for leaf in leaves if not leaf.uniform]
    of_mask = [leaf for leaf in varying if (leaf.args[0].args[0] if leaf.op == "shift" else leaf) is MASK]
    if len(of_mask) < len(varying) or 2 ** len(varying) > _MOST_CELLS:
        return {}
    patterns = np.arange(2 ** len(varying))
    return {leaf: (patterns >> bit & 1).astype(np.float64) for bit, leaf in enumerate(varying)}


def _highest_decay(matrices: list[Matrix], slabs: Iterable[list[Evaluated]]) -> float:
    """Minus the lowest real part of an eigenvalue. Each slab has the values of all the entries in some cells."""
    fastest = 0.0
    largest: dict[int, Array] = {n: np.empty((len(each), 0)) for n, each in enumerate(matrices) if len(each) > 1}
    for slab in map(iter, slabs):
        for n, matrix in enumerate(matrices):
            values = np.reshape(np.broadcast_arrays(*islice(slab, len(matrix))), (len(matrix), -1))
            if n in largest:
                largest[n] = _with_largest_entries(np.hstack([largest[n], values]))
            else:
                fastest = max(fastest, -np.min(values, initial=0.0, where=np.isfinite(values)))
    for values in largest.values():
        side = math.isqrt(len(values))
        fastest = np.max(-np.linalg.eigvals(values.T.reshape(-1, side, side)).real, initial=fastest)
    return float(fastest)


def _with_largest_entries(values: Array) -> Array:
    """Of the cells, which are the columns, those with the largest entries that are all finite."""
    sizes = np.abs(values).sum(0)
    finite = np.flatnonzero(np.isfinite(sizes))
    if len(finite) > _MOST_CELLS:
        finite = finite[np.argpartition(sizes[finite], -_MOST_CELLS)[-_MOST_CELLS:]]
    return values[:, finite]


def _irreducible(rows: list[list[Expr]]) -> list[Matrix]:
    """Smaller matrices with the same eigenvalues. A species that acts on no other, or feels none, stands alone."""
    links = np.array([[entry is not ZERO for entry in row] for row in rows], bool) & ~np.eye(len(rows), dtype=bool)
    linked = np.ones(len(rows), bool)
    while (alone := linked & ~(links[linked].any(0) & links[:, linked].any(1))).any():
        linked &= ~alone
    core = np.flatnonzero(linked)
    matrices = [[rows[n][n]] for n in np.flatnonzero(~linked)]
    return [*matrices, [rows[n][m] for n in core for m in core]] if len(core) else matrices


def _responses(system: System) -> list[list[Expr]]:
    """The matrix of roughness of the species that move, transposed."""
    rates = dict(zip(system.rates, without_corrections(system.rates.values()), strict=True))
    links = find(rates.values(), "shift", "couple")
    moving = {leaf.data for leaf in find(links, "field")}
    species = [name for name in system.rates if name in moving]
    roots = [rates[name] for name in species]
    return [_roughness(system, roots, links, field(name)) for name in species]


def _roughness(system: System, roots: list[Expr], links: list[Expr], species: Expr) -> list[Expr]:
    """How much more the roots respond to a checkerboard in one species than to an even change of it."""
    rough: dict[Expr, Expr] = {species: ONE}
    even: dict[Expr, Expr] = {species: ONE}
    others = dict.fromkeys((e for e in walk(roots) if e.op in ("sum", "highest", "convolve", "couple")), ZERO)
    for link in links:
        inner = link.args[0].args[0] if link.op == "shift" else link.args[0]
        factors = _factors(system, link)
        for response, factor in zip((rough, even), factors, strict=True):
            response[link] = factor * derivative([inner], others | response)[0]
    difference: Mapping[Expr, Expr] = others | {link: rough[link] - even[link] for link in links}
    return derivative(roots, difference)


def _factors(system: System, link: Expr) -> tuple[float, float]:
    """What a shift or a network's Laplacian does to the roughest pattern, and to an even one."""
    if link.op == "shift":
        kinds = link.args[0].data
        flat = [n == 1 and {*kinds[2 * a : 2 * a + 2]} <= {"mirror", "wrap"} for a, n in enumerate(system.shape)]
        return (-1.0) ** sum(step for step, skip in zip(link.data, flat, strict=True) if not skip), 1.0
    if link.data != "laplacian":
        return 0.0, 0.0
    # A network's roughest pattern is found by power iteration.
    matrix = system.inputs.matrices[link.data]
    pattern = np.random.default_rng(0).normal(size=system.shape)
    growths = []
    for _ in range(60):
        pattern = matrix.times(pattern)
        growths.append(np.linalg.norm(pattern))
        pattern /= growths[-1] or 1
    return -float(np.prod(np.array(growths[-20:]) ** (1 / 20))), 0.0
