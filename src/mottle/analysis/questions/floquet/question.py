"""`floquet`: a periodic orbit, and whether small changes to it grow."""

import math
from os import PathLike

import numpy as np

from mottle.analysis.checks import has_set_length, require_count, require_saltation
from mottle.analysis.dynamics.cycles.autonomous import AtRest, free_cycle
from mottle.analysis.dynamics.cycles.forced import Finding, is_linear, linear_orbit, locked_orbit, map_cycle
from mottle.analysis.dynamics.flow import Passage
from mottle.analysis.questions.floquet import quick_tests
from mottle.analysis.questions.floquet.answer import FloquetAnswer
from mottle.analysis.questions.floquet.period import known_period, on_asked
from mottle.analysis.questions.floquet.trace import Trace, evenly
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import SolverError, warn
from mottle.model.model import Model, as_model
from mottle.results.answer import Summary

_ALL_UP_TO, _FEW = 12, 6  # multipliers that are listed
_POINTS, _SMOOTH = (24, 48, 96), 1e-7  # for the past of a delay equation


def floquet(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    period: float | None = None,
    count: int | None = None,
) -> FloquetAnswer:
    """Find a periodic orbit by Newton shooting, and its Floquet multipliers from the linearised model.

    The search starts where the run from [initial] has got to by `until`; without it, the run goes on as long as
    that helps. `period` is a multiple of the forcing's period, the length of a map's cycle, or a guess for a free
    cycle. `count` is the number of multipliers to give.
    """
    model = as_model(model, until)
    until = model.run.until if has_set_length(model) else None
    if count is not None:
        require_count(count)
    system = discretise(model)
    known = known_period(system, period)
    require_saltation(system, "multipliers")
    for points in _POINTS:
        passage = Passage(system, known or 0.0, threads, points)
        wanted = count or (passage.size if passage.size <= _ALL_UP_TO else _FEW)
        found = _search(passage, known, period, until, wanted)
        if found.spectrum.roughness < _SMOOTH:
            break
    spectrum = found.spectrum
    if (spectrum.stability == "neutral" and spectrum.error > 3e-3) or abs((spectrum.trivial or 1) - 1) > 0.01:
        trivial = "" if spectrum.trivial is None else f", and the one that must be 1 is {spectrum.trivial:.4g}"
        raise SolverError(
            f"an orbit of period {found.orbit.period:g} was found, but its multipliers cannot be trusted: the largest "
            f"is {spectrum.largest:.4g} ± {spectrum.error:.1g}{trivial}. If a rate jumps, smooth it with tanh."
        )
    return _answer(system, passage, found, wanted, period)


def _search(passage: Passage, known: float | None, asked: float | None, until: float | None, count: int) -> Finding:
    linear = is_linear(passage)
    if known is None and not passage.system.discrete and not (linear and asked):
        try:
            return free_cycle(passage, asked, until, count)
        except AtRest:
            if asked is None:
                raise
    period = known or asked
    if period is None:
        return map_cycle(passage, until, count)
    if not linear:
        return locked_orbit(passage, period, until, count)
    if until is not None:
        warn("these equations are linear, so there is no transient to wait for, and --until has no effect.")
    return linear_orbit(passage, period, count)


def _answer(system: System, passage: Passage, found: Finding, count: int, asked: float | None) -> FloquetAnswer:
    orbit, spectrum, model = found.orbit, found.spectrum, system.model
    values = spectrum.values[: count + bool(spectrum.values[count - 1 : count].imag.sum() > 0)]  # keep a pair whole
    fields = {name: cells for name, cells in passage.coordinates.fields(orbit.state).items() if name in model.species}
    along = zip(system.rates, orbit.extent.low, orbit.extent.high, orbit.extent.mean, strict=True)
    ranges = {name: Summary(*map(float, numbers)) for name, *numbers in along if name in fields}
    kind = _kind(passage, found)
    return FloquetAnswer(
        kind=kind,
        period=float(orbit.period),
        multipliers=tuple(map(complex, values)),
        largest=spectrum.largest,
        error=spectrum.error,
        growth_rate=math.log(spectrum.largest) / orbit.period if spectrum.largest else -math.inf,
        stable=spectrum.stability != "unstable",
        stability=spectrum.stability,
        trivial=spectrum.trivial,
        state={name: Summary.over(system, v) if system.shape else float(v) for name, v in fields.items()},
        orbit={name: ranges[name] for name in fields},
        residual=orbit.residual,
        reached=found.reached,
        quick_tests=_quick_tests(passage, found),
        notes=(
            *_notes(passage, found, values),
            *(on_asked(passage, orbit, asked) if asked and kind in ("forced", "free") else ()),
        ),
        _fields=fields,
        _trace=Trace(model, passage.cycle, passage.coordinates.points, orbit.state, orbit.period, orbit.scale),
    )


def _kind(passage: Passage, found: Finding) -> str:
    orbit = found.orbit
    if not (orbit.state.any() or orbit.extent.size.any()):
        return "zero"
    if passage.cycle:
        return "forced"
    if not passage.system.discrete:
        return "free" if orbit.free else "steady"
    step = (passage.carry(orbit.state, 1) - orbit.state) / passage.weights
    return "free" if np.abs(step).max() > 1e-8 else "steady"


def _quick_tests(passage: Passage, found: Finding) -> dict[str, quick_tests.QuickTest]:
    orbit = found.orbit
    if not (passage.cycle and quick_tests.apply_to(passage.system)):
        return {}
    if not orbit.extent.size.any():
        return quick_tests.quick_tests(passage.system, np.linspace(0, orbit.period, 257), np.zeros((passage.size, 257)))
    times, states = evenly(passage, orbit.state, orbit.period, 64)
    return quick_tests.quick_tests(passage.system, times, states[:, :, 0].T)


def _notes(passage: Passage, found: Finding, values: np.ndarray) -> list[str]:
    spectrum, notes = found.spectrum, [found.note] if found.note else []
    total = passage.size - found.orbit.free
    if len(values) < total:
        notes.append(f"These are the largest {len(values)} of {'infinitely many' if passage.system.delays else total}.")
    if spectrum.floor and not values.all():
        notes.append(f"Those under {spectrum.floor:.0e} are too small to resolve, and are given as 0.")
    if spectrum.stability == "neutral" and abs(values[0] - 1) < 1e-4:
        rest = np.abs(values[np.abs(values - 1) >= 1e-4])
        notes.append(
            "A multiplier of 1 comes from a conserved quantity, a symmetry, or being at the edge of stability."
            + (f" The next has modulus {rest[0]:.7g}." if len(rest) else "")
        )
    if passage.by_differences:
        notes.append("A rate jumps with the state, so the multipliers come from differences between nearby runs.")
    return notes
