"""`pattern`: run a model, and say what came out.

1. `watch.py` runs the model, and keeps the course of one field. `picture.py` holds that field at the end.
2. Unless it is uniform, `shapes.py` tells spots from stripes and holes, and `spectrum.py` finds their wavelength and
   direction. Linear theory gives a wavelength to compare with.
3. `motion.py` says whether the field rests, oscillates, wanders or is still on its way, with `period.py`.

`answer.py` puts the result in words, and `figure.py` draws it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from mottle.analysis.checks import require_flat
from mottle.analysis.dynamics.angles import species_periods
from mottle.analysis.dynamics.homogeneous.instability import predicted_wavelength
from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.questions.pattern.answer import PatternAnswer
from mottle.analysis.questions.pattern.motion import Motion, classify_motion, only_pauses
from mottle.analysis.questions.pattern.picture import Picture
from mottle.analysis.questions.pattern.shapes import classify_shapes
from mottle.analysis.questions.pattern.spectrum import RadialSpectrum, radial_spectrum, stripe_orientation
from mottle.analysis.questions.pattern.watch import FieldRecord, record_field
from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.model.model import Model, as_model
from mottle.results.answer import Summary
from mottle.results.outputs import check_species

_LEAST_CONTRAST = 0.01  # a field with less is uniform
_GONE = 1e-9  # of the most that there ever was: a field with less has died out, or is in a trough
_FEWEST_CELLS = 5  # to a wavelength; with fewer, the cells may shape it
_DEAD = Motion("steady", period=None, change=0.0)


@dataclass(frozen=True)
class _Appearance:
    """What the final field looks like. `speckled` says that it is like noise."""

    kind: str
    count: int | None = None
    spectrum: RadialSpectrum | None = None
    orientation: float | None = None
    speckled: bool = False

    @property
    def wavelength(self) -> float | None:
        return math.tau / self.spectrum.peak if self.spectrum else None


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
    _require_space_and_time(model)
    name = _chosen_field(model, species)
    system = replace(discretise(model), measures={})
    record = record_field(system, name, threads)
    system.require_finite(record.final, f"at the end, '{name}'", None)
    picture = Picture.of(system, record.final, model.run.until)
    is_gone = bool(np.abs(picture.habitat_values).max() < _GONE * record.greatest)
    died_out = is_gone and not only_pauses(record)
    contrast = 0.0 if is_gone else picture.contrast
    uniform = contrast < _LEAST_CONTRAST
    appearance = _Appearance("uniform") if uniform else _appearance(picture)
    motion = _DEAD if died_out else classify_motion(record, picture.habitat_values, uniform, model.discrete)
    predicted = predicted_wavelength(model)
    notes = [
        *(_notes_if_uniform(is_gone, died_out, predicted) if uniform else _notes_on_wavelength(picture, appearance))
    ]
    notes += _notes_on_motion(system, motion)
    notes += _notes_on_angle(system, name, record)
    if system.noisy:
        notes.append("The model has noise, so this describes one run. Try other values of run.seed.")
    return PatternAnswer(
        species=name,
        kind=appearance.kind,
        wavelength=appearance.wavelength,
        predicted=predicted,
        contrast=contrast,
        count=appearance.count,
        orientation=appearance.orientation,
        behaviour=motion.behaviour,
        period=motion.period,
        change=motion.change,
        final=Summary.of(picture.habitat_values),
        time=model.run.until,
        method=record.method,
        notes=tuple(notes),
        _name=model.name,
        _trend=motion.trend,
        _picture=picture,
        _spectrum=appearance.spectrum,
        _record=record,
    )


def _require_space_and_time(model: Model) -> None:
    if math.prod(model.space.shape) == 1:
        raise ModelError("a pattern needs space, and this model is one point. Add cells to [space], or use 'run'.")
    require_flat(model, "pattern")
    if not model.run.until:
        raise ModelError("a run of no length cannot show how a pattern behaves. Give a later --until.")


def _chosen_field(model: Model, species: str | None) -> str:
    name, *others = check_species(str(species or model.species[0]), [*model.species, *model.run.save])
    if others:
        raise ModelError("pattern describes one field at a time. Give --species one name.")
    return name


def _appearance(picture: Picture) -> _Appearance:
    """Describe a field that is not uniform."""
    if picture.is_network:
        return _Appearance("mixed")
    shapes = classify_shapes(picture)
    spectrum = radial_spectrum(picture)
    axes = picture.values.ndim
    if shapes.kind != "stripes" or axes == 1:
        return _Appearance(shapes.kind, shapes.count, spectrum)
    if spectrum.broad:  # the ragged pieces of noise are not round, but no stripes either
        return _Appearance("mixed", spectrum=spectrum, speckled=True)
    return _Appearance("stripes", spectrum=spectrum, orientation=stripe_orientation(picture) if axes == 2 else None)


def _notes_if_uniform(is_gone: bool, died_out: bool, predicted: float | None) -> Iterator[str]:
    if died_out:
        yield f"It has died out: under {_GONE:g} of its peak is left."
    elif is_gone:
        yield f"The run ends in a trough, with under {_GONE:g} of the peak left. To see more, give another --until."
    elif predicted:
        yield (
            f"Linear theory expects a pattern of wavelength {predicted:.4g}. "
            "It needs a disturbed start, time to grow, and room: see 'mottle turing'."
        )


def _notes_on_motion(system: System, motion: Motion) -> Iterator[str]:
    """Why a field that has hardly changed of late is not called steady."""
    if motion.barely_begun:
        time = Scales.of(system).time
        pace = f" This model changes in a time of about {time:.0e}." if time > system.model.run.until else ""
        yield f"The run has barely begun: the field still moves as it did at the start.{pace}"
    if motion.is_between_moves:
        yield "The field is at rest just now, but it has rested as long before, and then moved again."


def _notes_on_angle(system: System, name: str, record: FieldRecord) -> Iterator[str]:
    """The caution for an angle whose values span more than a turn."""
    period = species_periods(system).get(name)
    if period and record.highest.max() - record.lowest.min() > period * (1 + _LEAST_CONTRAST):
        yield (
            f"{name} is an angle, and this describes its values with their whole turns. For its phase, "
            f"name sin(2*pi*{name}/{period:.6g}) in the equations, list it in run.save, and give it as --species."
        )


def _notes_on_wavelength(picture: Picture, appearance: _Appearance) -> Iterator[str]:
    """The reasons, if any, not to take the measured wavelength for that of the model."""
    wavelength = appearance.wavelength
    if not wavelength:
        return
    if appearance.speckled:
        yield "No wavelength stands out: the field is like noise, and the spectrum's peak means little."
    elif picture.grid.continuum and wavelength < _FEWEST_CELLS * max(picture.spacings):
        yield f"A wavelength spans under {_FEWEST_CELLS} cells, so the cells may shape it. Use more."
    if wavelength > max(picture.lengths) / 2:
        yield "Fewer than two wavelengths fit, so the wavelength says more of the domain than of the model."
