"""Which processes are new infections, in equations that have no `new(...)`.

A new infection needs a susceptible. So it is a gain of the infected that stops when some uninfected species is absent,
or, where the susceptibles are written as N - I, a gain that the infected themselves use up. With neither, R0 is still
determined if every loop of gains takes one and the same step, since all such steps give the same number.
"""

import math
from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.invasion.terms import ProbedTerm, Terms, agree
from mottle.analysis.questions.r0.cohorts import Cohort, find_cohort
from mottle.analysis.questions.r0.equation import Equation, Process
from mottle.language.tree import NONLOCAL, TIME, find
from mottle.numerics.arrays import BoolArray


class Evidence(IntEnum):
    """How much a gain looks like an infection."""

    LOOP = 0  # it closes a loop, and no more
    NEEDS_HOST = 1
    CONSUMES_HOST = 2  # at a rate of its own, as immune cells kill
    CONVERTS_HOST = 3  # with some yield, as predators do
    TRANSFERS_HOST = 4  # one for one


class NewInfections:
    """The `new` processes among the `equations` of a group of species. `gains` are those of them that add."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.equations = {name: Equation(terms, name) for name in terms.group}
        self.processes = [process for equation in self.equations.values() for process in equation.processes]
        self.cohorts: list[Cohort] = [cohort for each in self.equations.values() if (cohort := find_cohort(each))]
        gains = [process for process in self.processes if self._needs_susceptibles(process.root)]
        gains = [process for process in gains if not self._is_own_growth(process.root, gains)]
        reductions = [process for process in self.processes if self._reduces(process.root, gains)]
        for gain, reduction in self._differences():
            gains.append(gain)
            reductions.append(reduction)
        self.is_loop = not gains
        if self.is_loop:
            gains, reductions = self._step_of_every_loop()
        removals = {removal: gain for cohort in self.cohorts for removal, gain in cohort.gain_of.items()}
        self.gains = [process for process in gains if process not in removals]
        self.new = [process for process in (*gains, *reductions) if process not in removals]
        self.new += [removal for removal, gain in removals.items() if gain in self.new]

    @property
    def evidence(self) -> Evidence:
        """The best that any gain has."""
        if self.is_loop:
            return Evidence.LOOP
        if any(self._depletion_of(gain.root) for gain in self.gains):
            return Evidence.TRANSFERS_HOST
        return self.evidence_from_hosts

    @cached_property
    def evidence_from_hosts(self) -> Evidence:
        return max((self._evidence_of(gain.root) for gain in self.gains if gain.root.hosts), default=Evidence.LOOP)

    @property
    def reads(self) -> set[str]:
        """The uninfected species on which the gains, or their depletion, depend."""
        roots = [gain.root for gain in self.gains]
        terms = [*roots, *filter(None, map(self._depletion_of, roots))]
        return {name for term in terms for name in term.species} - set(self.terms.group)

    @property
    def is_mortal(self) -> bool:
        """Whether the group loses members of its own accord."""
        losses = (each.root for each in self.processes if each.root.is_loss and each not in self.new)
        return self.terms.model.discrete or bool(self.cohorts) or any(not loss.hosts for loss in losses)

    @property
    def has_loop(self) -> bool:
        """Whether a few infected can lead to more."""
        return self._has_loop(self._links)

    @property
    def transitions(self) -> list[Process]:
        """The gains that are not new, apart from movement and a map's survival."""
        return [process for process in self._links if process not in self.new]

    @property
    def own_gains(self) -> set[ProbedTerm]:
        """The terms, not new, by which a species adds to itself: as a fraction of a loss, or beside a map's survival.

        Vertical transmission has this form.
        """
        found: set[ProbedTerm] = set()
        for equation in self.equations.values():
            own = (each for each in equation.processes if each.root.is_diagonal and each not in self.new)
            own = (each for each in own if not (each.root.hosts or each.root.moves or _is_nonlocal(each.root)))
            gains = [term for process in own for term in process.members if term.is_gain]
            found.update(gains if len(gains) > self.terms.model.discrete else ())
        return found

    @property
    def doubtful_losses(self) -> list[Process]:
        """The losses that are not new, although they have just the form of a new gain."""
        losses = (process for process in self.processes if process.root.is_loss and process not in self.new)
        return [loss for loss in losses if any(self._resembles(loss.root, gain.root) for gain in self.gains)]

    @property
    def generations(self) -> int:
        """The number of generations after which an infection is back in the same species: 2 with a vector."""
        reach = _closure(self._graph(self.transitions))
        step = self._graph(self.gains) @ reach
        returns, walks = [], step
        for length in range(1, len(step) + 1):
            returns += [length] if walks.diagonal().any() else []
            walks = step @ walks
        return math.gcd(*returns) or 1

    def _depletion_of(self, term: ProbedTerm) -> ProbedTerm | None:
        return self.equations[term.owner].depletion.get(term)

    def _losses_of_hosts(self, gain: ProbedTerm) -> list[ProbedTerm]:
        return [loss for host in gain.hosts for loss in self.terms.of(host) if loss.is_loss and loss.has_form_of(gain)]

    def _evidence_of(self, gain: ProbedTerm) -> Evidence:
        losses = self._losses_of_hosts(gain)
        converted = [loss for loss in losses if self.terms.feeds(loss, gain)]
        if any(self.terms.own_constants(gain) <= loss.constants for loss in converted):
            return Evidence.TRANSFERS_HOST
        return Evidence.CONVERTS_HOST if converted else Evidence.CONSUMES_HOST if losses else Evidence.NEEDS_HOST

    def _needs_susceptibles(self, term: ProbedTerm) -> bool:
        """Whether a term is a gain that needs hosts. The end of a stage is none, whatever sets it off."""
        if not term.is_gain or not (term.hosts or self._depletion_of(term)):
            return False
        return bool(self._depletion_of(term) or self._losses_of_hosts(term)) or not self._comes_from_a_loss(term)

    def _comes_from_a_loss(self, gain: ProbedTerm) -> bool:
        sources = gain.slopes.keys() - {gain.owner}
        return any(self.terms.feeds(loss, gain) for source in sources for loss in self.terms.of(source))

    def _is_own_growth(self, gain: ProbedTerm, gains: list[Process]) -> bool:
        """Whether a gain is the logistic growth of an agent that the infected shed, which needs no host."""
        here = [process.root for process in gains if process.root.owner == gain.owner]
        infects_others = any(gain.owner in process.root.slopes for process in gains if process.root not in here)
        if not infects_others or any(term.hosts or not term.is_diagonal for term in here):
            return False
        return any(link.root.owner == gain.owner and not link.root.is_diagonal for link in self._links)

    def _reduces(self, term: ProbedTerm, gains: list[Process]) -> bool:
        """Whether a term that is no gain stands for fewer new infections, and not for a loss of the infected."""
        equation = self.equations[term.owner]
        beside = [gain.root for gain in gains if gain.root.owner == term.owner]
        beside = [gain for gain in beside if gain.slopes.keys() & term.slopes.keys()]
        if term.is_gain or not beside or not (term.hosts or term in equation.depletion):
            return False
        if crowding := equation.crowding_beside(term):  # the R of N - I - R, or else the S of deaths by S + I
            return any(equation.depletion.get(gain) in crowding for gain in beside)
        if not (term.is_loss and term.is_diagonal):  # only those who are there can be lost
            return True
        if not term.hosts:  # as in (b0 - b1*x)*I*(1 - I); a constant b1 could as well be deaths
            return self._varies(term)
        susceptibles = term.hosts & {host for gain in beside for host in gain.hosts}
        spared = (gain for host in susceptibles for gain in self.terms.of(host))
        return any(self.terms.feeds(term, gain) for gain in spared)

    def _varies(self, term: ProbedTerm) -> bool:
        """Whether a term's coefficient changes with time or place."""
        inputs = set(find([term.expr], "scalar", "field", "index")) - set(self.terms.monomials.leaves([term.expr]))
        return any(each is TIME or not each.uniform for each in inputs)

    def _differences(self) -> list[tuple[Process, Process]]:
        """Each gain and loss that cancel when there are no hosts, as in I - I*exp(-a*S)."""
        found = []
        free = [process for process in self.processes if not process.root.hosts]
        for loss in (process for process in free if process.root.is_loss):
            if others := loss.root.species.difference(self.terms.group):
                [alone] = self.terms.without([loss.root], others)
                gains = (each for each in free if each.root.is_gain and each.root.owner == loss.root.owner)
                gains = (each for each in gains if not each.root.species & others and agree(each.root.values, -alone))
                found += [(gain, loss) for gain in gains if (gain.root.slope + loss.root.slope > 0).any()][:1]
        return found

    def _resembles(self, loss: ProbedTerm, gain: ProbedTerm) -> bool:
        is_like_a_contact = bool(loss.hosts or self._depletion_of(loss))
        return is_like_a_contact and loss.owner == gain.owner and loss.lags == gain.lags and loss.has_form_of(gain)

    @cached_property
    def _links(self) -> list[Process]:
        """The gains by which one infected can lead to another. Movement is none, and nor is survival in a map."""

        def is_link(gain: ProbedTerm) -> bool:
            is_plain = not (gain.hosts or self._depletion_of(gain))
            stays = gain.is_diagonal and is_plain and (self.terms.model.discrete or _is_nonlocal(gain))
            return not (gain.moves or stays)

        removals = {removal for cohort in self.cohorts for removal in cohort.gain_of}
        return [each for each in self.processes if each.root.is_gain and is_link(each.root) and each not in removals]

    def _graph(self, processes: Iterable[Process]) -> BoolArray:
        """Whether the species of a row gains from that of a column."""
        names = self.terms.group
        graph = np.zeros((len(names), len(names)), bool)
        for root in (process.root for process in processes):
            graph[names.index(root.owner), list(map(names.index, root.slopes))] = True
        return graph

    def _has_loop(self, links: Iterable[Process]) -> bool:
        graph = self._graph(links)
        return bool((graph @ _closure(graph)).diagonal().any())

    def _step_of_every_loop(self) -> tuple[list[Process], list[Process]]:
        """The gains of one species from one other that every loop takes, and the terms that reduce them."""
        steps: dict[tuple[str, frozenset[str]], list[Process]] = {}
        for link in self._links if self.has_loop else ():
            steps.setdefault((link.root.owner, frozenset(link.root.slopes)), []).append(link)
        shared = [step for step in steps.values() if not self._has_loop(set(self._links) - set(step))]
        if not shared:
            return [], []
        gains = min(shared, key=lambda step: self._unlike_an_infection(step[0].root))
        equation = self.equations[gains[0].root.owner]
        others = [each for each in equation.processes if not each.root.is_gain and not each.root.moves]
        others = [each for each in others if each.root.slopes.keys() == gains[0].root.slopes.keys()]
        reductions = [
            other
            for other in others
            if (other.root.hosts or not other.root.is_loss)
            and any(equation.share_a_constant(gain.root, other.root) for gain in gains)
        ]
        # A species that loses in proportion to another can go negative, and so is no population.
        is_population = all(other in reductions or equation.name in other.root.slopes for other in others)
        return (gains, reductions) if is_population else ([], [])

    def _unlike_an_infection(self, gain: ProbedTerm) -> tuple[bool, bool]:
        """A rank among steps that all give the same R0, so that the likeliest is shown."""
        return agree(gain.values, gain.slope), self._comes_from_a_loss(gain)


def _is_nonlocal(term: ProbedTerm) -> bool:
    return bool(find([term.expr], *NONLOCAL))


def _closure(graph: BoolArray) -> BoolArray:
    """Whether each node is reached from each, in any number of steps or none."""
    reach: BoolArray = graph | np.eye(len(graph), dtype=bool)
    for _ in range(len(graph).bit_length()):
        reach = reach @ reach
    return reach
