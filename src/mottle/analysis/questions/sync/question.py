"""`sync`: do the cells or patches move together?"""

import math
from dataclasses import replace
from numbers import Real
from os import PathLike

import numpy as np

from mottle.analysis.checks import has_set_length, require_species
from mottle.analysis.questions.sync.answer import SyncAnswer
from mottle.analysis.questions.sync.correlation import correlate
from mottle.analysis.questions.sync.transverse import Transverse, transverse
from mottle.analysis.questions.sync.watch import Watch
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.model.model import Model, as_model
from mottle.stepping.accuracy import accurate_system
from mottle.stepping.simulation import Simulation

_FEWEST_STEPS = 20


def sync(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    species: str | None = None,
    low: float | None = None,
) -> SyncAnswer:
    """Run the model, and measure how alike its cells become. If they are identical, also test the synchronous state.

    `species` is the one to correlate, by default the first. A cell is low when that species is under `low`, by
    default the cell's own mean. Without `until`, the model's run goes on for longer while the cells close in.
    """
    model = as_model(model, until)
    system = accurate_system(model, tolerance=1e-6)
    species = model.species[0] if species is None else species
    _check(system, species, low)
    watch = Watch(Simulation(system, threads), species)
    across = _settle(watch, threads)
    frames, end = watch.frames, watch.times[-1]
    pairs = correlate(system, frames, end, watch.sizes[model.species.index(species)])
    lows = frames < (frames.mean(axis=0) if low is None else low)
    counted = low is not None or pairs.mean is not None
    closing = ("The cells are still closing in. Try a later --until.",) if watch.closing and not watch.together else ()
    turning = [f"{name} is an angle, so cells are compared in radians, less whole turns." for name in watch.angles]
    return SyncAnswer(
        synchronized=watch.together,
        distance=float(watch.during(0.9, 1).mean()),
        transverse=across.exponent,
        transverse_error=across.error,
        stability=across.stability,
        correlation=pairs.mean,
        separations=pairs.separations,
        correlations=pairs.values,
        species=f"sin({species})" if species in watch.angles else species,
        low=low,
        all_low=float(lows.all(axis=1).mean()) if counted else None,
        all_low_if_independent=float(lows.mean(axis=0).prod()) if counted else None,
        time=end,
        notes=(*closing, *turning, *across.notes),
        _system=replace(system),  # without its compiled code, so that the answer can be pickled
        _times=np.array(watch.times),
        _distances=watch.distances,
        _frame_times=watch.frame_times,
        _frames=frames,
    )


def _settle(watch: Watch, threads: int | None) -> Transverse:
    """Go on for as long as is useful, and test the synchronous state nearest to where the cells end."""
    model = watch.system.model

    def test() -> Transverse:
        return transverse(watch.system, watch.simulation.state, model.run.until, threads)

    if has_set_length(model):
        return test()
    watch.go_on()
    across = test()
    if across.exponent and across.stability == "stable" and not watch.together:
        watch.go_on(rate=-across.exponent)
        if watch.together:  # perhaps on another attractor
            return test()
    return across


def _check(system: System, species: str, low: float | None) -> None:
    model = system.model
    if system.cells < 2:
        raise ModelError("sync compares cells, and this model has only one. Give it cells or a network in [space].")
    require_species(model, species)
    if low is not None and not (isinstance(low, Real) and math.isfinite(low)):
        raise ModelError(f"low is {low!r}. It must be a finite number.")
    least = _FEWEST_STEPS * (1 if model.discrete else model.run.dt or 0)
    if model.run.until < least or not model.run.until:
        raise ModelError(
            f"a run to t = {model.run.until:g} is too short to judge. Give --until {least or 1:g} or more."
        )
