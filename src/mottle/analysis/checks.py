"""Checks that several questions make of their options and of the model, before any work."""

import numpy as np

from mottle.discrete.saltation import obstacle
from mottle.discrete.system import System
from mottle.errors import ModelError, suggest
from mottle.model.model import Model


def require_count(count: int) -> None:
    """Refuse a count that is not a whole number, 1 or more."""
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise ModelError(f"count is {count!r}. It must be a whole number, 1 or more.")


def require_flat(model: Model, question: str) -> None:
    """Refuse a round shape, in the name of a question that needs a flat space."""
    if geometry := model.space.geometry:
        raise ModelError(
            f"{question} assumes a flat space, but this model's geometry is a {geometry}. To ask it of the same "
            "equations in a flat space, give --set space.geometry=none.",
            model.given.place(("space", "geometry")),
        )


def require_species(model: Model, species: str) -> None:
    """Refuse a name that is no species of the model."""
    if species not in model.species:
        raise ModelError(f"'{species}' is not a species. {suggest(str(species), model.species)}")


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
