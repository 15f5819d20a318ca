"""Which species must be absent together to stay absent. Reaction network theory calls such a set a siphon."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import nnls

from mottle.analysis.dynamics.probes import Probes
from mottle.discrete import variants
from mottle.discrete.system import System
from mottle.language.tree import Expr, largest

Group = frozenset[str]


class Groups:
    def __init__(self, system: System) -> None:
        self.system, self.probes = system, Probes(system)
        self._sources = {
            name: [rate, *(event.changes[name] for event in system.events if event.every and name in event.changes)]
            for name, rate in system.rates.items()
        }
        self._reads = {name: variants.reads(system, roots) for name, roots in self._sources.items()}
        self._fed: dict[tuple[str, Group], bool] = {}
        self._closures: dict[Group, list[Group]] = {}

    def of(self, name: str) -> list[Group]:
        """The least groups with which a species can be absent; none if it has an inflow.

        The exposed stay away if there are no infectious, and also if there are no susceptibles. But the susceptibles
        can be absent without them, so only the first is a group whose members feed one another.
        """
        found = self.closures(frozenset({name}))
        mutual = [group for group in found if self.is_mutual(group)]
        return mutual or found

    def is_mutual(self, group: Group) -> bool:
        return all(group in self.closures(frozenset({member})) for member in group)

    def closures(self, absent: Group) -> list[Group]:
        """The least sets that hold these species, and that nothing outside feeds."""
        if absent not in self._closures:
            fed = next((name for name in self.ordered(absent) if self.is_fed(name, absent)), None)
            found = [absent] if fed is None else []
            for feeder in self._feeders(fed, absent) if fed else ():
                found += self.closures(absent | {feeder})
            self._closures[absent] = [one for one in dict.fromkeys(found) if not any(other < one for other in found)]
        return self._closures[absent]

    def is_fed(self, name: str, absent: Collection[str]) -> bool:
        key = name, frozenset(self._reads[name].intersection(absent))
        if key not in self._fed:
            self._fed[key] = not self.probes.vanish(self._sources[name], key[1])
        return self._fed[key]

    def is_drained(self, name: str) -> bool:
        """Whether a species that cannot stay absent only ever loses then, as under a fixed harvest."""
        return not self.of(name) and self.only_loses(name)

    def only_loses(self, name: str) -> bool:
        """Whether nothing adds to a species while it is absent."""
        return self.probes.vanish([largest(source, 0) for source in self._sources[name]], [name])

    def ordered(self, group: Collection[str]) -> list[str]:
        return [name for name in self.system.rates if name in group]

    def conserved(self, group: Group) -> bool:
        """Whether some positive total of the group never changes, so that it cannot become rare."""
        names, probes = self.ordered(group), self.probes
        if any(event.every and not group.isdisjoint(event.changes) for event in self.system.events):
            return False
        changes: list[Expr] = [probes.change(name) for name in names]
        roots = [*changes, *map(abs, changes)]
        rows = np.array([probes.totals(roots, probes.state(n), n) for n in range(len(names) + 5)])
        net, gross = np.hsplit(rows[np.isfinite(rows).all(1)], 2)
        if not len(net):
            return False
        net = net / np.where(gross.any(0), gross.max(0), 1)
        return bool(nnls(np.vstack([net, np.ones(len(names))]), np.append(np.zeros(len(net)), 1))[1] < 1e-11)

    def _feeders(self, name: str, absent: Group) -> list[str]:
        """A least set of species that feeds one. To cut it off, one of them must go."""
        feeders = self.ordered(self._reads[name] - absent)
        for other in list(feeders):
            if self.is_fed(name, self._reads[name] - set(feeders) | {other}):
                feeders.remove(other)
        return feeders
