"""What a user should know before trusting a fit: warnings, notes on the residuals, and the error of the cells."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from mottle.analysis.dynamics.refinement import cell_errors
from mottle.discrete.assembly import discretise
from mottle.errors import counted, listing
from mottle.language.syntax import Formula
from mottle.language.vocabulary import INDICES
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.studies.fit.estimation import BestFit
from mottle.studies.fit.misfit import Misfit

_CONFOUNDED = 0.99  # a correlation at which two parameters are hard to tell apart
_WHOLLY = 1 - 1e-9  # a parameter with this much of its direction in the null space changes nothing at all
_DISTINCT = 1e-3  # in position, the least by which another minimum must lie outside the intervals to be named

# The solver's error is judged from a run whose tolerance is this many times finer, but not below the least.
_FINER = 30
_LEAST_TOLERANCE = 1e-14
# That run may move the fit by this share of a standard error, or in any case by this much in position.
_HARMLESS_SHARE = 0.25
_HARMLESS_MOVE = 1e-5

# Residuals are called alike if their autocorrelation is so many of its standard errors above 0, and at least so large.
_SIGNIFICANT_AUTOCORRELATION = 3
_LEAST_AUTOCORRELATION = 0.2

_CELLWISE_CALLS = {"at", "shift", "rand", "randn", "poisson", "binomial"}  # these mean something else on other cells


def warnings(fit: BestFit) -> Iterator[str]:
    """The reasons to doubt a fit. The first sentence of each says what is wrong, and the rest what to do."""
    yield from _of_identifiability(fit)
    yield from _of_bounds(fit)
    yield from _of_the_search(fit)
    yield from _of_a_rival(fit)
    yield from _of_impossible_values(fit)
    yield from _of_the_solver(fit)


def notes(fit: BestFit) -> Iterator[str]:
    """Remarks on how the data scatter round the fit."""
    data = fit.misfit.data
    uncertainty = fit.uncertainty
    if fit.misfit.likelihood.counts:
        variance = uncertainty.variance
        if variance != 1:
            yield f"The counts vary {variance:.3g} times as much as Poisson's law allows, so the errors are widened."
        if (data.values != data.values.round()).any():
            yield "Some values are not whole. Poisson errors hold for counts, not for rates or shares."
    if uncertainty.column_scatter:
        pairs = zip(data.titles, uncertainty.column_scatter, strict=True)
        options = " ".join(f"--sd {title}={scatter:.3g}" for title, scatter in pairs)
        advice = f" To weigh them by it, give {options}." if (data.deviations == 1).all() else ""
        yield f"The columns scatter by different amounts, which the errors allow for.{advice}"
    correlation = _autocorrelation(fit)
    allowed = max(_SIGNIFICANT_AUTOCORRELATION / math.sqrt(len(data)), _LEAST_AUTOCORRELATION)
    if correlation > allowed and not uncertainty.exact:
        yield (
            f"Neighbouring residuals are alike (correlation {correlation:.2f}): the model misses something, or the "
            "errors are not independent. The intervals are then too narrow."
        )


def discretisation_errors(fit: BestFit, fitted: Model) -> dict[str, float]:
    """How far the cells of a continuum move each value. Empty if the model or the data speak of particular cells."""
    misfit = fit.misfit
    if not fitted.space.size or misfit.data.indexed or _names_cells(fitted, misfit.data.formulas):
        return {}
    names = misfit.parameters.names
    values = misfit.parameters.values(fit.best.position)

    def refit(model: Model) -> dict[str, float]:
        moved = _shift_under(fit, replace(misfit, model=model)) * misfit.parameters.slopes(fit.best.position)
        return dict(zip(names, values + moved, strict=True))

    found = cell_errors(discretise(fitted), dict(zip(names, values, strict=True)), refit)
    return {name: float(error) for name, error in found.items() if math.isfinite(error)}


def _of_identifiability(fit: BestFit) -> Iterator[str]:
    """Warn of parameters that the data fix not at all, only in combination, or only on one side."""
    names = fit.misfit.parameters.names
    uncertainty = fit.uncertainty
    idle = np.linalg.norm(uncertainty.null_space, axis=0) > _WHOLLY
    for n in np.flatnonzero(idle):
        yield (
            f"{names[n]} is not determined: near this value the fit does not change with it. "
            "Observe something that it affects; if it acts in jumps, smooth them with tanh."
        )
    if confounded := [names[n] for n in np.flatnonzero(uncertainty.undetermined & ~idle)]:
        yield (
            f"{listing(confounded)} cannot be told apart: only a combination of them is determined. "
            "Hold one fixed, or observe something else."
        )
    correlations = uncertainty.correlations
    for a, b in combinations(range(len(names)), 2):
        if abs(correlations[a, b]) > _CONFOUNDED:
            yield f"{names[a]} and {names[b]} can hardly be told apart: their correlation is {correlations[a, b]:.4f}."
    for n in np.flatnonzero(fit.open_ended & ~uncertainty.undetermined):
        yield f"the data bound {names[n]} on one side at most, so its standard error means little."


def _of_bounds(fit: BestFit) -> Iterator[str]:
    parameters = fit.misfit.parameters
    values = parameters.values(fit.best.position)
    for n in np.flatnonzero(fit.at_bound & ~fit.uncertainty.undetermined):
        name = parameters.names[n]
        bound = min(parameters.each[n].bounds, key=lambda end: abs(end - values[n]))
        yield f"{name} is at its bound, {bound:g}, and would fit better beyond it. Widen it: --vary {name}=LOW:HIGH."


def _of_the_search(fit: BestFit) -> Iterator[str]:
    if fit.misfit.is_chaotic(fit.best):
        yield "the model is so sensitive, as in chaos, that the loss has countless minima. Fit less of it with --until."
    elif not fit.converged:
        yield "the descent stopped short of a minimum, so there are no errors. A switch may make the loss rough."
    elif fit.agreeing < min(2, len(fit.minima) - 1):
        yield "no two starts ended at the best fit, so there may be a better one. Try more --starts, or closer bounds."


def _of_a_rival(fit: BestFit) -> Iterator[str]:
    """Warn of the lowest other minimum that lies clearly outside the intervals, and yet fits about as well."""
    parameters = fit.misfit.parameters
    uncertainty = fit.uncertainty
    loss_at_ends = fit.best.loss + uncertainty.quantile**2 * uncertainty.variance
    for rank, rival in enumerate(fit.minima):
        beyond_ends = np.abs(rival.position - rival.position.clip(*fit.ends))
        is_elsewhere = (beyond_ends > np.maximum(uncertainty.errors, _DISTINCT)).any()
        is_as_good = rival.loss <= loss_at_ends or 0 < rank < fit.agreeing
        if is_elsewhere and is_as_good:
            pairs = zip(parameters.names, parameters.values(rival.position), strict=True)
            values = listing(f"{name} = {value:.4g}" for name, value in pairs)
            yield f"{values} would fit about as well (loss {rival.loss:.6g}). Choose between the two with bounds."
            return


def _of_impossible_values(fit: BestFit) -> Iterator[str]:
    misfit = fit.misfit
    count = int(((fit.best.predicted <= misfit.floor) & (misfit.data.values > 0)).sum())
    if count:
        kind = misfit.likelihood.name
        yield f"at {counted(count, 'value')} the model is 0 but the data are not, which {kind} errors cannot explain."


def _of_the_solver(fit: BestFit) -> Iterator[str]:
    """Warn if a finer tolerance would move the fit by much. A map has no such error."""
    misfit = fit.misfit
    if misfit.model.discrete:
        moved = np.zeros(len(misfit.parameters))
    else:
        moved = _shift_under(fit, replace(misfit, tolerance=max(misfit.tolerance / _FINER, _LEAST_TOLERANCE)))
    if not (np.abs(moved) <= np.maximum(_HARMLESS_SHARE * fit.uncertainty.errors, _HARMLESS_MOVE)).all():
        yield "the solver's own error moves the fit by a good part of its standard error. Set a smaller run.tolerance."


def _autocorrelation(fit: BestFit) -> float:
    """The correlation of each residual with the next: in time at one place, or in space where a place was seen once."""
    data = fit.misfit.data
    order = np.lexsort((data.times, *np.nan_to_num(data.places).T, data.columns))
    residuals = fit.best.residuals[order]
    return float(residuals[1:] @ residuals[:-1] / max(fit.best.loss, 1e-300))


def _shift_under(fit: BestFit, other: Misfit) -> Array:
    """How the best position would move under another way of computing, to first order; NaN if that fails."""
    trial = other.trial(fit.best.position)
    if trial is None:
        return np.full(len(fit.best.position), math.nan)
    return np.asarray(fit.uncertainty.inverse @ (fit.best.residuals - trial.residuals))


def _names_cells(model: Model, observed: list[Formula]) -> bool:
    """Whether any formula uses a cell's index, a shift, or a random draw in each cell."""
    lines = [*model.equations.values(), *model.named.values(), *model.functions.values()]
    found = [*observed, *(line.formula for line in lines), *model.measures.values(), model.space.mask]
    found += [entry.value for entry in (*model.parameters.values(), *model.initial.values())]
    found += [change for event in model.events for change in (event.when, *event.changes.values())]
    declared = {*model.species, *model.parameters, *model.named}
    indices = (set(INDICES) - declared) | {f"cell.{index}" for index in INDICES}
    words = {"name": indices, "call": _CELLWISE_CALLS}
    parts = (part for formula in found if isinstance(formula, Formula) for part in formula.tree.parts())
    return any(part.text in words.get(part.kind, ()) for part in parts)
