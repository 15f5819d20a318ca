"""How large each species gets, and how fast things happen. Thresholds are shares of these, and so have no units.

1. `well_mixed.py` cuts the model down to one level a species, and `pilot.py` runs that roughly from the start.
2. A species that the run never produces gets the size that others would push it to, or else the size at which it
   would begin to matter.
3. The times come from the steps of the run. Without kinetics, they come from transport across the whole space.
"""

import hashlib
import math
import pickle
from bisect import bisect_left
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from mottle.analysis.dynamics.pilot import PilotRun, pilot_run, spectral_radius
from mottle.analysis.dynamics.well_mixed import WellMixed
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import MottleError
from mottle.model.model import Model, build
from mottle.model.source import Source
from mottle.numerics.arrays import Array

_MANY_CELLS = 20_000  # a grid with more is looked at on about `_FEW_CELLS`
_FEW_CELLS = 2_000
_TIMES_A_RUN = 100  # as the default `until` is to a model whose rates are near 1
_PERIODS_A_RUN = 10  # at least: of the forcing, or of the longest delay
_DECADES = range(-150, 151)  # in which the size of an absent species is sought
_TRACE = 1e-6  # of the level to which others would push a species
_BENT = 0.5  # a slope that has changed by this share is no longer that of a rare species
_MOST_REMEMBERED = 256  # models, whose estimates are kept

_known: WeakKeyDictionary[Source, "Scales"] = WeakKeyDictionary()


@dataclass(frozen=True)
class Scales:
    """Orders of magnitude of a model, in its own units. All are positive and finite.

    `sizes` says how large each species gets, hidden ones too. `time` is the typical time in which the state changes,
    which lies between the `shortest` and the `longest`. `horizon` is the length of a run that shows what the model
    does: its `until` if it gives one.
    """

    sizes: Mapping[str, float]
    shortest: float
    time: float
    longest: float
    horizon: float

    @classmethod
    def of(cls, system: System) -> "Scales":
        """Those of the model as it was given, so all variants of a system share them."""
        model = system.model
        if model.given not in _known:
            _known[model.given] = _recalled_or_estimated(_as_given(model))
        return _known[model.given]


def sizes_of(system: System) -> dict[str, float]:
    """The size of each species of a system, in the order of its rates. One that a question has added gets 1."""
    sizes = Scales.of(system).sizes
    return {name: sizes.get(name, 1.0) for name in system.rates}


@np.errstate(all="ignore")
def abundances(system: System) -> dict[str, float]:
    """A level at which each species is no longer rare: its size, or where it would begin to matter if that is more.

    They differ for a seed that only fades, though a larger one might last.
    """
    scales, mixed = Scales.of(system), WellMixed(_on_few_cells(_as_given(system.model)))
    sizes = np.array([scales.sizes[name] for name in mixed.names])
    return {
        name: max(scales.sizes[name], _level_that_matters(mixed, sizes, number, scales.time))
        for number, name in enumerate(mixed.names)
    }


def _as_given(model: Model) -> System:
    """The system of a model without the changes that a question has made to its settings or equations."""
    return discretise(build(model.given, warn_unused=False) if model.kin is None else model)


def _recalled_or_estimated(system: System) -> Scales:
    """The scales of a system. One with the same dynamics would give the very same estimate, so theirs is shared."""
    estimates, until = _estimates_for(_dynamics_of(system)), system.model.run.until
    estimate = estimates.get(None) or estimates.get(until)
    if estimate is None:
        mixed = WellMixed(_on_few_cells(system))
        estimate = _estimate(system, mixed)
        estimates[until if mixed.has_read_until else None] = estimate
    return replace(estimate, horizon=_own_until(system.model) or estimate.horizon)


@lru_cache(maxsize=_MOST_REMEMBERED)
def _estimates_for(dynamics: Hashable) -> dict[float | None, Scales]:
    """A table to keep estimates in, by the `until` that each rests on; or under None, if it rests on none."""
    return {}


def _dynamics_of(system: System) -> Hashable:
    """All that an estimate depends on, but for `until`. Measures count only by the past that they make it keep."""
    given, run = system.model.given, system.model.run
    settings = {title: table for title, table in given.settings().items() if title not in ("run", "measures")}
    digest = hashlib.sha256(pickle.dumps((settings, given.files))).digest()
    return digest, run.seed, run.dt, tuple(system.rates.items()), tuple(system.delays.items())


@np.errstate(all="ignore")
def _estimate(system: System, mixed: WellMixed) -> Scales:
    """The scales, with the horizon that a model without an `until` would have."""
    start = np.array([values.flat[np.abs(values).argmax()] for values in system.initial_state().values()], float)
    dosed = mixed.set_by_events(start, (event for event in mixed.system.events if not event.trigger))
    pilot = pilot_run(mixed, np.where(dosed > np.abs(start), dosed, start))
    time = _typical_time(mixed, pilot)
    levels = _with_absent_species(mixed, _without_traces(mixed, start, pilot.peaks, time), time)
    cycle = max(mixed.period or 0.0, *system.delays.values(), 0.0)
    return Scales(
        sizes=dict(zip(system.rates, np.abs(levels).tolist(), strict=True)),
        shortest=min(time, 1.0 if system.discrete else 1 / pilot.fastest if pilot.fastest else time),
        time=time,
        longest=max(time, cycle, *pilot.durations),
        horizon=_rounded(max(_TIMES_A_RUN * time, _PERIODS_A_RUN * cycle, 2 * system.last_event_time)),
    )


