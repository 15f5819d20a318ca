"""The figure of `pattern`: the field, its spectrum, its course in time, and a close view of one cell."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.questions.pattern.picture import Picture
from mottle.analysis.questions.pattern.spectrum import RadialSpectrum
from mottle.analysis.questions.pattern.watch import FieldRecord, ProbeSeries
from mottle.results import plots, style

_PERIODS_SHOWN = 6
_CROSSINGS_SHOWN = 60  # of its own mean, by a cell that has no period


def draw(
    *,
    title: str,
    species: str,
    time: float,
    picture: Picture,
    record: FieldRecord,
    spectrum: RadialSpectrum | None,
    wavelength: float | None,
    predicted: float | None,
    period: float | None,
    irregular: bool,
) -> Figure:
    """Draw the figure. Only a field that has a period, or is irregular, gets the close view."""
    swings = bool(period) or irregular
    figure, panels = plots.panels(2 + (1 if spectrum else 0) + (1 if swings else 0), title)
    free = iter(panels)
    _draw_picture(next(free), picture, record.greatest, species, time)
    if spectrum:
        _draw_spectrum(next(free), spectrum, wavelength, predicted)
    _draw_course(next(free), record, species)
    if swings:
        _draw_one_cell(next(free), record.series, period, species)
    return figure


def _draw_picture(axes: Axes, picture: Picture, greatest: float, species: str, time: float) -> None:
    plots.draw_field(axes, picture.grid, picture.values, species, style.limits(picture.habitat_values, greatest))
    axes.set_title(f"t = {time:g}", fontsize="medium")


def _draw_spectrum(axes: Axes, spectrum: RadialSpectrum, measured: float | None, predicted: float | None) -> None:
    """Draw the power against the wavenumber, with a line at each of the two wavelengths."""
    axes.plot(spectrum.wavenumbers, spectrum.power)
    marks = [("measured", measured, style.LINES[1], "-"), ("predicted", predicted, style.LINES[2], "--")]
    for label, wavelength, colour, line in marks:
        if wavelength:
            axes.axvline(2 * np.pi / wavelength, color=colour, ls=line, lw=1, label=f"{label}: {wavelength:.4g}")
    widest = max(3 * spectrum.peak, 3 * np.pi / predicted if predicted else 0)
    axes.set(xlabel="wavenumber", ylabel="share of the power", xlim=(0, widest), ylim=(0, None))
    axes.locator_params(axis="x", nbins=4)
    axes.legend(title="wavelength", fontsize="small", title_fontsize="small", frameon=False)


def _draw_course(axes: Axes, record: FieldRecord, species: str) -> None:
    axes.plot(record.times, record.mean, label="mean")
    axes.fill_between(record.times, record.lowest, record.highest, alpha=0.2, linewidth=0, label="range")
    axes.set(xlabel="time", ylabel=species)
    style.set_range(axes, [record.lowest, record.highest])
    axes.legend(fontsize="small", frameon=False)


def _draw_one_cell(axes: Axes, series: list[ProbeSeries], period: float | None, species: str) -> None:
    """Draw the last few swings of the liveliest probe, from the closest series that covers them."""
    span = _PERIODS_SHOWN * period if period else _span_of_crossings(series[0])
    chosen = next((each for each in series if np.ptp(each.times) >= span), series[-1])
    shown = chosen.times >= chosen.times[-1] - span
    values = chosen.values[shown, chosen.values.std(axis=0).argmax()]
    axes.plot(chosen.times[shown], values, lw=1)
    axes.set(xlabel="time", ylabel=species)
    axes.locator_params(axis="x", nbins=5)
    axes.set_title("one cell, at the end", fontsize="medium")
    style.set_range(axes, values)


def _span_of_crossings(series: ProbeSeries) -> float:
    """The time in which the quickest probe crosses its own mean as often as is shown."""
    return float(np.ptp(series.times) * _CROSSINGS_SHOWN / max(series.crossings, 1))
