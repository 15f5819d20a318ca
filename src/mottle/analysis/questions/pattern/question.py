"""`pattern`: run a model, and say what came out."""

import math
import warnings
from dataclasses import replace
from os import PathLike

import numpy as np

from mottle.analysis.checks import require_flat
from mottle.analysis.questions.pattern.answer import PatternAnswer
from mottle.analysis.questions.pattern.motion import motion
from mottle.analysis.questions.pattern.picture import Picture
from mottle.analysis.questions.pattern.shapes import shapes
from mottle.analysis.questions.pattern.spectrum import orientation, radial_spectrum
from mottle.analysis.questions.pattern.watch import watch
from mottle.discrete.assembly import discretise
from mottle.errors import ModelError, ModelWarning, MottleError
from mottle.model.model import Model, as_model
from mottle.results.answer import Summary
from mottle.results.outputs import check_species
from mottle.stepping.simulation import Simulation

_LEAST_CONTRAST = 0.01
_GONE = 1e-9  # of the most that there ever was
_FEWEST_CELLS = 5  # to a wavelength


def pattern(
    model: Model | str | PathLike[str],
    *,
    until: float | None = None,
    threads: int | None = None,
    species: str | None = None,
) -> PatternAnswer:
    """Run a model as `run` does, and describe one field at the end: its kind, its wavelength, and how it moves.

    `species` is a species or a saved expression; by default, the first species.
    """
    model = as_model(model, until)
    if math.prod(model.space.shape) == 1:
        raise ModelError("a pattern needs space, and this model is one point. Add cells to [space], or use 'run'.")
    require_flat(model, "pattern")
    if not model.run.until:
        raise ModelError("a run of no length cannot show how a pattern behaves. Give a later --until.")
    name, *others = check_species(str(species or model.species[0]), [*model.species, *model.run.save])
    if others:
        raise ModelError("pattern describes one field at a time. Give --species one name.")
    system = replace(discretise(model), measures={})
    record = watch(Simulation(system, threads), name)
    system.require_finite(record.final, f"at the end, '{name}'", None)
    picture = Picture.of(system, record.final, model.run.until)
    gone = bool(np.abs(picture.habitat).max() < _GONE * np.abs(record.overview[:, 1:]).max())
    contrast = 0.0 if gone else picture.contrast
    flat = contrast < _LEAST_CONTRAST
    shaped = not flat and bool(picture.spacing)
    found, spectrum = (shapes(picture), radial_spectrum(picture)) if shaped else (None, None)
    kind = found.kind if found else "uniform" if flat else "mixed"
    speckled = bool(spectrum and spectrum.broad) and kind == "stripes" and picture.values.ndim > 1
    kind = "mixed" if speckled else kind  # the ragged pieces of noise are not round, but no stripes either
    wavelength = 2 * math.pi / spectrum.peak if spectrum else None
    moving = motion(record, picture.habitat, flat, model.discrete)
    predicted = _predicted_wavelength(model) if picture.spacing else None
    notes = [f"It has died out: under {_GONE:g} of its peak is left."] if gone else []
    if flat and predicted and not gone:
        notes.append(
            f"Linear theory expects a pattern of wavelength {predicted:.4g}. "
            "It needs a disturbed start, time to grow, and room: see 'mottle turing'."
        )
    if speckled:
        notes.append("No wavelength stands out: the field is like noise, and the spectrum's peak means little.")
    elif wavelength and model.space.size and wavelength < _FEWEST_CELLS * max(picture.spacing):
        notes.append(f"A wavelength spans under {_FEWEST_CELLS} cells, so the cells may shape it. Use more.")
    if wavelength and wavelength > picture.lengths.max() / 2:
        notes.append("Fewer than two wavelengths fit, so the wavelength says more of the domain than of the model.")
    if system.noisy:
        notes.append("The model has noise, so this describes one run. Try other values of run.seed.")
    return PatternAnswer(
        species=name,
        kind=kind,
        wavelength=wavelength,
        predicted=predicted,
        contrast=contrast,
        count=found.count if found else None,
        orientation=orientation(picture) if kind == "stripes" and picture.values.ndim == 2 else None,
        behaviour="steady" if gone else moving.behaviour,
        period=None if gone else moving.period,
        change=moving.change,
        final=Summary.of(picture.habitat),
        time=model.run.until,
        method=record.method,
        notes=tuple(notes),
        _name=model.name,
        _trend=moving.trend,
        _picture=picture,
        _spectrum=spectrum,
        _record=record,
    )


def _predicted_wavelength(model: Model) -> float | None:
    """That of the fastest-growing ripple. Many models that make patterns are beyond `turing`, and have none."""
    from mottle.analysis.questions.turing.question import turing

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        try:
            theory = turing(model)
        except MottleError:
            return None
    return theory.wavelength if theory.unstable else None
