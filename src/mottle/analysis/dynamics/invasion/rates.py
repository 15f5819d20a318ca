"""The rate at which a rare group grows, among residents that rest, cycle, or follow the seasons."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mottle.analysis.dynamics.attractors import Fate
from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.steady.stability import Growth, eigenfunction, judged_rate, with_traces
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.dynamics.windows import RARE_SIZE, Course
from mottle.discrete import variants
from mottle.discrete.system import State, System
from mottle.discrete.variants import without_single_events
from mottle.errors import SolverError, listing
from mottle.language.tree import find


@dataclass(frozen=True)
class Rate:
    """`error` is from rounding and averaging. `shape` gives the group as it grows, the largest being 1."""

    value: float
    error: float
    about: str
    shape: Callable[[], State] = field(default=dict, repr=False)


class Invader:
    """A group of species that is rare, and the residents that act on it."""

    def __init__(self, whole: System, group: list[str], threads: int | None) -> None:
        self.group, self.threads = group, threads
        self.shown = listing(name for name in group if name in whole.model.species)
        if variants.reads(whole, find((whole.rates[name] for name in group), "quantile")) & set(group):
            message = f"the numbers of {self.shown} are random counts, which have no rate of growth when rare"
            raise whole.refusal(f"{message}. Write poisson(m) as m, and binomial(n, p) as n*p.")
        self.system, self.growth, self.boundless = variants.rare(whole, group), Growth(), 0.0
        probes = Probes(whole)
        self.smooth = Equations(self.system, group).linear(self._among(probes.state())).finite
        if not self.smooth:
            self.system, rougher = (variants.rare(whole, group, trace) for trace in (1e-60, 1e-40))
            fine, rough = (
                probes.totals(map(s.rates.__getitem__, group), probes.state()) for s in (self.system, rougher)
            )
            if not np.allclose(fine, rough, 1e-6, 0):
                if len(group) > 1 or np.isnan(fine + rough).any():
                    message = f"the equations of {self.shown} have no finite slope at 0, so there is no rate when rare"
                    raise whole.refusal(f"{message}. Look for a root or a logarithm.")
                self.boundless = math.copysign(math.inf, (fine - rough)[0])
        self.residents = variants.only(self.system, self.system.rates.keys() - group)
        self.timing = Timing.of(self.system)

    def rate(self, fate: Fate, **inputs: float) -> Rate:
        """Among residents with this fate. `inputs` changes some of the system's numbers."""
        system = variants.with_inputs(self.system, inputs)[0]
        if self.boundless:
            return Rate(self.boundless, 0.0, "an infinite slope at 0")
        if fate.kind == "endless":
            return self._among_multitudes(system, fate.state)
        timeless = self.timing.constant and self.smooth and not any(event.every for event in system.events)
        if fate.kind == "steady" and timeless:
            return self._at_rest(system, fate.state, "the others at rest" if fate.state else "an empty habitat")
        return self._along(system, fate)

    def _among(self, residents: State) -> State:
        return {**with_traces(residents), **dict.fromkeys(self.group, np.array(0.0))}

    def _at_rest(self, system: System, residents: State, about: str) -> Rate:
        equations, state = Equations(system, self.group), self._among(residents)
        linear = equations.linear(state)
        if not linear.finite:
            raise SolverError(f"the equations of {self.shown} have no finite slope where the other species rest.")
        value = self.growth.eigenvalue(linear)
        rate, error = judged_rate(equations, state, linear, value)
        return Rate(rate, error, about, lambda: equations.state(eigenfunction(linear, value)))

    def _among_multitudes(self, system: System, state: State) -> Rate:
        about = "others that grow without bound"
        if not self.timing.constant:
            raise system.refusal(f"without {self.shown}, the others grow without bound. Limit their growth.")
        many, more = (self._at_rest(system, {n: factor * v for n, v in state.items()}, about) for factor in (1, 1e3))
        if math.isclose(many.value, more.value, rel_tol=1e-6, abs_tol=many.error):
            return more
        return replace(more, value=math.copysign(math.inf, more.value - many.value), error=0.0)

    def _along(self, system: System, fate: Fate) -> Rate:
        timing, equations = self.timing, Equations(system, self.group)
        if not timing.changing:
            system = without_single_events(system)
        seed = equations.state(np.random.default_rng(0).uniform(0.999, 1, equations.cells * len(self.group)))
        seed = {name: RARE_SIZE * values / math.sqrt(equations.cells) for name, values in seed.items()}
        course = Course(variants.started(system, {**fate.state, **seed}), self.threads, self.group)
        windows, changes, settled = [], [math.inf], False
        for window in course:
            windows.append(window)
            if course.endless:
                raise system.refusal(f"without {self.shown}, the others grow without bound.")
            if window.rate == -math.inf:
                return Rate(-math.inf, 0.0, "a moment at which none survives")
            if len(windows) > 1 and not timing.changing:
                changes.append(abs(window.rate - windows[-2].rate))
                settled = window.settled(windows[-2], course.peaks)
                swing = np.abs(np.diff(window.logs)).sum() / np.ptp(window.times)
                scale = swing + 1 / (timing.period or 100 * window.times[-1])
                if settled and changes[-1] <= 1e-7 * scale and changes[-2] <= 1e-3 * scale:
                    break
        last = equations.vector(course.simulation.state)
        shape = equations.state(np.abs(last) / np.abs(last).max())
        if timing.changing:
            late = windows[1:] or windows
            rate = sum(w.logs[-1] - w.logs[0] for w in late) / (late[-1].times[-1] - late[0].times[0])
            about = f"rates that never repeat, from t = {late[0].times[0]:g} to {late[-1].times[-1]:g}"
            return Rate(float(rate), float(abs(late[-1].rate - late[0].rate)), about, lambda: shape)
        error = max(2 * changes[-1], 1e-7 * scale)
        if error > 1e-7 * scale:
            # Chaos or noise: two windows can agree by chance, so the scatter within the last one counts too.
            parts = np.linspace(0, len(window.times) - 1, min(9, len(window.times))).astype(int)
            pieces = np.diff(window.logs[parts]) / np.diff(window.times[parts])
            error = max(error, min(changes[-2] / 2, 2 * float(pieces.std(ddof=1)) / math.sqrt(len(pieces))))
        if not settled and fate.kind == "unsettled" and error > 0.1 * abs(window.rate):
            raise SolverError(
                f"without {self.shown}, the others had not settled by t = {window.times[-1]:g}. Give a later --until."
            )
        about = "noise" if timing.noisy else f"seasons of period {timing.period:g}" if timing.period else ""
        about = about or ("the others at rest" if fate.kind == "steady" else "others that keep changing")
        return Rate(window.rate, error, about, lambda: shape)
