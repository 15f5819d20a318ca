"""`report`: every question that applies to a model, answered on one page.

The questions of the registry are asked in worker processes, within a limit of time (scheduler.py). What comes back
(reported.py) makes the answer (answer.py), and its page (layout.py, description.py, wording.py). The public function
is in `studies/reporting.py`, which can hand this one a study that checks each answer.
"""

import math
import time
from collections.abc import Iterable
from os import PathLike
from typing import Any

from mottle.analysis.registry import QUESTIONS, RUN
from mottle.discrete.assembly import discretise
from mottle.errors import ModelError, SolverError, warn
from mottle.model.model import Model, as_model
from mottle.results.outputs import output_path
from mottle.stepping.threads import thread_count
from mottle.studies.execution.capture_warnings import capture_warnings
from mottle.studies.page import PAGES, write_page
from mottle.studies.report.answer import Report
from mottle.studies.report.reported import ReportedAnswer, Unanswered
from mottle.studies.report.scheduler import Study, ask_in_time


def make_report(
    model: Model | str | PathLike[str],
    out: str | PathLike[str] | None,
    seconds: float,
    until: float | None,
    threads: int | None,
    verify: Study | None,
) -> Report:
    """Ask every question, and then in the time that is left, let `verify` check each answer."""
    model = as_model(model, until)
    cores = thread_count(threads)
    path = None if out is None else output_path(out, PAGES)
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
        raise ModelError(f"--seconds is the time allowed, and must be a positive number. It got {seconds!r}.")
    with capture_warnings() as warnings:
        _check_model(model)
    started = time.monotonic()
    results = _ask_all(model, cores, seconds)
    answers: dict[str, Any] = {name: result for name, result in results.items() if isinstance(result, ReportedAnswer)}
    skipped = {name: result for name, result in results.items() if isinstance(result, Unanswered)}
    if not answers:
        raise SolverError(f"no question could be answered. Of '{RUN.name}': {skipped[RUN.name].reason}")
    for each in answers.values():
        warnings += each.warnings_given()
    warnings = list(dict.fromkeys(warnings))
    for text in warnings:
        warn(text)
    checks = None
    if verify is not None:
        seconds_left = seconds - (time.monotonic() - started)
        checks = ask_in_time(model, _quick_first(answers), cores, seconds_left, verify)
        checks = {name: checks[name] for name in answers}
    answer = Report(name=model.name, skipped=skipped, warnings=warnings, verify=checks, _model=model, **answers)
    if path:
        write_page(path, answer.html())
    return answer


def _check_model(model: Model) -> None:
    """Raise for a mistake in the model, so that it is told once, and not as a refusal of each question."""
    system = discretise(model)
    for name in model.species:
        system.initial(name)


def _ask_all(model: Model, cores: int, seconds: float) -> dict[str, ReportedAnswer | Unanswered]:
    """Give what came of every question, in the order of the registry. The quick ones are asked first."""
    with capture_warnings():  # `_check_model` has had them
        reasons = {name: question.reason_to_skip(model) for name, question in QUESTIONS.items()}
    results: dict[str, ReportedAnswer | Unanswered] = {}
    results |= {name: Unanswered("declined", reason) for name, reason in reasons.items() if reason}
    to_ask = [name for name in QUESTIONS if name not in results]
    results |= ask_in_time(model, _quick_first(to_ask), cores, seconds)
    return {name: results[name] for name in QUESTIONS}


def _quick_first(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: not QUESTIONS[name].quick)
