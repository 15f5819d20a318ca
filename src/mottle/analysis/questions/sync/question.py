"""`sync`: do the cells or patches move together?

1. `roles.py` finds the species that are angles, or that only count or drift, and so need care in being compared.
2. `watch.py` runs the model, with `distance.py` to say how far apart the cells are. It goes on while they close in.
3. If the cells are identical, `transverse.py` finds whether small differences between them would grow or die out.
4. `correlation.py` compares the ups and downs of one species between cells, over the second half of the run.

`answer.py` puts the result in words, and `figure.py` draws it.
"""

import math
from collections.abc import Iterator
from numbers import Real
from os import PathLike

import numpy as np

from mottle.analysis.checks import has_set_length, require_species
from mottle.analysis.dynamics.angles import shortest_way_round
from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.questions.sync.answer import SyncAnswer
from mottle.analysis.questions.sync.correlation import correlate
from mottle.analysis.questions.sync.roles import Roles
from mottle.analysis.questions.sync.transverse import TransverseExponent, transverse_exponent
from mottle.analysis.questions.sync.watch import FEWEST_STEPS, TOGETHER, SynchronyRecord, SynchronyWatch
from mottle.discrete.grid import Grid
from mottle.discrete.system import System
from mottle.discrete.variants import with_settings
from mottle.errors import ModelError, listing
from mottle.model.model import Model, as_model
from mottle.stepping.accuracy import accurate_system

_TOLERANCE = 1e-6  # of each adaptive step, unless the model asks for less
_FIXED_LAG = 1e-3  # lags are fixed if they change by less than this share of the largest


def sync(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    species: str | None = None,
    low: float | None = None,
) -> SyncAnswer:
    """Run the model, and measure how alike its cells become. If they are identical, also test the synchronous state.

    `species` is the one to correlate, by default the first that is no mere counter. A cell is low when that species is
    under `low`, by default the cell's own mean. Without `until`, the run goes on for longer while the cells close in.
    """
    model = as_model(model, until)
    system = accurate_system(model, _TOLERANCE)
    _check(system, species, low)
    roles = Roles.of(system, species)
    lacks_an_end = not system.discrete and "until" not in model.run.given  # a map's default has no unit
    if lacks_an_end:
        length = max(Scales.of(system).horizon, FEWEST_STEPS * (system.model.run.dt or 0))
        system = with_settings(system, until=length)
    _require_long_enough(system)
    species = species or next(name for name in model.species if name not in roles.counters)
    watch = SynchronyWatch(system, roles, species, threads)
    if lacks_an_end:
        watch.run_for_about_its_length()
    else:
        watch.run_to_its_end()
    transverse = _finish_run_and_test_synchrony(watch, threads)
    record = watch.record()
    end = float(record.times[-1])
    correlation = correlate(system, record.frames, end, watch.distances.late_size(species), record.period)
    heights = np.sin(math.tau / record.period * record.frames) if record.period else record.frames
    is_low = heights < (heights.mean(axis=0) if low is None else low)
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
        species=_sine_of(species, record.period) if record.period else species,
        low=low,
        all_low=float(is_low.all(axis=1).mean()) if has_lows else None,
        all_low_if_independent=float(is_low.mean(axis=0).prod()) if has_lows else None,
        time=end,
        notes=(*_notes_on_run(watch, record, species), *_notes_on_roles(system, roles), *transverse.notes),
        _name=model.name,
        _field=species,
        _yardstick="radians" if roles.periods.keys() >= set(watch.distances.names) else "of their range",
        _discrete=system.discrete,
        _grid=Grid.of(system),
        _record=record,
    )


def _check(system: System, species: str | None, low: float | None) -> None:
    """Refuse a model with one cell, or a wrong option."""
    if system.cells < 2:
        raise ModelError("sync compares cells, and this model has only one. Give it cells or a network in [space].")
    if species is not None:
        require_species(system.model, species)
    if low is not None and not (isinstance(low, Real) and math.isfinite(low)):
        raise ModelError(f"low is {low!r}. It must be a finite number.")


def _require_long_enough(system: System) -> None:
    model = system.model
    least = FEWEST_STEPS * (1 if model.discrete else model.run.dt or 0)
    if model.run.until < least or not model.run.until:
        raise ModelError(
            f"a run to t = {model.run.until:g} is too short to judge. Give --until {least or 1:g} or more."
        )


def _finish_run_and_test_synchrony(watch: SynchronyWatch, threads: int | None) -> TransverseExponent:
    """Go on for as long as is useful, and test the synchronous state nearest to where the cells end."""
    if has_set_length(watch.system.model):
        return transverse_exponent(watch, threads)
    watch.go_on()
    transverse = transverse_exponent(watch, threads)
    if transverse.exponent and transverse.stability == "stable" and not watch.together:
        watch.go_on(expected_rate=-transverse.exponent)
        if watch.together:  # perhaps on another attractor than the one that was tested
            return transverse_exponent(watch, threads)
    return transverse


def _sine_of(angle: str, period: float) -> str:
    if math.isclose(period, math.tau):
        return f"sin({angle})"
    return f"sin(2*pi*{angle})" if math.isclose(period, 1) else f"sin(2*pi*{angle}/{period:.6g})"


def _notes_on_run(watch: SynchronyWatch, record: SynchronyRecord, species: str) -> Iterator[str]:
    drift = abs(record.frames[-1].mean() - record.frames[0].mean())
    if species in watch.roles.drifting and drift > watch.distances.widest_gap(species):
        yield f"{species} drifts one way in all cells, which alone makes them correlated."
    if watch.together:
        return
    if record.times[-1] < watch.system.model.run.until / 2:
        yield f"To save time the run stopped early. Give --until {watch.system.model.run.until:g} to see more."
    if watch.closing:
        yield "The cells are still closing in. Try a later --until."
    elif lag := _fixed_lag(record):
        yield f"The cells keep pace but are not in step: {species} has fixed lags of up to {lag:.3g} from the first."


def _fixed_lag(record: SynchronyRecord) -> float | None:
    """The largest lag of an angle from the first cell, if the cells are apart and no lag changes late in the run."""
    if record.period is None:
        return None
    late = record.frames[len(record.frames) // 2 :]
    lags = shortest_way_round(late - late[:, :1], record.period)
    largest = float(np.abs(lags[-1]).max())
    change = np.abs(shortest_way_round(lags - lags[-1], record.period)).max()
    return largest if change < _FIXED_LAG * largest and largest > TOGETHER * record.period else None


def _notes_on_roles(system: System, roles: Roles) -> Iterator[str]:
    for name in filter(roles.periods.__contains__, system.model.species):
        angle = f"{name} is an angle with a period of {roles.periods[name]:.6g}"
        turns = "and whole turns count, as they act on the cells" if name in roles.diffusing else "less whole turns"
        yield f"{angle}, so cells are compared in radians, {turns}."
    if roles.counters:
        yield f"The cells are not compared in what only adds up and acts on nothing: {listing(roles.counters)}."
