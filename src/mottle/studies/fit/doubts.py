"""What a user should know before trusting a fit."""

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
from mottle.studies.fit.estimate import Estimate
from mottle.studies.fit.misfit import Misfit
from mottle.studies.fit.search import is_chaotic

_ALIKE = 0.99  # a correlation at which two unknowns are hard to tell apart


def warnings(estimate: Estimate) -> Iterator[str]:
    yield from _undetermined(estimate)
    unknowns, best, uncertainty = estimate.misfit.unknowns, estimate.best, estimate.uncertainty
    for n in np.flatnonzero(estimate.pressed & ~uncertainty.lost):
        name, bounds = unknowns.names[n], unknowns.each[n].bounds
        bound = min(bounds, key=lambda end: abs(end - unknowns.values(best.position)[n]))
        yield f"{name} is at its bound, {bound:g}, and would fit better beyond it. Widen it: --vary {name}=LOW:HIGH."
    if is_chaotic(estimate.misfit, best):
        yield "the model is so sensitive, as in chaos, that the loss has countless minima. Fit less of it with --until."
    elif not estimate.converged:
        yield "the descent stopped short of a minimum, so there are no errors. A switch may make the loss rough."
    elif estimate.agreeing < min(2, len(estimate.minima) - 1):
        yield "no two starts ended at the best fit, so there may be a better one. Try more --starts, or closer bounds."
    allowed = best.loss + uncertainty.reach**2 * uncertainty.variance
    for number, rival in enumerate(estimate.minima):
        outside = np.abs(rival.position - rival.position.clip(*estimate.ends)) > np.maximum(uncertainty.errors, 1e-3)
        if outside.any() and (rival.loss <= allowed or 0 < number < estimate.agreeing):
            pairs = zip(unknowns.names, unknowns.values(rival.position), strict=True)
            values = listing(f"{name} = {value:.4g}" for name, value in pairs)
            yield f"{values} would fit about as well (loss {rival.loss:.6g}). Choose between the two with bounds."
            break
    if (stuck := int(((best.predicted <= estimate.misfit.floor) & (estimate.misfit.data.values > 0)).sum())) > 0:
        kind = estimate.misfit.scatter.name
        yield f"at {counted(stuck, 'value')} the model is 0 but the data are not, which {kind} errors cannot explain."
    finer = replace(estimate.misfit, tolerance=max(estimate.misfit.tolerance / 30, 1e-14))
    moved = np.abs(_shift(estimate, finer)) if not finer.model.discrete else np.zeros(len(unknowns))
    if not (moved <= np.maximum(uncertainty.errors / 4, 1e-5)).all():
        yield "the solver's own error moves the fit by a good part of its standard error. Set a smaller run.tolerance."


def _undetermined(estimate: Estimate) -> Iterator[str]:
    names, uncertainty = estimate.misfit.unknowns.names, estimate.uncertainty
    idle = uncertainty.lost & (np.linalg.norm(uncertainty.flat, axis=0) > 1 - 1e-9)
    for n in np.flatnonzero(idle):
        yield (
            f"{names[n]} is not determined: near this value the fit does not change with it. "
            "Observe something that it affects; if it acts in jumps, smooth them with tanh."
        )
    if tangled := [names[n] for n in np.flatnonzero(uncertainty.lost & ~idle)]:
        yield (
            f"{listing(tangled)} cannot be told apart: only a combination of them is determined. "
            "Hold one fixed, or observe something else."
        )
    for a, b in combinations(range(len(names)), 2):
        if abs(correlation := uncertainty.correlations[a, b]) > _ALIKE:
            yield f"{names[a]} and {names[b]} can hardly be told apart: their correlation is {correlation:.4f}."
    for n in np.flatnonzero(np.isinf(estimate.ends).any(axis=0) & ~uncertainty.lost):
        yield f"the data bound {names[n]} on one side at most, so its standard error means little."


def remarks(estimate: Estimate) -> Iterator[str]:
    """On the scatter of the data."""
    misfit, uncertainty = estimate.misfit, estimate.uncertainty
    data, variance = misfit.data, uncertainty.variance
    if misfit.scatter.known and variance != 1:
        yield f"The counts vary {variance:.3g} times as much as Poisson's law allows, so the errors are widened."
    if misfit.scatter.known and (data.values != data.values.round()).any():
        yield "Some values are not whole. Poisson errors hold for counts, not for rates or shares."
    if uncertainty.uneven:
        given = " ".join(f"--sd {t}={s:.3g}" for t, s in zip(data.titles, uncertainty.uneven, strict=True))
        advice = f" To weigh them by it, give {given}." if (data.spreads == 1).all() else ""
        yield f"The columns scatter by different amounts, which the errors allow for.{advice}"
    # Neighbours in time at one place, or in space where a place was seen once.
    order = np.lexsort((data.times, *np.nan_to_num(data.places).T, data.columns))
    residuals = estimate.best.residuals[order]
    likeness = residuals[1:] @ residuals[:-1] / max(estimate.best.loss, 1e-300)
    if likeness > max(3 / math.sqrt(len(data)), 0.2) and not uncertainty.exact:
        yield (
            f"Neighbouring residuals are alike (correlation {likeness:.2f}): the model misses something, or the errors "
            "are not independent. The intervals are then too narrow."
        )


def errors_of_cells(estimate: Estimate, fitted: Model) -> dict[str, float]:
    """How far the cells of a continuum move each value. Empty if the model or the data speak of particular cells."""
    misfit, position = estimate.misfit, estimate.best.position
    if not fitted.space.size or misfit.data.indexed or _names_cells(fitted, misfit.data.formulas):
        return {}
    names, values = misfit.unknowns.names, misfit.unknowns.values(position)

    def refit(model: Model) -> dict[str, float]:
        moved = _shift(estimate, replace(misfit, model=model)) * misfit.unknowns.slopes(position)
        return dict(zip(names, values + moved, strict=True))

    found = cell_errors(discretise(fitted), dict(zip(names, values, strict=True)), refit)
    return {name: float(error) for name, error in found.items() if math.isfinite(error)}


def _shift(estimate: Estimate, other: Misfit) -> Array:
    """How the best position would move under another way of computing, to first order."""
    trial = other.trial(estimate.best.position)
    if trial is None:
        return np.full(len(estimate.best.position), math.nan)
    return np.asarray(estimate.uncertainty.inverse @ (estimate.best.residuals - trial.residuals))


def _names_cells(model: Model, observed: list[Formula]) -> bool:
    lines = [*model.equations.values(), *model.named.values(), *model.functions.values()]
    found = [*observed, *(line.formula for line in lines), *model.measures.values(), model.space.mask]
    found += [entry.value for entry in (*model.parameters.values(), *model.initial.values())]
    found += [change for event in model.events for change in (event.when, *event.changes.values())]
    indices = {*INDICES} - {*model.species, *model.parameters, *model.named} | {f"cell.{i}" for i in INDICES}
    words = {"name": indices, "call": {"at", "shift", "rand", "randn", "poisson", "binomial"}}
    parts = (part for formula in found if isinstance(formula, Formula) for part in formula.tree.parts())
    return any(part.text in words.get(part.kind, ()) for part in parts)
