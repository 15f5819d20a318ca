"""`fit`: the parameters with which a model comes closest to data, and how sure they are.

Each likelihood is written as a sum of squared residuals, so the estimate is found by nonlinear least squares.

1. Read the table into a list of observations (`dataset.py`, with `columns.py` and `observations.py`), and the
   parameters that are free (`parameters.py`). Refuse what cannot be fitted (`checks.py`).
2. A *trial* (`misfit.py`) runs the model at one set of values, reads it at the data's times (`prediction.py`) and
   places (`interpolation.py`), and gives the residuals (`likelihood.py`). Their slopes come from forward sensitivities
   (`sensitivity.py`), or from differences where those would be wrong (`differentiability.py`).
3. Descend (`descent.py`) from several starts (`multistart.py`), and refine the lowest minimum (`estimation.py`).
4. Take standard errors from the slopes there (`uncertainty.py`), and intervals by profile likelihood (`profile.py`).
5. Look for reasons to doubt the fit (`diagnostics.py`), and give it (`answer.py`, `figure.py`, `saving.py`).
"""

import math
import warnings
from collections.abc import Iterable
from os import PathLike
from typing import TypeVar

import numpy as np

from mottle.errors import ModelError, ModelWarning, warn
from mottle.model.model import Model, as_model
from mottle.studies.fit import diagnostics
from mottle.studies.fit.answer import FitAnswer
from mottle.studies.fit.checks import check_problem
from mottle.studies.fit.columns import Pairs
from mottle.studies.fit.dataset import Dataset, DataSource, read_dataset
from mottle.studies.fit.estimation import BestFit, find_best_fit
from mottle.studies.fit.likelihood import likelihood_named
from mottle.studies.fit.misfit import Misfit
from mottle.studies.fit.parameters import read_parameters
from mottle.studies.fit.saving import check_out, save
from mottle.studies.ranges import Vary
from mottle.tables import Reading

T = TypeVar("T")

_MOST_STARTS = 10_000
# The solver's relative tolerance for the final fit, unless the model asks for less.
_TOLERANCE_AT_A_POINT = 1e-9
_TOLERANCE_IN_SPACE = 1e-7
_ROUNDING_OF_A_MAP = 1e-13  # a map is computed exactly, so this stands for its rounding


def fit(
    model: Model | str | PathLike[str],
    data: DataSource,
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
    model = as_model(model)
    likelihood = likelihood_named(errors)
    path = None if out is None else check_out(out, model, force)
    if not isinstance(starts, int | np.integer) or not 1 <= starts <= _MOST_STARTS:
        raise ModelError(f"starts is {starts!r}. It must be a whole number from 1 to {_MOST_STARTS:,}.")
    parameters = read_parameters(model, vary)
    reading = Reading(decimal, dates, sheet, encoding, "--{} {}")
    last = math.inf if until is None else as_model(model, until).run.until
    dataset = read_dataset(model, data, reading, observe, sd, time, start, unit, last)
    misfit = Misfit(model, parameters, dataset.data, likelihood, threads, _final_tolerance(model))
    for warning in dataset.warnings:
        warn(warning)
    # What the model warns of at trial values is of no interest.
    with warnings.catch_warnings(action="ignore", category=ModelWarning), np.errstate(all="ignore"):
        check_problem(misfit)
        found = find_best_fit(misfit, starts)
        answer = _answer(found, dataset)
    misfit.system(found.best.position)  # so that the model gives its warnings at the fitted values
    for warning in answer.warnings[len(dataset.warnings) :]:
        warn(warning)
    if path:
        loss = f"the {likelihood.loss} is {answer.loss:.6g}"
        heading = f"to {dataset.data.table.name}, with {likelihood.name} errors; {loss}"
        save(answer.model, path, [heading, *answer.estimates(), *answer.warnings])
    return answer


def _final_tolerance(model: Model) -> float:
    if model.discrete:
        return _ROUNDING_OF_A_MAP
    return min(model.run.tolerance, _TOLERANCE_IN_SPACE if model.space.shape else _TOLERANCE_AT_A_POINT)


def _answer(found: BestFit, dataset: Dataset) -> FitAnswer:
    """The best fit in the user's terms: by name, and as values instead of positions."""
    parameters = found.misfit.parameters
    statistics = found.misfit.statistics
    position = found.best.position
    data = dataset.data

    def by_name(entries: Iterable[T]) -> dict[str, T]:
        return dict(zip(parameters.names, entries, strict=True))

    values = by_name(float(f"{value:.12g}") for value in parameters.values(position))
    fitted = found.misfit.model.set(values)
    errors = found.uncertainty.errors * parameters.slopes(position)
    ends = parameters.values(found.ends)
    if not found.converged:
        errors = np.full_like(errors, math.nan)
        ends = np.full_like(ends, math.nan)
    return FitAnswer(
        parameters=values,
        errors=by_name(errors.tolist()),
        intervals=by_name((low, high) for low, high in ends.T.tolist()),
        correlations=by_name(by_name(row) for row in found.uncertainty.correlations.tolist()),
        loss=found.best.loss,
        scatter=math.sqrt(found.uncertainty.variance),
        count=len(data),
        observed={title: formula.text for title, formula in zip(data.titles, data.formulas, strict=True)},
        converged=found.converged,
        starts=len(found.minima),
        agreeing=found.agreeing,
        trials=statistics.trials,
        failed=statistics.failed,
        differences={parameters.names[n]: reason for n, reason in sorted(statistics.differences.items())},
        cell_errors=diagnostics.discretisation_errors(found, fitted),
        warnings=[*dataset.warnings, *diagnostics.warnings(found)],
        notes=[*dataset.notes, *diagnostics.notes(found)],
        _model=fitted,
        _fit=found,
        _clock=dataset.clock,
    )
