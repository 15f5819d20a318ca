"""How a species' rate depends on that species itself, in each cell and in the cells around.

It is the part of the Jacobian that transforms can invert, once it is averaged over a box. It leaves out the other
species, all that is not local, and the odd part of the stencil, which is drift.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

from mottle.discrete.system import System
from mottle.language.derivative import partials
from mottle.language.tree import NONLOCAL, ZERO, Expr, add_up, field, find, fold, is_rare, largest, rebuilt
from mottle.numerics.box_solver import Edges, Reach

_Offset = tuple[int, ...]


@dataclass(frozen=True)
class OwnStencil:
    """The expressions have a value in each cell, which may depend on the state."""

    edges: tuple[Edges, ...]
    weights: dict[Reach, Expr]  # each the sum of the slopes along the cells at that reach
    nearby: Expr  # the species' largest size in the cell and those beside it. One cell alone may be 0 by symmetry

    @property
    def stiffness(self) -> Expr:
        """The rate at which transport would level a checkerboard."""
        return 2 * add_up(weight for reach, weight in self.weights.items() if sum(reach) % 2)

    @property
    def stiffness_by_axis(self) -> list[Expr]:
        """The same for stripes of single cells, across each axis."""
        axes = range(len(self.edges))
        return [2 * add_up(weight for reach, weight in self.weights.items() if reach[axis] % 2) for axis in axes]

    @property
    def reaction(self) -> Expr:
        """The rate at which an even change of the species would grow."""
        return add_up(self.weights.values())


def own_stencils(system: System) -> dict[str, OwnStencil]:
    """Those of the species whose rates read them in other cells."""

    def make() -> dict[str, OwnStencil]:
        rates = zip(system.rates, _usual(list(system.rates.values())), strict=True)
        stencils = {name: _own_stencil(rate, field(name), len(system.shape)) for name, rate in rates}
        return {name: stencil for name, stencil in stencils.items() if stencil}

    return system.shared("own stencils", make)


def _own_stencil(rate: Expr, own: Expr, axes: int) -> OwnStencil | None:
    shifts = find([rate], "shift")
    if not shifts:
        return None
    weights: dict[Reach, Expr] = defaultdict(lambda: ZERO)
    for offset, slope in _slopes(rate, own, axes).items():
        weights[tuple(map(abs, offset))] += slope
    if not any(map(any, weights)):
        return None
    of_own = [shift for shift in shifts if shift.args[0].args[0] is own]
    nearby = largest(abs(own), *(abs(shift) for shift in of_own if sum(map(abs, shift.data)) == 1))
    [(padded, _)] = Counter(shift.args[0] for shift in of_own or shifts).most_common(1)
    return OwnStencil(tuple(zip(padded.data[::2], padded.data[1::2], strict=True)), dict(weights), nearby)


def _usual(rates: list[Expr]) -> list[Expr]:
    """The rates without what only few cells compute, such as the flux through an edge."""

    def usual(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "eq" and args[0].op == "index":
            return ZERO
        return args[2] if is_rare(expr) else rebuilt(expr, args)

    return fold(rates, usual)


def _slopes(expr: Expr, own: Expr, axes: int) -> dict[_Offset, Expr]:
    """An expression's slope along `own` at each offset. A stencil within a stencil keeps this cell's slopes."""
    slopes: dict[_Offset, Expr] = defaultdict(lambda: ZERO)
    for leaf, slope in partials(expr, lambda inner: inner is own or inner.op in NONLOCAL).items():
        if leaf is own:
            slopes[(0,) * axes] += slope
        elif leaf.op == "shift":
            for offset, inner in _slopes(leaf.args[0].args[0], own, axes).items():
                slopes[tuple(a + b for a, b in zip(leaf.data, offset, strict=True))] += slope * inner
    return slopes
