"""Which species must be absent together to stay absent. Reaction network theory calls such a set a siphon."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import nnls

from mottle.analysis.dynamics.probes import Probes
from mottle.discrete import variants
from mottle.discrete.cancellation import gross
from mottle.discrete.system import System
from mottle.language.tree import ZERO, Expr, field, largest, substitute
from mottle.numerics.arrays import Array

Group = frozenset[str]

_SPARE_SAMPLES = 5  # beyond one for each species, so that no weighting fits them all by chance
_CONSERVED = 1e-13  # a total's change, as a share of the terms of its members' changes, that is only rounding


class Siphons:
    """The siphons of a system: the groups of species that, once absent, nothing outside them brings back.

    One species feeds another if it can make that one's rate, or a repeating event, other than 0 while it is absent.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.probes = Probes(system)
        self._rates = _with_another_past(system)
        self._sources = {
            name: [rate, *(event.changes[name] for event in system.events if event.every and name in event.changes)]
            for name, rate in self._rates.items()
        }
        self._reads = {name: variants.species_in(system, sources) for name, sources in self._sources.items()}
        self._fed: dict[tuple[str, Group], bool] = {}
        self._least: dict[Group, list[Group]] = {}

    def of(self, name: str) -> list[Group]:
        """The least siphons with which a species can be absent; none if it has an inflow.

        The exposed stay away if there are no infectious, and also if there are no susceptibles. But the susceptibles
        can be absent without them, so only the first group is mutual. If any are mutual, only those are given.
        """
        found = self.containing(frozenset({name}))
        return [group for group in found if self.is_mutual(group)] or found

    def is_mutual(self, group: Group) -> bool:
        """Whether its members all feed one another, so that it is a least siphon of each."""
        return all(group in self.containing(frozenset({member})) for member in group)

    def containing(self, absent: Group) -> list[Group]:
        """The least siphons that hold these species."""
        if absent not in self._least:
            self._least[absent] = self._search(absent)
        return self._least[absent]

    def is_drained(self, name: str) -> bool:
        """Whether a species that cannot stay absent only ever loses then, as under a fixed harvest."""
        return not self.of(name) and self.only_loses(name)

    def only_loses(self, name: str) -> bool:
        """Whether nothing adds to a species while it is absent."""
        return self.probes.vanish([largest(source, 0) for source in self._sources[name]], [name])

    def ordered(self, group: Collection[str]) -> list[str]:
        """The members of a group, in the order of the equations."""
        return [name for name in self.system.rates if name in group]

    def is_conserved(self, group: Group) -> bool:
        """Whether some total of the group with no negative weight never changes, so that it cannot become rare."""
        if not group or any(event.every and not group.isdisjoint(event.changes) for event in self.system.events):
            return False
        probes = self.probes
        changes = [self._rates[name] - (field(name) if self.system.discrete else ZERO) for name in self.ordered(group)]
        roots = [*changes, *(gross(change, ZERO) for change in changes)]
        numbers = range(len(group) + _SPARE_SAMPLES)
        samples = np.array(
            [probes.totals(roots, state(n), n) for state in (probes.state, probes.scattered_state) for n in numbers]
        )
        net, terms = np.hsplit(samples[np.isfinite(samples).all(1)], 2)
        if not len(net):
            return False
        net = net / _balancing_divisors(terms)
        # Weights that add up to 1 and cancel every sample, by non-negative least squares.
        _, misfit = nnls(np.vstack([net, np.ones(len(group))]), np.append(np.zeros(len(net)), 1))
        return bool(misfit < _CONSERVED)

    def is_in_a_total(self, name: str) -> bool:
        """Whether a species belongs to a conserved total, and is not merely fed by the members of one."""
        return any(self.is_conserved(group) and not self.is_conserved(group - {name}) for group in self.of(name))

    def _search(self, absent: Group) -> list[Group]:
        """Take the first member that is still fed, and try cutting off each of its feeders in turn."""
        fed = next((name for name in self.ordered(absent) if self._is_fed(name, absent)), None)
        if fed is None:
            return [absent]
        found = [group for feeder in self._feeders(fed, absent) for group in self.containing(absent | {feeder})]
        return [group for group in dict.fromkeys(found) if not any(other < group for other in found)]

    def _is_fed(self, name: str, absent: Collection[str]) -> bool:
        """Whether anything changes a species while these are absent."""
        relevant = frozenset(self._reads[name].intersection(absent))
        if (name, relevant) not in self._fed:
            self._fed[name, relevant] = not self.probes.vanish(self._sources[name], relevant)
        return self._fed[name, relevant]

    def _feeders(self, name: str, absent: Group) -> list[str]:
        """The species of which one must go, for one to be cut off.

        They are a least set that feeds it together, and any whose absence alone would do. The set can miss such a one,
        since a share like h/(S + h) does not vanish when both are absent.
        """
        others = self.ordered(self._reads[name] - absent)
        feeders = list(others)
        for other in others:
            if self._is_fed(name, self._reads[name] - set(feeders) | {other}):
                feeders.remove(other)
        return [other for other in others if other in feeders or not self._is_fed(name, absent | {other})]


def _with_another_past(system: System) -> dict[str, Expr]:
    """The rates with each past value scaled, so that on a steady probe no term cancels its own delayed copy."""
    pasts = {delayed: delayed * (1 + 1 / (number + 2)) for number, delayed in enumerate(system.delays)}
    return dict(zip(system.rates, substitute(system.rates.values(), pasts), strict=True))


def _balancing_divisors(sizes: Array) -> Array:
    """A product of row and column factors, by which to divide a table so that each row and column reaches about 1."""
    divisors = np.ones_like(sizes)
    for axis in (0, 1, 0):
        largest_entries = (sizes / divisors).max(axis, keepdims=True)
        divisors = divisors * np.where(largest_entries > 0, largest_entries, 1.0)
    return divisors
