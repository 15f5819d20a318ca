"""Why a step of the linearised model failed, told in terms of the model's own species."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.scales import sizes_of
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import State, System
from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.stepping.failure import overflow, stall

_RUNAWAY = 1e30  # a species that has grown by this factor has escaped, whatever it was that overflowed first


@dataclass(frozen=True)
class FailedStep:
    """A step of the linearised model that could not be taken. Its two states hold the tangents too."""

    before: State
    after: State
    start: float
    end: float
    length: float
    number: int
    method: str
    fixed: bool


def explain_failure(base: System, step: FailedStep) -> SolverError:
    """The error to raise: either the orbit of `base` escapes, or it is sound and only its derivative is not finite."""
    before = {name: step.before[name] for name in base.rates}
    after = {name: step.after[name] for name in base.rates}
    given = base.given(before, step.start) | {STEP: step.length, STEPS: step.number}
    rates = evaluate(base.rates.values(), base.inputs, given)
    runaway = _runaway(base, before)
    orbit_is_sound = not runaway and _all_finite([*rates, *after.values()] if step.fixed else rates)
    if orbit_is_sound and not _all_finite(step.after.values()):
        return SolverError(
            f"at t = {step.start:.6g} the equations have no finite derivative, so there are no exponents. "
            "Look for a root, logarithm or fractional power of a species that reaches 0, and add a little to it."
        )
    if runaway:
        size = np.abs(before[runaway]).max()
        reason = f"'{runaway}' reached {size:.3g} at t = {step.start:.6g}. Check the parameters and the start."
    elif step.fixed:
        reason = str(overflow(base, before, after, step.end))
    else:
        reason = str(stall(base, step.method, before, step.start))
    return SolverError(f"the orbit escapes, so it has no exponents: {reason}")


def _runaway(base: System, state: State) -> str | None:
    """The species that has grown most, if by a vast factor. One that starts at 0 is judged by its usual size."""
    sizes = sizes_of(base)
    starts = {name: float(np.abs(values).max()) or sizes[name] for name, values in base.initial_state().items()}
    growths = {name: float(np.abs(values).max()) / starts[name] for name, values in state.items()}
    name = max(growths, key=growths.__getitem__)
    return name if growths[name] >= _RUNAWAY else None


def _all_finite(fields: Iterable[Array]) -> bool:
    return all(np.isfinite(values).all() for values in fields)
