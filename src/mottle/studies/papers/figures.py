"""The figures that the papers describe, drawn again. Each function gives figures with their captions."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from mottle.results import style
from mottle.studies.papers import epidemic, skin, vectors
from mottle.studies.papers.asker import Asker, Values

if TYPE_CHECKING:
    import xarray

Figures = Iterator[tuple[Figure, str]]
_SMALL = (3.6, 2.6)


def _sheet(title: str, fields: dict[str, Values], side: float, columns: int, one_scale: bool = False) -> Figure:
    """Draw fields of u on a square with this side, each with its colour bar."""
    figure, grid = style.new_figure(math.ceil(len(fields) / columns), columns, title, _SMALL)
    scale = style.limits(list(fields.values())) if one_scale else None
    for axes, (name, values) in zip(grid.flat, fields.items(), strict=False):
        style.draw_image(axes, values, (0, side, 0, side), ("x", "y", "u"), scale)
        axes.set_title(name, fontsize="medium")
    for axes in grid.flat[len(fields) :]:
        axes.remove()
    return figure


def zebrafish(ask: Asker) -> Figures:
    """Draw Bhaskaran's Figs. 2.1 to 2.11, and the skins that the same kinetics make with a Turing instability."""
    for (title, reading), side in zip(skin.READINGS.items(), (10, 100), strict=True):
        fields = {"start": skin.field(ask, reading | {"run.until": 0})}
        fields |= {name: skin.field(ask, variant.changes | reading) for name, variant in skin.VARIANTS.items()}
        caption = "No colour bar spans less than 2% of the values, so a flat field looks flat."
        yield _sheet(f"Figs. 2.1 to 2.9, with {title}", fields, side, 4), f"The start, and each variant. {caption}"
    figure, grid = style.new_figure(1, 2, "Figs. 2.10 and 2.11: an oscillating and a stable pattern", (5.5, 3.2))
    for axes, name in zip(grid.flat, ("defaults", "d = 0.01"), strict=True):
        line = skin.VARIANTS[name].changes | {"space.cells": [1, 100], "space.size": [0.1, 10]}
        course = ask("run", "zebrafish-thesis", line, until=1000).data.u.values[:, 0]
        style.draw_image(axes, course, (0, 1000, 0, 10), ("time", "y", "u"))
        axes.set_title(name, fontsize="medium")
    yield figure, "The first 1,000 cycles, across the stripes. Nothing varies along them."
    skins = {f"c = {c}": ask.last("zebrafish", {"c": c}).u.values for c in skin.SKINS}
    yield _sheet("The same kinetics with a Turing instability", skins, 100, 3), "With Dv = 25 Du, g = 0.06, Pu = 0.2."


def epidemics(ask: Asker) -> Figures:
    """Draw Bhaskaran's Figs. 3.1 to 3.14: the epidemic through time, and at the end as each parameter varies."""
    curves = _epidemic_fields(ask, "1-D", "3.1")
    figure, grid = style.new_figure(3, 3, "Figs. 3.1 to 3.7: the epidemic in one dimension", (4, 2.7))
    for axes, (number, fields) in zip(grid.flat, curves.items(), strict=False):
        for label, u in fields.items():
            axes.plot(u.x, u, label=label)
        axes.set(title=f"Fig. {number}", xlabel="x", ylabel="u")
        axes.set_ylim(top=1.3 * axes.get_ylim()[1])
        axes.legend(fontsize="x-small", loc="upper center", ncols=2, frameon=False)
    for axes in grid.flat[len(curves) :]:
        axes.remove()
    yield figure, "The agent through time, and after 2,000 steps as each parameter varies."
    for number, fields in _epidemic_fields(ask, "2-D", "3.8").items():
        images = {label: u.values for label, u in fields.items()}
        sheet = _sheet(f"Fig. {number}", images, 100, len(images), one_scale=True)
        yield sheet, f"The agent in two dimensions{'' if number == '3.8' else ', after 2,000 steps'}."


def _epidemic_fields(ask: Asker, space: str, first: str) -> dict[str, dict[str, "xarray.DataArray"]]:
    """Give the labelled fields of u for each figure, by its number. The `first` figure is the one through time."""
    name = epidemic.MODELS[space]
    figures = {first: {f"t = {end}": ask.last(name, until=end).u for end in (1000, 2000, 3000, 4000)}}
    for key, values in epidemic.VALUES.items():
        figures[epidemic.FIGURES[space][key]] = {f"{key} = {value}": ask.last(name, {key: value}).u for value in values}
    return figures


def front(ask: Asker) -> Figures:
    """Draw Slavova's front of eq. 11 beside the one that the lattice makes."""
    course = vectors.passage(ask)
    moments = np.linspace(-25, 25, 201)
    figure, grid = style.new_figure(1, 1, "The front of the vector-borne disease", (6.5, 3.4))
    axes = grid[0, 0]
    axes.plot(course.time - vectors.time_at(course, 0.5), course, label="the lattice, eq. 5")
    for speed in (2.0, 2.4):
        logistic = vectors.LEVEL / (1 + np.exp(-(vectors.D - vectors.B) * moments / (1 + 2 * speed)))
        axes.plot(moments, logistic, "--", label=f"eq. 11, c = {speed}")
    axes.set(xlabel="time in one cell, from the half-way point", ylabel="v", xlim=(-25, 25))
    axes.legend(frameon=False)
    yield figure, "The figure of §3, beside the front that the lattice makes."
