"""Conserved totals with no negative weight, such as S + I + R. Reaction network theory calls them semiflows."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.probes import Probes
from mottle.discrete.cancellation import CANCELLED, gross
from mottle.discrete.system import System
from mottle.language.tree import ZERO, Expr, field, substitute
from mottle.numerics.arrays import Array

_SPARE_SAMPLES = 5  # beyond one for each species, so that no weighting fits them all by chance
_LEAST_WEIGHT = 1e-9  # a species whose terms are a smaller share of a total's is no part of it


class ConservedTotals:
    """The weighted sums of some species that neither the rates nor the repeating events ever change."""

    def __init__(self, probes: Probes, names: Sequence[str]) -> None:
        self.names = names
        samples = np.vstack([_sampled(probes, changes) for changes in _changes(probes, names)])
        net, terms = np.hsplit(samples[np.isfinite(samples).all(1)], 2)
        self._units, row_sizes = _balancing_divisors(terms)
        self._net, self._terms = (table / self._units / row_sizes for table in (net, terms))

    def holding(self, members: Collection[str]) -> dict[str, float]:
        """The weight of each species in a total that holds one of these. It is empty if there is no such total."""
        if not len(self._net) or self._nothing_cancels:
            return {}
        from scipy.optimize import nnls  # slow to import

        is_member = np.array([name in members for name in self.names])
        # Weights that cancel every sample, with those of the members adding up to 1, by non-negative least squares.
        weights, _ = nnls(np.vstack([self._net, is_member]), np.append(np.zeros(len(self._net)), 1))
        is_held = weights > _LEAST_WEIGHT * weights.max()
        cancels = np.linalg.norm(self._net @ weights) <= CANCELLED * np.linalg.norm(self._terms @ weights)
        if not (cancels and is_held[is_member].any()):
            return {}
        return {name: float(weights[n] / self._units[n]) for n, name in enumerate(self.names) if is_held[n]}

    @cached_property
    def _nothing_cancels(self) -> bool:
        """Whether no weighting cancels the samples, even one with negative weights."""
        samples, species = self._net.shape
        return samples >= species and bool(np.linalg.norm(self._net, -2) > CANCELLED * np.linalg.norm(self._terms))


def with_another_past(system: System, exprs: Sequence[Expr], number: int = 0) -> list[Expr]:
    """Expressions with each past value scaled at random, so that on a steady probe no term is its own delayed copy."""
    factors = np.random.default_rng([2, number]).uniform(1.1, 1.5, len(system.delays))
    pasts = {delayed: delayed * factor for delayed, factor in zip(system.delays, factors.tolist(), strict=True)}
    return substitute(exprs, pasts) if pasts else list(exprs)


def _changes(probes: Probes, names: Sequence[str]) -> list[list[Expr]]:
    """What is added to each species: by the rates, and then by each repeating event that acts on any of them."""
    system = probes.system
    events = [event.changes for event in system.events if event.every and event.changes.keys() & names]
    by_events = [[after[name] - field(name) if name in after else ZERO for name in names] for after in events]
    return [[probes.change(name) for name in names], *by_events]


def _sampled(probes: Probes, changes: list[Expr]) -> Array:
    """A row for each of many states: the changes summed over the habitat, and then the sizes of their terms."""
    roots = [*changes, *(gross(change, ZERO) for change in changes)]
    rows = []
    for number in range(len(changes) + _SPARE_SAMPLES):
        state = probes.scattered_state(number) if number % 2 else probes.state(number)
        rows.append(probes.totals(with_another_past(probes.system, roots, number), state, number))
    return np.array(rows)


def _balancing_divisors(sizes: Array) -> tuple[Array, Array]:
    """Factors for the columns and for the rows, by which to divide a table so that each reaches about 1."""

    def largest(table: Array, axis: int) -> Array:
        entries = table.max(axis, initial=0.0)
        return np.where(entries > 0, entries, 1.0)

    rows = largest(sizes / largest(sizes, 0), 1)[:, None]
    return largest(sizes / rows, 0), rows
