"""A test or a quantity given in Python as a function of the answer, in place of an expression."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.errors import ModelError
from mottle.studies.criterion import Criterion
from mottle.studies.keys import Keys

Wanted = str | Callable[[Any], Any]


@dataclass(frozen=True)
class Rule:
    """It serves as a `Criterion` does. The function gets the answer's keys, which read like the answer itself."""

    function: Callable[[Any], Any]

    @property
    def text(self) -> str:
        name = getattr(self.function, "__name__", "")
        return f"{name if name.isidentifier() else 'f'}(answer)"

    def read(self, keys: Mapping[str, Any]) -> tuple[float | None, dict[str, Any]]:
        value = self.function(Keys(keys))
        value = value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value
        if not isinstance(value, int | float | None):
            raise self.error(f"the function must return a truth value or a number, and it returned {value!r:.40}.")
        return None if value is None or math.isnan(value) else value, {self.text: value}

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.text}: {message}")


def criterion_for(wanted: Wanted, option: str) -> Criterion | Rule:
    return Rule(wanted) if callable(wanted) else Criterion(wanted, option)
