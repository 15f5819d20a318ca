"""`persistence`: whether each species comes back when it is rare.

1. `community.py` takes each species out, with those that would bring it back, finds the attractors of the rest, and
   gives its invasion rate on each. It also runs the model's own start, for the floor.
2. On a continuum the rates are found again on other cells, which gives their error (`dynamics/refinement.py`).
3. `verdicts.py` judges each species. If all can invade, `permanence.py` checks that they do not displace one another
   in a ring.
"""

import math
from collections.abc import Collection, Mapping
from os import PathLike

from mottle.analysis.checks import refuse_triggers
from mottle.analysis.dynamics.refinement import cell_errors
from mottle.analysis.questions.persistence.answer import PersistenceAnswer
from mottle.analysis.questions.persistence.community import Community, Invasion
from mottle.analysis.questions.persistence.verdicts import Verdicts
from mottle.analysis.registry import KeyPath
from mottle.discrete.assembly import discretise
from mottle.discrete.grid import Grid
from mottle.discrete.system import State, System
from mottle.errors import listing
from mottle.model.model import Model, as_model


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
    community = _community(system, threads)
    judged = Verdicts(community)
    notes = list(community.floor[1])
    invasions = community.invasions
    rates = _rates(invasions)
    of_cells = cell_errors(system, rates, lambda other: _rates(Community(discretise(other), threads).invasions))
    errors = {name: of_cells[name] + invasion.rate.error for name, invasion in invasions.items()}
    verdicts = {name: judged.of(name) for name in model.species}

    errors_are_unknown = any(map(math.isnan, errors.values()))
    if errors_are_unknown:
        notes.append("The rates could not be found on other cells, so their error is unknown.")
    if close := [name for name, rate in rates.items() if of_cells[name] > abs(rate) and verdicts[name] != "neutral"]:
        notes.append(f"With more cells, the rate of {listing(close)} could change sign.")
    if several := [name for name, invasion in invasions.items() if len(invasion.rates) > 1]:
        notes.append(f"Without {listing(several, 'or')}, the others have several attractors. The lowest rate is given.")
    notes += [_why_no_rate(name, community.dependants(name)) for name in verdicts if verdicts[name] == "undefined"]
    floor, notes_on_a_ring = judged.floors()
    groups = [each.group for each in judged.mutual_invasions]
    return PersistenceAnswer(
        name=model.name,
        persistent=judged.persistent,
        rates={name: rates.get(name) for name in model.species},
        floor=floor,
        error=math.nan if errors_are_unknown else max(errors.values(), default=0.0),
        errors={name: errors.get(name) for name in model.species},
        verdicts=verdicts,
        groups=tuple(tuple(name for name, each in invasions.items() if each.group == group) for group in groups),
        about={name: invasion.rate.about for name, invasion in invasions.items()},
        notes=(*notes, *notes_on_a_ring),
        _grid=Grid.of(system),
        _shapes=_shapes(invasions) if system.shape else {},
        _discrete=system.discrete,
    )


def some_keys(
    model: Model, *, wanted: Collection[KeyPath], until: float | None = None, threads: int | None = None
) -> dict[str, object]:
    """The keys that are wanted, for only the species that they name. A verdict comes with the rates behind it."""
    model = as_model(model, until)
    community = _community(discretise(model), threads)
    judged = Verdicts(community)

    def species_under(*keys: str) -> list[str]:
        """Those that the paths through these keys name; or all, if one of the paths names none."""
        named = {path[1] if path[1:] else None for path in wanted if path[0] in keys}
        return [name for name in model.species if name in named or not named <= set(model.species)]

    found: dict[str, object] = {"verdicts": {name: judged.of(name) for name in species_under("verdicts")}}
    if species_under("persistent"):
        found["persistent"] = judged.persistent
    if species_under("floor"):
        found["floor"], _ = judged.floors()
    needed = {*community.tried, *species_under("rates")}
    invasions = {name: community.invasion(name) for name in model.species if name in needed}
    found["rates"] = {name: invasion.rate.value if invasion else None for name, invasion in invasions.items()}
    return found


def _community(system: System, threads: int | None) -> Community:
    """The community of a system, unless the question does not apply to it."""
    refuse_triggers(
        system,
        "rates of invasion come from the equations alone, which leave out an event with 'when'",
        "Remove it to ask of them, or follow a rare start with 'mottle run'",
    )
    community = Community(system, threads)
    community.require_populations()
    return community


def _rates(invasions: Mapping[str, Invasion]) -> dict[str, float]:
    return {name: invasion.rate.value for name, invasion in invasions.items()}


def _why_no_rate(name: str, others: list[str]) -> str:
    return (
        f"The equation of {listing(others)} has no value when {name} is 0, as when it divides by {name}. So there is "
        f"no state without {name} for it to invade. To get a rate, write ({name} + c) for {name} in that equation, "
        "with a small c."
    )


def _shapes(invasions: Mapping[str, Invasion]) -> State:
    """Where each species is as it invades. That of a group is computed once."""
    of_rates = {rate: rate.shape() for rate in {invasion.rate for invasion in invasions.values()}}
    return {name: of_rates[invasion.rate][name] for name, invasion in invasions.items() if of_rates[invasion.rate]}
