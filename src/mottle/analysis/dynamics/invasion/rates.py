"""The invasion rate: how fast a rare group grows, among residents that rest, cycle, or follow the seasons.

Among residents at rest it is the leading eigenvalue of the group's linearised equations. Otherwise it is the group's
mean rate of growth along a run of the residents, which is their transverse Lyapunov exponent.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np

from mottle.analysis.dynamics.attractors import Attractor
from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.invasion.rare_run import RareGroupRun, growth_rate, log_sizes
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.dynamics.steady.stability import spectrum_with_error, with_traces
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.dynamics.windows import Window
from mottle.discrete import variants
from mottle.discrete.system import State, System
from mottle.errors import SolverError, listing
from mottle.language.tree import find
from mottle.numerics.growth import LeadingEigenvalue, eigenfunction

# Where the equations have no slope at 0, it is taken at two tiny sizes of the group. If these agree, it has a limit.
_FINE_TRACE = 1e-60
_ROUGH_TRACE = 1e-40
_SAME_LIMIT = 1e-6
_INFINITE = 1e40  # times the model's fastest rate: so large a rate comes of dividing by the trace of an absent resident

# An average has converged when it changed by these shares of the rate's swings in the last window and the one before.
_LAST_CHANGE = 1e-7
_EARLIER_CHANGE = 1e-3
_PIECES = 8  # of the last window, whose scatter gives the error of an average that has not converged
_USELESS_ERROR = 0.1  # of the rate, among residents that have not settled

_UNCHANGED: Mapping[str, float] = MappingProxyType({})


@dataclass(frozen=True)
class InvasionRate:
    """A rate of growth, with its error from rounding and averaging. `about` says in words what it was found among.

    `shape` gives the group as it grows, with its largest value 1.
    """

    value: float
    error: float
    about: str
    shape: Callable[[], State] = field(default=dict, repr=False)


class Invader:
    """A group of species that is rare. `shown` lists them in words.

    `system` has the group's equations to first order in its numbers, and the `residents` that act on it, as they go on
    without it.
    """

    def __init__(self, whole: System, group: list[str], threads: int | None) -> None:
        self.group, self.threads = group, threads
        self.shown = listing(name for name in group if name in whole.model.species)
        if variants.species_in(whole, find((whole.rates[name] for name in group), "quantile")) & set(group):
            message = f"the numbers of {self.shown} are random counts, which have no rate of growth when rare"
            raise whole.refusal(f"{message}. Write poisson(m) as m, and binomial(n, p) as n*p.")
        probes = Probes(whole)
        self.system = variants.rare(whole, group)
        self._has_slope = Equations(self.system, group).linearised(self._absent_among(probes.state())).finite
        self._infinite_rate: float | None = None
        if not self._has_slope:
            self.system = variants.rare(whole, group, _FINE_TRACE)
            self._infinite_rate = self._rate_of_an_infinite_slope(probes)
        self.residents = variants.only(self.system, self.system.rates.keys() - group)
        self._without_residents = "an empty habitat" if len(group) == len(whole.rates) else "any number of the others"
        self.timing = Timing.of(self.system)
        self._eigenvalue = LeadingEigenvalue()

    def rate(self, residents: Attractor, inputs: Mapping[str, float] = _UNCHANGED) -> InvasionRate:
        """The invasion rate on one attractor of the residents. `inputs` changes some of the system's numbers."""
        system, _ = variants.with_inputs(self.system, inputs)
        if self._infinite_rate is not None:
            return InvasionRate(self._infinite_rate, 0.0, "an infinite slope at 0")
        if residents.kind == "unbounded":
            return self._among_unbounded(system, residents.state)
        is_constant = self.timing.constant and not any(event.every for event in system.events)
        if residents.kind == "steady" and is_constant and self._has_slope:
            about = "the others at rest" if residents.state else self._without_residents
            return self._among_resting(system, residents.state, about)
        if self.timing.changing:
            return self._under_changing_rates(system, residents)
        return self._long_run_average(variants.without_single_events(system), residents)

    def _rate_of_an_infinite_slope(self, probes: Probes) -> float | None:
        """Plus or minus infinity if the slope diverges towards 0, as a root's does. None if it has a limit there."""
        rougher = variants.rare(probes.system, self.group, _ROUGH_TRACE)
        fine = probes.totals([self.system.rates[name] for name in self.group], probes.state())
        rough = probes.totals([rougher.rates[name] for name in self.group], probes.state())
        if np.allclose(fine, rough, _SAME_LIMIT, 0):
            return None
        if len(self.group) > 1 or np.isnan(fine + rough).any():
            message = f"the equations of {self.shown} have no finite slope at 0, so there is no rate when rare"
            raise probes.system.refusal(f"{message}. Look for a root or a logarithm.")
        return math.copysign(math.inf, (fine - rough)[0])

    def _absent_among(self, residents: State) -> State:
        return {**with_traces(self.system, residents), **dict.fromkeys(self.group, np.array(0.0))}

    def _among_resting(self, system: System, residents: State, about: str) -> InvasionRate:
        """The leading eigenvalue of the group's equations."""
        equations, state = Equations(system, self.group), self._absent_among(residents)
        linear = equations.linearised(state)
        if not linear.finite:
            raise SolverError(f"the equations of {self.shown} have no finite slope where the other species rest.")
        eigenvalue = self._eigenvalue.of(linear)
        spectrum = spectrum_with_error(equations, state, linear, eigenvalue)

        def shape() -> State:
            return equations.layout.state(eigenfunction(linear, eigenvalue))

        if abs(spectrum.growth_rate) * Scales.of(system).shortest > _INFINITE:
            return InvasionRate(math.copysign(math.inf, spectrum.growth_rate), 0.0, about, shape)
        return InvasionRate(spectrum.growth_rate, spectrum.growth_rate_error, about, shape)

    def _among_unbounded(self, system: System, residents: State) -> InvasionRate:
        """The limit of the rate as the residents become ever more, judged from a thousand times as many."""
        about = "others that grow without bound"
        if not self.timing.constant:
            raise system.refusal(f"without {self.shown}, the others grow without bound. Limit their growth.")
        many = self._among_resting(system, residents, about)
        more = self._among_resting(system, {name: 1e3 * values for name, values in residents.items()}, about)
        if math.isclose(many.value, more.value, rel_tol=_SAME_LIMIT, abs_tol=many.error):
            return more
        return replace(more, value=math.copysign(math.inf, more.value - many.value), error=0.0)

    def _under_changing_rates(self, system: System, residents: Attractor) -> InvasionRate:
        """The mean rate over the second half of the model's run. Its error is how much it changes within that."""
        run = RareGroupRun(system, self.group, residents.state, self.threads)
        windows = []
        for window in run:
            if self._has_vanished(run, window):
                return _VANISHED
            windows.append(window)
        late = windows[1:] or windows
        start, end = late[0].times[0], late[-1].times[-1]
        growth = sum(logs[-1] - logs[0] for logs in map(log_sizes, late))
        error = abs(growth_rate(late[-1]) - growth_rate(late[0]))
        about, shape = f"rates that never repeat, from t = {start:g} to {end:g}", run.shape
        return InvasionRate(float(growth / (end - start)), error, about, lambda: shape)

    def _long_run_average(self, system: System, residents: Attractor) -> InvasionRate:
        """The mean rate over longer and longer windows, until it stops changing or the budget is used."""
        run = RareGroupRun(system, self.group, residents.state, self.threads)
        earlier, changes, settled = None, [math.inf], False
        for window in run:
            if self._has_vanished(run, window):
                return _VANISHED
            if earlier is not None:
                changes.append(abs(growth_rate(window) - growth_rate(earlier)))
                settled = window.has_settled_since(earlier, run.peaks)
                swing = self._swing(window)
                if settled and changes[-1] <= _LAST_CHANGE * swing and changes[-2] <= _EARLIER_CHANGE * swing:
                    break
            earlier = window
        rate = growth_rate(window)
        error = max(2 * changes[-1], _LAST_CHANGE * swing)
        if error > _LAST_CHANGE * swing:
            # Chaos or noise: two windows can agree by chance, so the scatter within the last one counts too.
            error = max(error, min(changes[-2] / 2, 2 * _standard_error(window)))
        if not settled and residents.kind == "unsettled" and error > _USELESS_ERROR * abs(rate):
            raise SolverError(
                f"without {self.shown}, the others had not settled by t = {window.times[-1]:g}. Give a later --until."
            )
        shape = run.shape
        return InvasionRate(rate, error, self._conditions(residents), lambda: shape)

    def _has_vanished(self, run: RareGroupRun, window: Window) -> bool:
        """Whether none of the group is left. A run whose residents grow without bound is refused."""
        if run.unbounded:
            raise self.system.refusal(f"without {self.shown}, the others grow without bound.")
        return growth_rate(window) == -math.inf

    def _swing(self, window: Window) -> float:
        """The typical size of the group's rate from moment to moment, by which its mean is judged."""
        mean_size = np.abs(np.diff(log_sizes(window))).sum() / np.ptp(window.times)
        return float(mean_size + 1 / (self.timing.period or 100 * window.times[-1]))

    def _conditions(self, residents: Attractor) -> str:
        """What a long-run average was taken over, in words."""
        if self.timing.noisy:
            return "noise"
        if self.timing.period:
            return f"seasons of period {self.timing.period:g}"
        return "the others at rest" if residents.kind == "steady" else "others that keep changing"


_VANISHED = InvasionRate(-math.inf, 0.0, "a moment at which none survives")


def _standard_error(window: Window) -> float:
    """That of a window's rate of growth, from the scatter between its pieces."""
    ends = np.linspace(0, len(window.times) - 1, min(_PIECES + 1, len(window.times))).astype(int)
    rates = np.diff(log_sizes(window)[ends]) / np.diff(window.times[ends])
    return float(rates.std(ddof=1)) / math.sqrt(len(rates))
