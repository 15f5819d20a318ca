"""The remarks in an answer of `floquet`."""

import math

from mottle.analysis.dynamics.cycles.found import FoundOrbit
from mottle.analysis.dynamics.flow import FlowMap
from mottle.errors import listing
from mottle.numerics.arrays import ComplexArray


def notes_on_orbit(flow: FlowMap, found: FoundOrbit, turns: dict[str, float]) -> list[str]:
    """What a reader should know of how the orbit closes, and of whether the run goes there."""
    notes = [found.note] if found.note else []
    if found.family is not False and found.orbit.state.any():
        member = "It is one of a family, as others lie all around it." if found.family else "It may be one of a family."
        notes.append(member + (" This is the one that the start picks." if found.reached else ""))
    periods = dict(zip(flow.layout.names, flow.shifts.periods, strict=True))
    if taken := [f"'{name}' moves by {number:g} × {periods[name]:.7g}" for name, number in turns.items() if number]:
        notes.append(f"It closes after whole turns: {listing(taken)}.")
    counters = [name for name, counts in zip(flow.layout.names, flow.shifts.counters, strict=True) if counts]
    for name in (name for name in counters if name in flow.system.model.species):
        notes.append(
            f"'{name}' acts on nothing, so it need not come back, and has no multiplier. It is counted from 0."
        )
    return notes


def notes_on_multipliers(flow: FlowMap, found: FoundOrbit, listed: ComplexArray) -> list[str]:
    """What a reader should know of the multipliers that are listed."""
    multipliers, notes = found.multipliers, []
    total = int(flow.shifts.acting.sum()) - found.orbit.autonomous
    if len(listed) < total:
        notes.append(f"These are the largest {len(listed)} of {'infinitely many' if flow.system.delays else total}.")
    if multipliers.floor and not listed.all():
        notes.append(f"Those under {multipliers.floor:.0e} are too small to resolve, and are given as 0.")
    if math.isfinite(multipliers.log_largest) and not multipliers.largest:
        notes.append(
            f"The multiplier is exp({multipliers.log_largest:.4g}), which is too small to store, and is given as 0."
        )
    if multipliers.stability == "neutral" and multipliers.units:
        causes = "a conserved quantity or a symmetry"
        if not found.family:
            causes = "a conserved quantity, a symmetry, or being at the edge of stability"
        others = multipliers.others
        following = f" The next has modulus {others[0]:.7g}." if len(others) else ""
        notes.append(f"A multiplier of 1 comes from {causes}.{following}")
    if flow.by_differences:
        notes.append("A rate jumps with the state, so the multipliers come from differences between nearby runs.")
    return notes
