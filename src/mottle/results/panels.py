"""One field of a run, drawn in each of the ways that can suit it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from mottle.results import style
from mottle.results.answer import Summary
from mottle.results.header import VOLUME
from mottle.results.outputs import check_species

Redraw = Callable[[int], None]  # shows another frame in a panel
MOST_LABELS = 30


def chosen_fields(data: xarray.Dataset, species: str | None) -> list[str]:
    names = data.attrs["mottle_species"].split()
    return names if species is None else check_species(species, names)


class Panels:
    """Frames are read one at a time, so a run need not fit in memory."""

    def __init__(self, data: xarray.Dataset, name: str, skin: float | None = None) -> None:
        self.data, self.name, self.skin, self.field = data, name, skin, data[name]
        self.times, self.axes = data[self.field.dims[0]].values, [str(axis) for axis in self.field.dims[1:]]
        self.labels = [f"{data[axis].attrs.get('long_name', '')} {axis}".strip() for axis in self.axes]
        self.growth = data["mottle_scale"].values if "mottle_scale" in data else np.ones(len(self.times))
        self.network = data.attrs["mottle_space"] == "network"
        self.stepped = data.attrs["mottle_methods"].split()[int(data["mottle_method"][0])] == "map"

    def frame(self, frame: int) -> Any:
        return self.field[frame].values

    @cached_property
    def statistics(self) -> Any:
        """The lowest, mean and highest value of each frame."""
        rows, volumes = [], self.data[VOLUME].values.ravel() if VOLUME in self.data else None
        for frame in range(len(self.times)):
            values = np.ravel(self.frame(frame)).astype(float)
            finite = np.isfinite(values)
            whole = Summary.of(values.clip(-style.LARGEST, style.LARGEST), finite, volumes) if finite.any() else None
            rows.append([whole.min, whole.mean, whole.max] if whole else [np.nan] * 3)
        return np.array(rows)

    @cached_property
    def whole_scale(self) -> tuple[float, float]:
        return style.limits(self.statistics)

    def scale(self, frame: int) -> tuple[float, float]:
        earlier = np.nan_to_num(np.abs(self.statistics[: frame % len(self.times) + 1]))
        return style.limits(self.statistics[frame], float(earlier.max()))

    def edges(self, axis: int) -> Any:
        centres = self.data[self.axes[axis]]
        if self.network:
            return np.arange(len(centres) + 1) - 0.5
        return centres.values[0] + (np.arange(len(centres) + 1) - 0.5) * centres.attrs["spacing"]

    def over_time(self, axes: Axes) -> None:
        """The mean and range over space, or a line for each of a few nodes."""
        if self.network and self.field.shape[1] <= len(style.LINES):
            lines = self.series(axes, self.field.values)
            legend = axes.legend(lines, list(map(str, self.data[self.axes[0]].values)), fontsize="small", frameon=False)
            for text in legend.get_texts():
                text.set_parse_math(False)
        else:
            low, mean, high = self.statistics.T
            self.series(axes, mean)
            axes.fill_between(self.times, low, high, alpha=0.2, linewidth=0)
            axes.set_title("mean and range", fontsize="medium")
        axes.set_ylabel(self.name)
        style.set_range(axes, self.statistics)

    def series(self, axes: Axes, values: Any) -> Any:
        """Lines against time. Frames too sparse to follow the values are marked, as a line through them may mislead."""
        values = np.asarray(values, float).clip(-style.LARGEST, style.LARGEST).reshape(len(self.times), -1)
        low, high = style.limits(values)
        moves = np.where(np.abs(np.diff(values, axis=0)) > (high - low) / 50, np.sign(np.diff(values, axis=0)), 0)
        jagged = (moves[1:] * moves[:-1] < 0).sum(0).max() > len(values) / 8
        skipped = int(self.data["mottle_steps"][-1]) >= len(values)
        dotted = len(values) == 1 or ((jagged or self.stepped) and len(values) <= 500)
        note = f" (only {len(values)} frames; raise run.frames)" if skipped and (jagged or self.stepped) else ""
        axes.set_xlabel(f"time{note}")
        self._whole_ticks(axes.xaxis, self.stepped)
        return axes.plot(self.times, values, ".-" if dotted else "-", linewidth=0.6 if dotted or jagged else 1.4)

    def _whole_ticks(self, axis: Axis, whole: bool | None = None) -> None:
        if self.data.attrs["mottle_space"] in ("lattice", "network") if whole is None else whole:
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))

    def space_time(self, axes: Axes) -> None:
        rows, step = slice(None, None, -(-len(self.times) // 1000)), -(-self.field.shape[1] // 2000)
        times, values, edges = self.times[rows], self.field[rows, ::step].values, self.edges(0)
        edges = np.append(edges[:-1:step], edges[-1])
        middles = (times[1:] + times[:-1]) / 2
        instants = np.concatenate([times[:1], middles, times[-1:] + (len(times) == 1)])
        across = np.outer(np.interp(instants, self.times, self.growth), edges)
        colours = style.colouring(self.whole_scale, self.skin)
        upward = np.broadcast_to(instants[:, None], across.shape)
        picture = axes.pcolormesh(across, upward, values, rasterized=True, **colours)
        axes.set(xlabel=self.labels[0], ylabel="time")
        self._whole_ticks(axes.yaxis, self.stepped)
        self._name_nodes(axes)
        style.add_colour_bar(axes, picture, self.name)

    def profiles(self, axes: Axes) -> None:
        frames = np.unique(np.linspace(0, len(self.times) - 1, 5).round().astype(int))
        for frame, colour in zip(frames, style.PALETTE(np.linspace(0.85, 0, len(frames))), strict=True):
            axes.plot(*self._line(frame), self._marks, color=colour, markersize=3, label=f"t = {self.times[frame]:.4g}")
        axes.set(xlabel=self.labels[0], ylabel=self.name)
        self._name_nodes(axes)
        axes.legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)
        style.set_range(axes, self.statistics[frames])

    def profile(self, axes: Axes) -> Redraw:
        [line] = axes.plot(*self._line(0), self._marks if not self.network else "o", markersize=3)
        ends = np.outer(self.growth, self.edges(0)[[0, -1]])
        axes.set(xlabel=self.labels[0], ylabel=self.name, xlim=(ends.min(), ends.max()))
        self._name_nodes(axes)
        style.set_range(axes, self.statistics)
        return lambda frame: line.set_data(*self._line(frame))

    def image(self, axes: Axes, frame: int, scale: tuple[float, float], normal: int = 2) -> Redraw:
        """In three dimensions, the middle slice across the axis `normal`."""
        shown = [axis for axis in range(len(self.axes)) if axis != normal]
        cut = {self.axes[normal]: self.field.shape[1 + normal] // 2} if len(self.axes) == 3 else {}
        extent = np.concatenate([self.edges(axis)[[0, -1]] for axis in shown])
        labels = [*(self.labels[axis] for axis in shown), self.name]
        picture = style.draw_image(
            axes, self.field[frame].isel(cut), extent * self.growth[frame], labels, scale, self.skin
        )

        self._whole_ticks(axes.xaxis)
        self._whole_ticks(axes.yaxis)

        def redraw(frame: int) -> None:
            picture.set_data(self.field[frame].isel(cut).values.T)
            picture.set_extent(extent * self.growth[frame])
            place = [f"{axis} = {self.data[axis].values[n] * self.growth[frame]:.4g}" for axis, n in cut.items()]
            low, _, high = self.statistics[frame]
            flat = [f"flat to {high - low:.1g}"] if 0 < high - low < (scale[1] - scale[0]) / 10 else []
            axes.set_title(", ".join([f"t = {self.times[frame]:.5g}", *place, *flat]), fontsize="medium")

        redraw(frame)
        return redraw

    def graph(self, axes: Axes, frame: int, scale: tuple[float, float]) -> Redraw:
        """The nodes on a circle, in the order of the file."""
        count = self.field.shape[1]
        angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
        places = np.column_stack([np.cos(angles), np.sin(angles)])
        if "mottle_links" in self.data:
            axes.add_collection(LineCollection(places[self.data["mottle_links"].values], colors="0.7", linewidths=0.8))
        colours = style.colouring(scale, self.skin)
        size, (across, up) = min(250, 4000 / count), places.T
        dots = axes.scatter(across, up, s=size, c=self.frame(frame), ec="0.3", zorder=2, **colours)
        for name, (x, y) in zip(self.data[self.axes[0]].values, 1.25 * places, strict=True):
            axes.text(x, y, str(name)[:14], ha="center", va="center", fontsize="x-small", parse_math=False)
        axes.set(xlim=(-1.6, 1.6), ylim=(-1.4, 1.4), aspect="equal", xticks=[], yticks=[], xlabel="nodes and links")
        axes.spines[:].set_visible(False)
        style.add_colour_bar(axes, dots, self.name)

        def redraw(frame: int) -> None:
            dots.set_array(self.frame(frame))
            axes.set_title(f"t = {self.times[frame]:.5g}", fontsize="medium")

        redraw(frame)
        return redraw

    @property
    def _marks(self) -> str:
        return "o-" if self.data.attrs["mottle_space"] == "lattice" and self.field.shape[1] <= 40 else "-"

    def _line(self, frame: int) -> tuple[Any, Any]:
        edges = self.edges(0) * self.growth[frame]
        return (edges[1:] + edges[:-1]) / 2, self.frame(frame).astype(float).clip(-style.LARGEST, style.LARGEST)

    def _name_nodes(self, axes: Axes) -> None:
        self._whole_ticks(axes.xaxis)
        if self.network and self.field.shape[1] <= MOST_LABELS:
            names = [str(name)[:14] for name in self.data[self.axes[0]].values]
            axes.set_xticks(range(len(names)), names, rotation=90 * (sum(map(len, names)) > 30), parse_math=False)
