"""The controlled system: every cell is pushed toward the leader, by no more than a limit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import MASK, masked
from mottle.discrete.linear import tangent_name, variation
from mottle.discrete.system import System
from mottle.errors import ModelError, suggest
from mottle.language.functions import COMPOSED
from mottle.language.tree import ONE, TIME, ZERO, Expr, add_up, field, find, largest, node, scalar, walk, where

LIMIT, _GAIN, _WITHIN = scalar("#control limit"), scalar("#control gain"), scalar("#control within")
_LEADS, _TOTAL, _STRONGEST = field("#control leader"), field("#control push"), field("#control strongest")
_ROUNDING = 1e-15  # of the leader's value: large numbers cannot be closer than this

Cell = tuple[int, ...]


@dataclass(frozen=True)
class Law:
    """With `cancel`, the push also makes up the difference between the leader's rate, or next value, and the cell's."""

    leader: Cell
    gain: float
    cancel: bool
    within: float


def controlled(system: System, law: Law) -> System:
    """Its measures are those of a trial. The limit is the scalar `LIMIT`."""
    mask, rates = ONE if system.inside is None else MASK, dict(system.rates)
    pushes, gaps, strays = [], [], []
    for name in system.model.species:
        rate, gap = rates[name], field(name) - _of_leader(field(name))
        # A map's next gap is `gap` times what is left of it; a flow's shrinks at the rate of the gain.
        pull = (1 - _GAIN) * gap if system.discrete else -_GAIN * gap
        push = COMPOSED["clamp"](_of_leader(rate) - rate + pull if law.cancel else pull, -LIMIT, LIMIT)
        rates[name] = rate + masked(push, mask)
        pushes.append(masked(abs(push), mask))
        gaps.append(masked(abs(gap), mask))
        strays.append(masked(abs(gap) - _ROUNDING * abs(_of_leader(field(name))), mask))
    total, strongest, history = add_up(pushes), largest(*pushes), dict(system.history)
    if system.discrete:  # keeping each step's push is cheaper than working out the map again to measure it
        rates |= {_TOTAL.data: total, _STRONGEST.data: strongest}
        history |= {_TOTAL.data: ZERO, _STRONGEST.data: ZERO}
        total, strongest = _TOTAL, _STRONGEST
    measures = {
        "distance": node("highest", largest(*gaps)),
        "size": node("highest", largest(*(abs(field(name)) for name in system.model.species))),
        "last apart": node("peak", where(node("highest", largest(*strays)) > _WITHIN, TIME, -1)),
        "strongest": node("peak", node("highest", strongest)),
        "effort": node("sofar", node("sum", total)) + node("sum", total) * system.discrete,
    }
    leads = np.zeros(system.shape)
    leads[law.leader] = 1
    scalars = system.inputs.scalars | {LIMIT.data: 0.0, _GAIN.data: law.gain, _WITHIN.data: law.within}
    inputs = replace(system.inputs, scalars=scalars, fields=system.inputs.fields | {_LEADS.data: leads})
    return replace(system, rates=rates, history=history, inputs=inputs, measures=measures, saved={})


def _of_leader(value: Expr) -> Expr:
    return node("sum", where(_LEADS, value, 0))


def find_leader(system: System, leader: int | str | Cell | None) -> Cell:
    """From a node's name, or an index for each axis. The first cell of the habitat by default."""
    shape, network = system.shape, system.model.space.network
    habitat = system.habitat
    if habitat.sum() < 2:
        raise ModelError("control makes cells follow a leader, and this model has only one. Add a [space].")
    if leader is None:
        return tuple(map(int, np.argwhere(habitat)[0]))
    if network and isinstance(leader, str) and leader in network.nodes:
        return (network.nodes.index(leader),)
    parts = [str(part).strip() for part in leader] if isinstance(leader, tuple | list) else str(leader).split(",")
    cell = tuple(int(part) if part.strip().isdecimal() else -1 for part in parts)
    if len(cell) == 1 < len(shape) and 0 <= cell[0] < math.prod(shape):
        cell = tuple(map(int, np.unravel_index(cell[0], shape)))
    if len(cell) != len(shape) or not all(0 <= index < cells for index, cells in zip(cell, shape, strict=True)):
        span = f"from {','.join('0' * len(shape))} to {','.join(str(cells - 1) for cells in shape)}"
        hint = f"Give a cell {span}."
        hint = suggest(str(leader), network.nodes, f"Give a node's name, or an index {span}.") if network else hint
        raise ModelError(f"the leader '{leader}' is not in this space. {hint}")
    if not habitat[cell]:
        raise ModelError(f"the leader '{leader}' is outside the mask. Choose a cell in the habitat.")
    return cell


def usual_gain(system: System) -> float:
    """For a flow: twice the fastest local rate at the start, and enough more to close any gap early in the run."""
    state = {name: system.initial(name) for name in system.rates}
    slopes, columns = variation(system, system.rates.values()), []
    for moved in state:
        change = {tangent_name(name): float(name == moved) for name in state}
        given = system.given(state) | {field(name): value for name, value in change.items()}
        given |= {past: change[past.data] for past in find(slopes, "delayed") if past.data in change}
        columns.append(
            [np.broadcast_to(value, system.shape).ravel() for value in evaluate(slopes, system.inputs, given)]
        )
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(np.array(columns).T, posinf=0, neginf=0))).max(1)
    # The median leaves out the cells at an edge, whose rates hold those of diffusion.
    typical = np.median(fastest if system.inside is None else fastest[system.inside.ravel()])
    return float(f"{2 * typical + 100 / system.model.run.until:.2g}")


def redrawn(system: System) -> dict[Expr, Expr]:
    """The parameters that each trial computes again, in order. What shapes the space or a delay stays as it is."""
    kernels = [expr.data.profile for expr in find(system.expressions, "convolve")]
    kept = set(walk([*kernels, *system.spacing, *(past.args[0] for past in system.delays)]))
    for stored in reversed(list(system.definitions)):
        kept |= set(walk([system.definitions[stored]])) if stored in kept else set()
    changing: dict[Expr, Expr] = {}
    for stored, value in system.definitions.items():
        if stored not in kept and is_random([value], changing):
            changing[stored] = value
    return changing


def is_random(roots: list[Expr], changing: dict[Expr, Expr]) -> bool:
    return any(expr.op in ("draw", "shared_draw") or expr in changing for expr in walk(roots))
