"""The settings under which a question integrates a model, whatever method its file asks a plain run to use."""

from dataclasses import replace
from enum import Enum, auto

from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.discrete.variants import with_settings
from mottle.model.method_names import AUTO
from mottle.model.model import Model
from mottle.stepping.floors import most_floor
from mottle.stepping.methods import all_methods

_CHOOSE_STEPS = {"method": AUTO, "dt": None}
_HIGH_ORDER = 4  # fixed steps of a lower order are too rough for a question to rest on


class Keep(Enum):
    """Which of the file's choices of method a question leaves in place. Maps and noise always keep their steps."""

    NOTHING = auto()
    ERROR_CONTROL = auto()  # a method that chooses its own steps
    HIGH_ORDER_STEPS = auto()  # fixed steps of high order, unless they would round the time of a triggered event


def has_fixed_steps(model: Model) -> bool:
    """Whether the file asks for a flow to be run in steps of a set length."""
    run = model.run
    return bool(run.dt) and (run.method == AUTO or all_methods()[run.method].traits.fixed)


def accurate(system: System, keep: Keep = Keep.NOTHING, **settings: float) -> System:
    """The system in double precision and with error control, under these [run] settings, such as `tolerance`."""
    return with_settings(system, **settings, **({} if _keeps_its_steps(system, keep) else _CHOOSE_STEPS))


def unobserved(system: System) -> System:
    """The system with no measures and no saved expressions, which would only slow it."""
    return replace(system, measures={}, saved={})


def closely_integrated(system: System, until: float, tolerance: float) -> System:
    """The system with nothing to record, and set to keep this relative tolerance far below each species' own size.

    An absolute tolerance in the model's file can only make it stricter.
    """
    run = system.model.run
    settings = replace(run, given=run.given - {"absolute_tolerance"})
    strict = replace(system, model=replace(system.model, run=settings), negligible=most_floor(run))
    return unobserved(accurate(strict, until=until, tolerance=tolerance))


def accurate_system(model: Model, tolerance: float) -> System:
    """A model's equations alone, for a long run: by its fixed steps of high order, or else within this tolerance."""
    changes: dict[str, object] = {"measures": {}, "run.save": [], "run.precision": "double"}
    system = discretise(model.set(changes))
    if _keeps_its_steps(system, Keep.HIGH_ORDER_STEPS):
        return system
    changes |= {f"run.{key}": value for key, value in _CHOOSE_STEPS.items()}
    return discretise(model.set(changes | {"run.tolerance": min(model.run.tolerance, tolerance)}))


def _keeps_its_steps(system: System, keep: Keep) -> bool:
    """Whether the method and `dt` of the model's file stay as they are."""
    model = system.model
    if system.discrete or system.noisy:
        return True
    if keep is Keep.HIGH_ORDER_STEPS:
        is_high = model.run.method == AUTO or all_methods()[model.run.method].traits.order >= _HIGH_ORDER
        return has_fixed_steps(model) and is_high and not system.triggers
    return keep is Keep.ERROR_CONTROL and not has_fixed_steps(model)
