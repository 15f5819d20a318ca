"""Write docs/gallery.md, its pictures and the lab's covers. Names on the command line limit the pictures."""

import io
import sys
import tomllib
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import numpy as np
import xarray
from matplotlib.axes import Axes
from PIL import Image

import mottle
from mottle.lab.gallery import COVERS, subjects
from mottle.model import catalogue
from mottle.results import style
from mottle.results.panels import Panels
from mottle.results.run_figure import draw_series

DOCS = Path(__file__).parent
MOST_BYTES = 25_000
COVER_GROUND, COVER_LINES = "#232a4d", ("#5ec962", "#fde725", "#56b4e9")
View = Callable[[Axes, xarray.Dataset], None]


def last_frame(field: str) -> View:
    def draw(axes: Axes, data: xarray.Dataset) -> None:
        panels = Panels(data, field)
        panels.image(axes, -1, panels.scale(-1))
        if data.attrs["mottle_space"] == "continuum":
            axes.images[0].set_interpolation("bilinear")

    return draw


def space_time(field: str, **cut: int) -> View:
    """On a plane, `cut` picks one line of cells."""
    return lambda axes, data: Panels(data.isel(cut), field).space_time(axes)


def over_time(field: str) -> View:
    return lambda axes, data: Panels(data, field).over_time(axes)


def series(*species: str) -> View:
    def draw(axes: Axes, data: xarray.Dataset) -> None:
        draw_series(axes, data, list(species))
        axes.set_ylabel(", ".join(species))

    return draw


def orbit(across: str, up: str) -> View:
    def draw(axes: Axes, data: xarray.Dataset) -> None:
        axes.plot(data[across], data[up], linewidth=0.7)
        axes.set(xlabel=across, ylabel=up)

    return draw


SUBJECTS = subjects()  # the lab has the same
VIEWS: dict[str, View] = {
    "zebrafish": last_frame("u"),
    "zebrafish-thesis": space_time("u", x=0),
    "growing-skin": space_time("u"),
    "gray-scott": last_frame("v"),
    "fitzhugh-nagumo": last_frame("u"),
    "keller-segel": last_frame("u"),
    "klausmeier": last_frame("n"),
    "epidemic": space_time("u"),
    "epidemic-2d": last_frame("u"),
    "epidemic-relief": last_frame("v"),
    "vector-disease": space_time("v"),
    "vector-disease-lattice": space_time("v"),
    "vector-disease-delay": space_time("v"),
    "rabies-lattice": space_time("I"),
    "sirs-lattice": space_time("I"),
    "schistosomiasis-lattice": space_time("P"),
    "metapopulation": over_time("I"),
    "school-flu": series("S", "I", "R"),
    "seir-seasonal": series("I"),
    "schistosomiasis": orbit("H", "P"),
    "fisher": space_time("u"),
    "growth-dispersal": space_time("theta"),
    "dispersal-after-growth": space_time("theta"),
    "river-drift": space_time("u"),
    "salmon": space_time("x"),
    "predator-prey": last_frame("u2"),
    "predator-prey-lattice": last_frame("y"),
    "host-parasitoid": last_frame("u2"),
    "krill-whale": last_frame("u1"),
    "lorenz": orbit("x", "z"),
    "monopoly": space_time("q"),
    "monopoly-control": space_time("q"),
    "patches": space_time("q"),
    "patches-delay": space_time("q"),
    "spiking-neuron": series("v"),
    "tumour-spheroid": space_time("n"),
    "seasonal-predator-prey": series("p", "v"),
    "hill": series("x"),
    "lame": orbit("x", "x_dot"),
}
# In a small picture, these show more if they stop early.
EARLY_ENDS = {
    "zebrafish-thesis": 400,
    "salmon": 8,
    "monopoly": 60,
    "monopoly-control": 40,
    "schistosomiasis-lattice": 100,
}

INTRODUCTION = """\
<!-- Written by docs/make_gallery.py. Change the model files, then run `make gallery`. -->
# Gallery

These models come with mottle. Each picture is one view of a run with the default parameters. To see every species,
or to copy a model's file and change it:

```sh
mottle run fisher --plot fisher.png
mottle new mine --from fisher
```

| Subject | Models |
|---|---|"""


def page() -> str:
    index = [f"| {subject} | {', '.join(f'[{n}](#{n})' for n in names)} |" for subject, names in SUBJECTS.items()]
    parts = ["\n".join([INTRODUCTION, *index])]
    for subject, names in SUBJECTS.items():
        parts += [f"## {subject}", *map(entry, names)]
    return "\n\n".join(parts) + "\n"


def entry(name: str) -> str:
    table = tomllib.loads(catalogue.path(name).read_text(encoding="utf-8"))
    defaults = ", ".join(f"`{key} = {given['value']}`" for key, given in table["parameters"].items())
    return "\n\n".join(
        [
            f"### {name}",
            f"**{table['name']}.** {table['description']}",
            f"![{table['name']}](gallery/{name}.png)",
            f"```\n{table['equations']}```",
            f"Defaults: {defaults}.",
            f"Source: {table['source']}.",
        ]
    )


def picture(view: View, data: xarray.Dataset) -> bytes:
    figure, [[axes]] = style.new_figure(1, 1, "", (4.2, 2.9))
    view(axes, data)
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=100)
    whole = Image.open(drawn).convert("RGB")
    for colours in (256, 128, 96, 64, 48, 32):
        file = io.BytesIO()
        whole.quantize(colours, Image.Quantize.MAXCOVERAGE).save(file, "PNG", optimize=True)
        if file.tell() <= MOST_BYTES:
            break
    return file.getvalue()


def cover(view: View, data: xarray.Dataset) -> bytes:
    """The same view with no axes, from edge to edge."""
    figure, [[axes]] = style.new_figure(1, 1, "")
    view(axes, data)
    figure.set(layout_engine="none", size_inches=(5.2, 2.6), facecolor=COVER_GROUND)
    for part in [*axes.child_axes, *filter(None, [axes.get_legend()])]:
        part.set_visible(False)
    for line, colour in zip(axes.lines, cycle(COVER_LINES)):
        line.set(color=colour, linewidth=1.6 * line.get_linewidth())
    if axes.images:  # the middle half of a square
        axes.set_ylim(np.interp([0.25, 0.75], [0, 1], axes.get_ylim()))
    axes.set(position=(0, 0.06, 1, 0.88) if axes.lines else (0, 0, 1, 1), aspect="auto", title="")
    axes.set_axis_off()
    figure.savefig(file := io.BytesIO(), format="webp", dpi=100, pil_kwargs={"quality": 72, "method": 6})
    return file.getvalue()


def main(only: list[str]) -> None:
    if unplaced := {*catalogue.names(), *only} - VIEWS.keys():
        sys.exit(f"Give {', '.join(sorted(unplaced))} a view in VIEWS.")
    for name in only or VIEWS:
        data = mottle.run(name, until=EARLY_ENDS.get(name)).data
        for path, draw in ((DOCS / "gallery" / f"{name}.png", picture), (COVERS / f"{name}.webp", cover)):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(draw(VIEWS[name], data))
            print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
