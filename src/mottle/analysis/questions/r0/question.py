"""`r0`: the basic reproduction number."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Any

from scipy.optimize import brentq

from mottle.analysis.checks import without_triggers
from mottle.analysis.dynamics.attractors import Fate, keeps_totals, own_fate, settle
from mottle.analysis.dynamics.invasion.rates import Invader, Rate
from mottle.analysis.dynamics.invasion.susceptible import cured
from mottle.analysis.dynamics.refinement import cell_errors
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.questions.r0.infections import find_infection, read_names
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.system import State, System
from mottle.language.tree import TIME, ZERO, substitute
from mottle.model.model import Model, as_model
from mottle.results.answer import Answer, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEIGHT, _HEAVIEST = "#weight of new infections", 1e9


@dataclass(frozen=True)
class R0Answer(Answer):
    """`state` holds the uninfected species that matter, without the disease. `about` says what kind of state it is."""

    name: str
    r0: float
    error: float
    growth_rate: float
    terms: tuple[str, ...]
    infected: tuple[str, ...]
    state: Mapping[str, Summary]
    about: str
    notes: tuple[str, ...]
    _invader: Invader = field(repr=False, compare=False)
    _fate: Fate = field(repr=False, compare=False)

    def __str__(self) -> str:
        error = f" ± {self.error:.1g}" if self.error > 1e-6 * self.r0 else ""
        course = "grows" if self.r0 > 1 else "dies out" if self.r0 < 1 else "is on the threshold"
        state = [f"{name} = {summary}" for name, summary in self.state.items()]
        rate = f"{self.growth_rate:.6g}{' a step' * self._invader.system.discrete}"
        return "\n".join(
            [
                f"{self.name}: R0 = {self.r0:.6g}{error}, so a rare infection {course}. Its rate of growth is {rate}.",
                f"  infected        {', '.join(self.infected)}",
                f"  new infections  {'; '.join(self.terms)}",
                *([f"  disease-free    {'; '.join(state)}"] if state else []),
                *self.notes,
            ]
        )

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.steady.figure import r0_figure

        def growth(weight: float) -> Rate:
            return self._invader.rate(self._fate, **{_WEIGHT: weight})

        shape: State = {name: values for name, values in growth(1).shape().items() if name in self.infected}
        title = f"{self.name}: R0 = {self.r0:.4g}"
        return r0_figure(title, self._invader.system, self.r0, lambda w: growth(w).value, shape, **options)


def r0(
    model: Model | str | PathLike[str],
    *,
    infected: str | Iterable[str] | None = None,
    until: float | None = None,
    threads: int | None = None,
) -> R0Answer:
    """Find the spectral radius of the next-generation operator, about the disease-free state.

    New infections are the terms in new(...); without any, the gains of the `infected` species that also involve an
    uninfected one. R0 is the number by which they must be divided to stop growth. That is the spectral radius (van den
    Driessche and Watmough, 2002), and it holds for delays and seasons too (Bacaër and Guernaoui, 2006).
    """
    model, omitted = without_triggers(as_model(model, until))
    names = read_names(model, infected)
    answer = _solve(model, names, threads)
    [cells] = cell_errors(discretise(model), {"": answer.r0}, lambda m: {"": _solve(m, names, threads).r0}).values()
    notes = ["It could not be found on other cells, so their error is unknown."] * math.isnan(cells)
    return replace(answer, error=answer.error + cells, notes=(*answer.notes, *omitted, *notes))


def _solve(model: Model, names: list[str], threads: int | None) -> R0Answer:
    infection = find_infection(model, names)
    system, notes = _at_the_outset(infection.system)
    system, [weight] = variants.with_inputs(system, {_WEIGHT: 1.0})
    invader = Invader(variants.weighted(system, weight, infection.infected), infection.infected, threads)
    residents, probes = invader.residents, infection.groups.probes
    if keeps_totals(residents):
        fate = settle(cured(probes, infection.infected, residents), threads)
        notes.append("The disease-free state is reached from [initial], with the infected made susceptible.")
    else:
        fate = own_fate(residents, probes.sizes, threads)
    growth = cache(lambda weight: invader.rate(fate, **{_WEIGHT: weight}))
    value, error = _threshold(invader, growth)
    if not value:
        notes.append("It may still spread from larger numbers: ask 'mottle persistence'.")
    if fate.kind != "steady" or not invader.timing.constant:
        notes.append(f"It is the long-run value under {growth(1).about}.")
    species = [name for name in model.species if name in fate.state and fate.kind == "steady"]
    return R0Answer(
        model.name,
        value,
        error,
        growth(1).value,
        tuple(infection.terms),
        tuple(name for name in model.species if name in infection.infected),
        {name: Summary.over(system, fate.state[name]) for name in species},
        growth(1).about,
        ("Noise is left out.",) * infection.noisy + tuple(notes),
        invader,
        fate,
    )


def _at_the_outset(system: System) -> tuple[System, list[str]]:
    """What happens later, and only once, such as a lockdown, is no part of R0."""
    notes = ["Events that happen once, after the start, are left out."] * (Timing.of(system).last_event > 0)
    events = [replace(event, times=(0.0,) * (0 in event.times)) for event in system.events]
    system = replace(system, events=tuple(event for event in events if event.every or event.times))
    if Timing.of(system).changing:
        frozen = substitute(system.rates.values(), {TIME: ZERO})
        system = replace(system, rates=dict(zip(system.rates, frozen, strict=True)))
        notes.append("The rates change with t and never repeat, so they are taken as at t = 0.")
    if Timing.of(system).changing:
        raise system.refusal("the events never fall into a cycle, so there is no R0. Give them one period.")
    return system, notes


def _threshold(invader: Invader, growth: Callable[[float], Rate]) -> tuple[float, float]:
    """One over the weight of new infections at which growth stops, and its error."""
    system, own, without = invader.system, growth(1.0), growth(0.0)
    if own.value == math.inf:
        raise system.refusal(f"a rare infection grows infinitely fast, given {own.about}, so there is no R0.")
    if without.value >= -without.error:
        terms = "Mark every new infection with new(...), and give the infected a way to recover or die"
        raise system.refusal(f"{invader.shown} would last even with no new infections. {terms}.")
    if abs(own.value) <= own.error and own.error < -1e-9 * without.value:
        return 1.0, 0.0

    def excess(weight: float) -> float:
        rate = growth(weight).value
        return math.expm1(min(rate, 500)) if system.discrete else max(rate, -1e100)

    low, high = 0.0, 1.0
    while excess(high) < 0:
        low, high = high, 4 * high
        if high > _HEAVIEST:
            return 0.0, 0.0 if growth(low).value <= without.value + without.error else 1 / low
    precision = min(0.1, max(own.error / -excess(0.0), 1e-12))
    weight = float(brentq(excess, low, high, xtol=1e-300, rtol=precision / 4))
    return 1 / weight, max(precision, growth(weight).error / -excess(0.0)) / weight
