"""The answer of `reproduce`."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mottle.results.answer import Answer
from mottle.studies.papers.claim import VERDICTS
from mottle.studies.papers.shelf import PAPERS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEANINGS = {
    "holds": "the criterion is met",
    "partly": "true under a condition, which the criterion names",
    "fails": "there is a counter-example",
    "unclear": "the paper leaves out what is needed, and its readings disagree",
}


@dataclass(frozen=True)
class JudgedClaim:
    """A claim with its verdict.

    `claim` is its `name` with `where` it stands. `command` is the first of all the `commands` run for it.
    """

    paper: str
    claim: str
    name: str
    where: str
    printed: str
    computed: str
    verdict: str
    criterion: str
    command: str
    commands: tuple[str, ...]


@dataclass(frozen=True)
class ReproduceAnswer(Answer):
    """The verdict on each claim that was asked for, in the order of the papers."""

    claims: tuple[JudgedClaim, ...]

    def by_paper(self) -> dict[str, list[JudgedClaim]]:
        papers = dict.fromkeys(row.paper for row in self.claims)
        return {paper: [row for row in self.claims if row.paper == paper] for paper in papers}

    def __str__(self) -> str:
        lines = []
        for paper, rows in self.by_paper().items():
            lines += [f"{PAPERS[paper].authors}: {tally(rows)}", ""]
            for row in rows:
                lines.append(f"{row.verdict:8} {row.claim}")
                for label, text in details(row):
                    lines.append(textwrap.fill(text, 110, initial_indent=f"{label:>12}: ", subsequent_indent=" " * 14))
                lines += [f"{'Command':>12}: {row.command}", ""]
        return "\n".join(lines).rstrip()

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.papers.tally_figure import tally_figure

        return tally_figure({paper: _counts(rows) for paper, rows in self.by_paper().items()}, **options)


def tally(rows: list[JudgedClaim]) -> str:
    """Say how many claims got each verdict."""
    return ", ".join(f"{verdict} {count}" for verdict, count in _counts(rows).items() if count)


def _counts(rows: list[JudgedClaim]) -> dict[str, int]:
    return {verdict: sum(row.verdict == verdict for row in rows) for verdict in VERDICTS}


def details(row: JudgedClaim) -> list[tuple[str, str]]:
    """Give the texts of a claim with their labels."""
    return [("Printed", row.printed), ("Computed", row.computed), ("Criterion", row.criterion)]
