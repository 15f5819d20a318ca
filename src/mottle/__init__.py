"""Write the equations of a spatial model once; simulate it fast, and ask it questions.

The names listed here are the whole public interface. Each is imported when first used, which keeps start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mottle._version import __version__
from mottle.errors import ModelError, ModelWarning, MottleError, SolverError

if TYPE_CHECKING:
    from mottle.analysis.questions.control.question import control
    from mottle.analysis.questions.equilibria.question import equilibria
    from mottle.analysis.questions.floquet.question import floquet
    from mottle.analysis.questions.front.question import front
    from mottle.analysis.questions.lyapunov.question import lyapunov
    from mottle.analysis.questions.pattern.question import pattern
    from mottle.analysis.questions.persistence.question import persistence
    from mottle.analysis.questions.r0.question import r0
    from mottle.analysis.questions.run.question import run
    from mottle.analysis.questions.steady.question import steady
    from mottle.analysis.questions.sync.question import sync
    from mottle.analysis.questions.turing.question import turing
    from mottle.model.model import Model, load, loads
    from mottle.studies.fit.fit import fit
    from mottle.studies.papers.reproduce import reproduce
    from mottle.studies.report.report import report
    from mottle.studies.saved import open_saved as open
    from mottle.studies.search.optimize import optimize
    from mottle.studies.search.threshold import threshold
    from mottle.studies.sweep.sweep import sweep

__all__ = [
    "Model",
    "ModelError",
    "ModelWarning",
    "MottleError",
    "SolverError",
    "__version__",
    "control",
    "equilibria",
    "fit",
    "floquet",
    "front",
    "load",
    "loads",
    "lyapunov",
    "open",
    "optimize",
    "pattern",
    "persistence",
    "r0",
    "report",
    "reproduce",
    "run",
    "steady",
    "sweep",
    "sync",
    "threshold",
    "turing",
]
# Any other public name is a question, and lives in the module of that name in `analysis`.
_HOMES = {name: ("model.model", name) for name in ("Model", "load", "loads")}
_HOMES |= {name: (f"studies.{name}.{name}", name) for name in ("sweep", "fit", "report")}
_HOMES |= {name: (f"studies.search.{name}", name) for name in ("threshold", "optimize")}
_HOMES["reproduce"] = ("studies.papers.reproduce", "reproduce")
_HOMES["open"] = ("studies.saved", "open_saved")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mottle' has no attribute '{name}'")
    module, attribute = _HOMES.get(name, (f"analysis.questions.{name}.question", name))
    return getattr(import_module(f"mottle.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