def _on_few_cells(system: System) -> System:
    """The same model on a coarser grid, if its own is large and it allows another."""
    cells = math.prod(system.shape)
    if cells > _MANY_CELLS and system.model.space.axes:
        from mottle.analysis.dynamics.resampling import resized

        share = (_FEW_CELLS / cells) ** (1 / len(system.shape))
        with suppress(MottleError):
            return discretise(resized(system, tuple(math.ceil(share * count) for count in system.shape)))
    return system


def _own_until(model: Model) -> float:
    """The end that the model gives, or 0. The default end is the same number in any unit of time."""
    return model.run.until if "until" in model.run.given else 0.0


def _typical_time(mixed: WellMixed, pilot: PilotRun) -> float:
    """From the run if it moved, else from the rates where it rests, else from transport, else from the model's end."""
    system = mixed.system
    if pilot.durations and pilot.fastest:
        time = float(np.mean(pilot.durations))
    else:
        sizes = np.where(pilot.peaks == 0, 1.0, np.abs(pilot.peaks))
        rate = pilot.slowest or spectral_radius(mixed.response_to_long_waves(sizes))
        time = 1 / rate if rate else mixed.period or (mixed.until() or _TIMES_A_RUN) / _TIMES_A_RUN
    return float(max(1, round(time))) if system.discrete else _rounded(time)


def _rounded(time: float) -> float:
    """To three digits, since it may be shown as the length of a run."""
    return float(f"{time:.3g}")


def _without_traces(mixed: WellMixed, start: Array, peaks: Array, time: float) -> Array:
    """The peaks, but for a species that hardly left 0 only because the others began so near to rest."""
    if not peaks[start == 0].any():
        return peaks
    pushed = _pushed_levels(mixed, np.where(start == 0, 0.0, peaks / 2), time)
    return np.where((start == 0) & (peaks != 0) & (np.abs(peaks) < _TRACE * pushed), pushed, peaks)


def _pushed_levels(mixed: WellMixed, levels: Array, time: float) -> Array:
    """How far each species would be moved in this time, if the others kept their levels."""
    _, jacobian = mixed.linearised(levels, mixed.favourable_sites(levels))
    return np.asarray(mixed.pushes(levels, time) / np.maximum(1, time * np.abs(np.diag(jacobian))))


def _with_absent_species(mixed: WellMixed, peaks: Array, time: float) -> Array:
    """The peaks, with a level for each species that stayed at 0. Each that is found may show that of another."""
    levels = peaks.copy()
    while len(absent := np.flatnonzero(levels == 0)):
        # At their own levels the others may balance, and so push nothing.
        pushes = [_pushed_levels(mixed, share * levels, time) for share in (1.0, 0.5)]
        levels[absent] = np.max([*pushes, mixed.set_by_events(levels, mixed.system.events)], axis=0)[absent]
        if not levels[absent].any():
            levels[absent] = [_level_that_matters(mixed, levels, species, time) for species in absent.tolist()]
        if not levels[absent].any():  # these are linear and act on no others, so any unit is as good as another
            levels[absent[0]] = 1.0
    return levels


def _level_that_matters(mixed: WellMixed, levels: Array, species: int, time: float) -> float:
    """The least level at which a species moves another by its size, or acts nonlinearly; 0 if there is none."""
    sites = mixed.favourable_sites(levels)
    is_other = (levels != 0) & (np.arange(len(levels)) != species)

    def effects(decade: int) -> tuple[Array, Array]:
        state = levels.copy()
        state[species] = 10.0**decade
        changes, jacobian = mixed.linearised(state, sites)
        return changes, jacobian[:, species]

    rare_changes, rare_slopes = effects(_DECADES[0])

    def matters(decade: int) -> bool:
        changes, slopes = effects(decade)
        moves_another = time * np.abs(changes - rare_changes) >= np.abs(levels)
        bend = np.abs(slopes - rare_slopes)
        is_bent = (time * bend[species] >= 1) or ((bend > _BENT * np.abs(rare_slopes)) & has_slope).any()
        return bool(moves_another[is_other].any() or is_bent or not np.isfinite(changes).all())

    # A slope that vanishes with the species, as that of its square does, is bent at any level.
    has_slope = np.isclose(effects(_DECADES[1])[1], rare_slopes, _BENT, 0) & (rare_slopes != 0)
    found = bisect_left(_DECADES, True, key=matters)
    return 10.0 ** _DECADES[found] if 0 < found < len(_DECADES) else 0.0
