"""The start of a model, with its infected moved back to the species that they came from.

Where a total such as S + I + R is conserved, the disease-free state must hold all of it. Each species may have a unit
of its own, so the number of susceptibles that one infected stands for is read from that total, or else from the terms
by which one species gains what another loses.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import nnls

from mottle.analysis.dynamics.invasion.expansion import Product
from mottle.analysis.dynamics.invasion.terms import Monomials, ProbedTerm, Terms
from mottle.analysis.dynamics.probes import Probes
from mottle.discrete import variants
from mottle.discrete.cancellation import gross
from mottle.discrete.system import System
from mottle.language.tree import ZERO

_SPARE_SAMPLES = 5  # beyond one for each species, so that no weighting fits them all by chance
_CONSERVED = 1e-11  # a total's change, as a share of the terms of its members' changes, that is only rounding
_LEAST_WEIGHT = 1e-9  # a species whose terms are a smaller share of a total's is no part of it


@dataclass(frozen=True)
class _Origin:
    """The `susceptible` species that a stage comes from, and the `number` of them that make one of the stage."""

    susceptible: str
    number: float


def started_susceptible(probes: Probes, infected: Sequence[str], residents: System) -> System:
    """The residents of the probes' system, started from [initial] with each infected host made susceptible again."""
    state = probes.system.initial_state()
    stages = [name for name in infected if name in probes.system.model.species]
    if any(np.any(state[stage]) for stage in stages):
        for stage, origin in _origins(probes, Terms(Monomials(probes), stages)).items():
            state[origin.susceptible] = state[origin.susceptible] + origin.number * state[stage]
    return variants.started(residents, {name: state[name] for name in residents.rates})


def _origins(probes: Probes, terms: Terms) -> dict[str, _Origin]:
    """That of each infected stage of a host. An agent that is shed, rather than passed on, has none."""
    start = probes.system.initial_state()
    found: dict[str, _Origin] = {}
    conserved: dict[str, _Origin] = {}
    for stage in terms.group:
        if options := list(_infections_into(terms, stage)):
            # Where several species are infected into one, such as the vaccinated and the rest, the largest wins.
            found[stage] = max(options, key=lambda origin: start[origin.susceptible].sum() / origin.number)
            conserved |= _by_conserved_total(probes, terms.group, stage, found[stage].susceptible)
    for _ in terms.group:  # a chain of stages may need a pass for each
        for earlier, later in product(terms.group, repeat=2):
            if earlier in found and later not in found and (number := _progression(terms, earlier, later)):
                found[later] = _Origin(found[earlier].susceptible, number * found[earlier].number)
    for stage in terms.group:  # however it is fed, what a stage holds of a conserved total must not be lost
        if stage not in found and stage not in conserved and start[stage].any():
            conserved = _by_conserved_total(probes, terms.group, stage, None) | conserved
    return found | conserved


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
    """Whether the terms of one form add up to a gain. Those of V in N - I - (1 - leak)*V do not."""
    return bool(sum(term.slope.sum() for term in terms.of(gain.owner) if term.has_form_of(gain)) > 0)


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


def _by_conserved_total(probes: Probes, stages: list[str], stage: str, susceptible: str | None) -> dict[str, _Origin]:
    """The origins of the stages in a conserved total that holds this stage and this susceptible, if there is one.

    If no susceptible is given, it is the other species that holds most of the total at the start.
    """
    names = list(probes.system.rates)
    changes = [probes.change(name) for name in names]
    roots = [*changes, *(gross(change, ZERO) for change in changes)]
    samples = np.array([probes.totals(roots, probes.state(n), n) for n in range(len(names) + _SPARE_SAMPLES)])
    net, sizes = np.hsplit(samples[np.isfinite(samples).all(1)], 2)
    if len(net) < len(names):
        return {}
    units = np.where(sizes.any(0), sizes.max(0), 1.0)
    # Weights that cancel every sample, that of the stage being 1, by non-negative least squares.
    weights, misfit = nnls(np.vstack([net / units, np.equal(names, stage)]), np.append(np.zeros(len(net)), 1))
    weight_of = {name: weights[n] / units[n] for n, name in enumerate(names) if weights[n] > _LEAST_WEIGHT}
    if susceptible is None:
        start = probes.system.initial_state()
        others = (name for name in weight_of if name not in stages)
        susceptible = max(others, key=lambda name: weight_of[name] * start[name].sum(), default=None)
    if misfit > _CONSERVED or susceptible is None or susceptible not in weight_of:
        return {}
    return {name: _Origin(susceptible, weight_of[name] / weight_of[susceptible]) for name in weight_of.keys() & stages}
