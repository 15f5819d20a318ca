"""A test or a quantity given in Python as a function of the answer, in place of an expression."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.errors import ModelError
from mottle.results.answer import Json
from mottle.studies.criterion import Criterion, Names
from mottle.studies.keys import Keys

AnswerFunction = Callable[[Any], object]  # it gets `Keys`, but may be written for the answer's own class
ExpressionOrFunction = str | AnswerFunction


@dataclass(frozen=True)
class FunctionCriterion:
    """A user's function, with the methods of a `Criterion`. It gets an answer's keys, which read like the answer."""

    function: AnswerFunction

    @property
    def text(self) -> str:
        name = getattr(self.function, "__name__", "")
        return f"{name if name.isidentifier() else 'f'}(answer)"

    @property
    def paths(self) -> None:
        """Which keys it reads is unknown."""

    def margins(self, names: Names) -> dict[str, float]:
        """Which numbers it compares is unknown."""
        return {}

    def evaluate(self, names: Names) -> tuple[float | None, dict[str, Json]]:
        """Give the function's value, or None for NaN. The keys that it used are unknown, so its value stands in."""
        value = self.function(Keys(names))
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, int | float | None):
            raise self.error(f"the function must return a truth value or a number, and it returned {value!r:.40}.")
        undefined = value is None or math.isnan(value)
        return None if undefined else value, {self.text: value}

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.text}: {message}")


SearchCriterion = Criterion | FunctionCriterion


def criterion_for(given: ExpressionOrFunction, option: str) -> SearchCriterion:
    return FunctionCriterion(given) if callable(given) else Criterion(given, option)
