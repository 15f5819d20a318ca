"""Write the equations of a spatial model once; simulate it fast, and ask it questions.

The names in `__all__` are the whole public interface: those below, and each question of `analysis/registry.py`. Each is
imported when first used, which keeps start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mottle._version import __version__ as __version__
from mottle.analysis.registry import QUESTIONS as _QUESTIONS
from mottle.errors import ModelError as ModelError
from mottle.errors import ModelWarning as ModelWarning
from mottle.errors import MottleError as MottleError
from mottle.errors import SolverError as SolverError

# For each name that is no question: its module, and its name there.
_HOMES = {
    "Model": ("mottle.model.model", "Model"),
    "load": ("mottle.model.model", "load"),
    "loads": ("mottle.model.model", "loads"),
    "sweep": ("mottle.studies.sweep.sweep", "sweep"),
    "threshold": ("mottle.studies.search.threshold", "threshold"),
    "optimize": ("mottle.studies.search.optimize", "optimize"),
    "verify": ("mottle.studies.verify.verify", "verify"),
    "fit": ("mottle.studies.fit.fit", "fit"),
    "report": ("mottle.studies.reporting", "report"),
    "reproduce": ("mottle.studies.papers.reproduce", "reproduce"),
    "open": ("mottle.studies.saved", "open_saved"),
}

if TYPE_CHECKING:
    # Type checkers and editors cannot follow `__getattr__`. To them, `import x as x` says that a name is public.
    from mottle.analysis.questions.control.question import control as control
    from mottle.analysis.questions.equilibria.question import equilibria as equilibria
    from mottle.analysis.questions.floquet.question import floquet as floquet
    from mottle.analysis.questions.front.question import front as front
    from mottle.analysis.questions.lyapunov.question import lyapunov as lyapunov
    from mottle.analysis.questions.pattern.question import pattern as pattern
    from mottle.analysis.questions.persistence.question import persistence as persistence
    from mottle.analysis.questions.r0.question import r0 as r0
    from mottle.analysis.questions.run.question import run as run
    from mottle.analysis.questions.steady.question import steady as steady
    from mottle.analysis.questions.sync.question import sync as sync
    from mottle.analysis.questions.turing.question import turing as turing
    from mottle.model.model import Model as Model
    from mottle.model.model import load as load
    from mottle.model.model import loads as loads
    from mottle.studies.fit.fit import fit as fit
    from mottle.studies.papers.reproduce import reproduce as reproduce
    from mottle.studies.reporting import report as report
    from mottle.studies.saved import open_saved
    from mottle.studies.search.optimize import optimize as optimize
    from mottle.studies.search.threshold import threshold as threshold
    from mottle.studies.sweep.sweep import sweep as sweep
    from mottle.studies.verify.verify import verify as verify

    open = open_saved
else:
    # A type checker cannot work this list out, and if it saw it, would take every name for private.
    __all__ = sorted(["__version__", "ModelError", "ModelWarning", "MottleError", "SolverError", *_HOMES, *_QUESTIONS])

    def __dir__() -> list[str]:
        return __all__


def __getattr__(name: str) -> Any:
    if name in _QUESTIONS:
        return _QUESTIONS[name].function
    if name in _HOMES:
        module, attribute = _HOMES[name]
        return getattr(import_module(module), attribute)
    raise AttributeError(f"module 'mottle' has no attribute '{name}'")
