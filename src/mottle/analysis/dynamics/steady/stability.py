"""The spectrum of a steady state, with the error that rounding and the state's last digits give it."""

import numpy as np
from numpy.typing import ArrayLike

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.probes import TRACE
from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.dynamics.steady.problem import CONVERGED
from mottle.discrete.system import State, System
from mottle.errors import SolverError
from mottle.numerics.eigen import EIGENVALUE_ROUNDING
from mottle.numerics.growth import LeadingEigenvalue, leading_eigenvalues
from mottle.numerics.linear_system import LinearSystem
from mottle.numerics.spectrum import Spectrum

_TRACE_RATE = 1e-80  # a rate under this comes from the traces that `with_traces` leaves
_FREQUENCY_ERROR = 1e-9  # the iterations give a complex eigenvalue only to this share of its imaginary part
_STATE_ERRORS = 10  # the state may be off by this many times the last step of Newton's method


def spectrum_at(equations: Equations, state: State) -> Spectrum:
    """The leading eigenvalues of a steady state, with their error."""
    linear = equations.linearised(state)
    if not linear.finite:
        raise SolverError(
            "the equations have no finite slope at the steady state, so it has no eigenvalues. "
            "Look for a root, a logarithm or a ratio of species that are 0 there."
        )
    return spectrum_with_error(equations, state, linear, leading_eigenvalues(linear))


def spectrum_with_error(equations: Equations, state: State, linear: LinearSystem, eigenvalues: ArrayLike) -> Spectrum:
    """Give an error to eigenvalues that were found for `linear`, which is the equations linearised about the state."""
    values = np.atleast_1d(np.asarray(eigenvalues, complex))
    moved = equations.linearised({name: cells * (1 + CONVERGED) for name, cells in state.items()})
    entry_errors = EIGENVALUE_ROUNDING * linear.magnitudes + _STATE_ERRORS * abs(moved.magnitudes - linear.magnitudes)
    error = _TRACE_RATE + equations.fastest_rate(entry_errors) + _FREQUENCY_ERROR * abs(values[0].imag)
    return Spectrum(values, float(error), linear.discrete)


def is_not_unstable(equations: Equations, state: State) -> bool:
    """Whether no small change to a steady state grows. One with an infinite slope counts as unstable."""
    state = with_traces(equations.system, state)
    linear = equations.linearised(state)
    if not linear.finite:
        return False
    return spectrum_with_error(equations, state, linear, LeadingEigenvalue().of(linear)).stability != "unstable"


def with_traces(system: System, state: State) -> State:
    """The state with a trace in place of each 0, so that a ratio such as P/(P + u) keeps its limit."""
    sizes = Scales.of(system).sizes
    return {name: np.where(values == 0, TRACE * sizes.get(name, 1.0), values) for name, values in state.items()}
