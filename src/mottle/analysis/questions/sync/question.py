"""`sync`: do the cells or patches move together?

1. `watch.py` runs the model, and measures how far apart the cells are. The run goes on while they close in.
2. If the cells are identical, `transverse.py` finds whether small differences between them would grow or die out.
3. `correlation.py` compares the ups and downs of one species between cells, over the second half of the run.

`answer.py` puts the result in words, and `figure.py` draws it.
"""

import math
from collections.abc import Iterator
from numbers import Real
from os import PathLike

from mottle.analysis.checks import has_set_length, require_species
from mottle.analysis.questions.sync.answer import SyncAnswer
from mottle.analysis.questions.sync.correlation import correlate
from mottle.analysis.questions.sync.transverse import TransverseExponent, transverse_exponent
from mottle.analysis.questions.sync.watch import SynchronyWatch
from mottle.discrete.grid import Grid
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.model.model import Model, as_model
from mottle.stepping.accuracy import accurate_system

_TOLERANCE = 1e-6  # of each adaptive step, unless the model asks for less
_FEWEST_STEPS = 20  # so that the last tenth of the run, which gives the verdict, has a few frames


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
    system = accurate_system(model, _TOLERANCE)
    species = model.species[0] if species is None else species
    _check(system, species, low)
    watch = SynchronyWatch(system, species, threads)
    transverse = _finish_run_and_test_synchrony(watch, threads)
    record = watch.record()
    end = float(record.times[-1])
    correlation = correlate(system, record.frames, end, watch.late_sizes[model.species.index(species)])
    is_low = record.frames < (record.frames.mean(axis=0) if low is None else low)
    has_lows = low is not None or correlation.mean is not None  # a cell at rest is under its mean only by rounding
    return SyncAnswer(
        synchronized=watch.together,
        distance=watch.final_distance,
        transverse=transverse.exponent,
        transverse_error=transverse.error,
        stability=transverse.stability,
        correlation=correlation.mean,
        separations=correlation.separations,
        correlations=correlation.values,
        species=f"sin({species})" if species in watch.angles else species,
        low=low,
        all_low=float(is_low.all(axis=1).mean()) if has_lows else None,
        all_low_if_independent=float(is_low.mean(axis=0).prod()) if has_lows else None,
        time=end,
        notes=(*_notes_on_run(watch), *transverse.notes),
        _name=model.name,
        _discrete=system.discrete,
        _grid=Grid.of(system),
        _record=record,
    )


def _check(system: System, species: str, low: float | None) -> None:
    """Refuse a model with one cell, a wrong option, or a run that is too short."""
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


def _finish_run_and_test_synchrony(watch: SynchronyWatch, threads: int | None) -> TransverseExponent:
    """Go on for as long as is useful, and test the synchronous state nearest to where the cells end."""
    system = watch.system
    if has_set_length(system.model):
        return transverse_exponent(system, watch.state, threads)
    watch.go_on()
    transverse = transverse_exponent(system, watch.state, threads)
    if transverse.exponent and transverse.stability == "stable" and not watch.together:
        watch.go_on(expected_rate=-transverse.exponent)
        if watch.together:  # perhaps on another attractor than the one that was tested
            return transverse_exponent(system, watch.state, threads)
    return transverse


def _notes_on_run(watch: SynchronyWatch) -> Iterator[str]:
    if watch.closing and not watch.together:
        yield "The cells are still closing in. Try a later --until."
    for name in watch.angles:
        yield f"{name} is an angle, so cells are compared in radians, less whole turns."
