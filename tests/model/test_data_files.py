"""Values from CSV, NumPy, image and NetCDF files."""

import numpy as np
import pytest
import xarray
from helpers import last, model, value_of
from PIL import Image

import mottle

pytestmark = pytest.mark.usefixtures("scratch")
LOOKS = np.array([[0, 51, 102], [153, 204, 255]], np.uint8)  # as it is seen: two rows of three
LIES = np.array([[153, 0], [204, 51], [255, 102]])  # the same, indexed [i][j]


def read(entry, **space):
    return value_of("K", parameters={"K": entry}, **space)


def test_an_image_and_a_csv_grid_lie_as_they_look_and_arrays_are_indexed_by_i_and_j():
    Image.fromarray(LOOKS).save("grey.png")
    Image.fromarray(LOOKS.astype(np.uint16) * 257).save("deep.png")
    np.savetxt("grid.csv", LOOKS / 255, delimiter=",")
    np.save("array.npy", LIES / 255)
    for entry in [*({"file": name} for name in ("grey.png", "deep.png", "grid.csv", "array.npy")), LIES / 255]:
        np.testing.assert_allclose(read(entry, cells=[3, 2]), LIES / 255)


def test_an_image_is_resampled_keeping_its_mean():
    Image.fromarray(LOOKS).save("grey.png")
    np.testing.assert_allclose(read({"file": "grey.png"}, cells=[6, 4])[::2, 1::2], LIES / 255)
    assert read({"file": "grey.png"}, cells=[2, 5]).mean() == pytest.approx(0.5)


def test_a_colour_image_needs_a_channel():
    Image.fromarray(np.dstack([LOOKS, 0 * LOOKS, 255 - LOOKS])).save("map.png")
    with pytest.raises(mottle.ModelError, match="channel"):
        read({"file": "map.png"}, cells=[3, 2])
    np.testing.assert_allclose(read({"file": "map.png", "channel": "blue"}, cells=[3, 2]), 1 - LIES / 255)


@pytest.mark.parametrize("mask", ["grey.png", {"file": "grey.png"}])
def test_white_is_habitat(mask):
    Image.fromarray(LOOKS).save("grey.png")
    assert np.isnan(last(model("du/dt = 0", cells=[3, 2], mask=mask))).tolist() == [[False, True]] * 3


def test_netcdf_axes_are_matched_by_name_and_direction():
    xarray.Dataset({"rain": (("lat", "lon"), LOOKS * 1.0)}, {"lat": [51, 50], "lon": [0, 1, 2]}).to_netcdf("rain.nc")
    np.testing.assert_array_equal(read({"file": "rain.nc"}, cells=[3, 2]), LIES)


def test_gaps_are_allowed_only_off_the_mask(scratch):
    (scratch / "k.csv").write_text("i,K\n2,3\n1,NA\n0,1\n")
    entry = {"file": "k.csv", "column": "K"}
    np.testing.assert_array_equal(read(entry, cells=[3], mask="i != 1"), [1, np.nan, 3])
    with pytest.raises(mottle.ModelError, match=r"'K' is not a finite number in cell \[1\]"):
        read(entry, cells=[3])


@pytest.mark.parametrize("run", [{}, {"method": "implicit", "tolerance": 1e-9}, {"dt": 0.5}])
@pytest.mark.parametrize(("between", "cycle"), [("step", 2 * 1 + 1 * 5 + 7 * 2), ("linear", 2 * 3 + 1 * 3.5 + 7 * 1.5)])
def test_a_table_over_time_repeats(scratch, between, cycle, run):
    (scratch / "terms.csv").write_text("day,contact\n1,1\n3,5\n4,2\n")
    table = {"file": "terms.csv", "column": "contact", "time": "day", "between": between, "repeat": 10}
    found = last(model("du/dt = contact", parameters={"contact": table}, run={"until": 30, **run}))
    assert found == pytest.approx(3 * cycle, rel=1e-7)


def test_a_table_that_ends_early_draws_a_warning(scratch):
    (scratch / "rain.csv").write_text("day,mm\n0,0\n2,4\n")
    built = model("du/dt = rain", parameters={"rain": {"file": "rain.csv", "column": "mm", "time": "day"}})
    with pytest.warns(mottle.ModelWarning, match="covers t = 0 to 2"):
        assert last(built, until=3) == pytest.approx(8)


def test_a_table_over_time_may_have_dates_and_gaps(scratch):
    (scratch / "rain.csv").write_text("date,mm\n30/01/2024,0\n31/01/2024,NA\n01/02/2024,4\n")
    with pytest.warns(mottle.ModelWarning, match="rain.csv:3: 'mm' has 1 gap"):
        built = model(
            "du/dt = rain", parameters={"rain": {"file": "rain.csv", "column": "mm", "time": "date"}}, run={"until": 2}
        )
    assert last(built) == pytest.approx(4)


def test_a_parameter_may_vary_in_time_and_place_and_keeps_its_draw():
    parameters = {"base": "1 + rand()", "r": "base*x*cos(t)"}
    data = mottle.run(model("du/dt = r", {"u": "base"}, parameters=parameters, cells=[4]), until=2).data
    np.testing.assert_allclose(data.u[-1], data.u[0] * (1 + data.x * np.sin(2)), rtol=1e-9)


def test_paths_are_relative_to_the_model_and_a_model_is_immutable(scratch):
    (scratch / "in").mkdir()
    np.save("in/u.npy", [1, 2])
    (scratch / "in/m.toml").write_text(
        'equations = "du/dt = 0"\n[space]\ncells = [2]\n[initial]\nu = { file = "u.npy" }'
    )
    original, values = mottle.load("in/m.toml"), np.array([3.0, 4, 5, 6])
    changed = original.set({"space.cells": (4,), "initial.u": values})
    values[:] = 0
    assert (last(original).tolist(), last(changed).tolist()) == ([1, 2], [3, 4, 5, 6])


@pytest.mark.parametrize("name", ["bad.png", "bad.npy", "bad.nc", "bad.csv"])
def test_a_damaged_file_is_refused(scratch, name):
    (scratch / name).write_bytes(b"\x01\x00\x00\x00\x00\x89PNG")
    with pytest.raises(mottle.ModelError, match=name):
        read({"file": name}, cells=[2, 2])
