"""Which species must be absent together to stay absent. Reaction network theory calls such a set a siphon."""

from collections import deque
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
        self._diluting: dict[str, set[str]] = {}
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
        """Take a member that is still fed, and try cutting off each of its feeders in turn.

        The search is breadth first, so the least siphons come first, and any set that holds one can be dropped.
        """
        found: list[Group] = []
        seen: set[Group] = set()
        pending = deque([tuple(self.ordered(absent))])
        while pending:
            members = pending.popleft()
            group = frozenset(members)
            if group in seen or any(siphon <= group for siphon in found):
                continue
            seen.add(group)
            if fed := [name for name in members if self._is_fed(name, group)]:
                without_choice = (name for name in fed if len(self._reads[name] - group) <= 1)
                pending += [(*members, feeder) for feeder in self._feeders(next(without_choice, fed[0]), group)]
            else:
                found.append(group)
        return found

    def _is_fed(self, name: str, absent: Collection[str]) -> bool:
        """Whether anything changes a species while these are absent."""
        relevant = frozenset(self._reads[name].intersection(absent))
        if (name, relevant) not in self._fed:
            self._fed[name, relevant] = not self.probes.vanish(self._sources[name], relevant)
        return self._fed[name, relevant]

    def _feeders(self, name: str, absent: Group) -> list[str]:
        """A least set of species that together feed one. To cut it off, one of them must go."""
        feeders, gone = [], set(absent)
        for other in self.ordered(self._reads[name] - absent - self._diluters(name)):
            if self._is_fed(name, gone | {other}):
                gone.add(other)
            else:
                feeders.append(other)
        return feeders

    @np.errstate(all="ignore")
    def _diluters(self, name: str) -> set[str]:
        """The species that only lessen what feeds one, as in a denominator. Without them all, a share would be 0/0."""
        if name not in self._diluting:
            state = self.probes.state()
            state[name] = 0 * state[name]

            def feeding(without: str) -> Array:
                return np.abs(self.probes.values(self._sources[name], state | {without: 0 * state[without]}))

            usual = feeding(name)
            gains = {other: feeding(other) - usual for other in self._reads[name]}
            self._diluting[name] = {other for other, gain in gains.items() if (gain >= 0).all() and gain.any()}
        return self._diluting[name]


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
