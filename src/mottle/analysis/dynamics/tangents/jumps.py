"""Exponents of a flow whose rates jump with the state.

Where it can be, each crossing of a switch is located, and the vectors pass it by the saltation matrix. That fails with
a delay, with noise, on an orbit that slides or crosses ever faster, and for coupled cells that cross at once; with very
many cells it is too slow. Then the switches are smoothed, at two widths or three, and the difference joins the errors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mottle.analysis.dynamics.scales import Scales, sizes_of
from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.analysis.dynamics.tangents.resting import RestWatch, values_at
from mottle.discrete.cancellation import gross
from mottle.discrete.condition import margin_of
from mottle.discrete.smoothing import with_smoothed_switches
from mottle.discrete.switches import CrossingAtOnce, UnfollowedSwitch, switches, with_located_switches
from mottle.discrete.system import State, System
from mottle.discrete.variants import with_settings, without_noise
from mottle.errors import SolverError
from mottle.language.derivative import derivative
from mottle.language.tree import ZERO, Expr
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import Keep, accurate
from mottle.stepping.runner import Runner

Measured = tuple[TangentOrbit, ExponentEstimate]

_MOST_CELLS_LOCATED = 256  # each crossing in each cell costs a search of the whole grid
_TOLERANCE = 1e-6  # at most, of the steps that take the place of a file's fixed ones

_PILOT_SAMPLES = 64
_PILOT_STEPS = 50  # between two samples, at most
_PILOT_SECONDS = 0.2
_LEAST_RANGE = 1e-3  # of the terms in a margin: the range that is assumed if the pilot hardly leaves the switch

# Adaptive steps follow ramps whose widths are these shares of the margin's range. The last is tried only if the others
# disagree. Fixed steps need several to cross a ramp, so its widths are these multiples of the way that one step goes.
_SHARES_OF_RANGE = (1e-2, 1e-3, 1e-4)
_STEPS_ACROSS = (9.0, 3.0)
_NOISY_STEPS_ACROSS = (36.0, 12.0)  # whose order is low
_AGREEMENT = 0.01  # of an exponent, beside twice its error
_FOLLOWS_THE_RAMP = 0.5  # an exponent that falls by this share of the ramp's steepening, or more, has no finite limit


def through_switches(
    system: System, measure: Callable[[System], Measured], threads: int | None, cells_in_step: bool
) -> Measured:
    """The exponents, by a `measure` that is right for a system whose rates do not jump, or jump only at events.

    With `cells_in_step`, the answer would hang on the order of their crossings, so `CrossingAtOnce` is not caught.
    """
    if not switches(system):
        return measure(system)
    reason = "there are too many cells to follow each crossing"
    if cells_in_step or system.cells <= _MOST_CELLS_LOCATED:
        system = accurate(system, Keep.ERROR_CONTROL, tolerance=min(system.model.run.tolerance, _TOLERANCE))
        try:
            return measure(with_located_switches(system))
        except CrossingAtOnce as obstacle:
            if cells_in_step:
                raise
            reason = f"{obstacle}, where a sharp switch has no derivative and may act otherwise than a steep one"
        except UnfollowedSwitch as obstacle:
            reason = str(obstacle)
    try:
        return _smoothed(system, measure, threads, reason)
    except UnfollowedSwitch as obstacle:
        message = f"the rates jump with the state, and no exponents can be found: {reason}, and {obstacle}."
        raise SolverError(f"{message} Write the switch as a steep tanh.") from None


def _smoothed(system: System, measure: Callable[[System], Measured], threads: int | None, reason: str) -> Measured:
    """The exponents with ever steeper ramps in place of the switches."""
    pilot = _Pilot.of(system, threads)
    ladder = [share * pilot.ranges for share in _SHARES_OF_RANGE]
    if pilot.strides is not None:
        strides = np.maximum(pilot.strides, ladder[-1])
        ladder = [steps * strides for steps in (_NOISY_STEPS_ACROSS if system.noisy else _STEPS_ACROSS)]
    orbit, estimate = measure(with_smoothed_switches(system, ladder[0], pilot.centres))
    for wider, widths in pairwise(ladder):
        coarse = estimate
        orbit, estimate = measure(with_smoothed_switches(system, widths, pilot.centres))
        if np.array_equal(coarse.exponents, estimate.exponents):  # no ramp was ever reached
            return orbit, estimate
        compared, agree = _compared(coarse, estimate, float((wider / widths).min()))
        if agree:
            break
    orbit.remarks.append(
        f"The rates jump with the state, and {reason}. So each switch was smoothed over "
        f"{100 * (2 * widths / pilot.ranges).max():.2g}% of its range at most, and the errors include the change from "
        "a wider smoothing."
    )
    return orbit, compared


def _compared(coarse: ExponentEstimate, fine: ExponentEstimate, steepening: float) -> tuple[ExponentEstimate, bool]:
    """The fine estimate with the change from the coarse one in its errors, and whether the two agree.

    The attraction to a switch along which the orbit slides grows without limit as the ramp narrows, so it is -inf.
    """
    # The coarse exponent of the same rank, or 0 where that run has no finite one.
    ranks = np.argsort(fine.order)
    earlier = np.pad(np.nan_to_num(coarse.exponents[coarse.order], neginf=0), (0, len(ranks)))[ranks]
    earlier_signs = np.pad(coarse.signs[coarse.order], (0, len(ranks)))[ranks]
    both_decay = (fine.signs < 0) & (earlier_signs < 0) & (earlier < 0)
    slides = both_decay & (fine.exponents < _FOLLOWS_THE_RAMP * steepening * earlier)
    exponents = np.where(slides, -math.inf, fine.exponents)
    changes = np.where(np.isfinite(exponents), np.abs(exponents - earlier), 0)
    agree = bool((changes <= _AGREEMENT * np.abs(exponents) + 2 * fine.errors).all())
    errors = np.where(np.isfinite(exponents), np.hypot(fine.errors, changes), 0)
    return replace(fine, exponents=exponents, errors=errors), agree


@dataclass(frozen=True)
class _Pilot:
    """What a short plain run shows of the margin of each switch.

    `ranges` is how far it gets from 0, and `strides` how far a fixed step moves it in the cell where it is least; None
    if steps are adaptive. The ramp of a switch that was not crossed has its centre beyond it, so that an orbit which
    only nears it is unchanged.
    """

    ranges: Array
    strides: Array | None
    centres: Array

    @classmethod
    def of(cls, system: System, threads: int | None) -> "_Pilot":
        margins = [margin for switch in switches(system) if (margin := margin_of(switch)) is not None]
        horizon = Scales.of(system).horizon
        runner = Runner(with_settings(system, until=horizon), threads)
        quiet = without_noise(system) if system.noisy else system
        slopes = derivative(margins, quiet.flow) if runner.fixed else []
        rest = RestWatch(system, runner.state)
        lows, highs, speeds = np.zeros((3, len(margins)))
        for _ in range(_PILOT_SAMPLES):
            values = _in_habitat(system, margins, runner.state, runner.time)
            lows, highs = np.fmin(lows, values.min(axis=1)), np.fmax(highs, values.max(axis=1))
            if slopes:
                nearest = np.arange(len(margins)), np.abs(values).argmin(axis=1)
                in_cells = _in_habitat(system, slopes, runner.state, runner.time)
                speeds += np.abs(np.nan_to_num(in_cells[nearest])) / _PILOT_SAMPLES
            if runner.spent < _PILOT_SECONDS:
                runner.take_steps(_PILOT_STEPS, horizon)
                rest.check(runner.state, runner.time)
        terms = _in_habitat(system, [gross(margin, ZERO) for margin in margins], sizes_of(system), 0.0).max(axis=1)
        ranges = np.fmax(np.maximum(-lows, highs), _LEAST_RANGE * terms)
        strides = speeds * (system.model.run.dt or 0.0) if runner.fixed else None
        return cls(ranges, strides, np.sign(-lows) - np.sign(highs))


def _in_habitat(system: System, roots: Sequence[Expr], state: State | dict[str, float], time: float) -> Array:
    """Expressions at a state that has held for ever, indexed [expression, cell]."""
    return np.array([values[system.habitat].ravel() for values in values_at(system, roots, state, time)])
