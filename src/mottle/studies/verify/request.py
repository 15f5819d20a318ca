"""What `verify` was asked, checked and with what the registry says of the question."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike

from mottle.analysis.registry import QUESTIONS, Question
from mottle.errors import ModelError
from mottle.model.model import Model
from mottle.studies.criterion import Criterion
from mottle.studies.execution.job import Job, QuestionOrName
from mottle.studies.keys import Show, UserValue, expressions_of

_STUDIES = ("sweep", "threshold", "optimize", "fit", "report", "verify")


@dataclass(frozen=True)
class Request:
    """A job, its entry in the registry, the accuracy wanted, and the expressions of `--show`."""

    job: Job
    question: Question
    accuracy: float
    shown: tuple[Criterion, ...]

    @classmethod
    def of(
        cls,
        model: Model | str | PathLike[str],
        of: QuestionOrName,
        accuracy: float,
        show: Show,
        until: float | None,
        options: Mapping[str, UserValue],
    ) -> "Request":
        _refuse_a_study(of)
        if isinstance(accuracy, bool) or not isinstance(accuracy, Real) or not 0 < accuracy < 1:
            raise ModelError(f"--accuracy is a share between 0 and 1, such as 0.01 for 1%. It got {accuracy!r}.")
        job = Job.of(model, of, until, options)
        # Of a user's own function nothing is known, as of a question whose entry leaves all to the defaults.
        question = QUESTIONS[job.name] if isinstance(job.question, str) else Question(name=job.name, title="", help="")
        criteria = (Criterion(text, "--show") for text in dict.fromkeys(expressions_of(show)))
        return cls(job, question, float(accuracy), tuple(criteria))


def _refuse_a_study(of: QuestionOrName) -> None:
    is_ours = callable(of) and getattr(of, "__module__", "").startswith("mottle.")
    name = getattr(of, "__name__", "") if is_ours else of
    if name in _STUDIES:
        raise ModelError(
            f"verify checks the answer to one question, and {name} is a study of many. Verify the question that it "
            "asks, with --set at the values that matter, such as those at a threshold or those that were fitted."
        )
