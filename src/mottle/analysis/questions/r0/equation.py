"""The terms of first order in one infected species' equation, sorted into the processes that they stand for.

Multiplying out scatters a process over several monomials: (1 - p)*beta*S*I gives two, of opposite signs. Where the
susceptibles are written as N - I, it also leaves the incidence as beta*I, which only -beta*I^2/N tells from a birth.
If N is itself a sum, as in (1 - destroyed - I) or with a seasonal number of hosts, that term stands for all its parts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.invasion.expansion import Constant, Product
from mottle.analysis.dynamics.invasion.terms import ProbedTerm, Terms, agree
from mottle.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Process:
    """A `root` term and its fractions, as beta*S*I and -p*beta*S*I. `members` has them all."""

    root: ProbedTerm
    members: list[ProbedTerm]

    @property
    def values(self) -> Array:
        return sum((term.values for term in self.members[1:]), self.root.values)


class Equation:
    """The `processes` in the equation of the infected species `name`.

    `depletion` maps a term g to the term -g*x/N by which the species x uses up its own hosts, where there is one.
    `undecided` holds terms of which it cannot be told which has that depletion.
    """

    def __init__(self, terms: Terms, name: str) -> None:
        self.terms, self.name = terms, name
        self.all = terms.of(name)
        self.first_order = [term for term in self.all if term.slopes]
        self.undecided: list[ProbedTerm] = []
        self.depletion = self._find_depletion()
        self.processes = self._find_processes()

    def crowding_beside(self, term: ProbedTerm) -> list[ProbedTerm]:
        """The terms in which the species itself takes the place of a host, as -k*I^2 beside -k*S*I."""
        if not (term.hosts and term.is_diagonal):
            return []
        others = (other for other in self.all if other.constants <= term.constants and term.hosts - other.hosts)
        return [other for other in others if self._is_own_multiple(other, term, sign=1)]

    def share_a_constant(self, one: ProbedTerm, other: ProbedTerm) -> bool:
        """Whether two terms have a rate in common."""
        return bool(self._rate_constants(one) & other.constants)

    def _rate_constants(self, term: ProbedTerm) -> frozenset[Constant]:
        """A term's constants, less the numbers that always go with one of its species, which may be its unit."""
        constants = self.terms.own_constants(term)
        for species in term.species.intersection(self.terms.group):
            readers = (each for name in self.terms.group for each in self.terms.of(name) if species in each.species)
            always = frozenset.intersection(*(each.constants for each in readers))
            constants -= {constant for constant in always if isinstance(constant, float)}
        return constants

    def _is_own_multiple(self, term: ProbedTerm, base: ProbedTerm, sign: int) -> bool:
        """Whether a term is another times this species, and times a factor of this sign that the rare do not change."""
        if self.name not in term.species or not base.species.intersection(self.terms.group) <= term.species:
            return False
        has_the_sign = (sign * np.sign(term.values) * np.sign(base.values) >= 0).all()
        return bool(has_the_sign) and agree(term.rare_response, base.rare_response * self.terms.multiples[self.name])

    def _find_depletion(self) -> dict[ProbedTerm, ProbedTerm]:
        """Match each term to at most one depletion, those with the most constants in common first."""
        pairs = [
            (term, other)
            for term in self.first_order
            for other in self.all
            if term.moves == other.moves and other.hosts <= term.hosts and self._is_own_multiple(other, term, sign=-1)
        ]
        matched: dict[ProbedTerm, ProbedTerm] = {}
        for term, other in sorted(pairs, key=self._unlikeness):
            if term not in matched and other not in matched.values():
                matched[term] = other
        certain = {term: other for term, other in matched.items() if self.share_a_constant(term, other)}
        guessed = {term: matched[term] for term in matched if term not in certain}
        guessed = {term: other for term, other in guessed.items() if self._may_guess(term, other, bool(certain))}
        for term, depletion in guessed.items():
            rivals = [each for each, other in pairs if other is depletion and each not in matched and not each.hosts]
            rivals = [each for each in rivals if each.is_gain and not each.constants >= term.constants > frozenset()]
            self.undecided += [term, *rivals] if term.is_gain and rivals else []
        return certain | guessed

    def _unlikeness(self, pair: tuple[ProbedTerm, ProbedTerm]) -> tuple[int, int, bool, int]:
        term, other = pair
        shared, unshared = term.constants & other.constants, term.constants ^ other.constants
        return -len(shared), len(unshared), term.lags != other.lags, abs(self.all.index(term) - self.all.index(other))

    def _may_guess(self, term: ProbedTerm, depletion: ProbedTerm, others_are_certain: bool) -> bool:
        """Whether a term may be matched to a depletion with which it shares no constant, as 0.3*I to -3e-7*I^2.

        Deaths from crowding have the same form, so there must be no sign of them, and no other account of the term.
        """
        if others_are_certain and self._rate_constants(depletion):
            return False
        has_contacts = any(each.is_gain and each.hosts for each in self.first_order)
        if has_contacts and (self._rate_constants(term) or self._rate_constants(depletion)):
            return False
        if self.name in term.slopes:
            return True
        losses = [each for each in self.first_order if each.is_loss]
        has_own_gain = any(each.is_gain and self.name in each.slopes for each in self.first_order)
        is_crowded = any(self._is_own_multiple(other, loss, sign=1) for loss in losses for other in self.all)
        return not self._is_progression(term) and (has_own_gain or not is_crowded)

    def _is_progression(self, gain: ProbedTerm) -> bool:
        """Whether the species from which a gain comes loses at that same rate."""
        losses = (loss for source in gain.slopes for loss in self.terms.of(source))
        return any(self.terms.feeds(loss, gain) and self._rate_constants(loss) for loss in losses)

    def _find_processes(self) -> list[Process]:
        """Give each term to the process of which it is a fraction, the simplest terms first."""
        processes: list[Process] = []
        gain_of = {part: gain for gain in self.depletion if gain.is_gain for part in self._other_parts_of_hosts(gain)}
        for term in sorted((term for term in self.first_order if term not in gain_of), key=_complexity):
            members = [term, *(part for part, gain in gain_of.items() if gain is term)]
            wholes = list(self._wholes_of(term, processes))
            if wholes:
                wholes[-1].members.extend(members)
            else:
                processes.append(Process(term, members))
        return sorted(processes, key=lambda process: self.all.index(process.root))

    def _other_parts_of_hosts(self, gain: ProbedTerm) -> list[ProbedTerm]:
        """The terms that share a gain's depletion, as -beta*V*I does with beta*N*I in beta*(N - V - I)*I.

        They have its form and its rate of contact. The last of a species' own losses is never taken for one.
        """
        depletion = self.depletion[gain]
        contact = self._rate_constants(gain) & depletion.constants
        bracket = self._least_bracket(gain, depletion)
        parts = [term for term in self.first_order if term.monomial in bracket and term not in self.depletion]
        parts = [term for term in parts if contact and contact <= term.constants and term.has_form_of(gain)]
        parts = [term for term in parts if (term.lags, term.moves) == (gain.lags, gain.moves)]
        losses = [term for term in self.first_order if term.is_loss and term.is_diagonal and not term.moves]
        if self.terms.model.discrete or any(loss not in parts for loss in losses):
            return parts
        return [term for term in parts if term not in losses]

    def _least_bracket(self, one: ProbedTerm, other: ProbedTerm) -> list[Product]:
        """The monomials of the smallest piece of the equation, as it was typed, that holds two terms."""
        pieces = self.terms.monomials.expansion.summands[self.name]
        while inner := [piece for piece in pieces if {one.monomial, other.monomial} <= set(piece.monomials)]:
            pieces = list(inner[0].parts)
        return [monomial for piece in pieces for monomial in piece.monomials]

    def _wholes_of(self, term: ProbedTerm, processes: list[Process]) -> Iterator[Process]:
        """The processes whose root has the form and constants of a term, and is no smaller."""
        for process in processes:
            root = process.root
            is_fraction = root.constants <= term.constants and root.has_form_of(term)
            if is_fraction and self._kind(root) == self._kind(term) and _is_within(term, root):
                yield process

    def _kind(self, term: ProbedTerm) -> tuple[object, ...]:
        return term.lags, term.moves, term in self.depletion, bool(self.crowding_beside(term))


def _complexity(term: ProbedTerm) -> tuple[int, float, bool]:
    return len(term.constants), -float(np.abs(term.slope).sum()), not term.is_gain


def _is_within(term: ProbedTerm, whole: ProbedTerm) -> bool:
    """Whether a term is nowhere larger than another, but for rounding."""
    return bool((np.abs(term.slope) <= (1 + 1e-9) * np.abs(whole.slope)).all())
