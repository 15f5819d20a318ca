"""The system that a question about the equations is asked of."""

from dataclasses import replace
from typing import Any

from mottle.discrete.assembly import discretise
from mottle.discrete.saltation import obstacle
from mottle.discrete.system import Event, System
from mottle.model.model import Model


def accurate_system(model: Model, tolerance: float) -> System:
    """The equations alone, in double precision. Of the file's method only `rk4`, or the step of noise, is kept.

    Fixed steps would round the time of a triggered event, so then `rk4` goes too.
    """
    run = model.run
    changes: dict[str, Any] = {"measures": {}, "run.save": [], "run.precision": "double"}
    system = discretise(model.set(changes))
    if model.discrete or system.noisy or (run.dt and run.method in ("auto", "rk4") and not system.triggers):
        return system
    changes |= {"run.method": "auto", "run.dt": None, "run.tolerance": min(run.tolerance, tolerance)}
    return discretise(model.set(changes))


def with_settings(system: System, **settings: Any) -> System:
    """The system in double precision, under other [run] settings. The model file is not read again."""
    run = system.model.run.model_copy(update={"precision": "double", **settings})
    return replace(system, model=replace(system.model, run=run))


def without_single_events(system: System) -> System:
    """With only the events that repeat. The others keep their places, so that a message can point to an event."""
    idle = Event((), None, {})
    events = tuple(event if event.recurs else idle for event in system.events)
    return replace(system, events=events if system.triggers else tuple(event for event in events if event.recurs))


def without_triggers(model: Model) -> tuple[Model, list[str]]:
    """The model without the events that its state triggers, and a note if it had any."""
    if all(event.when is None for event in model.events):
        return model, []
    timed = [table for table in model.given.settings()["events"] if "when" not in table]
    return model.set({"events": timed}), ["Events with 'when' are left out, as if none of them ever fired."]


def refuse_triggers(system: System, reason: str, remedy: str) -> None:
    """Raise a ModelError that points to the first triggered event, if there is one."""
    for number in system.triggers:
        raise system.model.given.error(f"{reason}. {remedy}.", ("events", number, "when"))


def require_saltation(system: System, what: str) -> None:
    """Refuse a system whose triggered events the linearised model cannot follow."""
    if found := obstacle(system):
        reason = f"{what} cannot be found for a model that has both an event with 'when' and {found}"
        refuse_triggers(system, reason, "Remove one of them, or compare two nearby runs")


def has_set_length(model: Model) -> bool:
    """Whether the end was given for this question. The one in the file is that of a plain run."""
    return model.given.overrides.get("run.until") is not None
