"""Species that are frequencies, as in the replicator equation dx_i/dt = x_i (f_i - phi), where phi is the mean fitness.

Their sum s obeys ds/dt = phi (1 - s). So it stays at 1, but it is not conserved at any other value, and wherever phi is
not positive nothing brings it back. Rounding then carries a run off the simplex, and a start that lacks one species
ends in a state that is no set of frequencies. Equations that agree on the simplex, and conserve the sum, do neither.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.scales import Scales
from mottle.discrete import variants
from mottle.discrete.cancellation import gross, without_rounding
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.language.tree import ZERO, Expr, add_up, field, largest
from mottle.numerics.arrays import Array
from mottle.stepping.runner import Runner

_MOST_SPECIES = 12  # among more, only all of them together are tried
_SAME_SUM = 1e-12
_INNER_STATES = 6  # random states of the simplex; its corners are tried too
_OFF_THE_SIMPLEX = 1.01
_EMPTY = 1e-30  # of the sum; it keeps 0/0 out of cells that are off the mask
_MOMENTS = 32  # of a run, at which it is seen whether a sum is drawn back

_Sums = dict[tuple[str, ...], float]  # sets of frequencies, each with its sum


def with_frequencies_held(system: System) -> System:
    """The system with the sum of each set of frequencies conserved; the same object if none has need of that."""
    return _holding(system, _frequencies(system))


def with_drifting_frequencies_held(system: System, threads: int | None) -> System:
    """The system with only those sums conserved that the equations do not draw back along the run from [initial]."""
    sums = _frequencies(system)
    if not sums:
        return system
    end = Scales.of(system).horizon
    runner = Runner(variants.with_settings(_holding(system, sums), until=end), threads)
    beyond = dict.fromkeys(sums, 0.0)  # the rate of each sum a little above its value, added up along the run
    roots = {names: _rate_of_sum(system, names) for names in sums}
    for time in np.linspace(end / 2, end, _MOMENTS):
        state = runner.run_to(time)
        for names in sums:
            raised = state | {name: _OFF_THE_SIMPLEX * state[name] for name in names}
            rates = evaluate(roots[names], system.inputs, system.given(raised, time))
            beyond[names] += float(np.sum(without_rounding(*rates)))
    return _holding(system, {names: whole for names, whole in sums.items() if beyond[names] >= 0})


def _frequencies(system: System) -> _Sums:
    """The sets of species whose sum stays as it is, but which rounding could carry off."""
    if system.discrete or system.noisy or system.delays or system.events:
        return {}
    start = system.initial_state()
    sums: _Sums = {}
    for names in _candidates(system, start):
        whole = _even_sum(system, start, names)
        if whole and all(map(set(names).isdisjoint, sums)) and _may_drift_off(system, names, whole):
            sums[names] = whole
    return sums


def _holding(system: System, sums: _Sums) -> System:
    rates = dict(system.rates)
    for names, whole in sums.items():
        rates |= _conserving_rates(system, names, whole)
    return replace(system, rates=rates) if sums else system


def _rate_of_sum(system: System, names: Sequence[str]) -> list[Expr]:
    """The rate of the sum of some species, and the size of its terms."""
    rate = add_up(system.rates[name] for name in names)
    return [rate, gross(rate, ZERO)]


def _candidates(system: System, start: State) -> Iterator[tuple[str, ...]]:
    """Species that start with a sum of 1 and all read one another, as by a mean fitness; and then all the species."""
    species = system.model.species
    reads = {name: variants.species_in(system, [system.rates[name]]) for name in species}
    for count in range(2, len(species)) if len(species) <= _MOST_SPECIES else ():
        for names in combinations(species, count):
            is_mutual = all(other in reads[one] for one, other in permutations(names, 2))
            if is_mutual and abs(_even_sum(system, start, names) - 1) <= _SAME_SUM:
                yield names
    if len(species) > 1:
        yield species


def _even_sum(system: System, state: State, names: Sequence[str]) -> float:
    """The sum of some species, if it is the same in every cell and none of them is negative; otherwise 0."""
    values = np.array([np.broadcast_to(state[name], system.habitat.shape)[system.habitat] for name in names])
    sums = values.sum(0)
    return float(sums.max()) if values.min() >= 0 and np.ptp(sums) <= _SAME_SUM * sums.max() else 0.0


@np.errstate(all="ignore")
def _may_drift_off(system: System, names: Sequence[str], whole: float) -> bool:
    """Whether the sum of some species stays at `whole`, though it is not conserved, nor everywhere drawn back there."""
    probes = Probes(system)
    roots = _rate_of_sum(system, names)

    def rate_of_sum(number: int, present: Sequence[str], total: float) -> Array:
        state = probes.state(number)
        factor = total / sum(state[name] for name in present)
        shares = {name: np.where(system.habitat, factor * state[name], 0) * (name in present) for name in names}
        return without_rounding(*probes.values(roots, state | shares, number))[system.habitat]

    if any(rate_of_sum(number, names, whole).any() for number in range(_INNER_STATES)):
        return False
    faces = [*[names] * _INNER_STATES, *([name] for name in names)]
    beyond = np.array([rate_of_sum(number, face, _OFF_THE_SIMPLEX * whole) for number, face in enumerate(faces)])
    return bool(beyond[:_INNER_STATES].any() and (beyond >= 0).any())


def _conserving_rates(system: System, names: Sequence[str], whole: float) -> dict[str, Expr]:
    """Each rate less its species' share of their sum, written so that it is exactly 0 for a species that is alone."""
    total = largest(add_up(map(field, names)), _EMPTY * whole)
    rates = {}
    for name in names:
        others = [other for other in names if other != name]
        their_sum, their_rate = add_up(map(field, others)), add_up(system.rates[other] for other in others)
        rates[name] = (their_sum * system.rates[name] - field(name) * their_rate) / total
    return rates
