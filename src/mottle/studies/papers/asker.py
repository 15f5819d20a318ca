"""Asking mottle questions as a user would, and keeping the commands that would ask them again."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mottle.results.answer import Json
from mottle.studies.command_line import command_line, toml_value
from mottle.studies.keys import UserValue

if TYPE_CHECKING:
    import xarray

Changes = Mapping[str, UserValue]  # to a model, as for `Model.set`
AnyAnswer: TypeAlias = Any  # its class depends on the name of the question
Values = NDArray[np.float64]

# The public interface is looked up by name, as it looks up `reproduce`. So neither module imports the other.
_mottle = import_module("mottle")


class Asker:
    """Asks questions of catalogue models, and asks none twice.

    Every number in a verdict passes through here, so `commands` is all the evidence for it. `answers` are those that
    are known already, by their commands.
    """

    def __init__(self, threads: int | None, answers: dict[str, AnyAnswer] | None = None) -> None:
        self.threads = threads
        self.commands: list[str] = []
        self._answers = {} if answers is None else answers

    def __call__(self, question: str, name: str, changes: Changes | None = None, **options: UserValue) -> AnyAnswer:
        """Give the answer to a question, or a study, about the model of this name with these changes."""
        model = _mottle.load(name).set(changes)
        line = command_line(question, model, options)
        if line not in self.commands:
            self.commands.append(line)
        if line not in self._answers:
            self._answers[line] = getattr(_mottle, question)(model, threads=self.threads, **options)
        return self._answers[line]

    def each(
        self,
        question: str,
        name: str,
        changes: Changes | None,
        varied: str,
        values: Iterable[float],
        **options: UserValue,
    ) -> list[dict[str, Json]]:
        """Sweep one setting, and give the JSON keys of the answer at each value. A point that fails is an error."""
        vary = f"{varied}={','.join(map(toml_value, values))}"
        of = {} if question == "run" else {"of": question}  # the default is left out of the command
        rows = self("sweep", name, changes, vary=vary, **of, **options).rows
        for row in rows:
            if row.failure:
                raise _mottle.SolverError(f"at {varied} = {row.varied[varied]}: {row.failure}")
        return [row.answer for row in rows]

    def last(self, name: str, changes: Changes | None = None, **options: UserValue) -> "xarray.Dataset":
        """Give the fields at the end of a run."""
        data: xarray.Dataset = self("run", name, {**(changes or {}), "run.frames": 2}, **options).data
        return data.isel(time=-1)

    def frames_until_failure(self, name: str, changes: Changes) -> "xarray.Dataset":
        """Give the frames of a run, as far as it gets before any blow-up."""
        try:
            answer = self("run", name, changes)
        except _mottle.SolverError as error:
            answer = error.partial
        data: xarray.Dataset = answer.data
        return data

    def for_next_claim(self) -> "Asker":
        """Give an asker with no commands yet, which shares the answers of this one."""
        return Asker(self.threads, self._answers)
