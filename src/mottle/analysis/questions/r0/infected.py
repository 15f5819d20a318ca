"""Which species are infected: those that the user named, those that the marked terms lead into, or the likeliest.

They must be a siphon, or there would be no disease-free state.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from mottle.analysis.dynamics.invasion.siphons import Group, Siphons
from mottle.analysis.dynamics.invasion.terms import Monomials, Terms
from mottle.analysis.questions.r0.new_infections import Evidence, NewInfections
from mottle.discrete.system import System
from mottle.errors import ModelError, listing, suggest
from mottle.model.model import Model

HOW_TO_MARK = "Wrap the new infections in new(...), as in dI/dt = new(beta*S*I) - gamma*I"


def read_infected(model: Model, infected: str | Iterable[str] | None) -> list[str]:
    """The species that the user named as infected, checked."""
    if infected is None:
        return []
    if not isinstance(infected, Iterable):
        raise ModelError(f"infected is {infected!r}. Give the names of species, as in --infected E,I.")
    names = [str(name).strip() for name in (infected.split(",") if isinstance(infected, str) else infected)]
    for name in names or [""]:
        if name not in model.species:
            raise ModelError(f"'{name}' is not a species, so it cannot be infected. {suggest(name, model.species)}")
    return names


class Candidates:
    """The siphons of a system that could be an infection."""

    def __init__(self, system: System) -> None:
        self.system, self.siphons = system, Siphons(system)
        self.probes = self.siphons.probes
        self._readings: dict[Group, NewInfections] = {}

    @cached_property
    def monomials(self) -> Monomials:
        return Monomials(self.probes)

    @property
    def has_delays(self) -> bool:
        return bool(self.system.delays) or len(self.system.rates) > len(self.system.model.species)

    def reading(self, group: Group) -> NewInfections:
        """What the equations say of a group's new infections."""
        if group not in self._readings:
            self._readings[group] = NewInfections(Terms(self.monomials, group))
        return self._readings[group]

    def shown(self, group: Collection[str]) -> list[str]:
        """The members of a group that the model declares, in its order."""
        return [name for name in self.system.model.species if name in group]

    def named(self, names: Sequence[str]) -> Group:
        """The named species, and the hidden stages of delays that lie between them. An error if they are no siphon."""
        siphons, named = self.siphons, frozenset(names)
        options = siphons.containing(named)
        if not options:
            raise self._no_disease_free_state(names)
        best = min(options, key=lambda group: (len(self.shown(group)), not siphons.is_mutual(group)))
        if missing := self.shown(best - named):
            message = f"with {listing(names)} absent, they would still arise from {listing(missing)}"
            raise self.system.refusal(f"{message}. Add {listing(missing)} to --infected.")
        return best

    def marked(self, gainers: set[str]) -> Group:
        """The siphons that the marked terms lead into. Species that only count cases, and feed nothing, are in none."""
        system, siphons = self.system, self.siphons
        if not gainers:
            raise system.refusal(f"no term in new(...) adds to a species. {HOW_TO_MARK}.")

        def rank(group: Group) -> tuple[int, int, int]:
            """Lowest for the likeliest. The infected also stay away with all hosts, but that has fewer gainers."""
            return -len(group & gainers), sum(map(siphons.only_loses, group)), len(group - gainers)

        found: Group = frozenset()
        for name in siphons.ordered(gainers):
            options = sorted(filter(self._can_become_rare, siphons.of(name)), key=rank)
            if len(options) > 1 and rank(options[0]) == rank(options[1]):
                raise system.refusal("it is unclear which species are infected. Name them: --infected E,I.")
            if options:
                found |= options[0]
        if found:
            return found
        if not any(siphons.of(name) for name in gainers):
            raise self._no_disease_free_state(self.shown(gainers) or ["infection"])
        hint = "Mark the term by which the infectious arise, even if it is delayed"
        raise system.refusal(f"those who gain by new(...) never infect others. {hint}.")

    def likeliest(self) -> tuple[Group, list[str]]:
        """The infected when there is no hint at all, and notes on the choice. They are none if nothing can spread."""
        options = [group for group in filter(self._can_become_rare, self.siphons.minimal) if self.reading(group).gains]
        options = [group for group in options if self.reading(group).is_mortal] or options
        spreaders = [group for group in options if not any(self._is_host(group, other) for other in options)]
        if not spreaders:
            return frozenset(), []
        best = max(self.reading(group).evidence for group in spreaders)
        strains = [group for group in spreaders if self.reading(group).evidence == best]
        if any(self._gains_from(one, other) for one in strains for other in strains if one != other):
            choices = listing((f"--infected {','.join(self.shown(group))}" for group in strains), "or")
            message = "more than one group of species could be the infection, and one gains from another"
            raise self.system.refusal(f"{message}. Name the infected: {choices}, or several strains together.")
        strains += self._descendants(frozenset().union(*strains))
        passed_over = [group for group in spreaders if group not in strains]
        return frozenset().union(*strains), self._notes_on_choice(strains, passed_over)

    def _can_become_rare(self, group: Group) -> bool:
        """Whether the members of a siphon all feed one another, and keep no total.

        A stage with a distributed delay seems to keep one, as those who leave it are as many as came.
        """
        if not self.siphons.is_mutual(group):
            return False
        return not self.siphons.is_conserved(group) or (self.has_delays and bool(self.reading(group).cohorts))

    def _is_host(self, group: Group, other: Group) -> bool:
        """Whether a group that consumes nothing, and only multiplies, is what another group lives on."""
        own, others = self.reading(group), self.reading(other)
        if own.evidence_from_hosts >= Evidence.CONSUMES_HOST or others.reads.isdisjoint(group):
            return False
        return others.evidence_from_hosts >= Evidence.CONSUMES_HOST or own.reads.isdisjoint(other)

    def _gains_from(self, group: Group, other: Group) -> bool:
        """Whether a group overlaps another, or needs it for some gain, as in predation or superinfection."""
        return bool(group & other) or any(gain.root.hosts & other for gain in self.reading(group).gains)

    def _descendants(self, infected: Group) -> list[Group]:
        """The strains that arise from the infected, as by resistance, and then spread by themselves."""
        siphons, reading = self.siphons, self.reading(infected)
        hosts = {host for gain in reading.gains for host in gain.root.hosts}

        def fed_only_by(absent: Group) -> list[Group]:
            return [each for each in siphons.minimal_without(absent) if not (siphons.is_mutual(each) or each & hosts)]

        def multiplies(group: Group) -> bool:
            terms = (term for name in group for term in reading.terms.of(name))
            return any(term.species & group and (term.values > 0).any() for term in terms)

        strains, upstream = list[Group](), infected
        while following := fed_only_by(upstream):
            upstream = upstream.union(*following)
            for group in filter(multiplies, following):
                so_far = infected.union(*strains)
                with_its_sources = next(each for each in siphons.containing(so_far | group) if each <= upstream)
                if self._spreads(group, with_its_sources):
                    strains.append(with_its_sources - so_far)
        return strains

    def _spreads(self, strain: Group, infected: Group) -> bool:
        """Whether a strain has new infections that it causes itself."""
        reading = self.reading(infected)
        roots = (gain.root for gain in reading.gains)
        return not reading.is_loop and any(root.owner in strain and strain & root.slopes.keys() for root in roots)

    def _notes_on_choice(self, strains: list[Group], passed_over: list[Group]) -> list[str]:
        def spelt(groups: list[Group]) -> str:
            return listing("+".join(self.shown(group)) for group in groups)

        notes = []
        if len(strains) > 1:
            notes.append(f"{spelt(strains)} are taken as strains, and R0 is their largest. --infected picks one.")
        if passed_over:
            notes.append(f"{spelt(passed_over)} can spread too, but less like an infection. --infected picks it.")
        return notes

    def _no_disease_free_state(self, names: Iterable[str]) -> ModelError:
        message = f"{listing(names)} would arise even with no one infected, so there is no disease-free state"
        return self.system.refusal(f"{message}. Set any inflow of infection to 0, with --set.")
