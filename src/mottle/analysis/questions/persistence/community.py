"""The species of a model as a community: who can invade it, and who stays."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.attractors import Attractor, find_attractors, nudged, run_to_attractor
from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.frequencies import with_frequencies_held
from mottle.analysis.dynamics.invasion.rates import Invader, InvasionRate
from mottle.analysis.dynamics.invasion.siphons import Group, Siphons
from mottle.analysis.dynamics.invasion.susceptible import keeps_a_total, started_susceptible
from mottle.analysis.dynamics.scales import Scales, abundances
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete import variants
from mottle.discrete.system import System
from mottle.errors import SolverError, listing
from mottle.language.tree import Expr, find, smallest
from mottle.numerics.arrays import BoolArray

_NO_FLOOR = (
    "There is no floor, as the run from [initial] grows without bound. Its swings may still take a species to 0."
)
_DRAINED = InvasionRate(-math.inf, 0.0, "a loss that goes on when none is left")

_NOTHING = 1e-7  # of a species' size: a mean this near 0 is the error of the run
_STILL_MOVING = 1e-3  # of itself, in the model's longest time: a species that changes more is not at rest
_ABUNDANCES = (3, 1e3)  # the multiples of its abundance at which a group is started, to see if it can stay
# In a run that has not settled, a species stays if it keeps this share of its size for so many factors of e of the
# decay that it would have when rare.
_STILL_STRONG = 0.01
_LONG_AFTER = 30
_IN_THE_MODE = 1e-20  # of an eigenfunction's largest value, each beside its species' size; less is no part in it


@dataclass(frozen=True)
class Invasion:
    """The invasion `rates` of a group, one for each of the `attractors` of the others."""

    group: Group
    rates: Sequence[InvasionRate]
    attractors: Sequence[Attractor] = ()
    invader: Invader | None = None

    @property
    def rate(self) -> InvasionRate:
        """The lowest, since the group persists only if it can invade them all."""
        return min(self.rates, key=lambda rate: rate.value)


@dataclass(frozen=True)
class _Undefined:
    """The equations of these `species` have no value while a group is absent."""

    species: list[str]


class Community:
    """A system, with the runs and invasions that have been made of it. Each is made when it is first needed."""

    def __init__(self, system: System, threads: int | None) -> None:
        system = with_frequencies_held(system)
        self.system = variants.only(system, system.rates)
        self.threads = threads
        self.siphons = Siphons(system)
        self._sizes = self.siphons.probes.sizes
        self._taken_out: dict[Group, Invasion | _Undefined] = {}
        self._invasions: dict[str, Invasion | None] = {}
        self._from_abundance: dict[Group, list[Attractor]] = {}

    @property
    def invasions(self) -> dict[str, Invasion]:
        """The invasion of each species that has one."""
        return {name: invasion for name in self.system.model.species if (invasion := self.invasion(name))}

    @property
    def tried(self) -> list[str]:
        """The species whose invasions have been sought so far."""
        return list(self._invasions)

    def invasion(self, name: str) -> Invasion | None:
        """That of a species that can be absent, or that is drained away."""
        if name not in self._invasions:
            outcomes = self._outcomes(name)
            if possible := [outcome for outcome in outcomes if isinstance(outcome, Invasion)]:
                self._invasions[name] = _lowest_with(name, possible, self._sizes)
            else:
                is_drained = not outcomes and self.siphons.is_drained(name)
                self._invasions[name] = Invasion(frozenset({name}), [_DRAINED]) if is_drained else None
        return self._invasions[name]

    def dependants(self, name: str) -> list[str]:
        """For a species that cannot be taken out, those whose equations need it. For any other, none."""
        outcomes = [] if self.invasion(name) else self._outcomes(name)
        return next((outcome.species for outcome in outcomes if isinstance(outcome, _Undefined)), [])

    def require_populations(self) -> None:
        """Refuse species that are negative at the start, or on the floor if the equations could take them there."""
        self._refuse_negative({name: float(values.min()) for name, values in self.system.initial_state().items()})
        if not self._stays_positive():
            _ = self.floor

    @cached_property
    def floor(self) -> tuple[dict[str, float | None], list[str]]:
        """The lowest long-run mean of each species, from the model's own start; and notes on what limits that."""
        system, species, attractor = self.system, self.system.model.species, self._own_run
        if isinstance(attractor, SolverError):
            return dict.fromkeys(species), [f"There is no floor, as the run from [initial] failed: {attractor}"]
        if attractor.kind == "unbounded":
            return dict.fromkeys(species), [_NO_FLOOR]
        noise = _NOTHING * np.maximum(np.abs(attractor.high), [self._sizes[name] for name in system.rates])
        is_zero = (-noise < attractor.low) & (attractor.low <= 0)
        is_a_trace = (np.abs(attractor.low) < noise) & ~is_zero
        if attractor.kind == "steady" and is_a_trace.any():
            is_zero |= is_a_trace & self._is_a_remnant(attractor)
        lows = dict(zip(system.rates, np.where(is_zero, 0.0, attractor.low).tolist(), strict=True))
        self._refuse_negative(lows)
        notes = []
        if attractor.kind == "unsettled":
            notes.append(f"The run had not settled by t = {attractor.time:g}, so the floor may still change.")
        return {name: lows[name] for name in species}, notes

    def has_lost(self, name: str) -> bool:
        """Whether a species that was there at the model's own start has all but gone, at some time late in the run."""
        if isinstance(self._own_run, SolverError) or not self.system.initial(name).any():
            return False
        return self._lowest_share(self._own_run, name) <= _NOTHING

    def survives(self, name: str, invasion: Invasion) -> bool:
        """Whether a species lasts from the model's own start, or from one where its group is abundant."""
        group, rate = invasion.group, invasion.rate.value
        if isinstance(self._own_run, Attractor) and self._stays(self._own_run, name, rate):
            return True
        if group not in self._from_abundance:
            self._from_abundance[group] = self._attractors_from_abundance(group)
        return any(self._stays(attractor, name, rate) for attractor in self._from_abundance[group])

    @cached_property
    def _abundances(self) -> dict[str, float]:
        return abundances(self.system)

    @cached_property
    def _own_run(self) -> Attractor | SolverError:
        """Where the run from the model's own start ends, or why it failed."""
        try:
            return run_to_attractor(self.system, self.threads, exact=True)
        except SolverError as error:
            return error

    def _stays_positive(self) -> bool:
        """Whether no species loses anything while it is absent, and no event or step of a map makes one negative."""
        system, probes = self.system, self.siphons.probes
        new_values = [value for event in system.events for value in event.changes.values()]
        if system.discrete:
            new_values += system.rates.values()
        elif not all(probes.vanish([smallest(rate, 0)], [name]) for name, rate in system.rates.items()):
            return False
        return not new_values or probes.vanish([smallest(value, 0) for value in new_values], [])

    def _outcomes(self, name: str) -> list[Invasion | _Undefined]:
        """What comes of taking out each of the groups that a species can be absent with."""
        groups = [group for group in self.siphons.of(name) if not self.siphons.is_conserved(group)]
        for group in groups:
            if group not in self._taken_out:
                self._taken_out[group] = self._take_out(group)
        return [self._taken_out[group] for group in groups]

    def _take_out(self, group: Group) -> Invasion | _Undefined:
        """The group's rate on each attractor of the others, unless they cannot do without it."""
        if species := self._diverging_without(group, lambda rate: [rate]):
            return _Undefined(species)
        try:
            invader = Invader(self.system, self.siphons.ordered(group), self.threads)
            attractors = self._attractors_without(invader)
        except SolverError:
            # P*exp(-P/N) has the limit 0, but the next step then meets 0/0.
            if species := self._diverging_without(group, lambda rate: find([rate], "div", "log")):
                return _Undefined(species)
            raise
        return Invasion(group, [invader.rate(attractor) for attractor in attractors], attractors, invader)

    def _diverging_without(self, group: Group, parts: Callable[[Expr], list[Expr]]) -> list[str]:
        """The species that act on a group, and of whose rate some part diverges without it."""
        probes, rates = self.siphons.probes, self.system.rates
        diverging = [name for name in rates if name not in group and probes.diverge(parts(rates[name]), group)]
        return [name for name in diverging if name in variants.rare(self.system, group).rates]

    def _attractors_without(self, invader: Invader) -> list[Attractor]:
        residents = invader.residents
        has_a_total = keeps_a_total(residents)
        if has_a_total:
            residents = started_susceptible(self.siphons.probes, invader.group, residents)
        if invader.timing.changing:  # there is no long run, so the rate is taken along the run from the start
            return [Attractor("moving", residents.initial_state(), *np.empty((3, 0)))]
        if has_a_total:  # other starts would have other totals, and so be other communities
            return [run_to_attractor(residents, self.threads)]
        return find_attractors(residents, {name: self._abundances[name] for name in residents.rates}, self.threads)

    def _stays(self, attractor: Attractor, name: str, rate_when_rare: float) -> bool:
        """Whether a species is still there at the end of a run."""
        share = self._lowest_share(attractor, name)
        if attractor.kind == "unsettled":  # a pattern may shift for ever
            return share > _STILL_STRONG and -math.inf < rate_when_rare * attractor.time < -_LONG_AFTER
        return attractor.kind != "unbounded" and share > _NOTHING

    def _is_a_remnant(self, rest: Attractor) -> BoolArray:
        """Which species are not truly at rest. Newton's method leaves a trace of them where 0 would give 0/0."""
        equations = Equations(self.system)
        vector = equations.layout.vector(rest.state)
        amounts, changes = (equations.layout.rows(each).sum(1) for each in (vector, equations.change(vector)))
        return np.asarray(np.abs(changes) * Scales.of(self.system).longest > _STILL_MOVING * np.abs(amounts))

    def _lowest_share(self, attractor: Attractor, name: str) -> float:
        """A species' lowest mean on an attractor, as a share of its size."""
        return float(attractor.low[list(self.system.rates).index(name)] / self._sizes[name])

    def _attractors_from_abundance(self, group: Group) -> list[Attractor]:
        """Where the system ends from starts with many of a group; nowhere, if another start would be another system."""
        system = variants.without_single_events(self.system)
        if keeps_a_total(system) or Timing.of(system).changing:
            return []
        found: list[Attractor] = []
        for factor in _ABUNDANCES:
            many = {name: factor * self._abundances[name] for name in group}
            start = {name: np.array(level) for name, level in (self._sizes | many).items()}
            with suppress(SolverError):
                found.append(run_to_attractor(nudged(system, start), self.threads, known=found))
        rounding = 1e-9 * np.array(list(self._sizes.values()))
        return [attractor for attractor in found if (attractor.low >= -rounding).all()]

    def _refuse_negative(self, lows: dict[str, float]) -> None:
        """Refuse species that go negative. One with an inflow, such as a temperature, may, if some other has none."""
        species = self.system.model.species
        populations = [name for name in species if self.siphons.of(name)] or species
        if negative := [name for name in populations if lows[name] < 0]:
            message = f"{listing(negative)} can be negative, and persistence is a question about populations"
            raise self.system.refusal(f"{message}. For stability, try 'mottle steady' or 'mottle floquet'.")


def _lowest_with(name: str, invasions: list[Invasion], sizes: Mapping[str, float]) -> Invasion:
    """The lowest of the invasions that a species takes part in.

    Infected hosts are absent when all hosts are. But if hosts then return uninfected, that rate is not theirs.
    """

    def takes_part(invasion: Invasion) -> bool:
        shares = {member: values.max() / sizes[member] for member, values in invasion.rate.shape().items()}
        return name not in shares or bool(shares[name] > _IN_THE_MODE * max(shares.values()))

    if len(invasions) > 1:
        invasions = [invasion for invasion in invasions if takes_part(invasion)] or invasions
    return min(invasions, key=lambda invasion: invasion.rate.value)
