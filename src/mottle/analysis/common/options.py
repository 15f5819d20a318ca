"""Checks on the options that several questions take."""

import numpy as np

from mottle.errors import ModelError, suggest
from mottle.model.model import Model


def require_count(count: int) -> None:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise ModelError(f"count is {count!r}. It must be a whole number, 1 or more.")


def require_flat(model: Model, question: str) -> None:
    if geometry := model.space.geometry:
        raise ModelError(
            f"{question} assumes a flat space, but this model's geometry is a {geometry}. To ask it of the same "
            "equations in a flat space, give --set space.geometry=none.",
            model.given.place(("space", "geometry")),
        )


def require_species(model: Model, species: str) -> None:
    if species not in model.species:
        raise ModelError(f"'{species}' is not a species. {suggest(str(species), model.species)}")
