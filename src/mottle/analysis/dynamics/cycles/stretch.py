"""A sampled piece of a run. Samples are counted in steps, so they follow the run's own scale of time."""

import math
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array, BoolArray, IndexArray

IMPLICIT_STEP = 64  # does the work of about so many explicit ones

_SAMPLES = 320  # in a stretch
_SIGNALS = 12  # for each species; more cells than this are mixed at random into so many
_END_OF_TIME = 1e15  # of the model's longest times: a flow at rest takes ever longer steps, and soon gets there
_MOST_TURNS = 1000  # of an angle in a stretch, since its error is relative to its value
_DEEP = math.log(100)  # a species that falls by this factor and rises again has a trough


@dataclass(frozen=True)
class Stretch:
    """`signals` is indexed [time, species, signal], and `levels`, the largest size of each species, [time, species].

    `one_signed` says which species never change sign. `fired` says of each time that a triggered event has just acted,
    and `waiting` that another is yet to. `states` has the whole state at some of the times, and at the last.
    `is_over` says that the steps have grown without limit.
    """

    times: Array
    signals: Array
    levels: Array
    one_signed: BoolArray
    fired: BoolArray
    waiting: BoolArray
    states: dict[float, Array]
    is_over: bool

    @property
    def length(self) -> float:
        return float(self.times[-1])

    @property
    def sizes(self) -> Array:
        """The largest size of each species."""
        return np.asarray(self.levels.max(0))

    @property
    def keeps_firing(self) -> bool:
        """Whether an event is triggered in its second half."""
        return bool(self.fired[self.times > self.length / 2].any())

    @property
    def second_half(self) -> slice:
        """The samples that cover it."""
        return slice(max(int(np.searchsorted(self.times, self.length / 2)) - 1, 0), None)

    @property
    def swings(self) -> Array:
        """How far each species' signals range in its second half."""
        return np.asarray(np.ptp(self.signals[self.second_half], axis=0).max(-1))

    @property
    def depths(self) -> Array:
        """The logarithm of each species that has a trough, in units of its depth, indexed [time, such species].

        All moments in a trough look alike but for these.
        """
        logs = np.log(self.levels[:, self.one_signed & self.levels.all(0)])
        fall = (np.maximum.accumulate(logs) - logs).max(0)
        rise = (logs - np.minimum.accumulate(logs)).max(0)
        depth = np.minimum(fall, rise)
        return np.asarray(logs[:, depth > _DEEP] / depth[depth > _DEEP])

    def last_state_by(self, time: float) -> tuple[Array, float]:
        """The latest of the `states` that is no later than a time, and its own time."""
        latest = max(when for when in self.states if when <= time)
        return self.states[latest], latest


def sample_stretch(flow: FlowMap, state: Array, stride: int, looser: float) -> Stretch:
    """Run from a state, and take a sample after every `stride` steps and at every firing. Counters are left out."""
    runner, layout, shifts = flow.runner, flow.layout, flow.shifts
    end_of_time = _END_OF_TIME * flow.scales.longest
    keeps_states = flow.dense and not flow.system.delays
    acting = ~shifts.counters[:, None]
    mixing, chosen_cells = _mixing(layout.cells)
    flow.restart(runner, state, looser=looser)
    times: list[float] = []
    signals, levels, firings, waiting = [], [], [], []
    states = {0.0: state}
    has_positive = has_negative = np.zeros(len(flow.scale), bool)
    while True:
        rows = np.where(acting, layout.present(runner.state), 0.0)
        times.append(runner.time)
        # A mixture of angles has no period.
        signals.append(np.where(shifts.angles[:, None], rows[:, chosen_cells], rows @ mixing))
        levels.append(np.abs(rows).max(1))
        has_positive, has_negative = has_positive | (rows.max(1) > 0), has_negative | (rows.min(1) < 0)
        firings.append(runner.firings if flow.system.triggers else 0)
        waiting.append(bool(runner.waiting))
        if keeps_states and not flow.has_jumps:
            states[runner.time] = rows.ravel()
        has_turned_far = np.any(levels[-1][shifts.angles] > _MOST_TURNS * shifts.periods[shifts.angles])
        if len(times) > _SAMPLES or runner.time >= end_of_time or has_turned_far:
            break
        if flow.dense:  # its stretches may grow very long. A large system's are few, and each is worth finishing
            flow.budget.check()
        _take_stride(flow, stride, end_of_time)
    is_over = runner.time >= end_of_time
    # A state holds a delay's past, which must be gathered as the run goes on. Nor should it lie just at a jump.
    pause = (times[-1] - times[-2]) / math.pi if flow.has_jumps else 0.0
    last_state, last_time = flow.go_on(runner.time + layout.past.span + pause, state)
    states[last_time] = last_state
    fired = np.diff(firings, prepend=0) > 0
    one_signed = ~(has_positive & has_negative) & ~shifts.angles
    return Stretch(
        np.array(times), np.array(signals), np.array(levels), one_signed, fired, np.array(waiting), states, is_over
    )


def _mixing(cells: int) -> tuple[Array, IndexArray]:
    """The matrix that turns a species' cells into its signals, and as many cells from all over the space."""
    if cells <= _SIGNALS:
        return np.eye(cells), np.arange(cells)
    mixing = np.random.default_rng(0).standard_normal((cells, _SIGNALS)) / math.sqrt(cells)
    return mixing, np.linspace(0, cells - 1, _SIGNALS).round().astype(int)


def _take_stride(flow: FlowMap, stride: int, end: float) -> None:
    """Take the steps from one sample to the next, or fewer if one of the model's own events is triggered."""
    runner = flow.runner
    # With as many implicit steps between the samples, a spike would fall between them.
    last_step = runner.steps + (stride if runner.compiled else max(stride // IMPLICIT_STEP, 1))
    runner.take_steps(last_step - runner.steps, end)
    while not flow.system.triggers and runner.steps < last_step and runner.time < end:  # it stopped at a switch
        runner.take_steps(last_step - runner.steps, end)
