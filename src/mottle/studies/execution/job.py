"""A question about a model, ready to be asked at any point and on any machine."""

import inspect
import pickle
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from typing import Any

from mottle.analysis.quantities import KeyGuide
from mottle.analysis.registry import COMMON_KEYWORDS, FILE_KEYWORDS, QUESTIONS, AnswerKind, KeyPath, answer_kind
from mottle.errors import ModelError, MottleError, listing, suggest
from mottle.model.changes import is_plain_number
from mottle.model.model import Model, as_model, build
from mottle.studies.execution.capture_warnings import capture_warnings
from mottle.studies.execution.outcome import PointOutcome, Sketch
from mottle.studies.keys import Point, UserValue, to_text

QuestionFunction = Callable[..., Any]  # of a model; a user's own may return a number or a mapping
QuestionOrName = str | QuestionFunction
Sketcher = Callable[..., Sketch]  # of an answer

NETCDF_LOCK = threading.Lock()  # that library serves one thread at a time, and changing a model may read a file
_ANY_KEYWORD = "**"


@dataclass
class Job:
    """A model, a question and its options. Only the point, which is some changes to the model, is left open.

    `question` is a name in the registry, or a function of the user's own. `sketch` takes from each answer the little
    that a figure needs beyond its keys. With `wanted`, an answer need hold only those keys.
    """

    model: Model
    question: QuestionOrName
    options: Mapping[str, UserValue]
    sketch: Sketcher | None = None
    wanted: tuple[KeyPath, ...] | None = None
    _latest_model: Model | None = field(default=None, init=False, repr=False, compare=False)

    @classmethod
    def of(
        cls,
        model: Model | str | PathLike[str],
        question: QuestionOrName,
        until: float | None,
        options: Mapping[str, UserValue],
    ) -> "Job":
        """Make a job from a study's arguments. They are checked here, so that a mistake is not told at every point."""
        question = _by_name_if_registered(question)
        job = cls(as_model(model, until), question, options)
        job.check_options()
        # To some questions, an end that was asked for means more than the model's own. To a run it is the same.
        if until is not None and "until" in job.keywords and job.answer_kind is not AnswerKind.RUN:
            return replace(job, options={**options, "until": job.model.run.until})
        return job

    @property
    def name(self) -> str:
        """The name of the question."""
        return self.question if isinstance(self.question, str) else getattr(self.question, "__name__", "the function")

    @property
    def answer_kind(self) -> AnswerKind:
        return answer_kind(self.question) if isinstance(self.question, str) else AnswerKind.KEYS

    @property
    def key_guide(self) -> KeyGuide:
        """What the keys of its answers mean."""
        return QUESTIONS[self.question].keys if isinstance(self.question, str) else KeyGuide()

    @cached_property
    def keywords(self) -> list[str]:
        """The names of the keywords that the question takes, with `_ANY_KEYWORD` if it takes all."""
        if isinstance(self.question, str):
            return [*COMMON_KEYWORDS, *QUESTIONS[self.question].option_names]
        after_model = list(inspect.signature(self.question).parameters.values())[1:]
        return [_ANY_KEYWORD if each.kind is each.VAR_KEYWORD else each.name for each in after_model]

    def check_options(self) -> None:
        """Refuse an option that the question lacks, or that a study does not pass on."""
        own = [name for name in self.keywords if name not in (*COMMON_KEYWORDS, *FILE_KEYWORDS)]
        for name in self.options:
            if name not in own and _ANY_KEYWORD not in own:
                hint = f"Its own are {listing(own)}." if own else "It has none of its own."
                raise ModelError(f"{self.name} has no option '{name}' to pass on. {hint} Check --of.")

    def answer(self, point: Point, threads: int) -> PointOutcome:
        """Ask the question at a point. Any failure becomes an outcome, since it must not end the other points."""
        options = {**self.options, "threads": threads} if "threads" in self.keywords else self.options
        with capture_warnings() as warnings:
            try:
                model = self._model_at(point)
                if all(map(is_plain_number, point.values())):
                    warnings.clear()  # they were given when the model was loaded
                answer = self._function(model, **options)
                return PointOutcome(to_text(answer), warnings=tuple(warnings), sketch=self._sketch_of(answer))
            except MottleError as error:
                return PointOutcome(None, str(error), refused=isinstance(error, ModelError), warnings=tuple(warnings))
            except Exception as error:
                return PointOutcome(None, f"{type(error).__name__}: {error}", warnings=tuple(warnings))

    def without_frames(self) -> "Job":
        """The job, keeping only the first and last frame if it is a run. The keys of a run need no others."""
        if self.answer_kind is AnswerKind.RUN:
            return replace(self, model=self.model.set({"run.frames": 2}))
        return self

    def reading_only(self, paths: Iterable[KeyPath] | None, varied: Iterable[str]) -> "Job":
        """The job, giving only the keys among these paths if its question can find them for less than all the rest.

        The other paths name parameters, or the settings that are `varied`. None stands for any paths.
        """
        question = QUESTIONS[self.question] if isinstance(self.question, str) else None
        if paths is None or question is None or not question.separable:
            return self
        settings = {"parameters", *self.model.parameters, *(name.partition(".")[0] for name in varied)}
        settings -= question.key_names  # a key hides a parameter of its name
        wanted = tuple(path for path in paths if path[0] not in settings)
        is_separable = wanted and all(path[0] in question.separable for path in wanted)
        return replace(self, wanted=wanted) if is_separable else self

    def with_files(self, changes: Iterable[Point]) -> "Job":
        """The job with every data file that these changes would read, and with no folder to read others from."""
        files = dict(self.model.given.files)
        for change in changes:
            with suppress(MottleError):  # the point itself will tell
                files |= self.model.set(change).given.files
        return replace(self, model=build(replace(self.model.given, folder=None, files=files), warn_unused=False))

    def packed(self) -> bytes:
        """The job as bytes for another process. A function from a script or a notebook goes by value."""
        without_caches = replace(self)
        if isinstance(self.question, str):
            return pickle.dumps(without_caches)
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(without_caches))
        except Exception as error:
            raise ModelError(f"{self.name} cannot be sent to another process ({error}). Use threads=1.") from None

    @staticmethod
    def unpacked(packed: bytes) -> "Job":
        with capture_warnings(), NETCDF_LOCK:  # the user has had the model's warnings
            job: Job = pickle.loads(packed)
        return job

    def _model_at(self, point: Point) -> Model:
        """The model with a point's changes.

        Every point sets the same names, so the latest model serves as well as the first. It often differs only in
        numbers, which is quicker to change.
        """
        with NETCDF_LOCK:
            model = (self._latest_model or self.model).set(point)
        if all(value is not None for value in point.values()):  # what is removed cannot be set again
            self._latest_model = model
        return model

    def _sketch_of(self, answer: object) -> Sketch:
        return None if self.sketch is None else self.sketch(answer)

    @cached_property
    def _function(self) -> QuestionFunction:
        if not isinstance(self.question, str):
            return self.question
        question = QUESTIONS[self.question]
        return question.function if self.wanted is None else partial(question.some_keys, wanted=self.wanted)


def _by_name_if_registered(question: QuestionOrName) -> QuestionOrName:
    """Give the name of a question of the registry, however it was given, and a user's own function as it is."""
    if callable(question):
        name = getattr(question, "__name__", "")
        return name if name in QUESTIONS and QUESTIONS[name].function is question else question
    if not isinstance(question, str) or question not in QUESTIONS:
        raise ModelError(f"--of takes a question, and '{question}' is none. {suggest(str(question), QUESTIONS)}")
    return question
