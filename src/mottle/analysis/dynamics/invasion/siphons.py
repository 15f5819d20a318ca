"""Which species must be absent together to stay absent. Reaction network theory calls such a set a siphon."""

from collections import deque
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.invasion.totals import ConservedTotals, with_another_past
from mottle.analysis.dynamics.probes import Probes
from mottle.discrete import variants
from mottle.discrete.system import System
from mottle.language.tree import largest
from mottle.numerics.arrays import Array

Group = frozenset[str]


class Siphons:
    """The siphons of a system: the groups of species that, once absent, nothing outside them brings back.

    One species feeds another if it can make that one's rate, or a repeating event, other than 0 while it is absent.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.probes = Probes(system)
        rates = with_another_past(system, list(system.rates.values()))
        self._sources = {
            name: [rate, *(event.changes[name] for event in system.events if event.every and name in event.changes)]
            for name, rate in zip(system.rates, rates, strict=True)
        }
        self._reads = {name: variants.species_in(system, sources) for name, sources in self._sources.items()}
        self._fed: set[tuple[str, Group]] = set()  # a species, and a group whose absence does not stop its feed
        self._cuts: dict[str, list[Group]] = {name: [] for name in system.rates}  # groups whose absence stops its feed
        self._diluting: dict[str, set[str]] = {}
        self._least: dict[Group, list[Group]] = {}

    @cached_property
    def minimal(self) -> list[Group]:
        """The siphons that hold no other, so that their members all feed one another."""
        return self.minimal_without(frozenset())

    def minimal_without(self, siphon: Group) -> list[Group]:
        """The minimal siphons among the other species, once a siphon is absent.

        Each is sought once, from its last member. Most searches end at once, as they need a species that comes later.
        """
        names, found = self.ordered(self.system.rates.keys() - siphon), list[Group]()
        for number, name in enumerate(names):
            found += self._search(siphon | {name}, frozenset(names[:number]), found)
        return sorted((group - siphon for group in found), key=lambda group: min(map(names.index, group)))

    def of(self, name: str) -> list[Group]:
        """The least siphons with which a species can be absent; none if it has an inflow.

        The exposed stay away if there are no infectious, and also if there are no susceptibles. But the susceptibles
        can be absent without them, so only the first group is mutual. If any are mutual, only those are given.
        """
        return [group for group in self.minimal if name in group] or self.containing(frozenset({name}))

    def is_mutual(self, group: Group) -> bool:
        """Whether its members all feed one another, so that it is a least siphon of each."""
        return group in self.minimal

    def containing(self, absent: Group) -> list[Group]:
        """The least siphons that hold these species."""
        if absent not in self._least:
            self._least[absent] = self._search(absent, frozenset(self.system.rates))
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
        return bool(group and ConservedTotals(self.probes, self.ordered(group)).holding(group))

    def is_in_a_total(self, name: str) -> bool:
        """Whether a species belongs to a conserved total, and is not merely fed by the members of one."""
        return any(self.is_conserved(group) and not self.is_conserved(group - {name}) for group in self.of(name))

    def _search(self, absent: Group, optional: Group, known: Sequence[Group] = ()) -> list[Group]:
        """The least siphons made of the `absent` and some of the `optional`, but for those that hold a `known` one.

        It takes a member that is still fed, and tries cutting off each of its feeders in turn. The search is breadth
        first, so the least siphons come first, and any set that holds one can be dropped.
        """
        found: list[Group] = []
        seen: set[Group] = set()
        pending = deque([tuple(self.ordered(absent))])
        while pending:
            members = pending.popleft()
            group = frozenset(members)
            if group in seen or any(siphon <= group for siphon in (*known, *found)):
                continue
            seen.add(group)
            without_choice = [name for name in members if len(self._reads[name] - group) <= 1]
            if fed := next((name for name in (*without_choice, *members) if self._is_fed(name, group)), None):
                pending += [(*members, feeder) for feeder in self._feeders(fed, group, optional)]
            else:
                found.append(group)
        return found

    def _is_fed(self, name: str, absent: Collection[str]) -> bool:
        """Whether anything changes a species while these are absent."""
        relevant = frozenset(self._reads[name].intersection(absent))
        if (name, relevant) in self._fed:
            return True
        if any(cut <= relevant for cut in self._cuts[name]):
            return False
        if self.probes.vanish(self._sources[name], relevant):
            self._cuts[name].append(relevant)
            return False
        self._fed.add((name, relevant))
        return True

    def _feeders(self, name: str, absent: Group, optional: Group) -> list[str]:
        """A least set of the `optional` that, with all that are not, feed a species. To cut it off, one must go."""
        feeders, gone = [], set(absent)
        for other in self.ordered((self._reads[name] & optional) - absent):
            if other in self._diluters(name):
                continue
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
            state = state | {name: 0 * state[name]}

            def feeding(without: str) -> Array:
                return np.abs(self.probes.values(self._sources[name], state | {without: 0 * state[without]}))

            usual = feeding(name)
            gains = {other: feeding(other) - usual for other in self._reads[name]}
            self._diluting[name] = {other for other, gain in gains.items() if (gain >= 0).all() and gain.any()}
        return self._diluting[name]
