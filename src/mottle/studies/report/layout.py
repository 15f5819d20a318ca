"""The page of a report: the answers at a glance, the model, each answer in full, and what is missing."""

import re
from html import escape
from itertools import groupby
from textwrap import dedent

from mottle.analysis.registry import QUESTIONS
from mottle.model.model import Model
from mottle.studies.command_line import command_line
from mottle.studies.page import badge, command, page, picture
from mottle.studies.report.description import described
from mottle.studies.report.finding import Finding, Gap
from mottle.studies.report.wording import headline, sentence

_BADGES = {"declined": ("unclear", "skipped"), "failed": ("fails", "failed"), "out of time": ("partly", "out of time")}
_MOST_LINES = 40


def report_page(model: Model, findings: dict[str, Finding], gaps: dict[str, Gap], warnings: list[str]) -> str:
    parts = [f'<p class="lead">{escape(model.description)}</p>'] * bool(model.description)
    parts += [f'<p class="faint">{escape(model.source)}</p>'] * bool(model.source)
    parts += [f'<p class="warning">{escape(sentence(text, model))}</p>' for text in warnings]
    parts += ["<h2>The model</h2>", described(model), "<h2>At a glance</h2>", _glance(model, findings, gaps)]
    parts += ["<h2>The answers</h2>", *(_answer(name, finding, model) for name, finding in findings.items())]
    if gaps:
        rows = "".join(_gap(name, gap, model) for name, gap in gaps.items())
        parts.append(f'<h2>Not answered</h2><section><dl class="questions">{rows}</dl></section>')
    return page(model.name, parts)


def _glance(model: Model, findings: dict[str, Finding], gaps: dict[str, Gap]) -> str:
    """A question that failed or was stopped is listed too, since its absence would read as 'does not apply'."""
    told = {name: _prose(headline(str(finding), model)) for name, finding in findings.items()}
    told |= {name: _badge(gap) for name, gap in gaps.items() if gap.why != "declined"}
    rows = (
        f'<dt><a href="#{name}">{question}</a></dt><dd>{told[name]}</dd>'
        for name, question in QUESTIONS.items()
        if name in told
    )
    return f'<section><dl class="questions">{"".join(rows)}</dl></section>'


def _answer(name: str, finding: Finding, model: Model) -> str:
    first, *rest = str(finding).split("\n")
    parts = [f"<h3>{QUESTIONS[name]}</h3>", f'<p class="lead">{_prose(sentence(first, model))}</p>']
    for is_table, group in groupby(rest, lambda line: line.startswith(" ")):
        lines = list(group)
        text = dedent("\n".join(lines))
        block = f'<pre class="rows">{escape(text)}</pre>' if is_table else f"<p>{_prose(text)}</p>"
        parts.append(block if len(lines) <= _MOST_LINES else f"<details><summary>The list</summary>{block}</details>")
    if finding._png:
        parts.append(picture(finding._png, f"The figure of '{name}'. {headline(str(finding), model)}"))
    return f'<section id="{name}">{"".join(parts)}{command(command_line(name, model))}</section>'


def _gap(name: str, gap: Gap, model: Model) -> str:
    again = "" if gap.why == "declined" else command(command_line(name, model))
    reason = escape(sentence(gap.reason, model))
    return f'<dt id="{name}">{QUESTIONS[name]} <code>{name}</code></dt><dd>{_badge(gap)} {reason}{again}</dd>'


def _prose(text: str) -> str:
    """A line never breaks inside 't = 30' or '2 ± 0.1'."""
    return re.sub(" ([=±]) ", "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", escape(text))


def _badge(gap: Gap) -> str:
    return badge(*_BADGES[gap.why])
