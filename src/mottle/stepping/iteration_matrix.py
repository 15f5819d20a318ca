"""The linear systems (I / γh - J) k = r of a stiff step, for a model without space, with the exact Jacobian J.

That of a linearised model is block triangular, and each tangent has the block of the state. So one factorisation of
the state's block serves them all.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from mottle.discrete.linear import tangent_name
from mottle.discrete.system import System
from mottle.kernels.machine import Machine
from mottle.kernels.program import Factorise, Pattern, Set, Solve, Statement
from mottle.language.derivative import derivative, partials
from mottle.language.tree import ZERO, Expr, field, fold, where
from mottle.numerics.arrays import Array, BoolArray
from mottle.numerics.elimination import elimination
from mottle.stepping.workspace import Workspace, pairs

_MOST_ENTRIES = 50_000  # of a Jacobian that `auto` will have compiled; it is enough for 200 species that all interact


def is_compilable(system: System) -> bool:
    """Whether a system has no space, and a Jacobian that does not take too long to compile."""
    if system.shape:
        return False
    return len(system.rates) ** 2 <= _MOST_ENTRIES or IterationMatrix.of(system).present.sum() <= _MOST_ENTRIES


class IterationMatrix:
    """The structure of a system's Jacobian, and the statements that factorise and solve with it.

    `blocks` are the species of the state, and then those of each tangent. `integrals` are any that no rate reads.
    """

    def __init__(self, system: System) -> None:
        self._rates = system.rates
        self._names = names = list(system.rates)
        bits = {field(name): 1 << n for n, name in enumerate(names)}
        masks = fold(system.rates.values(), lambda expr, inner: _union([bits.get(expr, 0), *inner]))
        self._reads = np.array([[mask >> n & 1 for n in range(len(names))] for mask in masks], bool)
        self.blocks, self.integrals = self._split()
        self.diagonal = [_entry(n) for n in range(len(self.blocks[0]))]

    @classmethod
    def of(cls, system: System) -> "IterationMatrix":
        return system.shared("iteration matrix", lambda: cls(system))

    def _split(self) -> tuple[list[list[str]], list[str]]:
        """The blocks and the integrals. If the rates do not have that form, all the species are one block."""
        known = set(self._names)
        state = [name for name in self._names if tangent_name(name) in known]
        blocks = [state]
        while state and tangent_name(state[0], len(blocks) - 1) in known:
            blocks.append([tangent_name(name, len(blocks) - 1) for name in state])
        integrals = [name for name in self._names if not any(name in block for block in blocks)]
        allowed = np.zeros_like(self._reads)
        allowed[:, self._numbers(state)] = True
        for block in blocks:
            allowed[np.ix_(self._numbers(block), self._numbers(block))] = True
        return (blocks, integrals) if state and (allowed >= self._reads).all() else ([self._names], [])

    def _numbers(self, species: Sequence[str]) -> list[int]:
        places = {name: n for n, name in enumerate(self._names)}
        return [places[name] for name in species]

    @cached_property
    def present(self) -> BoolArray:
        """Where the state's block has entries. The diagonal always does."""
        state = self._numbers(self.blocks[0])
        return np.asarray(self._reads[np.ix_(state, state)] | np.eye(len(state), dtype=bool))

    @cached_property
    def operations(self) -> tuple[int, int]:
        """The multiplications in one factorisation, and in one solve for all the blocks."""
        _, filled = elimination(self.present)
        return int(np.tril(filled, -1).sum(0) @ np.triu(filled).sum(1)), int(filled.sum()) * len(self.blocks)

    @cached_property
    def _pattern(self) -> Pattern:
        return tuple((int(row), int(column)) for row, column in np.argwhere(self.present))

    @cached_property
    def _slopes(self) -> tuple[dict[Expr, Expr], tuple[Expr, ...]]:
        """The slope that each field holds, and the field of each entry of the pattern. Equal entries share one."""
        state = [field(name) for name in self.blocks[0]]
        rows = [partials(self._rates[name], set(state).__contains__) for name in self.blocks[0]]
        slopes = [rows[row].get(state[column], ZERO) for row, column in self._pattern]
        stores = {home: row.get(own, ZERO) for home, row, own in zip(self.diagonal, rows, state, strict=True)}
        homes = {slope: home for home, slope in stores.items()}
        for slope in slopes:
            if slope not in homes:
                homes[slope] = _entry(len(stores))
                stores[homes[slope]] = slope
        return stores, tuple(homes[slope] for slope in slopes)

    def factor(self, work: Workspace, time: Expr, shift: Expr) -> list[Statement]:
        """Statements that factorise `shift` × I - J, with J at the state `before` and this time."""
        stores, entries = self._slopes
        recall, slopes = work.at(stores.values(), work.before, time)
        return [*recall, Set(pairs(stores, slopes)), Factorise(self._pattern, entries, shift)]

    def last_jacobian(self, machine: Machine) -> Array:
        """The state's block, as the last `factor` had it."""
        jacobian = np.zeros(self.present.shape)
        jacobian[self.present] = [entry if math.isfinite(entry) else 0 for entry in machine.numbers(self._slopes[1])]
        return jacobian

    def solve(self, work: Workspace, rates: Sequence[Expr], shift: Expr, right: Sequence[Expr]) -> list[Statement]:
        """Statements that turn the fields `right` into the solution. The state's part comes first, as it drives all."""
        own = dict(zip(self._names, right, strict=True))
        state, *tangents = (tuple(own[name] for name in block) for block in self.blocks)
        statements: list[Statement] = [Solve(self._pattern, (state,))]
        if tangents:
            driving = pairs((work.before[n] for n in self._numbers(self.blocks[0])), state)
            statements += [Set(self._driven(rates, driving, own, shift)), Solve(self._pattern, tuple(tangents))]
        return statements

    def _driven(
        self, rates: Sequence[Expr], driving: Mapping[Expr, Expr], right: Mapping[str, Expr], shift: Expr
    ) -> dict[Expr, Expr]:
        """The right side of each tangent, and the solution for each integral, once the state's solution is known."""
        names = [*(name for block in self.blocks[1:] for name in block), *self.integrals]
        changes = derivative((rates[n] for n in self._numbers(names)), driving)
        sides = {right[name]: right[name] + finite(change) for name, change in zip(names, changes, strict=True)}
        return sides | {right[name]: sides[right[name]] / shift for name in self.integrals}


def finite(slope: Expr) -> Expr:
    """A slope, or 0 where it is not finite, as that of a fractional power is for a species that is absent."""
    return slope if slope is ZERO else where(abs(slope) < math.inf, slope, 0)


def _entry(number: int) -> Expr:
    return field(f"#slope {number}")


def _union(masks: Sequence[int]) -> int:
    whole = 0
    for mask in masks:
        whole |= mask
    return whole
