"""The longest fixed step that diffusion allows, by von Neumann's analysis at the initial state."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from mottle.discrete.evaluate import Evaluated, evaluate
from mottle.discrete.inputs import MASK
from mottle.discrete.limiter import without_corrections
from mottle.discrete.system import State, System
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import Set
from mottle.language.derivative import derivative
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, scalar, substitute, walk
from mottle.numerics.arrays import Array
from mottle.stepping.method import Method
from mottle.stepping.methods import quoted_names

_MOST_CELLS = 2000  # in which the eigenvalues of a matrix of several species are found: those with the largest entries
_MOST_WORK_IN_NUMPY = 5e7  # operations times cells; more take longer than compiling them does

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
    nodes = system.shared("nodes of roughness", lambda: walk(entries))
    needed = {leaf.data for leaf in (*nodes, *system.delays) if leaf.op in ("field", "delayed")}
    state = {name: system.initial(name) for name in system.rates if name in needed}
    given = system.given(state)
    if patterns := _mask_patterns(entries, system, given):
        bound = _highest_decay(matrices, evaluate(entries, system.inputs, patterns))
        if bound <= harmless:
            return bound
    if sum(not expr.uniform for expr in nodes) * math.prod(system.shape) > _MOST_WORK_IN_NUMPY:
        return _highest_decay(matrices, _by_kernel(entries, system, state))
    return _highest_decay(matrices, evaluate(entries, system.inputs, given))


def _mask_patterns(entries: list[Expr], system: System, given: Mapping[Expr, Evaluated]) -> dict[Expr, Evaluated]:
    """The values of what the entries read, for every way in which a cell and its neighbours could lie on the mask.

    Empty unless the mask is all that varies.
    """

    def is_read(expr: Expr) -> bool:
        return expr.uniform or expr.op not in FUNCTIONS

    reads = [expr for expr in walk(entries, is_read) if is_read(expr)]
    numbers, varying = ([read for read in reads if read.uniform == same] for same in (True, False))
    sources = {read.args[0].args[0] if read.op == "shift" else read for read in varying}
    if sources != {MASK} or 2 ** len(varying) > _MOST_CELLS:
        return {}
    patterns = np.arange(2 ** len(varying))
    values = [*evaluate(numbers, system.inputs, given), *((patterns >> bit) % 2.0 for bit in range(len(varying)))]
    return dict(zip([*numbers, *varying], values, strict=True))


def _by_kernel(entries: list[Expr], system: System, state: State) -> list[Evaluated]:
    """The entries at the start, computed in machine code."""
    homes = [(scalar if entry.uniform else field)(f"#entry {n}") for n, entry in enumerate(entries)]
    present = substitute(entries, {past: field(past.data) for past in system.delays})
    machine = Machine(Layout.fitting(system.shape, present), system.inputs, threads=1)
    for name, values in state.items():
        machine[field(name)] = values
    machine[TIME] = 0.0
    machine.run(machine.compile([Set(dict(zip(homes, present, strict=True)))]))
    return [machine[home] for home in homes]


def _highest_decay(matrices: list[Matrix], values: list[Evaluated]) -> float:
    """Minus the lowest real part of a finite eigenvalue in any cell, given the values of all the entries."""
    fastest, remaining = 0.0, iter(values)
    for matrix in matrices:
        entries, side = np.broadcast_arrays(*islice(remaining, len(matrix))), math.isqrt(len(matrix))
        eigenvalues = entries[0] if side == 1 else np.linalg.eigvals(_largest(entries).reshape(-1, side, side)).real
        fastest = max(fastest, -float(np.min(eigenvalues, initial=0.0, where=np.isfinite(eigenvalues))))
    return fastest


def _largest(entries: Sequence[Array]) -> Array:
    """The entries, a row for each cell, of those cells in which they are largest and all finite."""
    sizes = np.ravel(sum(map(np.abs, entries)))
    cells = np.flatnonzero(np.isfinite(sizes))
    if len(cells) > _MOST_CELLS:
        cells = cells[np.argpartition(sizes[cells], -_MOST_CELLS)[-_MOST_CELLS:]]
    return np.stack([entry.flat[cells] for entry in entries], -1)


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
