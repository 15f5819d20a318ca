"""Saying what went wrong in a run: which species, when, where, and what to try."""

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.errors import ModelError, SolverError
from mottle.numerics.arrays import Array
from mottle.stepping.methods import all_methods, quoted_names

_HUGE = 1e12  # a NaN that comes from smaller values than this is blamed on the equations, not on an overflow
_LARGE = 1e4  # a value above this is said to grow without bound ...
_RUNAWAY = 1e2  # ... if its relative rate × the time so far is above this
_UNDEFINED = (
    "Look for a division by 0, a root, logarithm or fractional power of a negative number, or an impossible count; "
    "max(u, 0) guards a root."
)


class Stopped(ModelError):
    """An event has ended the run, and more of it was asked for."""


def overflow(system: System, good: State, bad: State, time: float) -> SolverError:
    """The error for a fixed step, ending at `time`, that turned the good state into one that is not finite."""
    with np.errstate(all="ignore"):
        # Other threads may have run on a few steps, and failed too.
        good = {name: np.nan_to_num(values, nan=0, posinf=0, neginf=0) for name, values in good.items()}
        scores = {name: np.where(np.isfinite(bad[name]), -1 / (1 + abs(bad[name])), abs(good[name])) for name in good}
    name, cell = _highest(scores)
    start = f"'{name}' blew up at t = {time:.6g}{system.where(cell, time)}"
    if max(np.abs(values).max() for values in good.values()) < _HUGE and np.isnan(bad[name][cell]):
        smaller = "" if system.discrete else " If a species went negative by numerical error, use a smaller dt."
        return SolverError(f"{start}: it went from {good[name][cell]:.6g} to NaN. {_UNDEFINED}{smaller}")
    if system.discrete:
        remedy = "The orbit escapes. Check the signs and the parameters, or bound the map with clamp."
    else:
        other = "" if system.noisy else ', or remove dt and use method = "auto"'
        remedy = f"Use a smaller dt{other}. If it happens at the same time then, the equations themselves blow up."
    return SolverError(f"{start}: after {good[name][cell]:.3g} it overflowed. {remedy}")


def stall(system: System, method: str, good: State, time: float) -> SolverError:
    """The error for a method with error control that found no step from the good state, however short, accurate."""
    rates = _rates(system, good, time)
    if all(np.isfinite(rate).all() for rate in rates):
        # The trouble may lie just ahead, in a root of something about to turn negative.
        ahead = {name: good[name] + 1e-9 * time * rate for name, rate in zip(good, rates, strict=True)}
        rates = [np.where(np.isnan(new), new, old) for old, new in zip(rates, _rates(system, ahead, time), strict=True)]
    speeds = {name: np.abs(np.broadcast_to(rate, system.shape)) for name, rate in zip(good, rates, strict=True)}
    name, cell = _highest({name: np.nan_to_num(speed, nan=np.inf, posinf=np.inf) for name, speed in speeds.items()})
    start = f"'{name}' blew up at t = {time:.6g}{system.where(cell, time)}"
    value = good[name][cell]
    if not np.isfinite(speeds[name][cell]):
        return SolverError(f"{start}: at {name} = {value:.6g} its rate is not finite. {_UNDEFINED}")
    if abs(value) > _LARGE and speeds[name][cell] * time > _RUNAWAY * abs(value):
        return SolverError(
            f"{start}: it reached {value:.3g}, and grows without bound. This comes from the equations, not the method: "
            "check the signs, add a term that limits growth, or end the run earlier."
        )
    other = ""
    if not all_methods()[method].traits.implicit:
        other = f" If the model is very stiff, try method = {quoted_names(lambda traits: traits.implicit)}."
    return SolverError(f"{start}: at {name} = {value:.3g}, no step is short enough to follow it. {_UNDEFINED}{other}")


def _rates(system: System, state: State, time: float) -> list[Array]:
    return evaluate(system.rates.values(), system.inputs, system.given(state, time))


def _highest(scores: State) -> tuple[str, tuple[int, ...]]:
    """The species and the cell with the highest score."""
    name = max(scores, key=lambda name: scores[name].max())
    return name, tuple(map(int, np.unravel_index(scores[name].argmax(), scores[name].shape)))


def check_event(system: System, name: str, values: Array, time: float) -> None:
    """Raise `SolverError` if an event has left a species with a value that is not finite."""
    if not np.isfinite(values).all():
        _, cell = _highest({name: (~np.isfinite(values)).astype(float)})
        raise SolverError(
            f"the event at t = {time:.6g} made '{name}' {values[cell]}{system.where(cell, time)}. {_UNDEFINED}"
        )
