import imageio_ffmpeg
import numpy as np
import pytest
from helpers import model
from PIL import Image

import mottle

SPACES = {
    "point": {},
    "line": {"cells": [9], "size": [2], "growth": "1 + t"},
    "plane": {"cells": [6, 1], "mask": "i > 0"},
    "volume": {"cells": [3, 4, 5]},
    "network": {"matrix": [[0, 1], [1, 0]]},
}


def result(kind, start=None):
    start = {"u": start or ("1 + i" if SPACES[kind] else 1)}
    return mottle.run(
        model("du/dt = -u", start, measures={"m": "mean(u)"}, run={"until": 1, "frames": 3}, **SPACES[kind])
    )


def pictures(figure):
    drawn = [artist for axes in figure.axes for artist in (*axes.images, *axes.collections)]
    return [artist for artist in drawn if artist.get_array() is not None]


@pytest.mark.parametrize(("kind", "count"), [("point", 0), ("line", 1), ("plane", 3), ("volume", 3), ("network", 2)])
def test_each_space_gets_labelled_panels_with_colour_bars(kind, count, scratch):
    figure = result(kind).plot("figure.png")
    assert all(axes.get_xlabel() and (axes.get_ylabel() or not axes.get_yticks().size) for axes in figure.axes)
    assert [(p.colorbar.ax.get_ylabel(), p.get_cmap().name) for p in pictures(figure)] == [("u", "viridis")] * count
    assert Image.open("figure.png").width > 500


def test_round_off_is_never_stretched_into_a_pattern():
    for picture in pictures(result("volume", "2.5 + 1e-13*rand()").plot()):
        assert len(np.unique(picture.to_rgba(picture.get_array()).reshape(-1, 4), axis=0)) == 1


def test_a_field_is_drawn_the_right_way_up_with_the_outside_blank():
    built = model("du/dt = 0", {"u": "y"}, cells=[2, 2], size=[4, 4], mask="i + j > 0")
    picture = pictures(mottle.run(built).plot())[-1]
    assert (picture.origin, list(picture.get_extent())) == ("lower", [0, 4, 0, 4])
    assert picture.get_array().tolist() == [[None, 1], [3, 3]]


def test_skin_is_black_above_the_level():
    picture = pictures(result("plane").plot(skin=3.5))[0]
    assert picture.to_rgba(picture.get_array())[0, 1:, 0].tolist() == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(("kind", "ending"), [("point", "gif"), ("line", "mp4"), ("plane", "gif"), ("network", "mp4")])
def test_a_movie_has_every_frame(scratch, kind, ending):
    result(kind).movie(f"-m.{ending}")
    path = scratch / f"-m.{ending}"
    assert (Image.open(path).n_frames if ending == "gif" else imageio_ffmpeg.count_frames_and_secs(path)[0]) == 3


def test_a_name_stays_text_in_a_figure_and_a_notebook():
    answer = mottle.run(model("du/dt = 1").set({"name": r"<script>$\bad$"}))
    assert "<script>" not in answer._repr_html_()
    assert "&lt;script&gt;" in answer._repr_html_()
