"""A `Runner` for many accurate runs of a small model that may be stiff."""

import copy

from mottle.discrete.system import System
from mottle.stepping.restartable import RestartableSimulation
from mottle.stepping.rosenbrock import Rosenbrock, RosenbrockChoice
from mottle.stepping.runner import Runner


class StiffRunner(Runner):
    """The runner of a `base` system, or of its linearised model, in which `Rosenbrock` takes any stiff steps if it can.

    Being compiled, it is far quicker than the library's implicit method, and it keeps tighter tolerances.
    """

    def __init__(self, system: System, threads: int | None, base: System) -> None:
        self._is_suited = not base.discrete and Rosenbrock.suits(base)
        super().__init__(system, threads)

    def _simulate(self, system: System, threads: int | None) -> RestartableSimulation:
        return (_StiffSimulation if self._is_suited else RestartableSimulation)(system, threads)

    @property
    def is_stiff(self) -> bool:
        """Whether the compiled stiff method has taken over."""
        return self.method == Rosenbrock.name


class _StiffSimulation(RestartableSimulation):
    def __init__(self, system: System, threads: int | None) -> None:
        super().__init__(system, threads)
        self.choice = RosenbrockChoice(self.work)
        self._fresh_switching = copy.deepcopy(self.choice.state)

    def _use(self, name: str) -> None:
        if name == Rosenbrock.name and name not in self._methods:
            self._methods[name] = Rosenbrock(self.work, self.accumulators)
        super()._use(name)
