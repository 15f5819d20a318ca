"""`persistence`: whether each species comes back when it is rare."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from mottle.analysis.checks import refuse_triggers
from mottle.analysis.dynamics.refinement import cell_errors
from mottle.analysis.questions.persistence.community import Community, Invasion
from mottle.analysis.questions.persistence.permanence import displace_one_another
from mottle.discrete.assembly import discretise
from mottle.discrete.system import State, System
from mottle.errors import listing
from mottle.model.model import Model, as_model
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RING = "the species displace one another in a ring, and each falls lower at every round"
_VERDICTS = {
    "invades": "invades",
    "established": "cannot invade, but survives once established",
    "excluded": "cannot invade",
    "neutral": "neither grows nor fades, to within the error",
    "inflow": "has an inflow, so it is never absent",
    "conserved": "is part of a conserved total",
}


@dataclass(frozen=True)
class PersistenceAnswer(Answer):
    """`error` is the largest of `errors`. `groups` invade together, and `about` says what each rate rests on."""

    name: str
    persistent: bool
    rates: Mapping[str, float | None]
    floor: Mapping[str, float | None]
    error: float
    errors: Mapping[str, float | None]
    verdicts: Mapping[str, str]
    groups: tuple[tuple[str, ...], ...]
    about: Mapping[str, str]
    notes: tuple[str, ...]
    _system: System = field(repr=False, compare=False)
    _shapes: State = field(repr=False, compare=False)

    def __str__(self) -> str:
        failing = [name for name, verdict in self.verdicts.items() if verdict in ("established", "excluded", "neutral")]
        reason = f"{listing(failing)} would not recover when rare" if failing else _RING
        outcome = (
            "is persistent: every species recovers when rare" if self.persistent else f"is not persistent: {reason}"
        )
        rows = [["", f"rate when rare{' (a step)' * self._system.discrete}", "floor", ""]]
        for name, rate in self.rates.items():
            error, floor = self.errors[name] or 0, self.floor[name]
            doubt = f" ± {error:.1g}" if rate is not None and error > 1e-6 * abs(rate) and rate else ""
            given = f", given {self.about[name]}" if name in self.about else ""
            numbers = ["none" if rate is None else f"{rate:.6g}{doubt}", "unknown" if floor is None else f"{floor:.6g}"]
            rows.append([name, *numbers, _VERDICTS[self.verdicts[name]] + given])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            [
                f"{self.name} {outcome}.",
                *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
                *(f"{listing(group)} feed one another, and share a rate." for group in self.groups if len(group) > 1),
                *self.notes,
            ]
        )

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.steady.figure import persistence_figure

        title = f"{self.name}: {'persistent' if self.persistent else 'not persistent'}"
        return persistence_figure(title, self._system, self.rates, self.floor, self._shapes, **options)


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
    invasions = community.invasions()
    rates = {name: invasion.rate.value for name, invasion in invasions.items()}

    def on_other_cells(other: Model) -> dict[str, float]:
        return {name: each.rate.value for name, each in Community(discretise(other), threads).invasions().items()}

    cells = cell_errors(system, rates, on_other_cells)
    errors = {name: cells[name] + invasion.rate.error for name, invasion in invasions.items()}
    verdicts = {name: _verdict(community, name, invasions.get(name)) for name in model.species}
    verdicts |= {name: "neutral" for name in model.species if verdicts[name] == "conserved" and floor[name] == 0}
    if any(map(math.isnan, errors.values())):
        notes.append("The rates could not be found on other cells, so their error is unknown.")
    if close := [name for name, rate in rates.items() if cells[name] > abs(rate) and verdicts[name] != "neutral"]:
        notes.append(f"With more cells, the rate of {listing(close)} could change sign.")
    if several := [name for name, invasion in invasions.items() if len(invasion.rates) > 1]:
        notes.append(f"Without {listing(several, 'or')}, the others have several attractors. The lowest rate is given.")
    groups = {each.group: each for each in invasions.values() if community.groups.is_mutual(each.group)}
    members = (tuple(name for name, each in invasions.items() if each.group == group) for group in groups)
    recover = all(verdict in ("invades", "inflow", "conserved") for verdict in verdicts.values())
    if ring := recover and displace_one_another(list(groups.values())):
        notes.append("In the ring every true floor is 0. A run ends when rounding loses one, and may show more.")
    shapes = {each.rate: each.rate.shape() for each in invasions.values()} if system.shape else {}
    return PersistenceAnswer(
        model.name,
        recover and not ring,
        {name: rates.get(name) for name in model.species},
        floor,
        math.nan if any(map(math.isnan, errors.values())) else max(errors.values(), default=0.0),
        {name: errors.get(name) for name in model.species},
        verdicts,
        tuple(members),
        {name: invasion.rate.about for name, invasion in invasions.items()},
        tuple(notes),
        system,
        {name: shapes[each.rate][name] for name, each in invasions.items() if shapes.get(each.rate)},
    )


def _verdict(community: Community, name: str, invasion: Invasion | None) -> str:
    if invasion is None:
        return "conserved" if community.groups.of(name) else "inflow"
    rate = invasion.rate
    if rate.value >= -rate.error:
        return "invades" if rate.value > rate.error else "neutral"
    return "established" if community.survives(name, invasion) else "excluded"
