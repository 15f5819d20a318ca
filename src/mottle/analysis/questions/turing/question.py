"""`turing`: whether space destabilises a uniform state that is stable without it.

1. Find the uniform states, and on each stable one the wave that grows fastest (`dynamics/homogeneous/instability.py`).
2. If no wave grows, say why. `reasons.py` knows the classical conditions for two species that diffuse.
3. Otherwise describe the fastest wave and the band around it. This is for an unbounded medium.
4. List the growing modes that fit the model's own domain (`dynamics/homogeneous/modes.py`).

`answer.py` puts that in words, and `figure.py` draws the dispersion relation.
"""

import cmath
import math
from dataclasses import replace
from os import PathLike

import numpy as np

from mottle.analysis.checks import require_flat
from mottle.analysis.dynamics.homogeneous.instability import StateWaves, WaveAnalysis, analyse_waves
from mottle.analysis.dynamics.homogeneous.modes import DomainModes, Mode, box_modes, modes_are_exact
from mottle.analysis.dynamics.homogeneous.scan import DispersionScan
from mottle.analysis.dynamics.homogeneous.stability import in_words
from mottle.analysis.questions.turing.answer import TuringAnswer
from mottle.analysis.questions.turing.reasons import critical_ratio, why_stable
from mottle.errors import ModelError, Place, warn
from mottle.model.model import Model, as_model

_LEAST_CELLS = 5  # to a wavelength; there the usual Laplacian is 12% too weak
_CLEARLY_FASTER = 1e-6  # the share by which a wave must outgrow the uniform mode to be mentioned
_ROUNDING = 1e-12  # wavenumbers that differ by a smaller share are the same
# These bound the work on the modes of the domain, and the size of the answer.
_MOST_MODES_TRIED = 1_200_000
_MOST_COSTLY_MODES_TRIED = 20_000
_MOST_MODES_LISTED = 10_000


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
    answer = TuringAnswer(notes=_notes_on_states(analysis), _model=model)
    if not analysis.judged:
        return replace(answer, reason="It has no uniform state.")
    waves = analysis.most_unstable
    if waves is None:
        state, _ = analysis.judged[0]
        return replace(answer, state=state.values, reason=_why_no_stable_state(analysis))

    answer = replace(answer, state=waves.state.values, critical_ratio=critical_ratio(waves.scan))
    if not waves.fastest.grows:
        return replace(answer, growth_rate=min(waves.fastest.growth_rate, 0.0), reason=_why_no_wave(analysis, waves))

    answer = _with_fastest_wave(answer, model, waves)
    slower = [other.state for other in analysis.stable if other.fastest.grows and other is not waves]
    notes = [f"Waves grow on {in_words(state.values)} too, more slowly." for state in slower]
    return _with_modes(replace(answer, notes=notes + answer.notes), analysis, waves)


def _notes_on_states(analysis: WaveAnalysis) -> list[str]:
    """What the analysis of the uniform states leaves out."""
    found = analysis.found
    notes = []
    if found.doubt:
        notes.append(f"The search for uniform states may be incomplete: {found.doubt}.")
    if len(found.laws) or found.families:
        notes.append("The uniform states form a line. [initial] decides which of them is judged.")
    notes += [f"The state {in_words(state.values)} has no slope, so it is not judged." for state in analysis.singular]
    return notes + analysis.kinetics.omissions


def _why_no_stable_state(analysis: WaveAnalysis) -> str:
    """The reason to give if every uniform state is unstable without space. It speaks of the most interesting one."""
    state, scan = analysis.judged[0]
    reason = (
        f"No uniform state is stable to begin with: {in_words(state.values)} is unstable even "
        f"without space, at rate {state.growth_rate:.6g}."
    )
    if analysis.network is None:
        wave = scan.fastest
        if 0 < wave.wavenumber < math.inf and wave.growth_rate > state.growth_rate * (1 + _CLEARLY_FASTER):
            reason += f" Waves of length {wave.wavelength:.6g} grow faster still, at {wave.growth_rate:.6g}."
    return f"{reason} 'mottle pattern' tells what comes of it."


def _why_no_wave(analysis: WaveAnalysis, waves: StateWaves) -> str:
    """The reason to give if some states are stable without space, and all of those are stable with it."""
    scan = waves.scan
    if analysis.network is not None and scan.fastest.grows:
        low, high = scan.bands(scan.fastest)[0]
        why = f"no eigenvalue of the network's Laplacian lies between {-high * high:.6g} and {-low * low:.6g}"
    else:
        why = why_stable(scan)
    reason = f"The state {in_words(waves.state.values)} stays {waves.state.stability} in space: {why}."
    others = len(analysis.stable) - 1
    if others:
        reason += f" No wave grows on the other stable {'states' if others > 1 else 'state'} either."
    return reason


