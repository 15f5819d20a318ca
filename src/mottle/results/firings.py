"""How often each event of a run has acted. A trigger's firings are saved with each frame; the others follow from t."""

import json
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypedDict

from mottle.discrete.assembly import discretise
from mottle.discrete.system import Event, System
from mottle.errors import ModelWarning, counted
from mottle.model.model import Model
from mottle.stepping.agenda import Firings
from mottle.stepping.clock import SAME_TIME

ATTRIBUTE = "mottle_events"

ByName = Mapping[str, Any]  # the attributes of a run, or the variables of one of its frames


class _Entry(TypedDict):
    """One event, as ATTRIBUTE describes it."""

    at: tuple[float, ...]
    every: float | None
    triggered: bool
    stop: bool


def columns(number: int, firings: Firings) -> dict[str, float]:
    """A triggered event's variables in a frame."""
    values = {"count": firings.count, "first": firings.first, "last": firings.last}
    return {f"mottle_event_{number}_{key}": math.nan if value is None else value for key, value in values.items()}


def schedule(system: System) -> str:
    """When each event acts, as the JSON that a run stores in ATTRIBUTE."""

    def entry(event: Event) -> _Entry:
        return {"at": event.times, "every": event.every, "triggered": bool(event.trigger), "stop": event.stop}

    return json.dumps(list(map(entry, system.events)))


def read_firings(
    attributes: ByName, time: float, last: ByName, model: Callable[[], Model]
) -> tuple[tuple[Firings, ...], bool]:
    """The firings of each event up to the last frame, and whether one of them stopped the run."""
    entries = json.loads(attributes.get(ATTRIBUTE) or _schedule_of(model()))
    found = [_triggered(n, last) if entry["triggered"] else _timed(entry, time) for n, entry in enumerate(entries)]
    return tuple(found), any(entry["stop"] and each.count for entry, each in zip(entries, found, strict=True))


def in_words(firings: Firings) -> str:
    if not firings.count:
        return "never"
    times = "once" if firings.count == 1 else counted(firings.count, "time")
    if firings.first == firings.last:
        return f"{times}, at t = {firings.first:.7g}"
    return f"{times}, from t = {firings.first:.7g} to {firings.last:.7g}"


def _schedule_of(model: Model) -> str:
    """The schedule, from the model, of a run that was saved without one."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return schedule(discretise(model)) if model.events else "[]"


def _triggered(number: int, frame: ByName) -> Firings:
    count, first, last = (float(frame[name]) for name in columns(number, Firings()))
    return Firings(int(count), first, last) if count else Firings()


def _timed(entry: _Entry, time: float) -> Firings:
    """The firings of a timed event up to this time."""
    end = time * (1 + SAME_TIME)
    every = entry["every"]
    if every:
        count = int(end / every)
        return Firings(count, min(every, time), min(count * every, time)) if count else Firings()
    times = [min(moment, time) for moment in entry["at"] if moment <= end]
    return Firings(len(times), min(times), max(times)) if times else Firings()
