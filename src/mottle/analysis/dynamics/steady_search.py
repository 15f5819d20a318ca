"""Finding the steady state that a model means, by choosing where Newton's method starts from."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from mottle.analysis.dynamics.attractors import run_to_attractor
from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.states import uniform_states
from mottle.analysis.dynamics.resampling import resized, zoomed
from mottle.analysis.dynamics.steady.problem import SteadySolver, remembers_its_start
from mottle.analysis.dynamics.steady.stability import is_not_unstable
from mottle.discrete import variants
from mottle.discrete.assembly import discretise
from mottle.errors import MottleError, SolverError, listing
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import closely_integrated
from mottle.stepping.runner import Runner

_MANY_CELLS = 20_000  # beyond this, the search is first made on coarser cells
_COARSER = 4  # along each axis
_FEWEST_COARSENED = 16  # a shorter axis keeps its cells
_COARSE_REACH = 0.3  # the fine state must lie within this share of the coarse one's size
_SWINGING = 0.01  # a run that swings by more than this share of its mean has its steady state nearer the mean
_LOST = 1e-9  # of its start. Where the equations divide by a species, Newton's method takes it only nearly to 0
_REMOTE = 30  # times the size that a species gets: Newton's method has leapt to a state that the model is never near
_START_TOLERANCE = 1e-6  # of a run that only brings the state near


class SteadyState(NamedTuple):
    """A steady state, and in words the start that led to it.

    `unwanted` says that it loses a species, or makes one negative, though the model does not go there.
    """

    vector: Array
    origin: str
    unwanted: bool = False


class _Start(NamedTuple):
    """A start for Newton's method, and its name. If `decisive`, its steady state is taken whatever it is."""

    vector: Array
    origin: str
    decisive: bool = False


def find_steady(equations: Equations, until: float | None, threads: int | None) -> SteadyState:
    """Try one start after another. With `until`, the only start is the state of the run at that time.

    From a small population, Newton's method heads for extinction. So a state that loses a species, or makes one
    negative, is taken only if the model itself goes there, or if no other start does better. Nor is an unstable one
    that lies far beyond all that the model reaches.
    """
    layout, solver = equations.layout, SteadySolver(equations)
    initial = layout.vector(equations.system.initial_state())
    if until is None and (shortcut := _by_way_of_coarser_cells(solver, initial, threads)):
        return shortcut
    unwanted: list[SteadyState] = []
    remote: list[SteadyState] = []
    failures: dict[str, list[str]] = {}  # for each reason, the starts that failed so
    try:
        for start in _starts(equations, initial, until, threads):
            sizes = layout.sizes(start.vector)
            sizes = np.where(sizes > 0, sizes, layout.sizes(initial))
            try:
                vector = solver.solve(start.vector, sizes, hurried=not start.decisive)
            except SolverError as error:
                failures.setdefault(str(error).rstrip("."), []).append(start.origin)
                continue
            if not (start.decisive or _keeps_every_species(equations, initial, vector)):
                unwanted.append(SteadyState(vector, start.origin, unwanted=True))
            elif start.vector is initial and not start.decisive and _is_remote(equations, vector):
                remote.append(SteadyState(vector, start.origin))
            else:
                return SteadyState(vector, start.origin)
    except SolverError as error:
        failures[f"the run failed ({str(error).split(': ')[0].rstrip('.')})"] = ["[initial]"]
    if remote:
        return remote[0]
    if until is None and unwanted and (uniform := _from_uniform_states(solver, initial)):
        return uniform
    if not unwanted:
        reasons = (f"from {listing(origins)}, {reason}" for reason, origins in failures.items())
        raise SolverError(
            f"Newton's method found no steady state: {'; '.join(reasons)}. There may be none. Start nearer to one "
            "with [initial] or a later --until; 'mottle equilibria' lists the uniform ones."
        )
    return next((found for found in unwanted if (found.vector >= 0).all()), unwanted[0])


def _is_remote(equations: Equations, vector: Array) -> bool:
    """Whether a steady state is unstable, and has far more of some species than the model ever does."""
    is_far = (np.abs(vector) > _REMOTE * equations.usual_sizes).any()
    return bool(is_far) and not is_not_unstable(equations, equations.layout.state(vector))


