"""The page of a report: the model, the answers at a glance, each answer in full, and what is missing."""

import re
from collections.abc import Iterator
from html import escape
from itertools import groupby
from textwrap import dedent

from mottle.analysis.registry import QUESTIONS
from mottle.model.model import Model
from mottle.studies.command_line import command_line
from mottle.studies.page import badge, command, page, picture
from mottle.studies.report.description import model_section
from mottle.studies.report.reported import ReportedAnswer, Unanswered
from mottle.studies.report.wording import check_headline, headline, sentence

Checks = dict[str, ReportedAnswer | Unanswered]  # what `verify` made of each answer

# The look and the word of the badge, by why a question has no answer.
_BADGES = {"declined": ("unclear", "skipped"), "failed": ("fails", "failed"), "out of time": ("partly", "out of time")}
_MOST_LINES = 40  # a longer block is folded away


def report_page(
    model: Model,
    answers: dict[str, ReportedAnswer],
    skipped: dict[str, Unanswered],
    warnings: list[str],
    checks: Checks,
) -> str:
    """Write the whole page, as HTML."""
    parts = []
    if model.description:
        parts.append(f'<p class="lead">{escape(model.description)}</p>')
    if model.source:
        parts.append(f'<p class="faint">{escape(model.source)}</p>')
    parts += [f'<p class="warning">{escape(sentence(text, model))}</p>' for text in warnings]
    parts += ["<h2>The model</h2>", model_section(model)]
    parts += ["<h2>At a glance</h2>", _glance_section(model, answers, skipped, checks)]
    parts.append("<h2>The answers</h2>")
    parts += [_answer_section(name, answer, checks.get(name), model) for name, answer in answers.items()]
    if skipped:
        rows = "".join(_unanswered_row(name, unanswered, model) for name, unanswered in skipped.items())
        parts.append(f'<h2>Not answered</h2><section><dl class="questions">{rows}</dl></section>')
    return page(model.name, parts)


def _glance_section(
    model: Model, answers: dict[str, ReportedAnswer], skipped: dict[str, Unanswered], checks: Checks
) -> str:
    """List the headline of each answer.

    A question that failed or was stopped is listed too, since its absence would read as "does not apply".
    """
    entries = {name: _prose(headline(str(answer), model)) for name, answer in answers.items()}
    entries |= {name: f"{entries[name]} {_check_badge(check)}" for name, check in checks.items()}
    entries |= {name: _badge(unanswered) for name, unanswered in skipped.items() if unanswered.why != "declined"}
    rows = (
        f'<dt><a href="#{name}">{question.title}</a></dt><dd>{entries[name]}</dd>'
        for name, question in QUESTIONS.items()
        if name in entries
    )
    return f'<section><dl class="questions">{"".join(rows)}</dl></section>'


def _answer_section(name: str, answer: ReportedAnswer, check: ReportedAnswer | Unanswered | None, model: Model) -> str:
    """Show an answer's words, its figure and the command that gives it, and then the same of its check."""
    first = str(answer).partition("\n")[0]
    parts = [f"<h3>{QUESTIONS[name].title}</h3>", f'<p class="lead">{_prose(sentence(first, model))}</p>']
    parts += _details(answer, f"The figure of '{name}'. {headline(str(answer), model)}")
    parts.append(command(command_line(name, model)))
    if check is not None:
        parts.append(f"<p>{_check_badge(check)} {_prose(check_headline(check))}</p>")
        if isinstance(check, ReportedAnswer):
            parts += _details(check, f"How the answer of '{name}' converges.")
        parts.append(command(command_line("verify", model, {"of": name})))
    return f'<section id="{name}">{"".join(parts)}</section>'


def _details(answer: ReportedAnswer, figure_description: str) -> Iterator[str]:
    """Show an answer's lines after the first, and its figure. Indented lines are kept as a table."""
    for is_table, group in groupby(str(answer).split("\n")[1:], lambda line: line.startswith(" ")):
        lines = list(group)
        text = dedent("\n".join(lines))
        block = f'<pre class="rows">{escape(text)}</pre>' if is_table else f"<p>{_prose(text)}</p>"
        yield block if len(lines) <= _MOST_LINES else f"<details><summary>The list</summary>{block}</details>"
    if png := answer.figure_as_png():
        yield picture(png, figure_description)


def _unanswered_row(name: str, unanswered: Unanswered, model: Model) -> str:
    again = "" if unanswered.why == "declined" else command(command_line(name, model))
    reason = escape(sentence(unanswered.reason, model))
    term = f'<dt id="{name}">{QUESTIONS[name].title} <code>{name}</code></dt>'
    return f"{term}<dd>{_badge(unanswered)} {reason}{again}</dd>"


def _prose(text: str) -> str:
    """Escape text, and keep a line from breaking inside 't = 30' or '2 ± 0.1'."""
    return re.sub(" ([=±]) ", "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", escape(text))


def _badge(unanswered: Unanswered) -> str:
    return badge(*_BADGES[unanswered.why])


def _check_badge(check: ReportedAnswer | Unanswered) -> str:
    if isinstance(check, Unanswered):
        return badge("unclear", "not checked")
    if check.trusted:
        return badge("partly", "trusted in part") if check.unjudged else badge("holds", "trusted")
    return badge("fails", "not trusted") if check.at_fault or check.failures else badge("unclear", "not judged")
