"""The answer of `report`."""

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.registry import QUESTIONS
from mottle.errors import counted, listing
from mottle.model.model import Model
from mottle.results.answer import Answer, plain
from mottle.studies.report.finding import Finding, Gap, sheet
from mottle.studies.report.layout import report_page
from mottle.studies.report.wording import headline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Report(Answer):
    """A question without an answer is None here, is absent from the JSON, and has its reason in `skipped`."""

    name: str
    run: Finding | None = None
    equilibria: Finding | None = None
    steady: Finding | None = None
    turing: Finding | None = None
    pattern: Finding | None = None
    front: Finding | None = None
    persistence: Finding | None = None
    r0: Finding | None = None
    lyapunov: Finding | None = None
    sync: Finding | None = None
    control: Finding | None = None
    floquet: Finding | None = None
    skipped: dict[str, Gap]
    warnings: list[str]
    _model: Model = field(repr=False, compare=False)

    @property
    def _findings(self) -> dict[str, Finding]:
        return {name: finding for name in QUESTIONS if (finding := getattr(self, name))}

    def html(self) -> str:
        """The whole page."""
        return report_page(self._model, self._findings, self.skipped, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        answers = {name: finding.to_dict() for name, finding in self._findings.items()}
        return {"name": self.name, **answers, "skipped": plain(self.skipped), "warnings": list(self.warnings)}

    def __str__(self) -> str:
        lines = [f"{self.name}: {counted(len(self._findings), 'answer')}."]
        lines += [f"  {name:<13}{headline(str(found), self._model)}" for name, found in self._findings.items()]
        lines += [f"  {name:<13}Failed: {gap.reason}" for name, gap in self.skipped.items() if gap.why == "failed"]
        for why, told in (("declined", "Skipped: {}."), ("out of time", "Out of time: {}. Allow more with --seconds.")):
            if names := [name for name, gap in self.skipped.items() if gap.why == why]:
                lines.append(told.format(listing(names)))
        return "\n".join(lines)

    def _figure(self, **options: Any) -> "Figure":
        return sheet(list(self._findings.values()), self.name, **options)

    def _repr_html_(self) -> str:
        """In a frame, so that its style stays out of the notebook's."""
        look = "width: 100%; height: 80vh; border: 0"
        return f'<iframe title="report" sandbox style="{look}" srcdoc="{html.escape(self.html())}"></iframe>'