def _from_uniform_states(solver: SteadySolver, initial: Array) -> SteadyState | None:
    """A state with every species, from the uniform ones. A run with wide swings may never come near it."""
    equations, system = solver.equations, solver.equations.system
    if tuple(system.rates) != tuple(system.model.species):  # the uniform states leave out hidden species
        return None
    with suppress(MottleError):
        for start in map(equations.layout.spread, uniform_states(Kinetics(system.model)).isolated):
            if _keeps_every_species(equations, initial, start):
                vector = solver.solve(start, hurried=True)
                if _keeps_every_species(equations, initial, vector):
                    return SteadyState(vector, "a uniform steady state")
    return None


def _by_way_of_coarser_cells(solver: SteadySolver, initial: Array, threads: int | None) -> SteadyState | None:
    """On a fine continuum, search on coarser cells. From there Newton's method needs one or two factorisations."""
    system, layout = solver.equations.system, solver.equations.layout
    if not system.model.space.size or system.cells <= _MANY_CELLS or len(system.shape) == 1:
        return None
    with suppress(MottleError):
        shape = tuple(cells if cells < _FEWEST_COARSENED else cells // _COARSER for cells in system.shape)
        coarse = Equations(variants.without_noise(discretise(resized(system, shape))))
        if coarse.system.cells >= system.cells or remembers_its_start(coarse.system):
            return None
        found = find_steady(coarse, None, threads)
        fields = coarse.layout.state(found.vector)
        start = layout.vector({name: zoomed(values, system.shape, smooth=True) for name, values in fields.items()})
        # A species may be lost only because the coarse cells miss its refuge or its start.
        if _keeps_every_species(solver.equations, initial, start):
            vector = solver.solve(start, reach=_COARSE_REACH, hurried=True)
            return SteadyState(vector, f"{found.origin}, by way of coarser cells")
    return None


def _starts(equations: Equations, initial: Array, until: float | None, threads: int | None) -> Iterator[_Start]:
    """The starts in the order in which they are tried. A run is made only when its state is needed."""
    system = equations.system
    if until is None:
        if not system.events:
            yield _Start(initial, "[initial]")
        yield from _starts_from_a_long_run(equations, initial, threads)
    elif until == 0:
        yield _Start(initial, "[initial]", decisive=True)
    else:
        runner = Runner(closely_integrated(system, until, _START_TOLERANCE), threads)
        runner.advance(until)
        yield _Start(equations.layout.vector(runner.state), f"the state at t = {until:g}", decisive=True)


def _starts_from_a_long_run(equations: Equations, initial: Array, threads: int | None) -> Iterator[_Start]:
    """Where the run from [initial] ends, and uniform states that it suggests."""
    layout = equations.layout
    suffices = partial(_keeps_every_species, equations, initial)
    attractor = run_to_attractor(equations.system, threads, exact=True, suffices=suffices)
    if attractor.kind == "unbounded":
        return
    last = layout.vector(attractor.state)
    end = _Start(last, f"the state at t = {attractor.time:g}", decisive=attractor.kind == "steady")
    mean = _Start(layout.spread(attractor.mean), "the long-run mean")
    swings = (attractor.high - attractor.low > _SWINGING * np.abs(attractor.mean)).any()
    yield from (mean, end) if attractor.kind == "moving" and swings else (end, mean)
    # A front may not yet have crossed the habitat.
    yield _Start(layout.sizes(last), f"the highest values at t = {attractor.time:g}")
    yield _Start(layout.spread(np.median(layout.rows(initial), axis=1)), "the median of [initial]")


def _keeps_every_species(equations: Equations, start: Array, end: Array) -> bool:
    """Whether no species of the start is missing at the end, and none has gone negative by more than rounding."""
    start, end, usual = map(equations.layout.rows, (start, end, equations.usual_sizes))
    rounding = np.maximum(1e-9 * np.abs(end).max(1), 1e-15 * usual[:, 0])
    gone_negative = (start.min(1) >= 0) & (end.min(1) < -rounding)
    lost = np.abs(end).max(1) < _LOST * np.abs(start).max(1)
    return not (gone_negative | lost).any()
