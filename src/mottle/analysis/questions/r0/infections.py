"""The infection in a model: its species, and its equations with every new infection marked.

The user may give either, both or neither: the species with --infected, and the terms with new(...).
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.invasion.siphons import Group
from mottle.analysis.dynamics.invasion.terms import ProbedTerm
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.questions.r0.cohorts import Cohort, require_only_survivors_leave
from mottle.analysis.questions.r0.infected import HOW_TO_MARK, Candidates
from mottle.analysis.questions.r0.marking import marked, members, shown
from mottle.analysis.questions.r0.new_infections import Evidence, NewInfections
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelError, MottleError, listing
from mottle.language.derivative import derivative
from mottle.language.tree import find
from mottle.model.model import Model

_SWITCHED_ON = 1e-3  # any small value serves for a parameter that is 0, as only the form of its terms is read


@dataclass(frozen=True)
class Infection:
    """The infection in a `system` without noise. `terms` is the text of its new infections.

    Where the equations had to be read, `reading` has their terms, and `unmarked` those that are still to be marked.
    """

    system: System
    infected: list[str]
    terms: list[str]
    notes: list[str]
    reading: NewInfections | None = None
    unmarked: Collection[ProbedTerm] = ()

    @property
    def cohorts(self) -> list[Cohort]:
        """The stages of fixed length that are summed over their ages."""
        return [cohort for cohort in self.reading.cohorts if cohort.length] if self.reading else []

    def marked_system(self, nodes: int) -> tuple[System, list[str]]:
        """The system with all new infections marked, and its infected, with the hidden stages of their delays."""
        system, model = self.system, self.system.model
        if self.reading and (self.unmarked or self.cohorts):
            cohorts = {cohort.equation.name: cohort for cohort in self.cohorts}
            changed = {term.owner for term in self.unmarked} | cohorts.keys()
            lines = {n: marked(self.reading.equations[n], self.unmarked, cohorts.get(n), nodes) for n in changed}
            system = variants.without_noise(discretise(replace(model, equations={**model.equations, **lines})))
            system = replace(system, model=model)
        if len(system.rates) == len(model.species):
            return system, self.infected
        candidates = Candidates(system)
        return system, candidates.siphons.ordered(candidates.named(self.infected))


def find_infection(model: Model, names: Sequence[str]) -> Infection:
    """The infection, from the species that were named and the terms that were marked, if any."""
    whole = discretise(model)
    system = variants.without_noise(whole)
    infection = _as_marked(system, names) if find(system.rates.values(), "new") else _as_read(system, names)
    for cohort in infection.cohorts:
        require_only_survivors_leave(cohort)
    return replace(infection, notes=[*infection.notes, *(["Noise is left out."] if whole.noisy else [])])


def _as_marked(system: System, names: Sequence[str]) -> Infection:
    """The infection whose terms the user has marked."""
    candidates = Candidates(system)
    gains = _marked_gains(candidates.probes)
    group = candidates.named(names) if names else candidates.marked(set(gains))
    infected = candidates.shown(group)
    terms = list(dict.fromkeys(text for name in candidates.siphons.ordered(group) for text in gains.get(name, ())))
    if not terms:
        raise system.refusal(f"no gain of {listing(infected)} is marked, so nothing counts as new. {HOW_TO_MARK}.")
    if not candidates.has_delays:
        return Infection(system, infected, terms, [])
    reading = candidates.reading(group)
    return Infection(system, infected, terms, [], reading, _unmarked_copies(reading))


def _marked_gains(probes: Probes) -> dict[str, list[str]]:
    """The text of the marked terms that add to each species. The same term, taken from the susceptible, is no gain."""
    gains: dict[str, list[str]] = {}
    for name, rate in probes.system.rates.items():
        for term in find([rate], "new"):
            effect = derivative([rate], {term: abs(term) + 1})
            if np.nansum([probes.totals(effect, probes.state(n), n) for n in range(3)]) > 0:
                gains.setdefault(name, []).append(term.data)
    return gains


def _unmarked_copies(reading: NewInfections) -> set[ProbedTerm]:
    """The terms by which a marked cohort later leaves its stage, and enters the next. They grow with it."""

    def is_marked(term: ProbedTerm) -> bool:
        return reading.terms.monomials.expansion.calls(term.monomial.text, "new")

    pairs = [pair for cohort in reading.cohorts for pair in cohort.gain_of.items()]
    copies = [removal for removal, gain in pairs if is_marked(gain.root)]
    for removal in copies:  # which grows, if the next stage has a fixed length too
        arrivals = [each for each in reading.processes if each.root.lags == removal.root.lags and each not in copies]
        arrivals = [each for each in arrivals if reading.terms.feeds(removal.root, each.root)]
        copies += [*arrivals, *(later for later, gain in pairs if gain in arrivals)]
    return {term for term in members(copies) if not is_marked(term)}


def _as_read(system: System, names: Sequence[str]) -> Infection:
    """The infection in equations without marks. If there is none, it may be that a parameter has switched it off."""
    candidates = Candidates(system)
    if infection := _read(candidates, names):
        return infection
    for other in _switched_on(system):
        try:
            if infection := _read(Candidates(variants.without_noise(discretise(other))), names):
                return replace(infection, system=system)
        except MottleError:
            continue
    if names and (infection := _beyond_first_order(candidates, candidates.named(names))):
        return infection
    raise _nothing_is_new(system, names)


def _switched_on(system: System) -> Iterator[Model]:
    """The model with each parameter that is 0 made positive in turn."""
    for name, entry in system.model.parameters.items():
        if isinstance(entry.value, float) and not entry.value:
            try:
                yield system.model.set({f"parameters.{name}": _SWITCHED_ON})
            except ModelError:
                continue


def _read(candidates: Candidates, names: Sequence[str]) -> Infection | None:
    group, notes = (candidates.named(names), []) if names else candidates.likeliest()
    if not group or not candidates.reading(group).gains:
        return None
    reading, infected = candidates.reading(group), candidates.shown(group)
    _require_decided(candidates, reading)
    new = members(reading.new)
    removals = members(removal for cohort in reading.cohorts for removal in cohort.gain_of)
    notes += _notes_on_reading(reading, is_named=bool(names))
    return Infection(candidates.system, infected, _texts(reading, new - removals), notes, reading, new)


def _beyond_first_order(candidates: Candidates, group: Group) -> Infection | None:
    """An infection that takes two or more infected to pass on, and so has an R0 of 0."""
    reading = candidates.reading(group)
    terms = [term for equation in reading.equations.values() for term in equation.all if term.species & group]
    gains = {term for term in terms if not term.slopes and term.values.any() and (term.values >= 0).all()}
    if not gains or reading.has_loop:
        return None
    return Infection(candidates.system, candidates.shown(group), _texts(reading, gains), [], reading, gains)


def _require_decided(candidates: Candidates, reading: NewInfections) -> None:
    """Ask, if the equations do not settle which terms are new."""
    for name, equation in reading.equations.items():
        formula = candidates.system.model.equations[name].formula if equation.all else None
        if formula and name in candidates.monomials.expansion.unfinished:
            raise formula.error(f"this has too many terms, when multiplied out, to find the infections. {HOW_TO_MARK}.")
        if formula and equation.undecided:
            terms = listing(dict.fromkeys(term.monomial.text for term in equation.undecided), "or")
            raise formula.error(f"the new infections could be {terms}. {HOW_TO_MARK}.")


def _texts(reading: NewInfections, terms: Collection[ProbedTerm]) -> list[str]:
    owners = {term.owner for term in terms}
    equations = (equation for name, equation in reading.equations.items() if name in owners)
    return list(dict.fromkeys(text for equation in equations for text in shown(equation, terms)))


def _notes_on_reading(reading: NewInfections, is_named: bool) -> list[str]:
    """The choices that were made for the user."""
    notes = []
    if reading.is_loop:
        notes.append("No term needs a susceptible, so R0 counts the whole loop of gains as one generation.")
    if (generations := reading.generations) > 1:
        each = "Each passage to another kind of host is a generation"
        notes.append(f"{each}. For the number from one kind back to itself, raise R0 to the power {generations}.")
    if transitions := _texts(reading, members(reading.transitions) | reading.own_gains):
        notes.append(f"These gains carry an infection on, and are not counted as new: {'; '.join(transitions)}.")
    if losses := _texts(reading, members(reading.doubtful_losses)):
        notes.append(f"These terms are taken as losses of the infected, not as fewer infections: {'; '.join(losses)}.")
    if notes:
        notes.append("To count otherwise, wrap the new infections in new(...).")
    is_like_logistic_growth = all(gain.root.is_diagonal and not gain.root.hosts for gain in reading.gains)
    if not is_named and (reading.evidence < Evidence.TRANSFERS_HOST or is_like_logistic_growth):
        notes.append("If this is no disease, R0 is the number of offspring that one has in its life, while rare.")
    return notes


def _nothing_is_new(system: System, names: Sequence[str]) -> ModelError:
    if names:
        reason = f"no gain of {listing(names)} needs a susceptible, so the equations do not say which are new"
        return system.refusal(f"{reason}. {HOW_TO_MARK}.")
    reason = "nothing in the equations is like an infection: species that can be absent, and that multiply when rare"
    remedy = "If this is a disease, name the infected, as in --infected E,I, or wrap its new infections in new(...)"
    return system.refusal(f"{reason}. {remedy}. If not, 'mottle persistence' says which species last.")
