"""A `Runner` for many accurate runs of a small model that may be stiff."""

from mottle.discrete.system import System
from mottle.stepping.rosenbrock import Rosenbrock
from mottle.stepping.runner import Runner


class StiffRunner(Runner):
    """The runner of a `base` system, or of its linearised model, in which `Rosenbrock` takes any stiff steps if it can.

    Being compiled, it is far quicker than the library's implicit method, and it keeps tighter tolerances.
    """

    def __init__(self, system: System, threads: int | None, base: System) -> None:
        super().__init__(system, threads)
        self._simulation.allow_rosenbrock(base)

    @property
    def is_stiff(self) -> bool:
        """Whether the compiled stiff method has taken over."""
        return self.method == Rosenbrock.name
