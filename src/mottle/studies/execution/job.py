"""A question about a model, ready to be asked at any point and on any machine."""

import inspect
import pickle
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple

from mottle.analysis.registry import QUESTIONS, asker
from mottle.errors import ModelError, MottleError, listing, suggest
from mottle.model.changes import is_plain_number
from mottle.model.model import Model, as_model, build
from mottle.studies.execution.capture_warnings import overheard
from mottle.studies.keys import to_text

Point = Mapping[str, Any]  # the changes to the model
Given = Model | str | PathLike[str]
Question = str | Callable[..., Any]
_FILE_OPTIONS = ("out", "movie", "resume", "force")  # every point would write the same file
_LOST = "the processes that tried this point died"
NETCDF = threading.Lock()  # that library serves one thread at a time, and changing a model may read a file


class Outcome(NamedTuple):
    """What came of one point: an answer as `to_text` gives it, or a failure."""

    answer: str | None
    failure: str | None = None
    refused: bool = False  # the failure was one of input, not of computation
    warnings: tuple[str, ...] = ()
    sketch: Any = None

    @classmethod
    def lost(cls, how: str) -> "Outcome":
        return cls(None, f"{_LOST} ({how}). It may need more memory than they have.")

    @property
    def is_lost(self) -> bool:
        """Whether the failure was the machine's, so that another try may succeed."""
        return (self.failure or "").startswith((_LOST, "MemoryError"))


Task = tuple[int, Point]
Done = Callable[[int, Outcome], None]


@dataclass(frozen=True)
class Job:
    """`sketch` takes from each answer the little that a figure needs beyond its keys."""

    model: Model
    question: Question
    options: Mapping[str, Any]
    sketch: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, model: Given, question: Question, until: float | None, options: Mapping[str, Any]) -> "Job":
        """Check the question and its options, so that a mistake is told once and not at every point."""
        if callable(question):
            name = getattr(question, "__name__", "")
            question = name if name in QUESTIONS and asker(name) is question else question
        elif not isinstance(question, str) or question not in QUESTIONS:
            raise ModelError(f"--of takes a question, and '{question}' is none. {suggest(str(question), QUESTIONS)}")
        job = cls(as_model(model, until), question, options)
        own = [name for name in job._accepted if name not in ("until", "threads", *_FILE_OPTIONS)]
        for name in options:
            if name not in own and "**" not in own:
                hint = f"Its own are {listing(own)}." if own else "It has none of its own."
                raise ModelError(f"{job.name} has no option '{name}' to pass on. {hint} Check --of.")
        # To some questions, an end that was asked for means more than the model's own.
        passed = until is not None and question != "run" and "until" in job._accepted
        return replace(job, options={**options, "until": job.model.run.until}) if passed else job

    @property
    def name(self) -> str:
        return self.question if isinstance(self.question, str) else getattr(self.question, "__name__", "the function")

    def without_frames(self) -> "Job":
        """The keys of a run describe its end, so the frames before that would cost time and memory for nothing."""
        return replace(self, model=self.model.set({"run.frames": 2})) if self.question == "run" else self

    def answer(self, point: Point, threads: int) -> Outcome:
        """Whatever goes wrong at one point must not end the rest."""
        with overheard() as heard:
            try:
                options = {**self.options, "threads": threads} if "threads" in self._accepted else self.options
                model = self._at(point)
                if all(map(is_plain_number, point.values())):
                    heard.clear()  # they were given when the model was loaded
                answer = self._function(model, **options)
                return Outcome(to_text(answer), None, False, tuple(heard), self.sketch and self.sketch(answer))
            except MottleError as error:
                return Outcome(None, str(error), isinstance(error, ModelError), tuple(heard))
            except Exception as error:
                return Outcome(None, f"{type(error).__name__}: {error}", False, tuple(heard))

    def _at(self, point: Point) -> Model:
        """Every point sets the same names, so the last model serves as well as the first. It is often nearer."""
        with NETCDF:
            model: Model = vars(self).get("_last", self.model).set(point)
        if all(value is not None for value in point.values()):  # what is removed cannot be set again
            vars(self)["_last"] = model
        return model

    def with_files(self, changes: Iterable[Point]) -> "Job":
        """The job with every data file that these changes would read, and with no folder to read others from."""
        files = dict(self.model.given.files)
        for change in changes:
            with suppress(MottleError):  # the point itself will tell
                files |= self.model.set(change).given.files
        return replace(self, model=build(replace(self.model.given, folder=None, files=files), warn_unused=False))

    def packed(self) -> bytes:
        """The bytes that another process needs. A function from a script or a notebook goes by value."""
        if isinstance(self.question, str):
            return pickle.dumps(replace(self))
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(replace(self)))
        except Exception as error:
            raise ModelError(f"{self.name} cannot be sent to another process ({error}). Use threads=1.") from None

    @staticmethod
    def unpacked(packed: bytes) -> "Job":
        with overheard(), NETCDF:  # the user has had the model's warnings
            job: Job = pickle.loads(packed)
        return job

    @cached_property
    def _function(self) -> Callable[..., Any]:
        return asker(self.question) if isinstance(self.question, str) else self.question

    @cached_property
    def _accepted(self) -> list[str]:
        """The names of the options, which follow the model; `**` if it takes any."""
        rest = list(inspect.signature(self._function).parameters.values())[1:]
        return ["**" if each.kind is each.VAR_KEYWORD else each.name for each in rest]
