"""Who invades what: the two sides of a front, as [initial] shows them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.states import nearest_state
from mottle.analysis.questions.front.medium import Medium
from mottle.discrete.evaluate import evaluate
from mottle.discrete.lowering import Lowering
from mottle.discrete.system import System
from mottle.errors import ModelError, SolverError
from mottle.language.tree import field
from mottle.model.boundary import SIDES
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.stepping.simulation import Simulation

NEAR = 0.01  # of a species' range: a start this close to a uniform state is meant to be that state
_MOST_STEPS, _FEW_CELLS = 50_000, 15


@dataclass(frozen=True)
class Sides:
    """Two states over all fields of the system. A seed amid a background has it as `low`, and no `step`."""

    axis: int
    low: Array
    high: Array
    step: bool


def read_sides(system: System) -> Sides:
    """Along the line through the cell that stands out most, in the first direction in which that line varies."""
    inside = system.habitat
    start = np.stack([system.initial(name) for name in system.rates], -1)
    own = start[..., : len(system.model.species)]
    ranges = np.ptp(own[inside], axis=0)
    if not ranges.any():
        return _fed_from_edge(system, start[inside][0])
    scaled = (own - own[inside][-1]) / np.where(ranges, ranges, 1)
    # A species that starts as mere noise does not show where the seed is.
    bends = np.abs(np.diff(scaled[inside], 2, axis=0))
    rough = np.median(bends, axis=0) > 0.08 if len(bends) > _FEW_CELLS else np.zeros(len(ranges), bool)
    lead = int(np.lexsort((rough, ranges == 0))[0])
    if rough[lead]:
        raise _no_seed(system.model, "is rough all over")
    score = np.where(inside, np.abs(scaled[..., lead]) - 0.01 * np.abs(scaled).mean(-1), -1)
    cell = np.unravel_index(score.argmax(), system.shape)
    lines: list[Any] = [(*cell[:axis], slice(None), *cell[axis + 1 :]) for axis in range(len(cell))]
    varies = [np.ptp(scaled[line][inside[line], lead]) > 0.25 for line in lines]
    if not any(varies):
        return Sides(0, start[cell], start[inside][-1], False)
    axis = varies.index(True)
    states, values = (array[lines[axis]][inside[lines[axis]]] for array in (start, scaled[..., lead]))
    if abs(values[0] - values[-1]) > np.ptp(values) / 2:
        return Sides(axis, states[0], states[-1], True)
    peak = int(np.abs(values - (values[0] + values[-1]) / 2).argmax())
    return Sides(axis, states[peak], states[0 if peak > len(values) / 2 else -1], False)


def _fed_from_edge(system: System, background: Array) -> Sides:
    model, lowering = system.model, Lowering(system.model)
    for number, side in enumerate(SIDES[: 2 * model.space.axes]):
        edge = background.copy()
        for column, name in enumerate(model.species):
            rule = model.space.boundary.rule(name, side)
            if rule.kind in ("value", "outside") and rule.amount:
                amount = lowering.expression(rule.amount, "step", name)
                given = system.given(dict(zip(system.rates, background, strict=True)))
                edge[column] = np.max(evaluate([amount], lowering.inputs, given)[0])
        if (edge != background).any():
            return Sides(number // 2, *((background, edge) if number % 2 else (edge, background)), True)
    raise _no_seed(model, "is the same everywhere")


def _no_seed(model: Model, fault: str) -> ModelError:
    return ModelError(
        f"[initial] {fault}, so nothing invades. Give it a seed or a step, "
        f'such as {model.species[0]} = "1 * (x < 10)".',
        model.given.place(("initial",)),
    )


def rest_near(kinetics: Kinetics, state: Array, ranges: Array, within: float = NEAR) -> Array | None:
    """The uniform state that these values of the species are within a small share of their ranges of, if any."""
    # Where states form a line, the last trace of an epidemic would send Newton's method along it.
    found = nearest_state(kinetics, np.where(np.abs(state) < 1e-9 * ranges, 0, state))
    return found if found is not None and (np.abs(found - state) <= within * ranges).all() else None


def relaxed(medium: Medium, kinetics: Kinetics, state: Array, ranges: Array) -> Array:
    """Where a background that is not at rest will have gone by the time that the front arrives."""
    system, last = medium.strip(64, medium.spacing), None
    for start, value in zip(system.history.values(), state, strict=True):
        system.inputs.add(start.data, np.full(system.shape, value))
    simulation, end = Simulation(system, 1), 16.0
    try:
        while simulation.steps < _MOST_STEPS and end < 1e12:
            simulation.extend(end := 4 * end)
            simulation.advance(end)
            now = np.array([simulation.state[name][32] for name in kinetics.species])
            found = rest_near(kinetics, now, np.maximum(ranges, np.abs(now)), 1e-5)
            if found is not None and last is not None and np.allclose(found, last, rtol=1e-5, atol=0):
                return found
            last = found
    except SolverError:
        pass
    raise ModelError(
        "the state ahead of the front never comes to rest, so the front has no one speed. "
        "Start it at a uniform state from 'mottle equilibria', or use 'mottle run' to watch it spread."
    )


def with_past(kinetics: Kinetics, names: list[str], state: Array) -> dict[str, float]:
    """A uniform state of the species, with the values at which their hidden past then rests."""
    rests = kinetics.at_rest([kinetics.flat(field(name)) for name in names])
    return dict(zip(names, kinetics.values(rests, state).tolist(), strict=True))
