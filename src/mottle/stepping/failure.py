"""Saying what went wrong in a run: which species, when, where, and what to try."""

from collections.abc import Collection

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.errors import ModelError, SolverError
from mottle.numerics.arrays import Array
from mottle.stepping.methods import all_methods, quoted_names

_VIOLENT = 1e3  # a NaN is blamed on an overflow if the step would multiply a species by this, or if one is vast
# A species grows without bound if its relative rate × the time so far is above the first number, so that the clock
# can barely follow it. For one that is vast, the second is enough.
_RUNAWAY = 1e9
_STEADY_RUNAWAY = 1e2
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
        growths = _growths(system, good, time)
        shares = {name: abs(values) / _amplitude(values) * (1 + growths[name]) for name, values in good.items()}
        scores = {name: np.where(np.isfinite(bad[name]), -1 / (1 + abs(bad[name])), shares[name]) for name in good}
    name, cell = _highest(scores)
    has_overflowed = max(growths.values()) > _VIOLENT or any(_is_vast(system, values) for values in good.values())
    start = f"'{name}' blew up at t = {time:.6g}{system.where(cell, time)}"
    if not has_overflowed and np.isnan(bad[name][cell]):
        smaller = "" if system.discrete else " If a species went negative by numerical error, use a smaller dt."
        return SolverError(f"{start}: it went from {good[name][cell]:.6g} to NaN. {_UNDEFINED}{smaller}")
    if system.discrete:
        remedy = "The orbit escapes. Check the signs and the parameters, or bound the map with clamp."
    else:
        other = "" if system.noisy else ', or remove dt and use method = "auto"'
        remedy = f"Use a smaller dt{other}. If it happens at the same time then, the equations themselves blow up."
    return SolverError(f"{start}: after {good[name][cell]:.3g} it overflowed. {remedy}")


@np.errstate(all="ignore")
def stall(system: System, method: str, good: State, time: float, sunk: Collection[str] = ()) -> SolverError:
    """The error for a method with error control that found no step from the good state, however short, accurate.

    The `sunk` species have been smaller than can be stored.
    """
    rates = _rates(system, good, time)
    if all(np.isfinite(rate).all() for rate in rates):
        # The trouble may lie just ahead, in a root of something about to turn negative.
        ahead = {name: good[name] + 1e-9 * time * rate for name, rate in zip(good, rates, strict=True)}
        rates = [np.where(np.isnan(new), new, old) for old, new in zip(rates, _rates(system, ahead, time), strict=True)]
    speeds = {name: np.abs(np.broadcast_to(rate, system.shape)) for name, rate in zip(good, rates, strict=True)}
    outward = {name: np.sign(good[name]) * rate > 0 for name, rate in zip(good, rates, strict=True)}
    # What a runaway drives to 0 may change as fast for its size, so growth counts far more.
    scores = {name: speeds[name] / _amplitude(good[name]) * np.where(outward[name], _VIOLENT, 1) for name in good}
    name, cell = _highest({name: np.nan_to_num(score, nan=np.inf, posinf=np.inf) for name, score in scores.items()})
    start = f"'{name}' blew up at t = {time:.6g}{system.where(cell, time)}"
    value = good[name][cell]
    if name in sunk:
        return SolverError(
            f"{start}, after a trough too deep for the numbers that can be stored. What came back may be only "
            "rounding. Write its equation for its logarithm, or end the run earlier."
        )
    if not np.isfinite(speeds[name][cell]):
        return SolverError(f"{start}: at {name} = {value:.6g} its rate is not finite. {_UNDEFINED}")
    runaway = _STEADY_RUNAWAY if _is_vast(system, value) else _RUNAWAY
    if outward[name][cell] and speeds[name][cell] / abs(value) * time > runaway:
        return SolverError(
            f"{start}: it reached {value:.3g}, and grows without bound. This comes from the equations, not the method: "
            "check the signs, add a term that limits growth, or end the run earlier."
        )
    other = ""
    if not all_methods()[method].traits.implicit:
        stiff = quoted_names(lambda traits: traits.implicit and (traits.in_space or not system.shape))
        other = f" If the model is very stiff, try method = {stiff}."
    return SolverError(f"{start}: at {name} = {value:.3g}, no step is short enough to follow it. {_UNDEFINED}{other}")


def _rates(system: System, state: State, time: float) -> list[Array]:
    return evaluate(system.rates.values(), system.inputs, system.given(state, time))


def _growths(system: System, state: State, time: float) -> dict[str, float]:
    """The factor by which a fixed step from this state would raise each species' amplitude, to first order."""
    step = 1.0 if system.discrete else system.model.run.dt or 0.0
    changes = [np.nan_to_num(step * np.abs(rate), nan=0) for rate in _rates(system, state, time)]
    return {
        name: float(np.max(change) / _amplitude(values)) if values.any() else 0.0
        for (name, values), change in zip(state.items(), changes, strict=True)
    }


def _amplitude(values: Array) -> float:
    """The largest size in any cell, by which a species' changes are judged; 1 if it is absent."""
    return float(np.abs(values).max()) or 1.0


def _is_vast(system: System, values: Array) -> bool:
    """Whether a value is so large that its cube would overflow."""
    largest = np.finfo(np.float32 if system.model.run.precision == "single" else np.float64).max
    return bool(np.abs(values).max() > float(largest) ** (1 / 3))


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
