"""The start of a model, with its infected moved back to the species that they came from.

Where a total such as S + I + R is conserved, the disease-free state must hold all of it. Each species may have a unit
of its own, so the number of susceptibles that one infected stands for is read from that total, or else from the terms
by which one species gains what another loses.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mottle.analysis.dynamics.invasion.expansion import Product
from mottle.analysis.dynamics.invasion.terms import Monomials, ProbedTerm, Terms
from mottle.analysis.dynamics.invasion.totals import ConservedTotals
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.steady.problem import remembers_its_start
from mottle.discrete import variants
from mottle.discrete.system import State, System


@dataclass(frozen=True)
class _Origin:
    """The `susceptible` species that a stage comes from, and the `number` of them that make one of the stage."""

    susceptible: str
    number: float


def keeps_a_total(residents: System) -> bool:
    """Whether where some species end up depends on how many there were at the start, even through repeating events."""
    if not any(event.every for event in residents.events):
        return remembers_its_start(residents)
    return bool(ConservedTotals(Probes(residents), list(residents.rates)).holding(residents.rates))


def started_susceptible(
    probes: Probes, infected: Sequence[str], residents: System, terms: Terms | None = None
) -> System:
    """The residents of the probes' system, started from [initial] with each infected host made susceptible again.

    Give the `terms` with the infected rare, if they have been measured already.
    """
    start = probes.system.initial_state()
    state = dict(start)
    stages = [name for name in infected if name in probes.system.model.species]
    if occupied := [stage for stage in stages if np.any(start[stage])]:
        origins = _origins_by_terms(terms or Terms(Monomials(probes), stages), start)
        totals = ConservedTotals(probes, list(probes.system.rates))
        for stage in occupied:
            if origin := _origin_by_total(totals.holding([stage]), stage, infected, start, origins.get(stage)):
                state[origin.susceptible] = state[origin.susceptible] + origin.number * start[stage]
    return variants.started(residents, {name: state[name] for name in residents.rates})


def _origin_by_total(
    weights: dict[str, float], stage: str, infected: Sequence[str], start: State, by_terms: _Origin | None
) -> _Origin | None:
    """The origin that keeps a conserved total with these weights, as far as that agrees with the terms.

    If they name no susceptible, it is the uninfected species that holds most of the total at the start.
    """
    hosts = [name for name in weights if name not in infected and (not by_terms or name == by_terms.susceptible)]
    if not hosts:
        return by_terms
    susceptible = max(hosts, key=lambda name: weights[name] * start[name].sum())
    return _Origin(susceptible, weights[stage] / weights[susceptible])


def _origins_by_terms(terms: Terms, start: State) -> dict[str, _Origin]:
    """That of each infected stage of a host. An agent that is shed, rather than passed on, has none."""
    found: dict[str, _Origin] = {}
    for stage in terms.group:
        if options := list(_infections_into(terms, stage)):
            # Where several species are infected into one, such as the vaccinated and the rest, the largest wins.
            found[stage] = max(options, key=lambda origin: start[origin.susceptible].sum() / origin.number)
    earlier_stages = list(found)
    for earlier in earlier_stages:  # which grows, along each chain of stages
        for later in terms.group:
            if later not in found and (number := _progression(terms, earlier, later)):
                found[later] = _Origin(found[earlier].susceptible, number * found[earlier].number)
                earlier_stages.append(later)
    return found


def _infections_into(terms: Terms, stage: str) -> Iterator[_Origin]:
    """Each species that loses by a contact from which a stage gains."""
    gains = [term for term in terms.of(stage) if term.is_gain and _is_net_gain(terms, term)]
    for host in sorted({host for gain in gains for host in gain.hosts}):
        pairs = [(loss, gain) for loss in terms.of(host) for gain in gains if loss.is_loss and loss.has_form_of(gain)]
        if number := _exchange_rate(terms, pairs):
            yield _Origin(host, number)
        elif pairs:  # the constants differ, so what is lost is shared among all the stages that gain
            loss = pairs[0][0]
            lost = sum(term.slope.sum() for term in terms.of(host) if term.has_form_of(loss))
            gained = sum(term.slope.sum() for name in terms.group for term in terms.of(name) if term.has_form_of(loss))
            yield from [_Origin(host, float(-lost / gained))] if lost < 0 < gained else []


def _is_net_gain(terms: Terms, gain: ProbedTerm) -> bool:
    """Whether the terms of one form add up to a gain, before any later removal. V's in N - I - (1 - leak)*V do not."""
    alike = (term for term in terms.of(gain.owner) if term.has_form_of(gain) and term.lag <= gain.lag)
    return bool(sum(term.slope.sum() for term in alike) > 0)


def _progression(terms: Terms, earlier: str, later: str) -> float:
    """How many of one stage make one of the next, if that gains at a rate at which the first loses; otherwise 0."""
    losses = (loss for loss in terms.of(earlier) if loss.is_diagonal or loss.lag)
    return _exchange_rate(terms, list(product(losses, terms.of(later))))


def _exchange_rate(terms: Terms, pairs: list[tuple[ProbedTerm, ProbedTerm]]) -> float:
    """How much is lost for each that is gained, by the likest loss and gain that are one process; 0 if none are.

    The gain may be a share of the loss, as p*sigma*E is. It may not be a multiple, as a burst of virus is.
    """
    linked = [(loss, gain) for loss, gain in pairs if terms.feeds(loss, gain) and _share_a_rate(terms, loss, gain)]
    if not linked:
        return 0.0
    loss, gain = min(linked, key=lambda pair: len(pair[0].constants ^ pair[1].constants))
    monomials, extra = terms.monomials, terms.own_constants(gain) - loss.constants
    factors = (factor for factor in gain.monomial.factors if monomials.expansion.constants(factor.text) & extra)
    share = monomials.lowered(Product(1, tuple(factors)), gain.owner)
    [shares] = monomials.sample([share], {})
    if monomials.leaves([share]) or shares.max() > 1:
        return 0.0
    return float(-(shares * loss.slope).sum() / gain.slope.sum())


def _share_a_rate(terms: Terms, loss: ProbedTerm, gain: ProbedTerm) -> bool:
    """Whether a gain has the constants of a loss for a reason. A loss at the rate 1 has none, so nor may the gain."""
    return bool(terms.own_constants(loss) or gain.hosts) or terms.own_constants(gain) <= loss.constants
