"""The control law, and the system under it: every cell is pushed toward the leader, by no more than a limit."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import MASK, masked
from mottle.discrete.linear import tangent_name, variation
from mottle.discrete.system import System
from mottle.discrete.variants import with_inputs
from mottle.errors import ModelError, suggest
from mottle.language.functions import COMPOSED
from mottle.language.tree import ONE, TIME, ZERO, Expr, add_up, field, find, largest, node, scalar, walk, where
from mottle.numerics.arrays import Array

Cell = tuple[int, ...]  # an index for each axis

LIMIT = scalar("#control limit")
_GAIN = scalar("#control gain")
_IS_LEADER = field("#control leader")
# In a map, the sum and the greatest of the pushes that each cell got in the last step.
_TOTAL_PUSH = field("#control push")
_STRONGEST_PUSH = field("#control strongest")

WITHIN_BY_DEFAULT = 1e-9  # of each species' size
_ROUNDING = 1e-15  # of the leader's value: large numbers cannot be closer than this
_MAP_GAIN = 0.5  # by default each step halves the gap
E_FOLDS_A_RUN = 100  # by which the default gain of a flow shrinks a gap, beyond overcoming its growth


@dataclass(frozen=True)
class ControlLaw:
    """Proportional feedback on each cell's gap from the leader.

    With `cancel`, the push also makes up the difference between the leader's rate, or next value, and the cell's.
    A cell follows if the gap in each species is at most its `within`. `sizes` say how large the species get. The gap
    of one that has a period is taken the short way round.
    """

    leader: Cell
    gain: float
    cancel: bool
    within: Mapping[str, float]
    sizes: Mapping[str, float]
    periods: Mapping[str, float]


def controlled(system: System, law: ControlLaw) -> System:
    """The system with the push added to each species, clamped to the scalar input `LIMIT`.

    Its measures are what a trial reads:

    - "distance": the widest gap from the leader now
    - "excess": the same as a multiple of its species' `within`, less rounding
    - "level": the largest magnitude of any species now, as a multiple of its `within`
    - "growth": the same as a multiple of its size
    - "last apart": the last time at which some cell did not follow, or -1
    - "strongest": the strongest push so far
    - "effort": the magnitude of the push so far, summed over time, cells and species
    """
    mask = ONE if system.inside is None else MASK
    species = system.model.species
    rates = dict(system.rates)
    history = dict(system.history)
    pushes = []
    gaps = []
    excesses = []
    within = {name: scalar(f"#control within {name}") for name in species}
    sizes = {name: scalar(f"#control size of {name}") for name in species}
    for name in species:
        leaders = _at_leader(field(name))
        gap = _short_way_round(field(name) - leaders, law.periods.get(name))
        push = _push(system, law, name, gap)
        rates[name] += masked(push, mask)
        pushes.append(masked(abs(push), mask))
        gaps.append(masked(abs(gap), mask))
        excesses.append(masked((abs(gap) - _ROUNDING * abs(leaders)) / within[name], mask))

    if system.discrete:  # keeping each step's push is cheaper than working out the map again to measure it
        rates |= {_TOTAL_PUSH.data: add_up(pushes), _STRONGEST_PUSH.data: largest(*pushes)}
        history |= {_TOTAL_PUSH.data: ZERO, _STRONGEST_PUSH.data: ZERO}
        strongest = _STRONGEST_PUSH
        last_push = node("sum", _TOTAL_PUSH)
        effort = node("sofar", last_push) + last_push  # a map's `sofar` leaves out the present
    else:
        strongest = largest(*pushes)
        effort = node("sofar", node("sum", add_up(pushes)))
    excess = node("highest", largest(*excesses))
    measures = {
        "distance": node("highest", largest(*gaps)),
        "excess": excess,
        "level": node("highest", largest(*(abs(field(name)) / within[name] for name in species))),
        "growth": node("highest", largest(*(abs(field(name)) / sizes[name] for name in species))),
        "last apart": node("peak", where(excess > 1, TIME, -1)),
        "strongest": node("peak", node("highest", strongest)),
        "effort": effort,
    }

    is_leader = np.zeros(system.shape)
    is_leader[law.leader] = 1
    values = {LIMIT.data: 0.0, _GAIN.data: law.gain}
    values |= {within[name].data: law.within[name] for name in species}
    values |= {sizes[name].data: law.sizes[name] for name in species}
    system, _ = with_inputs(system, {**values, _IS_LEADER.data: is_leader})
    return replace(system, rates=rates, history=history, measures=measures, saved={})


def _push(system: System, law: ControlLaw, name: str, gap: Expr) -> Expr:
    """What the law adds to one species' rate. Unclamped, a map's gap shrinks by the gain, and a flow's at that rate."""
    wanted = (1 - _GAIN) * gap if system.discrete else -_GAIN * gap
    if law.cancel:
        wanted = _at_leader(system.rates[name]) - system.rates[name] + wanted
    if system.discrete:
        wanted = _short_way_round(wanted, law.periods.get(name))
    return COMPOSED["clamp"](wanted, -LIMIT, LIMIT)


