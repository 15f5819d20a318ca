"""Which species are infected, and which terms of their equations are new infections.

The user may say either, both or neither: the species with --infected, and the terms with new(...). The infected must
be a siphon, or there would be no disease-free state. Terms that are not marked are found by `terms.py`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.invasion.siphons import Group, Siphons
from mottle.analysis.dynamics.probes import TRACE, Probes
from mottle.analysis.questions.r0.terms import with_new_infections_marked
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelError, listing, suggest
from mottle.language.derivative import derivative
from mottle.language.tree import find
from mottle.model.model import Model

_HOW_TO_MARK = "Wrap the new infections in new(...), as in dI/dt = new(beta*S*I) - gamma*I"
# With this share of a group, gains of first order in its numbers stay above the second share, and higher orders do not.
_FEW = 1e-5
_FIRST_ORDER = 1e-7
_MATCHING_LOSSES = 0.5  # what the others lose must be within this share of what an infection gains


@dataclass(frozen=True)
class Infection:
    """The infection in a model. `system` has no noise, and has its new infections marked; `terms` is their text.

    `infected` includes the hidden stages of delays. `noisy` says that noise was left out.
    """

    system: System
    probes: Probes
    infected: list[str]
    terms: list[str]
    noisy: bool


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


def find_infection(model: Model, names: Sequence[str]) -> Infection:
    """The infection, from the species that were named and the terms that were marked, if any."""
    whole = discretise(model)
    siphons = Siphons(variants.without_noise(whole))
    infected = _siphon_of_named(siphons, names) if names else None
    if not find(siphons.system.rates.values(), "new"):
        infected = infected or _only_infection(siphons)
        siphons = Siphons(_marked_system(siphons.probes, infected))
    gains = _marked_gains(siphons.probes)
    infected = infected or _siphon_of_marked(siphons, set(gains))
    terms = [text for name in siphons.ordered(infected) for text in gains.get(name, ())]
    if not terms:
        shown = listing(name for name in model.species if name in infected)
        reason = f"no gain of {shown} is marked, or involves an uninfected species, so nothing counts as new"
        raise siphons.system.refusal(f"{reason}. {_HOW_TO_MARK}.")
    return Infection(siphons.system, siphons.probes, siphons.ordered(infected), list(dict.fromkeys(terms)), whole.noisy)


def _marked_system(probes: Probes, infected: Group) -> System:
    """The probes' system, made again with the new infections of these species marked."""
    equations = with_new_infections_marked(probes, infected)
    return variants.without_noise(discretise(replace(probes.system.model, equations=equations)))


def _siphon_of_named(siphons: Siphons, names: Sequence[str]) -> Group:
    """The named species, and the hidden stages of delays that lie between them. An error if they are no siphon."""
    system, named = siphons.system, frozenset(names)
    options = siphons.containing(named)
    if not options:
        raise _no_disease_free_state(system, names)
    species = system.model.species
    best = min(options, key=lambda group: (len(group.intersection(species)), not siphons.is_mutual(group)))
    if missing := [name for name in species if name in best - named]:
        message = f"with {listing(names)} absent, they would still arise from {listing(missing)}"
        raise system.refusal(f"{message}. Add {listing(missing)} to --infected.")
    return best


def _siphon_of_marked(siphons: Siphons, gainers: set[str]) -> Group:
    """The siphons that the marked terms lead into. Species that only count cases, and feed nothing, are in none."""
    system = siphons.system
    if not gainers:
        raise system.refusal(f"no term in new(...) adds to a species. {_HOW_TO_MARK}.")

    def rank(group: Group) -> tuple[int, int, int]:
        """Lowest for the likeliest. The infected also stay away with all hosts, but that siphon has fewer gainers."""
        return -len(group & gainers), sum(map(siphons.only_loses, group)), len(group - gainers)

    found: Group = frozenset()
    for name in siphons.ordered(gainers):
        options = sorted((group for group in siphons.of(name) if _can_be_an_infection(siphons, group)), key=rank)
        if len(options) > 1 and rank(options[0]) == rank(options[1]):
            raise system.refusal("it is unclear which species are infected. Name them: --infected E,I.")
        if options:
            found |= options[0]
    if found:
        return found
    if not any(siphons.of(name) for name in gainers):
        raise _no_disease_free_state(
            system, [name for name in system.model.species if name in gainers] or ["infection"]
        )
    hint = "Mark the term by which the infectious arise, even if it is delayed"
    raise system.refusal(f"those who gain by new(...) never infect others. {hint}.")


def _only_infection(siphons: Siphons) -> Group:
    """The infected when there is no hint at all: the one siphon that recruits from species outside it."""
    system = siphons.system
    groups = {group for name in system.rates for group in siphons.of(name)}
    options = [group for group in groups if _can_be_an_infection(siphons, group) and _recruits(siphons.probes, group)]
    if len(options) != 1:
        reason = "nothing in the equations says which terms are new infections"
        raise system.refusal(f"{reason}. {_HOW_TO_MARK}, or name the infected species: --infected E,I.")
    return options[0]


def _can_be_an_infection(siphons: Siphons, group: Group) -> bool:
    """Whether the members of a siphon all feed one another, and can all become rare."""
    return siphons.is_mutual(group) and not siphons.is_conserved(group)


def _recruits(unmarked: Probes, group: Group) -> bool:
    """Whether the group's gains from the others are of first order in its numbers, and are just what those lose."""
    probes = Probes(_marked_system(unmarked, group))
    terms, state = find(probes.system.rates.values(), "new"), probes.state()
    if not terms:
        return False
    with_few = state | {name: _FEW * state[name] for name in group}
    with_none = state | {name: TRACE * state[name] for name in group}
    gains = probes.totals(terms, with_few).sum()
    changes = [probes.change(name) for name in probes.system.model.species if name not in group]
    losses = probes.totals(changes, with_none) - probes.totals(changes, with_few)
    is_first_order = gains > _FIRST_ORDER * probes.totals(terms, state).sum()
    return bool(is_first_order and np.isclose(losses[losses > 0].sum(), gains, _MATCHING_LOSSES, 0))


def _marked_gains(probes: Probes) -> dict[str, list[str]]:
    """The text of the marked terms that add to each species. The same term, taken from the susceptible, is no gain."""
    gains: dict[str, list[str]] = {}
    for name, rate in probes.system.rates.items():
        terms = find([rate], "new")
        for text in dict.fromkeys(term.data for term in terms):
            effect = derivative([rate], {term: abs(term) + 1 for term in terms if term.data == text})
            if np.nansum([probes.totals(effect, probes.state(n), n) for n in range(3)]) > 0:
                gains.setdefault(name, []).append(text)
    return gains


def _no_disease_free_state(system: System, names: Iterable[str]) -> ModelError:
    message = f"{listing(names)} would arise even with no one infected, so there is no disease-free state"
    return system.refusal(f"{message}. Set any inflow of infection to 0, with --set.")
