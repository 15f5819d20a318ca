"""`turing`: whether space destabilises a uniform state that is stable without it."""

import cmath
import math
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from mottle.analysis.checks import require_flat
from mottle.analysis.dynamics.homogeneous.domain import Mode, box_modes, fits_exactly
from mottle.analysis.dynamics.homogeneous.instability import analyse_waves
from mottle.analysis.dynamics.homogeneous.peak import Peak, Survey
from mottle.analysis.dynamics.homogeneous.stability import Equilibrium, in_words
from mottle.analysis.questions.turing.answer import TuringAnswer
from mottle.analysis.questions.turing.reasons import critical_ratio, why_stable
from mottle.errors import ModelError, Place, warn
from mottle.model.model import Model, as_model

_LEAST_CELLS = 5  # to a wavelength; there the usual Laplacian is 12% too weak
_MOST_LISTED, _MOST_TRIED, _MOST_TRIED_IF_COSTLY = 10_000, 1_200_000, 20_000


def turing(
    model: Model | str | PathLike[str], *, until: float | None = None, threads: int | None = None
) -> TuringAnswer:
    """Scan the dispersion relation of every stable uniform state, and describe the wave that grows fastest."""
    if until is not None:
        warn("--until has no effect on turing, which does not run the model.")
    model = as_model(model)
    if not model.space.shape:
        message = "a Turing instability needs space, and this model is a single point."
        raise ModelError(f"{message} Add [space], or use 'mottle equilibria'.", Place(model.given.name))
    require_flat(model, "turing")
    analysis = analyse_waves(model)
    found = analysis.found
    notes = [f"The search for uniform states may be incomplete: {found.doubt}."] * bool(found.doubt)
    if len(found.laws) or found.families:
        notes.append("The uniform states form a line. [initial] decides which of them is judged.")
    notes += [f"The state {in_words(s.values)} has no slope, so it is not judged." for s in analysis.singular]
    answer = TuringAnswer(notes=notes + analysis.kinetics.omissions, _model=model)
    if not analysis.judged:
        return replace(answer, reason="It has no uniform state.")
    waves = analysis.most_unstable
    if waves is None:
        return _without_stable_state(answer, *analysis.judged[0])
    state, survey, peak = waves.state, waves.scan, waves.fastest
    answer = replace(answer, state=state.values, growth_rate=peak.growth_rate, critical_ratio=critical_ratio(survey))
    if not peak.grows:
        answer = replace(answer, growth_rate=min(peak.growth_rate, 0.0))
        return _without_instability(answer, state, survey, others=len(analysis.stable) - 1)
    others = [in_words(other.state.values) for other in analysis.stable if other.fastest.grows and other is not waves]
    answer = replace(answer, notes=[f"Waves grow on {other} too, more slowly." for other in others] + answer.notes)
    return _with_modes(_with_wave(answer, survey, peak), survey, analysis.network)


def _without_stable_state(answer: TuringAnswer, state: Equilibrium, survey: Survey) -> TuringAnswer:
    reason = (
        f"No uniform state is stable to begin with: {in_words(state.values)} is unstable even "
        f"without space, at rate {state.growth_rate:.6g}."
    )
    peak = None if answer._model.space.network else survey.peak
    if peak and 0 < peak.wavenumber < math.inf and peak.growth_rate > state.growth_rate * (1 + 1e-6):
        reason += f" Waves of length {math.tau / peak.wavenumber:.6g} grow faster still, at {peak.growth_rate:.6g}."
    return replace(answer, state=state.values, reason=f"{reason} 'mottle pattern' tells what comes of it.")


def _without_instability(answer: TuringAnswer, state: Equilibrium, survey: Survey, others: int) -> TuringAnswer:
    why = why_stable(survey)
    if answer._model.space.network and survey.peak.grows:
        low, high = survey.bands(survey.peak)[0]
        why = f"no eigenvalue of the network's Laplacian lies between {-high * high:.6g} and {-low * low:.6g}"
    reason = f"The state {in_words(state.values)} stays {state.stability} in space: {why}."
    if others:
        reason += f" No wave grows on the other stable state{'s' * (others > 1)} either."
    return replace(answer, reason=reason)


def _with_wave(answer: TuringAnswer, survey: Survey, peak: Peak) -> TuringAnswer:
    model, k, leading = answer._model, peak.wavenumber, peak.eigenvalue
    turning = cmath.phase(leading) if model.discrete else leading.imag
    turns = abs(turning) > 1e-7 * (1 if model.discrete else abs(leading))
    bands = survey.bands(peak)
    # exp(i (k·x + turning t)) moves against k. Without drift it has a twin that moves the other way.
    drifts = turns and not survey.mirrored and 0 < k < math.inf
    direction = peak.direction * (-np.sign(turning) if drifts else 1)
    pointed = drifts or (survey.axes > 1 and not survey.isotropic and k > 0)
    wavelength = None if model.space.network else math.tau / k if k else math.inf
    if model.space.size and wavelength:
        spacing = survey.relation.linear.kinetics.medium.spacing
        cells = wavelength / (spacing * (np.abs(direction) if pointed else 1)).max()
        if cells < _LEAST_CELLS:
            warn(
                f"the wavelength {wavelength:.3g} spans only {cells:.2g} cells, so a run will distort or miss the "
                f"pattern. Use at least {math.ceil(2 * _LEAST_CELLS / cells)} times as many along each axis."
            )
    return replace(
        answer,
        unstable=True,
        kind="wave" if turns else "stationary",
        wavenumber=k,
        wavelength=wavelength,
        band=next((band for band in bands if band[0] <= k <= band[1] * (1 + 1e-12)), None),
        bands=bands,
        direction=(direction.round(6) + 0.0).tolist() if pointed else None,
        period=math.tau / abs(turning) if turns else None,
        speed=abs(turning) / k if drifts else None,
    )


def _with_modes(answer: TuringAnswer, survey: Survey, network: tuple[Any, Any] | None) -> TuringAnswer:
    assert answer.state is not None
    kinetics, notes = survey.relation.linear.kinetics, list(answer.notes)
    most = _MOST_TRIED_IF_COSTLY if survey.costly else _MOST_TRIED
    fitting = network or box_modes(kinetics, survey.highest_growing(), survey.mirrored, most)
    if fitting is None:
        return replace(answer, mode_count=None, notes=["Too many modes fit this domain to list them.", *notes])
    indices, vectors = fitting
    lengths = np.linalg.norm(vectors, axis=1)
    # Modes of one length grow alike where direction does not matter, and there are far fewer lengths than modes.
    alike = lengths if survey.isotropic and not network else np.arange(len(lengths))
    _, first, place = np.unique(alike, return_index=True, return_inverse=True)
    rates, growing = (part[place] for part in survey.growth(vectors[first]))
    order = np.flatnonzero(growing)[np.argsort(-rates[growing], kind="stable")]
    modes = [
        Mode(indices[n].tolist(), float(lengths[n]), None if network else float(math.tau / lengths[n]), float(rates[n]))
        for n in order[:_MOST_LISTED]
    ]
    if not fits_exactly(kinetics, answer.state, drifts=not survey.mirrored):
        notes.insert(0, "With these edges the modes are only a guide. 'mottle steady' gives the true leading rate.")
    return replace(answer, modes=modes, mode_count=len(order), notes=notes)