def _short_way_round(gap: Expr, period: float | None) -> Expr:
    return gap if period is None else gap - period * node("floor", gap / period + 0.5)


def _at_leader(value: Expr) -> Expr:
    return node("sum", where(_IS_LEADER, value, 0))


def find_leader(system: System, leader: int | str | Cell | None) -> Cell:
    """The leader's cell, from a node's name, an index for each axis or a flat index; by default the habitat's first."""
    network = system.model.space.network
    if system.cells < 2:
        raise ModelError("control makes cells follow a leader, and this model has only one. Add a [space].")
    if leader is None:
        return tuple(map(int, np.argwhere(system.habitat)[0]))
    if network and isinstance(leader, str) and leader in network.nodes:
        return (network.nodes.index(leader),)
    cell = _read_cell(leader, system.shape)
    if cell is None:
        first = ",".join("0" for _ in system.shape)
        last = ",".join(str(cells - 1) for cells in system.shape)
        hint = f"Give a cell from {first} to {last}."
        if network:
            hint = suggest(str(leader), network.nodes, f"Give a node's name, or an index from {first} to {last}.")
        raise ModelError(f"the leader '{leader}' is not in this space. {hint}")
    if not system.habitat[cell]:
        raise ModelError(f"the leader '{leader}' is outside the mask. Choose a cell in the habitat.")
    return cell


def _read_cell(given: int | str | Cell, shape: tuple[int, ...]) -> Cell | None:
    """The cell that some indices name, or None if there is no such cell."""
    parts = [str(part) for part in given] if isinstance(given, tuple | list) else str(given).split(",")
    if not all(part.strip().isdecimal() for part in parts):
        return None
    cell = tuple(int(part.strip()) for part in parts)
    if len(cell) == 1 and cell[0] < math.prod(shape):
        return tuple(map(int, np.unravel_index(cell[0], shape)))
    inside = len(cell) == len(shape) and all(index < cells for index, cells in zip(cell, shape, strict=True))
    return cell if inside else None


def default_gain(system: System) -> float:
    """A gain that closes any gap early in the run. For a flow it also outweighs twice the local rates at the start."""
    if system.discrete:
        return _MAP_GAIN
    radii = _local_spectral_radii(system)
    # The median leaves out the cells at an edge, whose rates hold those of diffusion.
    typical = np.median(radii[system.habitat.ravel()])
    return float(f"{2 * typical + E_FOLDS_A_RUN / system.model.run.until:.4g}")


def _local_spectral_radii(system: System) -> Array:
    """For each cell at the start, the spectral radius of its response to a change that is the same everywhere."""
    state = system.initial_state()
    slopes = variation(system, system.rates.values())
    columns = []
    for moved in state:
        change = {tangent_name(name): 1.0 if name == moved else 0.0 for name in state}
        given = system.given(state) | {field(name): value for name, value in change.items()}
        given |= {past: change[past.data] for past in find(slopes, "delayed") if past.data in change}
        responses = evaluate(slopes, system.inputs, given)
        columns.append([np.broadcast_to(response, system.shape).ravel() for response in responses])
    jacobians = np.nan_to_num(np.array(columns).T, posinf=0, neginf=0)
    return np.asarray(np.abs(np.linalg.eigvals(jacobians)).max(axis=1))


def redrawn_inputs(system: System) -> dict[Expr, Expr]:
    """The random parameters and those computed from them, with their formulas, in the order that a trial draws them.

    Whatever shapes the space, a kernel or a delay stays as it is.
    """
    kernels = [expr.data.profile for expr in find(system.expressions, "convolve")]
    lags = [past.args[0] for past in system.delays]
    kept = set(walk([*kernels, *system.spacing, *lags]))
    for stored, formula in reversed(list(system.definitions.items())):
        if stored in kept:
            kept.update(walk([formula]))
    redrawn: dict[Expr, Expr] = {}
    for stored, formula in system.definitions.items():
        if stored not in kept and is_random([formula], redrawn):
            redrawn[stored] = formula
    return redrawn


def is_random(roots: Iterable[Expr], random_inputs: Collection[Expr] = ()) -> bool:
    """Whether some expressions draw a random number, or read one of these inputs."""
    return any(expr.op in ("draw", "shared_draw") or expr in random_inputs for expr in walk(roots))
