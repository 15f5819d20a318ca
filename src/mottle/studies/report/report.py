"""`report`: every question that applies to a model, answered on one page."""

import math
from os import PathLike
from typing import Any

from mottle.analysis.registry import QUESTIONS
from mottle.discrete.assembly import discretise
from mottle.errors import ModelError, SolverError, warn
from mottle.kernels.machine import thread_count
from mottle.model.model import Model, as_model
from mottle.results.outputs import output_path
from mottle.studies.execution.capture_warnings import overheard
from mottle.studies.page import PAGES, write_page
from mottle.studies.report.answer import Report
from mottle.studies.report.finding import Finding, Gap
from mottle.studies.report.inquiry import ask

# These never run the model, so they are asked first: even a model that is far too large then gets some answers.
_QUICK = ("equilibria", "turing", "r0")


def report(
    model: Model | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    seconds: float = 45,
    until: float | None = None,
    threads: int | None = None,
) -> Report:
    """Ask every question with its default options, and write the answers to the HTML page `out`.

    Whatever is unanswered after `seconds` is stopped, and listed as such.
    """
    model, cores = as_model(model, until), thread_count(threads)
    path = None if out is None else output_path(out, PAGES)
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
        raise ModelError(f"--seconds is the time allowed, and must be a positive number. It got {seconds!r}.")
    with overheard() as warnings:
        _check(model)
    results = dict[str, Finding | Gap](_beside_the_point(model))
    order = [name for name in dict.fromkeys([*_QUICK, *QUESTIONS]) if name not in results]
    results |= ask(model, order, cores, seconds)
    findings: dict[str, Any] = {name: found for name in QUESTIONS if isinstance(found := results[name], Finding)}
    gaps = {name: gap for name in QUESTIONS if isinstance(gap := results[name], Gap)}
    if not findings:
        raise SolverError(f"no question could be answered. Of 'run': {gaps['run'].reason}")
    warnings = list(dict.fromkeys([*warnings, *(text for found in findings.values() for text in found._warnings)]))
    for text in warnings:
        warn(text)
    answer = Report(name=model.name, skipped=gaps, warnings=warnings, _model=model, **findings)
    if path:
        write_page(path, answer.html())
    return answer


def _check(model: Model) -> None:
    """A mistake in the model is told once, not as a refusal of each question."""
    system = discretise(model)
    for name in model.species:
        system.initial(name)


def _beside_the_point(model: Model) -> dict[str, Gap]:
    """What could be answered, but would be about the grid rather than the model."""
    reason = "It steers each cell on its own, and the cells of a continuum only approximate it."
    return {"control": Gap("declined", reason)} if model.space.kind == "continuum" else {}
