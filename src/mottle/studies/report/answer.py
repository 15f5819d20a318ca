"""The answer of `report`."""

import html
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

from mottle.analysis.registry import QUESTIONS
from mottle.errors import counted, listing
from mottle.model.model import Model
from mottle.results.answer import Answer, Json, plain
from mottle.studies.report.layout import report_page
from mottle.studies.report.reported import ReportedAnswer, Unanswered
from mottle.studies.report.wording import check_headline, headline

# `_AnswerFields` has the model's name, and a field for each question of the registry. A type checker cannot follow the
# making of a class, so it is shown one that reads the same.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

    @dataclass(frozen=True, kw_only=True)
    class _AnswerFields:
        name: str

        def __getattr__(self, question: str) -> ReportedAnswer | None: ...

else:
    _AnswerFields = make_dataclass(
        "_AnswerFields",
        [("name", str), *((question, ReportedAnswer | None, None) for question in QUESTIONS)],
        frozen=True,
        kw_only=True,
    )


@dataclass(frozen=True, kw_only=True)
class Report(_AnswerFields, Answer):
    """The answer to each question, under its name: `report.turing.unstable`.

    A question without an answer is None here, is absent from the JSON, and has its reason in `skipped`.
    If it was asked for, `verify` holds the check of each answer, or why there is none.
    """

    skipped: dict[str, Unanswered]
    warnings: list[str]
    verify: dict[str, ReportedAnswer | Unanswered] | None = None
    _model: Model = field(repr=False, compare=False)

    @property
    def _answers(self) -> dict[str, ReportedAnswer]:
        return {name: getattr(self, name) for name in QUESTIONS if getattr(self, name) is not None}

    def html(self) -> str:
        """The whole page."""
        return report_page(self._model, self._answers, self.skipped, self.warnings, self.verify or {})

    def to_dict(self) -> dict[str, Json]:
        answers = {name: answer.to_dict() for name, answer in self._answers.items()}
        keys = {"name": self.name, **answers, "skipped": plain(self.skipped), "warnings": list(self.warnings)}
        if self.verify is not None:
            checks = self.verify.items()
            keys["verify"] = {name: plain(it) if isinstance(it, Unanswered) else it.to_dict() for name, it in checks}
        return keys

    def __str__(self) -> str:
        lines = [f"{self.name}: {counted(len(self._answers), 'answer')}."]
        width = max(map(len, QUESTIONS)) + 2
        lines += [f"  {name:<{width}}{headline(str(answer), self._model)}" for name, answer in self._answers.items()]
        lines += [f"  {name:<{width}}Failed: {self.skipped[name].reason}" for name in self._skipped_as("failed")]
        if declined := self._skipped_as("declined"):
            lines.append(f"Skipped: {listing(declined)}.")
        if late := self._skipped_as("out of time"):
            lines.append(f"Out of time: {listing(late)}. Allow more with --seconds.")
        if self.verify is not None:
            lines.append("Checked on finer cells and steps:")
            lines += [f"  {name:<{width}}{check_headline(check)}" for name, check in self.verify.items()]
        return "\n".join(lines)

    def _skipped_as(self, why: str) -> list[str]:
        return [name for name, unanswered in self.skipped.items() if unanswered.why == why]

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.report.figure import side_by_side

        return side_by_side([answer.figure_as_png() for answer in self._answers.values()], self.name, **options)

    def _repr_html_(self) -> str:
        """Show the page in a frame, so that its style stays out of the notebook's."""
        look = "width: 100%; height: 80vh; border: 0"
        return f'<iframe title="report" sandbox style="{look}" srcdoc="{html.escape(self.html())}"></iframe>'
