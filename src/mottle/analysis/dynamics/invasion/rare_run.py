"""A long run of a rare group among its residents. The group's equations are linear, so it is rescaled as it grows."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.scales import Scales, sizes_of
from mottle.analysis.dynamics.state import StateLayout
from mottle.analysis.dynamics.windows import Window, WindowedRun, bump_weights
from mottle.discrete import variants
from mottle.discrete.system import State, System
from mottle.errors import SolverError
from mottle.language.tree import ZERO, add_up, field, node, substitute
from mottle.numerics.arrays import Array

# The group is kept near this multiple of its sizes: far above the absolute tolerance, so only relative errors count.
_USUAL_SIZE = 1e8
_STRAY = 4  # how far the logarithm of its size may move before it is brought back
_STRAY_OF_A_MAP = 32  # between two looks; a map has no absolute tolerance to keep clear of
_LOOKS_A_PERIOD = 8  # at least, under forcing
_LONG_PERIOD = 10  # in typical times of the model: one period of forcing so slow is enough for a window
_FEWEST_WINDOWS = 3  # to see whether an average has stopped changing
_SECONDS = 1.0  # for the run, as estimated
_SECONDS_A_LOOK = 2e-4
_LOG_SCALE = "#log of the shrinking"  # a hidden species: the logarithm of the group's true size over its stored one


class RareGroupRun(WindowedRun):
    """Its windows describe the residents. `log_sizes` and `growth_rate` read the group's growth from them."""

    tolerance_of_many_cells = 1e-7

    def __init__(self, system: System, group: Sequence[str], residents: State, threads: int | None) -> None:
        """The group starts almost evenly spread, and the others in the state `residents`."""
        self.group = StateLayout(system, group)
        uneven = np.random.default_rng(0).uniform(0.999, 1, self.group.size)
        usual = sizes_of(system)
        system, units = variants.with_inputs(system, {f"#usual size of {name}": usual[name] for name in group})
        self._units = dict(zip(group, units, strict=True))
        in_units = self.group.spread(np.array([usual[name] for name in group]))
        seed = self.group.state(_USUAL_SIZE * in_units * uneven / math.sqrt(system.cells))
        others = [name for name in system.rates if name not in group]
        super().__init__(variants.started(system, {**residents, **seed}), threads, _SECONDS, others)
        self._stride = 1.0 if system.discrete else 1e-9 * self.runner.until  # the time to the next look at its size

    @property
    def shape(self) -> State:
        """The group now, with its largest value 1."""
        sizes = np.abs(self.group.vector(self.runner.state))
        return self.group.state(sizes / sizes.max())

    def _plan_ends(self, system: System) -> list[float]:
        """The usual ends, fitted to the forcing: the group needs a window's time to forget how it was started."""
        ends, period, scales = super()._plan_ends(system), self.timing.period, Scales.of(system)
        if not period:
            return ends
        if period >= _LONG_PERIOD * scales.time and not self.timing.last_event:
            return [period, 2 * period, *ends]
        has_a_shape = self.group.size > 1 or system.delays
        ends = [end for end in ends if end >= scales.shortest or not has_a_shape]
        if len(ends) < _FEWEST_WINDOWS:
            message = f"the forcing, of period {period:g}, is too fast to follow until the species have changed"
            raise system.refusal(f"{message}. Put its mean in its place.")
        return ends

    def _observed(self, system: System) -> System:
        """The system with the group's size as a measure, and with its scale as a species that a delay remembers."""
        system, log_scale = super()._observed(system), field(_LOG_SCALE)
        # The past of the group was recorded on an earlier scale.
        on_this_scale = {
            past: past * node("exp", node("delayed", *past.args, data=_LOG_SCALE) - log_scale)
            for past in system.delays
            if past.data in self.group.names
        }
        rates = dict(zip(system.rates, substitute(system.rates.values(), on_this_scale), strict=True))
        shares = [field(name) / unit for name, unit in self._units.items()]
        squares = add_up(share * share for share in shares)
        return replace(
            system,
            rates={**rates, _LOG_SCALE: log_scale if system.discrete else ZERO},
            history={**system.history, _LOG_SCALE: ZERO},
            measures={**system.measures, "squared size": node("sum", squares), "log scale": node("highest", log_scale)},
        )

    def _advance(self, time: float) -> None:
        """Go in strides over which the group's size changes by a few factors of e, and rescale it between them."""
        runner = self.runner
        stray = _STRAY_OF_A_MAP if runner.system.discrete else _STRAY
        # The steps may run ahead of the samples, so the group is rescaled only when more steps are needed.
        while runner.time < time and (log_size := self._rescale()) > -math.inf:
            before = runner.time
            runner.advance(min(before + self._stride, time))
            if runner.time == before:
                runner.step()
            lapse = runner.time - before
            change = abs(self._log_size() - log_size)
            self._stride = min(
                stray * lapse / (change + 1e-9),
                2 * max(lapse, self._stride),
                2 * (time - self._sampled),
                (self.timing.period or math.inf) / _LOOKS_A_PERIOD,
            )
            self.budget.charge(_SECONDS_A_LOOK)
        runner.advance(time)

    def _log_size(self) -> float:
        measures = self.runner.frame().measures
        return _log_size(measures["squared size"], measures["log scale"])

    def _rescale(self) -> float:
        """Bring the group back to its usual size if it has strayed, and give the logarithm of its true size."""
        measures = self.runner.frame().measures
        log_size = _log_size(measures["squared size"], measures["log scale"])
        excess = log_size - measures["log scale"]
        if _STRAY < abs(excess) < math.inf:
            state = self.runner.state
            shrunk = {name: state[name] * math.exp(-excess) for name in self.group.names}
            self.runner.write({**shrunk, _LOG_SCALE: state[_LOG_SCALE] + excess})
        return log_size


def log_sizes(window: Window) -> Array:
    """The logarithm of the group's true size at each of a window's times; -inf once none of it is left."""
    return np.array(list(map(_log_size, window.measures["squared size"], window.measures["log scale"])))


def growth_rate(window: Window) -> float:
    """The group's mean rate of growth over a window."""
    logs = log_sizes(window)
    if logs[-1] == -math.inf:
        return -math.inf
    weights = bump_weights(len(window.times) - 1)
    return float(weights @ np.diff(logs) / (weights @ np.diff(window.times)))


def _log_size(squared_size: float, log_scale: float) -> float:
    if not math.isfinite(squared_size):
        raise SolverError("the growth of a rare species could not be followed: its rate is too large.")
    return 0.5 * math.log(squared_size / _USUAL_SIZE**2) + log_scale if squared_size else -math.inf
