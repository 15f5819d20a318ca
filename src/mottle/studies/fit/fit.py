"""`fit`: the parameters with which a model comes closest to data, and how sure they are."""

import math
import warnings
from os import PathLike
from typing import Any

import numpy as np

from mottle.errors import ModelError, ModelWarning, warn
from mottle.model.model import Model, as_model
from mottle.studies.fit import doubts
from mottle.studies.fit.answer import FitAnswer
from mottle.studies.fit.columns import Pairs
from mottle.studies.fit.estimate import Estimate, estimate
from mottle.studies.fit.misfit import Misfit
from mottle.studies.fit.saving import check_out, save
from mottle.studies.fit.scatter import read_scatter
from mottle.studies.fit.suitability import check_problem
from mottle.studies.fit.survey import Survey, read_survey
from mottle.studies.fit.unknowns import read_unknowns
from mottle.studies.ranges import Vary
from mottle.tables import Reading


def fit(
    model: Model | str | PathLike[str],
    data: Any,
    vary: Vary = (),
    *,
    observe: Pairs = None,
    time: str | None = None,
    start: object = None,
    unit: str | None = None,
    errors: str = "normal",
    sd: Pairs = None,
    starts: int = 5,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    until: float | None = None,
    threads: int | None = None,
) -> FitAnswer:
    """Fit parameters to data by maximum likelihood, with intervals from the profile of the likelihood.

    `data` is a CSV or .xlsx file, a data frame, or a dict of columns. `vary` lists names, or maps them to bounds.
    `observe` maps columns to expressions; without it, the columns named like a species or measure are fitted. Model
    time is the column `time` minus `start`, for dates in `unit`s, and values after `until` are left out. `sd` maps
    columns to their standard deviations. `out` is where to save the fitted model file.
    """
    model, scatter = as_model(model), read_scatter(errors)
    path = None if out is None else check_out(out, model, force)
    if not isinstance(starts, int | np.integer) or not 1 <= starts <= 10_000:
        raise ModelError(f"starts is {starts!r}. It must be a whole number from 1 to 10,000.")
    unknowns, reading = read_unknowns(model, vary), Reading(decimal, dates, sheet, encoding, "--{} {}")
    last = math.inf if until is None else as_model(model, until).run.until
    tolerance = min(model.run.tolerance, 1e-7 if model.space.shape else 1e-9) if not model.discrete else 1e-13
    survey = read_survey(model, data, reading, observe, sd, time, start, unit, last)
    misfit = Misfit(model, unknowns, survey.data, scatter, threads, tolerance)
    for warning in survey.warnings:
        warn(warning)
    # What the model warns of at trial values is of no interest. It is asked again at the fitted ones.
    with warnings.catch_warnings(action="ignore", category=ModelWarning), np.errstate(all="ignore"):
        check_problem(misfit)
        found = estimate(misfit, starts)
        answer = _answer(found, survey)
    misfit.system(found.best.position)
    for warning in answer.warnings[len(survey.warnings) :]:
        warn(warning)
    if path:
        heading = f"to {survey.data.table.name}, with {scatter.name} errors; the {scatter.loss} is {answer.loss:.6g}"
        save(answer.model, path, [heading, *answer.estimates(), *answer.warnings])
    return answer


def _answer(found: Estimate, survey: Survey) -> FitAnswer:
    misfit, best, uncertainty = found.misfit, found.best, found.uncertainty
    unknowns, ledger, data = misfit.unknowns, misfit.ledger, misfit.data

    def by_name(values: Any) -> dict[str, Any]:
        return dict(zip(unknowns.names, values, strict=True))

    values = by_name(float(f"{value:.12g}") for value in unknowns.values(best.position))
    fitted, known = misfit.model.set(values), 1 if found.converged else math.nan
    return FitAnswer(
        parameters=values,
        errors=by_name((known * uncertainty.errors * unknowns.slopes(best.position)).tolist()),
        intervals=by_name(map(tuple, unknowns.values(known * found.ends).T.tolist())),
        correlations=by_name(map(by_name, uncertainty.correlations.tolist())),
        loss=best.loss,
        scatter=math.sqrt(uncertainty.variance),
        count=len(data),
        observed={title: formula.text for title, formula in zip(data.titles, data.formulas, strict=True)},
        converged=found.converged,
        starts=len(found.minima),
        agreeing=found.agreeing,
        trials=ledger.trials,
        failed=ledger.failed,
        differences={unknowns.names[n]: reason for n, reason in sorted(ledger.differences.items())},
        cell_errors=doubts.errors_of_cells(found, fitted),
        warnings=[*survey.warnings, *doubts.warnings(found)],
        notes=[*survey.notes, *doubts.remarks(found)],
        _model=fitted,
        _estimate=found,
        _clock=survey.clock,
    )
