"""The longest fixed step that diffusion allows, by von Neumann's analysis at the initial state."""

import math
from collections.abc import Mapping

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.limiter import without_corrections
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, ZERO, Expr, field, find, walk
from mottle.stepping.method import Method
from mottle.stepping.methods import quoted_names

_MOST_CELLS = 2000  # whose eigenvalues are found: those with the largest entries


def check_step(system: System, method: type[Method], dt: float) -> None:
    """Refuse a fixed step at which this method would be unstable, and say which is the longest that is safe."""
    decay = _fastest_decay(system)
    if dt * decay > method.traits.stability * (1 + 1e-9):
        limit = method.traits.stability / decay
        digit = 10.0 ** (math.floor(math.log10(limit)) - 3)
        others = quoted_names(lambda traits: not (traits.fixed or traits.implicit))
        raise system.model.given.error(
            f"dt = {dt:g} is above the diffusion limit of {method.name} on these cells, so the run would blow up. "
            f"The largest safe step is dt = {math.floor(limit / digit * (1 + 1e-10)) * digit:.4g}. "
            + ("" if system.noisy else f"Or set method = {others}, which find their own steps."),
            ("run", "dt"),
        )


def _fastest_decay(system: System) -> float:
    """The rate at which transport alone damps the roughest pattern that the cells can hold."""
    species, matrix, needed = system.shared("roughness", lambda: _responses(system))
    if not species:
        return 0.0
    state = {name: system.initial(name) for name in system.rates if name in needed}
    entries = np.broadcast_arrays(*evaluate(matrix, system.inputs, system.given(state)))
    blocks = np.stack(entries, -1).reshape(-1, len(species), len(species))
    blocks = blocks[np.isfinite(blocks).all((1, 2))]
    largest = np.argsort(np.abs(blocks).sum((1, 2)))[-_MOST_CELLS:]
    return float(np.max(-np.linalg.eigvals(blocks[largest]).real, initial=0.0))


def _responses(system: System) -> tuple[list[str], list[Expr], set[str]]:
    """The species that move, the entries of their matrix of roughness, and the fields that those read."""
    rates = dict(zip(system.rates, without_corrections(system.rates.values()), strict=True))
    links = find(rates.values(), "shift", "couple")
    moving = {leaf.data for leaf in find(links, "field")}
    species = [name for name in system.rates if name in moving]
    roots = [rates[name] for name in species]
    matrix = [entry for name in species for entry in _roughness(system, roots, links, field(name))]
    return species, matrix, {leaf.data for leaf in (*find(matrix, "field", "delayed"), *system.delays)}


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
