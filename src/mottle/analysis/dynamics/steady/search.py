"""Where Newton's method starts from, so that it finds the steady state that was meant."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from mottle.analysis.dynamics.attractors import keeps_totals, settle
from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.refinement import resized, zoomed
from mottle.analysis.dynamics.steady.problem import newton
from mottle.analysis.dynamics.windows import closely
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.errors import MottleError, SolverError, listing
from mottle.numerics.arrays import Array
from mottle.stepping.simulation import Simulation

_MANY_CELLS, _COARSER = 20_000, 4


class Found(NamedTuple):
    """`unwanted` says that it loses a species, or makes one negative, though the model does not go there."""

    vector: Array
    origin: str
    unwanted: bool = False


def find_steady(equations: Equations, until: float | None, threads: int | None) -> Found:
    """A steady state, and the start that led to it.

    From a small population, Newton's method heads for extinction. So a state that loses a species, or makes one
    negative, is taken only if the model itself goes there, or if no other start does better.
    """
    first = equations.vector(equations.system.initial_state())
    if until is None and (shortcut := _from_fewer_cells(equations, threads)):
        return shortcut
    found, failures = list[Found](), dict[str, list[str]]()
    try:
        for start, origin, reached in _starts(equations, first, until, threads):
            sizes = equations.sizes(start)
            sizes = np.where(sizes > 0, sizes, equations.sizes(first))
            try:
                vector = newton(equations, start, sizes, hurried=not reached)
            except SolverError as error:
                failures.setdefault(str(error).rstrip("."), []).append(origin)
                continue
            if reached or _keeps_every_species(equations, first, vector):
                return Found(vector, origin)
            found.append(Found(vector, origin, unwanted=True))
    except SolverError as error:
        failures[f"the run failed ({str(error).split(': ')[0].rstrip('.')})"] = ["[initial]"]
    if not found:
        reasons = (f"from {listing(origins)}, {reason}" for reason, origins in failures.items())
        raise SolverError(
            f"Newton's method found no steady state: {'; '.join(reasons)}. There may be none. Start nearer to one "
            "with [initial] or a later --until; 'mottle equilibria' lists the uniform ones."
        )
    return min(found, key=lambda each: bool((each.vector < 0).any()))


def _from_fewer_cells(equations: Equations, threads: int | None) -> Found | None:
    """On a fine continuum, search on coarser cells. From there Newton's method needs one or two factorisations."""
    system = equations.system
    if not system.model.space.size or equations.cells <= _MANY_CELLS or len(system.shape) == 1:
        return None
    with suppress(MottleError):
        shape = tuple(cells if cells < 16 else cells // _COARSER for cells in system.shape)
        coarse = Equations(variants.without_noise(discretise(resized(system, shape))))
        if coarse.cells < equations.cells and not keeps_totals(coarse.system):
            vector, origin, _ = find_steady(coarse, None, threads)
            start = equations.vector({n: zoomed(v, system.shape, smooth=True) for n, v in coarse.state(vector).items()})
            # A species may be lost only because the coarse cells miss its refuge or its start.
            if _keeps_every_species(equations, equations.vector(system.initial_state()), start):
                return Found(newton(equations, start, reach=0.3, hurried=True), f"{origin}, by way of coarser cells")
    return None


def _starts(
    equations: Equations, first: Array, until: float | None, threads: int | None
) -> Iterator[tuple[Array, str, bool]]:
    """Each start, its name, and whether its steady state is to be taken whatever it is."""
    system = equations.system
    if until == 0 or (until is None and not system.events):
        yield first, "[initial]", until == 0
    if until:
        simulation = Simulation(closely(system, until, 1e-6), threads)
        simulation.advance(until)
        yield equations.vector(simulation.state), f"the state at t = {until:g}", True
    elif until is None:
        fate = settle(system, threads, exact=True, suffices=partial(_keeps_every_species, equations, first))
        if fate.kind == "endless":
            return
        last, swings = equations.vector(fate.state), (fate.high - fate.low > 0.01 * np.abs(fate.mean)).any()
        end = last, f"the state at t = {fate.time:g}", fate.kind == "steady"
        mean = np.repeat(fate.mean, equations.cells), "the long-run mean", False
        yield from (mean, end) if fate.kind == "moving" and swings else (end, mean)
        # A front may not yet have crossed the habitat.
        yield equations.sizes(last), f"the highest values at t = {fate.time:g}", False
        background = np.median(first.reshape(-1, equations.cells), axis=1)
        yield np.repeat(background, equations.cells), "the median of [initial]", False


def _keeps_every_species(equations: Equations, start: Array, end: Array) -> bool:
    start, end = start.reshape(-1, equations.cells), end.reshape(-1, equations.cells)
    rounding = np.maximum(1e-9 * np.abs(end).max(1), 1e-15 * np.abs(end).max())
    negative = (start.min(1) >= 0) & (end.min(1) < -rounding)
    return not (negative | (start.any(1) & ~end.any(1))).any()
