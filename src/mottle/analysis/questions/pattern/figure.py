"""The figure of `pattern`: the field, its spectrum, and its course in time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.questions.pattern.answer import PatternAnswer
from mottle.analysis.questions.pattern.watch import Trace
from mottle.results import style

_PERIODS_SHOWN = 6


def draw(answer: PatternAnswer) -> Figure:
    panels = [_field, *([_spectrum] if answer._spectrum else []), _course]
    panels += [_close_up] if answer.period or answer.behaviour == "irregular" else []
    rows = 2 if len(panels) == 4 else 1
    figure, grid = style.new_figure(rows, len(panels) // rows, f"{answer._name}: {answer.kind}, {answer.behaviour}")
    for panel, axes in zip(panels, grid.flat, strict=True):
        panel(axes, answer)
    return figure


def _field(axes: Axes, answer: PatternAnswer) -> None:
    picture, title = answer._picture, f"t = {answer.time:g}"
    values = np.where(picture.inside, picture.values, np.nan)
    size = float(np.abs(answer._record.overview[:, 1:]).max())
    if values.ndim == 3:
        middle = values.shape[2] // 2
        values, title = values[:, :, middle], f"{title}, z = {picture.centres(2)[middle]:.4g}"
    if values.ndim == 2:
        extent = [picture.centres(a)[end] + picture.spacing[a] * (-0.5 - end) for a in (0, 1) for end in (0, -1)]
        style.draw_image(axes, values, extent, [*picture.labels[:2], answer.species], style.limits(values, size))
    else:
        places = picture.centres(0) if picture.spacing else np.arange(len(values))
        axes.plot(places, values, "-" if picture.spacing else "o", markersize=3)
        axes.set(xlabel=picture.labels[0] if picture.spacing else "node", ylabel=answer.species)
        style.set_range(axes, values, size)
    axes.set_title(title, fontsize="medium")


def _spectrum(axes: Axes, answer: PatternAnswer) -> None:
    spectrum = answer._spectrum
    assert spectrum is not None
    axes.plot(spectrum.wavenumbers, spectrum.power)
    marks = {"measured": answer.wavelength, "predicted": answer.predicted}
    for (label, wavelength), colour, line in zip(marks.items(), style.LINES[1:], ("-", "--"), strict=False):
        if wavelength:
            axes.axvline(2 * np.pi / wavelength, color=colour, ls=line, lw=1, label=f"{label}: {wavelength:.4g}")
    widest = max(3 * spectrum.peak, 3 * np.pi / (answer.predicted or np.inf))
    axes.set(xlabel="wavenumber", ylabel="share of the power", xlim=(0, widest), ylim=(0, None))
    axes.locator_params(axis="x", nbins=4)
    axes.legend(title="wavelength", fontsize="small", title_fontsize="small", frameon=False)


def _course(axes: Axes, answer: PatternAnswer) -> None:
    times, low, mean, high = answer._record.overview.T
    axes.plot(times, mean, label="mean")
    axes.fill_between(times, low, high, alpha=0.2, linewidth=0, label="range")
    axes.set(xlabel="time", ylabel=answer.species)
    style.set_range(axes, [low, high])
    axes.legend(fontsize="small", frameon=False)


def _span_of_swings(trace: Trace) -> float:
    """The time in which a cell that has no period rises and falls a few dozen times."""
    turns = np.count_nonzero(np.diff(np.sign(trace.values - trace.values.mean(axis=0)), axis=0), axis=0).max()
    return float(np.ptp(trace.times) * 60 / max(turns, 1))


def _close_up(axes: Axes, answer: PatternAnswer) -> None:
    traces = answer._record.traces
    span = _PERIODS_SHOWN * answer.period if answer.period else _span_of_swings(traces[0])
    trace = next((trace for trace in traces if np.ptp(trace.times) >= span), traces[-1])
    shown = trace.times >= trace.times[-1] - span
    values = trace.values[shown, trace.values.std(axis=0).argmax()]
    axes.plot(trace.times[shown], values, lw=1)
    axes.set(xlabel="time", ylabel=answer.species)
    axes.locator_params(axis="x", nbins=5)
    axes.set_title("one cell, at the end", fontsize="medium")
    style.set_range(axes, values)
