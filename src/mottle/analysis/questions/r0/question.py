"""`r0`: the basic reproduction number.

1. `infections.py` finds which species are infected, and which terms of their equations are new infections. Where
   the user has not said, `infected.py` and `new_infections.py` read that from the equations.
2. The other species are run without the disease, to their attractor: the disease-free state (`dynamics/attractors.py`).
3. The new infections are multiplied by a weight. For any weight, `dynamics/invasion/rates.py` gives the rate at which
   a rare infection then grows.
4. `threshold.py` finds the weight at which that rate is 0. R0 is one over it.
5. On a continuum all this is done again on other cells, which gives their error (`dynamics/refinement.py`).
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from os import PathLike

from mottle.analysis.checks import without_triggers
from mottle.analysis.dynamics.attractors import own_attractor, run_to_attractor
from mottle.analysis.dynamics.invasion.rates import Invader
from mottle.analysis.dynamics.invasion.susceptible import keeps_a_total, started_susceptible
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.refinement import cell_errors
from mottle.analysis.dynamics.scales import sizes_of
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.questions.r0.answer import R0Answer
from mottle.analysis.questions.r0.cohorts import require_even_if_moving
from mottle.analysis.questions.r0.infected import read_infected
from mottle.analysis.questions.r0.infections import Infection, find_infection
from mottle.analysis.questions.r0.threshold import WEIGHT, GrowthCurve, Threshold, find_threshold
from mottle.analysis.registry import KeyPath
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.language.tree import TIME, ZERO, substitute
from mottle.model.model import Model, as_model
from mottle.results.answer import Summary

# A stage of fixed length is summed over this many ages. With seasons each is a delay in a long run, and costs more.
_AGES = 10
_AGES_WITH_SEASONS = 6


def r0(
    model: Model | str | PathLike[str],
    *,
    infected: str | Iterable[str] | None = None,
    until: float | None = None,
    threads: int | None = None,
) -> R0Answer:
    """Find the spectral radius of the next-generation operator, about the disease-free state.

    New infections are the terms in new(...). Without any, they are the gains of the `infected` that need a susceptible.
    R0 is the number by which they must be divided to stop growth. That is the spectral radius (van den Driessche and
    Watmough, 2002), and it holds for delays and seasons too (Bacaër and Guernaoui, 2006).
    """
    model, omitted = without_triggers(as_model(model, until))
    infection = find_infection(model, read_infected(model, infected))
    ages = _ages(infection)
    growth, notes = _growth_curve(infection, threads, ages)
    threshold, as_written, system = _checked_threshold(infection, growth), growth(1.0), growth.invader.system

    def on_other_cells(other: Model) -> dict[str, float]:
        curve, _ = _growth_curve(find_infection(other, infection.infected), threads, ages)
        return {"r0": find_threshold(curve, guess=threshold.weight if threshold.r0 else 1.0).r0}

    error = threshold.error + cell_errors(discretise(model), {"r0": threshold.r0}, on_other_cells)["r0"]
    error += threshold.r0 * sum(cohort.relative_error(ages) for cohort in infection.cohorts)
    if infection.cohorts and threshold.r0 and not growth.is_at_rest:  # the cohorts differ in size from age to age
        with_fewer_ages, _ = _growth_curve(infection, threads, ages - 2)
        error += threshold.sensitivity * abs(with_fewer_ages(threshold.weight).value)

    if not threshold.r0:
        notes.append("It may still spread from larger numbers: ask 'mottle persistence'.")
    if not growth.is_at_rest:
        notes.append(f"It is the long-run value under {as_written.about}.")
    notes += omitted
    if math.isnan(error):
        notes.append("It could not be found on other cells, so their error is unknown.")
    at_rest = growth.disease_free.state if growth.disease_free.kind == "steady" else {}
    return R0Answer(
        name=model.name,
        r0=threshold.r0,
        error=error,
        growth_rate=as_written.value,
        terms=tuple(infection.terms),
        infected=tuple(infection.infected),
        state={name: Summary.over(system, at_rest[name]) for name in model.species if name in at_rest},
        about=as_written.about,
        notes=tuple(notes),
        _growth=growth,
    )


def some_keys(
    model: Model,
    *,
    wanted: Collection[KeyPath],
    infected: str | Iterable[str] | None = None,
    until: float | None = None,
    threads: int | None = None,
) -> dict[str, object]:
    """R0 and the rate of growth, without their error."""
    model, _ = without_triggers(as_model(model, until))
    infection = find_infection(model, read_infected(model, infected))
    growth, _ = _growth_curve(infection, threads, _ages(infection))
    return {"r0": _checked_threshold(infection, growth).r0, "growth_rate": growth(1.0).value}


def _ages(infection: Infection) -> int:
    return _AGES if Timing.of(infection.system).period is None else _AGES_WITH_SEASONS


def _checked_threshold(infection: Infection, growth: GrowthCurve) -> Threshold:
    """The weight at which growth stops. It is refused if the cohorts were summed in a way that does not hold."""
    threshold = find_threshold(growth)
    for cohort in infection.cohorts:
        require_even_if_moving(cohort, growth.invader.system, growth(1.0).shape)
    return threshold


def _growth_curve(infection: Infection, threads: int | None, ages: int) -> tuple[GrowthCurve, list[str]]:
    """The infection's rate of growth in the disease-free state, with each cohort summed over `ages`; and notes."""
    marked, group = infection.marked_system(ages)
    system, left_out = _at_the_outset(marked)
    notes = [*infection.notes, *left_out]
    system, [weight] = variants.with_inputs(system, {WEIGHT: 1.0})
    invader = Invader(variants.with_weighted_infections(system, weight, group), group, threads)
    if keeps_a_total(invader.residents):
        terms = infection.reading.terms if infection.reading else None
        start = started_susceptible(Probes(infection.system), infection.infected, invader.residents, terms)
        disease_free = run_to_attractor(start, threads)
        notes.append("The disease-free state is reached from [initial], with the infected made susceptible.")
    else:
        disease_free = own_attractor(invader.residents, sizes_of(invader.residents), threads)
    return GrowthCurve(invader, disease_free), notes


def _at_the_outset(system: System) -> tuple[System, list[str]]:
    """The system without what happens later and only once, such as a lockdown; and notes on what was left out."""
    notes = []
    if system.last_event_time > 0:
        notes.append("Events that happen once, after the start, are left out.")
    events = [replace(event, times=(0.0,) if 0 in event.times else ()) for event in system.events]
    system = replace(system, events=tuple(event for event in events if event.every or event.times))
    if Timing.of(system).changing:
        frozen = substitute(system.rates.values(), {TIME: ZERO})
        system = replace(system, rates=dict(zip(system.rates, frozen, strict=True)))
        notes.append("The rates change with t and never repeat, so they are taken as at t = 0.")
    if Timing.of(system).changing:
        raise system.refusal("the events never fall into a cycle, so there is no R0. Give them one period.")
    return system, notes
