"""`persistence`: whether each species comes back when it is rare.

1. `community.py` takes each species out, with those that would bring it back, finds the attractors of the rest, and
   gives its invasion rate on each. It also runs the model's own start, for the floor.
2. On a continuum the rates are found again on other cells, which gives their error (`dynamics/refinement.py`).
3. If all can invade, `permanence.py` checks that they do not displace one another in a ring.
"""

import math
from collections.abc import Mapping
from os import PathLike

from mottle.analysis.checks import refuse_triggers
from mottle.analysis.dynamics.refinement import cell_errors
from mottle.analysis.questions.persistence.answer import RECOVERING, PersistenceAnswer
from mottle.analysis.questions.persistence.community import Community, Invasion
from mottle.analysis.questions.persistence.permanence import displaced_in_a_ring
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.discrete.grid import Grid
from mottle.discrete.system import State, System
from mottle.errors import listing
from mottle.model.model import Model, as_model
from mottle.numerics.spectrum import stability


def persistence(
    model: Model | str | PathLike[str], *, until: float | None = None, threads: int | None = None
) -> PersistenceAnswer:
    """Find each species' rate of invasion when rare, and the lowest mean that it keeps in the long run.

    The rate is the principal eigenvalue about the steady state of the others, or the average growth along their cycle,
    and the lowest over their attractors.
    Runs go on until they settle; `until` is the least time given to one that has not.
    """
    model = as_model(model, until)
    system = discretise(model)
    refuse_triggers(
        system,
        "rates of invasion come from the equations alone, which leave out an event with 'when'",
        "Remove it to ask of them, or follow a rare start with 'mottle run'",
    )
    community = Community(system, threads)
    floor, notes = community.floor()
    invasions = community.invasions
    rates = _rates(invasions)
    of_cells = cell_errors(system, rates, lambda other: _rates(Community(discretise(other), threads).invasions))
    errors = {name: of_cells[name] + invasion.rate.error for name, invasion in invasions.items()}
    verdicts = {name: _verdict(community, name, invasions.get(name), floor[name]) for name in model.species}

    errors_are_unknown = any(map(math.isnan, errors.values()))
    if errors_are_unknown:
        notes.append("The rates could not be found on other cells, so their error is unknown.")
    if close := [name for name, rate in rates.items() if of_cells[name] > abs(rate) and verdicts[name] != "neutral"]:
        notes.append(f"With more cells, the rate of {listing(close)} could change sign.")
    if several := [name for name, invasion in invasions.items() if len(invasion.rates) > 1]:
        notes.append(f"Without {listing(several, 'or')}, the others have several attractors. The lowest rate is given.")

    by_group = {each.group: each for each in invasions.values() if community.siphons.is_mutual(each.group)}
    notes += [_why_no_rate(name, others) for name, others in community.indispensable.items()]
    persistent = _all_recover(verdicts)
    invading = [each for each in by_group.values() if stability(each.rate.value, each.rate.error) == "unstable"]
    lost = {name for name, verdict in verdicts.items() if verdict == "invades" and community.has_lost(name)}
    ring = displaced_in_a_ring(invading) if persistent is not False or lost else set()
    if ring:
        persistent = False
    if ring & lost:
        floor = _floors_beside_a_ring(system, floor, ring)
        notes.append(_why_no_floors(floor, ring))
    return PersistenceAnswer(
        name=model.name,
        persistent=persistent,
        rates={name: rates.get(name) for name in model.species},
        floor=floor,
        error=math.nan if errors_are_unknown else max(errors.values(), default=0.0),
        errors={name: errors.get(name) for name in model.species},
        verdicts=verdicts,
        groups=tuple(tuple(name for name, each in invasions.items() if each.group == group) for group in by_group),
        about={name: invasion.rate.about for name, invasion in invasions.items()},
        notes=tuple(notes),
        _grid=Grid.of(system),
        _shapes=_shapes(invasions) if system.shape else {},
        _discrete=system.discrete,
    )


def _rates(invasions: Mapping[str, Invasion]) -> dict[str, float]:
    return {name: invasion.rate.value for name, invasion in invasions.items()}


def _all_recover(verdicts: Mapping[str, str]) -> bool | None:
    """Whether every species recovers when rare; None if that hangs on one that has no rate."""
    others = set(verdicts.values()) - set(RECOVERING)
    return None if others == {"undefined"} else not others


def _why_no_rate(name: str, others: list[str]) -> str:
    return (
        f"The equation of {listing(others)} has no value when {name} is 0, as when it divides by {name}. So there is "
        f"no state without {name} for it to invade. To get a rate, write ({name} + c) for {name} in that equation, "
        "with a small c."
    )


def _floors_beside_a_ring(system: System, floor: Mapping[str, float | None], ring: set[str]) -> dict[str, float | None]:
    """The floors if the run is drawn into a ring: 0 for its members, and unknown for the species that they act on."""
    acted_on = {name for name in floor if ring & variants.only(system, [name]).rates.keys()}
    return {name: 0.0 if name in ring else None if name in acted_on else value for name, value in floor.items()}


def _why_no_floors(floor: Mapping[str, float | None], ring: set[str]) -> str:
    note = f"From [initial], {listing(name for name in floor if name in ring)} fall ever closer to 0 in turn."
    if unknown := [name for name, value in floor.items() if value is None]:
        note += f" Each round takes longer than the last, so the floor of {listing(unknown)} is unknown."
    return note


def _verdict(community: Community, name: str, invasion: Invasion | None, floor: float | None) -> str:
    """The answer's word for a species. One without an invasion cannot be made rare."""
    if name in community.indispensable:
        return "undefined"
    if invasion is None:
        if not community.siphons.of(name):
            return "inflow"
        if floor == 0:
            return "neutral"
        return "conserved" if community.siphons.is_in_a_total(name) else "inflow"
    its_absence = stability(invasion.rate.value, invasion.rate.error)
    if its_absence == "stable":
        return "established" if community.survives(name, invasion) else "excluded"
    return "invades" if its_absence == "unstable" else "neutral"


def _shapes(invasions: Mapping[str, Invasion]) -> State:
    """Where each species is as it invades. That of a group is computed once."""
    of_rates = {rate: rate.shape() for rate in {invasion.rate for invasion in invasions.values()}}
    return {name: of_rates[invasion.rate][name] for name, invasion in invasions.items() if of_rates[invasion.rate]}