def _with_fastest_wave(answer: TuringAnswer, model: Model, waves: StateWaves) -> TuringAnswer:
    """The answer with the fields that describe the fastest wave and the bands that grow."""
    scan, wave = waves.scan, waves.fastest
    k = wave.wavenumber
    frequency = cmath.phase(wave.eigenvalue) if model.discrete else wave.eigenvalue.imag
    oscillates = bool(scan.relation.oscillates(np.array(wave.eigenvalue)))
    # exp(i (k·x + frequency t)) moves against k. Without drift it has a twin that moves the other way.
    travels = oscillates and not scan.mirrored and 0 < k < math.inf
    direction = -np.sign(frequency) * wave.direction if travels else wave.direction
    has_direction = travels or (scan.axes > 1 and not scan.isotropic and k > 0)

    if model.space.size and wave.wavelength:
        spacing = scan.relation.kinetics.spacing
        cell_length = (spacing * np.abs(direction)).max() if has_direction else spacing.max()
        _warn_of_coarse_cells(wave.wavelength, cell_length)
    bands = scan.bands(wave)
    return replace(
        answer,
        unstable=True,
        kind="wave" if oscillates else "stationary",
        wavenumber=k,
        wavelength=None if model.space.network else wave.wavelength,
        growth_rate=wave.growth_rate,
        band=next((band for band in bands if band[0] <= k <= band[1] * (1 + _ROUNDING)), None),
        bands=bands,
        direction=(direction.round(6) + 0.0).tolist() if has_direction else None,  # adding 0 turns -0 into 0
        period=math.tau / abs(frequency) if oscillates else None,
        speed=abs(frequency) / k if travels else None,
    )


def _warn_of_coarse_cells(wavelength: float, cell_length: float) -> None:
    cells = wavelength / cell_length
    if cells < _LEAST_CELLS:
        warn(
            f"the wavelength {wavelength:.3g} spans only {cells:.2g} cells, so a run will distort or miss the "
            f"pattern. Use at least {math.ceil(2 * _LEAST_CELLS / cells)} times as many along each axis."
        )


def _with_modes(answer: TuringAnswer, analysis: WaveAnalysis, waves: StateWaves) -> TuringAnswer:
    """The answer with the growing modes of the model's own domain."""
    scan = waves.scan
    modes = analysis.network
    if modes is None:
        most = _MOST_COSTLY_MODES_TRIED if scan.costly else _MOST_MODES_TRIED
        modes = box_modes(analysis.kinetics, scan.highest_growing(), scan.mirrored, most)
    if modes is None:
        return replace(answer, mode_count=None, notes=["Too many modes fit this domain to list them.", *answer.notes])
    listed, count = _growing_modes(scan, modes, on_network=analysis.network is not None)
    notes = answer.notes
    if not modes_are_exact(analysis.kinetics, waves.state.values, drifts=not scan.mirrored):
        notes = ["With these edges the modes are only a guide. 'mottle steady' gives the true leading rate.", *notes]
    return replace(answer, modes=listed, mode_count=count, notes=notes)


def _growing_modes(scan: DispersionScan, modes: DomainModes, on_network: bool) -> tuple[list[Mode], int]:
    """The modes that grow, the fastest first and as many as are listed, and the number that grow in all."""
    wavenumbers = np.linalg.norm(modes.wavevectors, axis=1)
    if scan.isotropic and not on_network:
        # Modes of one wavenumber grow alike, and there are far fewer wavenumbers than modes.
        steps = np.round(np.log(wavenumbers / scan.domain_wavenumber) / _ROUNDING)
        _, first, place = np.unique(steps, return_index=True, return_inverse=True)
        rates, growing = scan.growth(modes.wavevectors[first])
        rates, growing = rates[place], growing[place]
    else:
        rates, growing = scan.growth(modes.wavevectors)
    order = np.flatnonzero(growing)[np.argsort(-rates[growing], kind="stable")]
    listed = [
        Mode(
            index=modes.indices[n].tolist(),
            wavenumber=float(wavenumbers[n]),
            wavelength=None if on_network else float(math.tau / wavenumbers[n]),
            growth_rate=float(rates[n]),
        )
        for n in order[:_MOST_MODES_LISTED]
    ]
    return listed, len(order)
