"""Which species are infected, and which terms of their equations are new infections."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.invasion.siphons import Group, Groups
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.questions.r0.terms import marked
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelError, listing, suggest
from mottle.language.derivative import derivative
from mottle.language.tree import find
from mottle.model.model import Model

_MARK = "Wrap the new infections in new(...), as in dI/dt = new(beta*S*I) - gamma*I"


@dataclass(frozen=True)
class Infection:
    """`system` has its new infections marked. `infected` includes the hidden stages of delays."""

    system: System
    groups: Groups
    infected: list[str]
    terms: list[str]
    noisy: bool


def read_names(model: Model, infected: str | Iterable[str] | None) -> list[str]:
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
    whole = discretise(model)
    system = variants.without_noise(whole)
    groups = Groups(system)
    given = _closed(groups, names) if names else None
    if not find(system.rates.values(), "new"):
        given = given or _only_infection(groups)
        model = replace(model, equations=marked(groups.probes, given))
        system = variants.without_noise(discretise(model))
        groups = Groups(system)
    terms = _gains(groups)
    infected = given or _infected(groups, terms.keys())
    counted = [text for name in groups.ordered(infected) for text in terms.get(name, ())]
    if not counted:
        shown = listing(name for name in model.species if name in infected)
        reason = f"no gain of {shown} is marked, or involves an uninfected species, so nothing counts as new"
        raise system.refusal(f"{reason}. {_MARK}.")
    return Infection(system, groups, groups.ordered(infected), list(dict.fromkeys(counted)), whole.noisy)


def _closed(groups: Groups, names: Sequence[str]) -> Group:
    """The named species, and the stages of delays that lie between them."""
    system, named = groups.system, frozenset(names)
    options = groups.closures(named)
    if not options:
        raise _imported(system, names)
    best = min(options, key=lambda group: (len(group.intersection(system.model.species)), not groups.is_mutual(group)))
    if missing := [name for name in system.model.species if name in best - named]:
        message = f"with {listing(names)} absent, they would still arise from {listing(missing)}"
        raise system.refusal(f"{message}. Add {listing(missing)} to --infected.")
    return best


def _imported(system: System, names: Iterable[str]) -> ModelError:
    message = f"{listing(names)} would arise even with no one infected, so there is no disease-free state"
    return system.refusal(f"{message}. Set any inflow of infection to 0, with --set.")


def _only_infection(groups: Groups) -> Group:
    """With no hint at all: the one group whose members, even when few, recruit from species outside it."""
    system = groups.system
    mutual = {group for name in system.rates for group in groups.of(name) if groups.is_mutual(group)}
    options = [group for group in mutual if not groups.conserved(group) and _recruits(groups, group)]
    if len(options) != 1:
        reason = "nothing in the equations says which terms are new infections"
        raise system.refusal(f"{reason}. {_MARK}, or name the infected species: --infected E,I.")
    return options[0]


def _recruits(groups: Groups, group: Group) -> bool:
    """Whether the group's gains from the others are of first order in its numbers, and are just what those lose."""
    probes, model = groups.probes, groups.system.model
    equations = marked(probes, group)
    if equations == dict(model.equations):
        return False
    probes = Probes(variants.without_noise(discretise(replace(model, equations=equations))))
    terms, state = find(probes.system.rates.values(), "new"), probes.state()
    few, none = (state | {name: share * state[name] for name in group} for share in (1e-5, 1e-100))
    gains, at_large = probes.totals(terms, few), probes.totals(terms, state)
    changes = [probes.change(name) for name in model.species if name not in group]
    losses = probes.totals(changes, none) - probes.totals(changes, few)
    return bool(gains.sum() > 1e-7 * at_large.sum() and np.isclose(losses[losses > 0].sum(), gains.sum(), 0.5, 0))


def _gains(groups: Groups) -> dict[str, list[str]]:
    """The marked terms that add to each species. The same term, taken from the susceptible, is no gain."""
    system, probes, gains = groups.system, groups.probes, dict[str, list[str]]()
    for name, rate in system.rates.items():
        terms = find([rate], "new")
        for text in dict.fromkeys(term.data for term in terms):
            effect = derivative([rate], {term: abs(term) + 1 for term in terms if term.data == text})
            if np.nansum([probes.totals(effect, probes.state(n), n) for n in range(3)]) > 0:
                gains.setdefault(name, []).append(text)
    return gains


def _infected(groups: Groups, entries: Iterable[str]) -> Group:
    """The groups that new infections enter. Those who only count cases, and feed nothing, are in none."""
    system, entries = groups.system, set(entries)
    if not entries:
        raise system.refusal(f"no term in new(...) adds to a species. {_MARK}.")
    found: Group = frozenset()
    for entry in groups.ordered(entries):
        options = [group for group in groups.of(entry) if groups.is_mutual(group) and not groups.conserved(group)]
        # Infected hosts also stay away if there are no hosts at all, but that group holds fewer kinds of infection.
        ranks = [(-len(group & entries), sum(map(groups.only_loses, group)), len(group - entries)) for group in options]
        if ranks and ranks.count(min(ranks)) > 1:
            raise system.refusal("it is unclear which species are infected. Name them: --infected E,I.")
        found |= options[ranks.index(min(ranks))] if options else set()
    if not found and not any(groups.of(entry) for entry in entries):
        raise _imported(system, [name for name in system.model.species if name in entries] or ["infection"])
    if not found:
        hint = "Mark the term by which the infectious arise, even if it is delayed"
        raise system.refusal(f"those who gain by new(...) never infect others. {hint}.")
    return found
