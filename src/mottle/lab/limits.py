"""What a model from the page may use. A link can come from anyone, and runs as soon as it is opened."""

import math
import sys
from dataclasses import dataclass, replace

import psutil

from mottle.errors import ModelError
from mottle.model.model import Model

_LIBRARIES = 2**29
_ELSEWHERE = "or run it from the command line, which has no such limit."


@dataclass(frozen=True)
class Limits:
    """The most that a model from the page may use: cells, memory, time, and the tabs and questions at once."""

    cells: int = 2**22
    memory: int = 2**32  # bytes, for each simulation and each question
    silence: float = 30  # seconds to compile a model, or to take a step
    question: float = 600  # seconds
    saved_run: int = 2**29  # bytes
    tabs: int = 16
    questions: int = 3  # at once, in each tab

    def admitting(self, model: Model) -> "Limits":
        """With room for a model that the user named on the command line."""
        factor = max(1, math.ceil(math.prod(model.space.shape) / self.cells))
        return replace(self, cells=self.cells * factor, memory=self.memory * factor, silence=self.silence * factor)

    def check_cells(self, model: Model) -> None:
        if (cells := math.prod(model.space.shape)) > self.cells:
            message = f"the lab takes at most {self.cells:,} cells, and this is {cells:,}. Use fewer, {_ELSEWHERE}"
            raise model.given.error(message, ("space", "cells"))

    def check_saved_run(self, model: Model) -> None:
        numbers = math.prod(model.space.shape) * (len(model.species) + len(model.run.save)) + len(model.measures) + 3
        if 8 * numbers * model.run.frames > self.saved_run:
            size = f"the saved run could pass the lab's limit of {self.saved_run / 2**20:g} MiB"
            raise ModelError(f"{size}. Lower 'frames' in [run], {_ELSEWHERE}")

    def enforce(self) -> None:
        """Have the system refuse this process more memory, where it can. Elsewhere, watch `exceeded`."""
        if sys.platform == "linux":
            import resource

            most = resource.getrlimit(resource.RLIMIT_DATA)[1]
            allowed = psutil.Process().memory_info().data + self.memory  # libraries set a lot aside on many cores
            resource.setrlimit(resource.RLIMIT_DATA, (allowed if most < 0 else min(allowed, most), most))

    def exceeded(self) -> bool:
        return bool(psutil.Process().memory_info().rss > self.memory + _LIBRARIES)

    @property
    def out_of_memory(self) -> str:
        return f"this needs more than the lab's {self.memory / 2**30:g} GiB of memory. Use fewer cells, {_ELSEWHERE}"

    @staticmethod
    def out_of_time(seconds: float) -> str:
        return f"this took longer than the lab's limit of {seconds:g} s. Make the model smaller, {_ELSEWHERE}"
