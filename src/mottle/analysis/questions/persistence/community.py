"""The species of a model as a community: who can invade it, and who stays."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.attractors import Fate, attractors, keeps_totals, nudged, settle
from mottle.analysis.dynamics.invasion.rates import Invader, Rate
from mottle.analysis.dynamics.invasion.siphons import Group, Groups
from mottle.analysis.dynamics.invasion.susceptible import cured
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete import variants
from mottle.discrete.system import System
from mottle.discrete.variants import without_single_events
from mottle.errors import SolverError, listing

_ENDLESS = "There is no floor, as the run from [initial] grows without bound. Its swings may still take a species to 0."


@dataclass(frozen=True)
class Invasion:
    """The rate of a group among each attractor of the others."""

    group: Group
    rates: Sequence[Rate]
    fates: Sequence[Fate] = ()
    invader: Invader | None = None

    @property
    def rate(self) -> Rate:
        return min(self.rates, key=lambda rate: rate.value)


class Community:
    def __init__(self, system: System, threads: int | None) -> None:
        self.system, self.threads, self.groups = variants.only(system, system.rates), threads, Groups(system)
        self.own: Fate | None = None
        self._established: dict[Group, list[Fate]] = {}

    def invasions(self) -> dict[str, Invasion]:
        """For each species that can be absent."""
        options = {name: self._groups_of(name) for name in self.system.model.species}
        found = {group: self._invasion(group) for group in {group for each in options.values() for group in each}}
        drain = Rate(-math.inf, 0.0, "a loss that goes on when none is left")
        return {
            name: _own(name, [found[group] for group in groups]) if groups else Invasion(frozenset({name}), [drain])
            for name, groups in options.items()
            if groups or self.groups.is_drained(name)
        }

    def floor(self) -> tuple[dict[str, float | None], list[str]]:
        """The lowest long-run mean of each species, from the model's own start; and what limits that."""
        system, species = self.system, self.system.model.species
        self._require_populations({name: float(values.min()) for name, values in system.initial_state().items()})
        try:
            self.own = fate = settle(system, self.threads, exact=True)
        except SolverError as error:
            return dict.fromkeys(species), [f"There is no floor, as the run from [initial] failed: {error}"]
        if fate.kind == "endless":
            return dict.fromkeys(species), [_ENDLESS]
        lows = dict(zip(system.rates, map(float, fate.low), strict=True))
        noise = 1e-7 * np.maximum(np.abs(fate.high), [self.groups.probes.sizes[name] for name in system.rates])
        lows = {name: 0.0 if -tiny < low <= 0 else low for (name, low), tiny in zip(lows.items(), noise, strict=True)}
        self._require_populations(lows)
        notes = [f"The run had not settled by t = {fate.time:g}, so the floor may still change."]
        return {name: lows[name] for name in species}, notes if fate.kind == "unsettled" else []

    def survives(self, name: str, invasion: Invasion) -> bool:
        """Whether a species lasts from the model's own start, or from one where its group is abundant."""
        group, rate = invasion.group, invasion.rate.value
        if self.own and self._holds(self.own, name, rate):
            return True
        if group not in self._established:
            self._established[group] = self._from_abundance(group)
        return any(self._holds(fate, name, rate) for fate in self._established[group])

    def _groups_of(self, name: str) -> list[Group]:
        return [group for group in self.groups.of(name) if not self.groups.conserved(group)]

    def _invasion(self, group: Group) -> Invasion:
        probes, names = self.groups.probes, self.groups.ordered(group)
        invader = Invader(self.system, names, self.threads)
        residents = invader.residents
        # Where a total is kept, other starts would have other totals, and so be other communities.
        if fixed := keeps_totals(residents):
            residents = cured(probes, names, residents)
        if invader.timing.changing:
            fates = [Fate("moving", residents.initial_state(), *np.empty((3, 0)))]
        else:
            fates = [settle(residents, self.threads)] if fixed else attractors(residents, probes.sizes, self.threads)
        return Invasion(group, [invader.rate(fate) for fate in fates], fates, invader)

    def _holds(self, fate: Fate, name: str, rate: float) -> bool:
        share = float(fate.low[list(self.system.rates).index(name)] / self.groups.probes.sizes[name])
        if fate.kind == "unsettled":
            # A pattern may shift for ever. It counts if it is still strong long after a rare group would have gone.
            return share > 0.01 and -math.inf < rate * fate.time < -30
        return fate.kind != "endless" and share > 1e-7

    def _from_abundance(self, group: Group) -> list[Fate]:
        system, sizes, fates = self.system, self.groups.probes.sizes, list[Fate]()
        system = without_single_events(system)
        if keeps_totals(system) or Timing.of(system).changing:
            return fates
        others = {name: np.array(size) for name, size in sizes.items()}
        for factor in (3, 1e3):
            with suppress(SolverError):
                start = others | {name: factor * others[name] for name in group}
                fates.append(settle(nudged(system, start), self.threads, fates))
        return [fate for fate in fates if (fate.low >= -1e-9 * np.array(list(sizes.values()))).all()]

    def _require_populations(self, lows: dict[str, float]) -> None:
        """A species with an inflow, such as a temperature, may be negative, so long as some other is a population."""
        species = self.system.model.species
        rated = [name for name in species if self.groups.of(name)]
        if negative := [name for name in rated or species if lows[name] < 0]:
            message = f"{listing(negative)} can be negative, and persistence is a question about populations"
            raise self.system.refusal(f"{message}. For stability, try 'mottle steady' or 'mottle floquet'.")


def _own(name: str, invasions: list[Invasion]) -> Invasion:
    """The lowest of the invasions that a species takes part in.

    Infected hosts are absent when all hosts are. But if hosts then return uninfected, that rate is not theirs.
    """
    if len(invasions) > 1:
        shapes = [invasion.rate.shape().get(name, np.array(1.0)) for invasion in invasions]
        invasions = [each for each, shape in zip(invasions, shapes, strict=True) if shape.max() > 1e-20] or invasions
    return min(invasions, key=lambda invasion: invasion.rate.value)
