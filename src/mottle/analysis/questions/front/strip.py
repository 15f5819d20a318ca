"""A line of cells along which a front runs, and the run itself."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.questions.front.departure import departure_system
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.units import in_units
from mottle.discrete.evaluate import evaluate
from mottle.discrete.limiter import is_limited, without_corrections
from mottle.discrete.system import State, System
from mottle.discrete.variants import started, with_settings
from mottle.numerics.arrays import Array
from mottle.stepping.budget import Budget
from mottle.stepping.runner import Runner

_CELLS_AT_A_TIME = 256  # the length of a strip is a multiple of this
_LOOK_AHEAD = 4  # a run is expected to go on for at least so many times as long as it has

# In units. What grows without limit is cut back before it overflows, so far behind the front that this is not felt.
_TALLEST = 1e100
_CUT_BACK_TO = 1e80


@dataclass(frozen=True)
class Strip:
    """A line of cells. The invader starts on the first `behind` of them, and at least `ahead` more lie in its path.

    Machine code is compiled for each length of line. So that strips can share it, a few lengths serve for all.
    """

    spacing: float
    behind: int
    ahead: int
    fewest_cells: int = 0
    layout: int = 0  # the number of the way in which they lie on the habitat

    @property
    def cells(self) -> int:
        needed = _CELLS_AT_A_TIME * math.ceil((self.behind + self.ahead) / _CELLS_AT_A_TIME)
        return max(needed, self.fewest_cells)

    @property
    def centres(self) -> Array:
        """The distance of each cell from where the front starts."""
        return np.asarray((np.arange(self.cells) + 0.5 - self.behind) * self.spacing)


class StripRun:
    """One run of an invasion on one strip, from a step between the seed and the state ahead.

    Its work counts towards the budget, and it raises `OverBudget` once that is used up. All that it gives is in the
    model's units. `departing` are the species whose departure from the state ahead is known to the last digit.
    """

    def __init__(self, invasion: InvasionSetup, strip: Strip, threads: int | None, budget: Budget) -> None:
        self._invasion = invasion
        self._budget = budget
        self.departing = _held_as_departures(invasion)
        ahead = invasion.ahead
        self._origins = {name: value if name in self.departing else 0.0 for name, value in ahead.values.items()}

        cells = range(-strip.behind, strip.cells - strip.behind)
        period = invasion.ground.state_on(ahead, invasion.ring(strip.spacing, strip.layout)).fields
        undisturbed = {name: values.take(cells, mode="wrap") for name, values in period.items()}
        is_seeded = np.array(cells) < 0
        seeded = {name: np.where(is_seeded, invasion.seed[name], values) for name, values in undisturbed.items()}

        system = invasion.medium.on_strip(cells, strip.spacing, strip.layout)
        system = _without_idle_limiters(system, seeded)
        may_be_pulled = invasion.theory.stability != "stable"
        system = departure_system(system, ahead.values, self.departing, ahead.varying, exact=may_be_pulled)
        system = in_units(system, invasion.units, self.departing)
        system = with_settings(system, until=invasion.time_scale, absolute_tolerance=invasion.absolute_tolerance)

        def runner_from(start: State) -> Runner:
            held = {name: (values - self._origins[name]) / invasion.units[name] for name, values in start.items()}
            runner = Runner(started(system, held), threads)
            if math.isfinite(invasion.medium.longest_step) and not runner.fixed:
                runner.limit_steps(invasion.medium.longest_step)
            budget.include(runner)
            return runner

        self._runner = runner_from(undisturbed | {name: seeded[name] for name in seeded if name not in system.history})
        # A resident that varies departs from a second run, which has no seed.
        self._unseeded = runner_from(undisturbed) if invasion.species in ahead.varying else None

    @property
    def spent(self) -> float:
        """The estimated seconds that this run has taken."""
        return self._runner.spent

    def extend(self, until: float) -> None:
        """Plan to run to this time. The end is put well beyond, so that a stiff method is seen to pay its way."""
        for runner in filter(None, (self._runner, self._unseeded)):
            if runner.until < _LOOK_AHEAD * until:
                runner.extend(_LOOK_AHEAD**2 * until)

    def departures_at(self, time: float) -> dict[str, Array]:
        """Run on to this time, and give the departure from the state ahead of each species for which that is known."""
        invasion = self._invasion
        if self._runner.time < time:
            self._cut_back()
        fields = self._fields_at(self._runner, time)
        departures = {
            name: values - (invasion.ahead.values[name] - self._origins[name])
            for name, values in fields.items()
            if name not in invasion.ahead.varying
        }
        if self._unseeded:
            name = invasion.species
            departures[name] = fields[name] - self._fields_at(self._unseeded, time)[name]
        return departures

    def state_at(self, time: float) -> dict[str, Array]:
        """Every species at the time that was last asked for. The hidden ones may be up to a step later."""
        fields = self._runner.state | self._runner.frame(time).fields
        return {name: values * self._invasion.units[name] + self._origins[name] for name, values in fields.items()}

    def _fields_at(self, runner: Runner, time: float) -> dict[str, Array]:
        runner.advance(time, report=lambda _time: self._budget.check())
        return {name: values * self._invasion.units[name] for name, values in runner.frame(time).fields.items()}

    def _cut_back(self) -> None:
        """Lower the values that might soon overflow."""
        tall = {name: values for name, values in self._runner.state.items() if np.abs(values).max() > _TALLEST}
        if tall:
            self._runner.write({name: values.clip(-_CUT_BACK_TO, _CUT_BACK_TO) for name, values in tall.items()})


def _without_idle_limiters(system: System, start: State) -> System:
    """The system without the corrections to drift, if diffusion is so strong that no cell of the start needs one.

    They take most of the time to compile. The flux that remains is of second order wherever there is diffusion.
    """
    rates = list(system.rates.values())
    limited = evaluate([is_limited(rate) for rate in rates], system.inputs, system.given(start))
    if any(np.any(cells) for cells in limited):
        return system
    return replace(system, rates=dict(zip(system.rates, without_corrections(rates), strict=True)))


def _held_as_departures(invasion: InvasionSetup) -> list[str]:
    """The species whose fields hold their departure from the state ahead, in place of their value.

    If there is a newcomer, these are the species that are absent ahead. A resident then keeps its own value, which
    may fall very low behind the front. With no newcomer it is the residents' departure that invades, so all are that
    have one value ahead.
    """
    even = {name: value for name, value in invasion.ahead.values.items() if name not in invasion.ahead.varying}
    absent = [name for name, value in even.items() if not value]
    return absent if any(invasion.seed[name] for name in absent) else list(even)
