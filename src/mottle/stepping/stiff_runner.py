"""A `Runner` for many accurate runs of a small model that may be stiff."""

import copy
from functools import cached_property

from mottle.discrete.linear import tangent_name
from mottle.discrete.system import System
from mottle.stepping.restartable import RestartableSimulation
from mottle.stepping.rosenbrock import Rosenbrock, RosenbrockChoice
from mottle.stepping.runner import Runner


class StiffRunner(Runner):
    """The runner of a `base` system, or of its linearised model, in which `Rosenbrock` takes any stiff steps if it can.

    Being compiled, it is far quicker than the library's implicit method, and it keeps tighter tolerances.
    """

    def __init__(self, system: System, threads: int | None, base: System) -> None:
        is_suited = not base.discrete and Rosenbrock.suits(base)
        self.system = system
        self._simulation = (_StiffSimulation if is_suited else RestartableSimulation)(system, threads)
        self._machine = self._simulation.machine
        self._spent_before = 0.0
        self.usual_step_limit = self._simulation.step_limit

    @property
    def is_stiff(self) -> bool:
        """Whether the compiled stiff method has taken over."""
        return self.method == Rosenbrock.name


class _RosenbrockOfAnySystem(Rosenbrock):
    @cached_property
    def _blocks(self) -> list[list[str]]:
        """A system without tangents is one block."""
        rates = self.work.system.rates
        return super()._blocks if any(tangent_name(name) in rates for name in rates) else [list(rates)]


_RosenbrockOfAnySystem.name = Rosenbrock.name  # and not that of this file


class _StiffSimulation(RestartableSimulation):
    def __init__(self, system: System, threads: int | None) -> None:
        super().__init__(system, threads)
        self.choice = RosenbrockChoice(self.work)
        self._fresh_switching = copy.deepcopy(self.choice.state)

    def _use(self, name: str) -> None:
        if name == Rosenbrock.name and name not in self._methods:
            self._methods[name] = _RosenbrockOfAnySystem(self.work, self.accumulators)
        super()._use(name)
