"""What first users bring: habits of print and of other tools, untidy tables, and paths that must not be harmed."""

import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import command, last, model, value_of
from PIL import Image

import mottle

GROWTH = 'equations = "du/dt = r*u"\nparameters.r = 0.2\ninitial.u = 1\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("du/dt = 0·05*u", "Write 0.05 or 0*05"),
        ("du/dt = 1⋅10*u", "Write 1.10 or 1*10"),
        ("du/dt = 0,5*u", "a decimal mark is a point"),
        ("du/dt = 1 000*u", "thousands have no mark"),
        ("du/dt = np.exp(u)", "Write exp(...)"),
        ("du/dt = sin u", "Write sin(u)"),
        ("du/dt = sin^2(u)", "Write sin(...)^2"),
        ("du/dt = u.*u", "needs no point"),
        ("du/dt = 1/2u", "'/(2*u)'"),
        ("du/dt == u", "one '='"),
        ("du/dt = \\frac{1}{u}", "LaTeX"),
        ("du/dt = pow(u, 2)", "u^2"),
        ("du/dt = -u(t)", "Write just u."),
        ("du/dt = 1\ndv/dt = du/dt", "A rate cannot stand on the right"),
        ("du/dt = v\ndvdt = u", "write dv/dt for dvdt"),
        ("du/dt = 1\nu(0) = 1", "under [initial]"),
        ("du/dt = habitat.csv", '{ file = "habitat.csv" }'),
    ],
)
def test_a_habit_gets_its_own_hint(equation, words):
    with pytest.raises(mottle.ModelError) as refusal:
        model(equation)
    assert words in str(refusal.value)


def test_a_raised_dot_that_can_only_be_a_product_is_one():
    assert value_of("2·10³ + 2·10^2 + 0.5·4 + 2·1.5 + 2 · 3 + 2^2·3  # not 1·5") == 2223


def test_a_second_derivative_in_x_is_the_laplacian_on_a_line():
    pasted, typed = (model(line, {"u": "x^3"}, cells=[5]) for line in ("∂ₜu = 2·∂²u/∂x²", "du/dt = 2*laplace(u)"))
    assert np.array_equal(last(pasted, until=0.1), last(typed, until=0.1))
    assert np.array_equal(last(model("∂u/∂t = ∂^2u/∂x^2", {"u": "y^3"}, cells=[1, 3])), [[0, 1, 8]])


def test_a_misspelt_equation_that_nothing_uses_draws_a_warning():
    with pytest.warns(mottle.ModelWarning, match="write dR/dt"):
        model("dI/dt = -I\ndRdt = I")


def test_removing_a_misspelt_key_is_refused():
    with pytest.raises(mottle.ModelError, match="Did you mean 'mask'"):
        mottle.loads(GROWTH).set({"space.masks": None})


def line_from(folder, text, **keys):
    (folder / "d.csv").write_text(text, encoding="utf-8")
    return last(model("du/dt = 0", {"u": {"file": "d.csv", **keys}}, cells=[3]), until=0).tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Survey of 2024\n1.5\n2.5\n3.5", {}),
        ("1,5\n2,5\n3,5", {"decimal": "comma"}),
        ('x;\xa0"K"\n0;\xa0"1,5"\n1;\xa0"2,5"\n2;\xa0"3,5"', {"column": "K"}),
    ],
)
def test_a_single_column_reads_as_a_clean_one(folder, text, keys):
    assert line_from(folder, text, **keys) == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("1,5\n2,5\n3,5", {}, 'decimal = "comma"'),
        ("i,K,\n0,1,5\n1,2,\n2,3,5", {"column": "K"}, "d.csv:2: the last column has no title"),
        ("x,K\n2,30\n1,20\n0,10", {"column": "K"}, "d.csv:3: .* Sort the rows by x"),
        ("day,K\nJan-24,1\nFeb-24,2", {"column": "K", "time": "day"}, "year in full"),
    ],
)
def test_a_column_that_would_be_misread_is_refused(folder, text, keys, words):
    with pytest.raises(mottle.ModelError, match=words):
        line_from(folder, text, **keys)


@pytest.mark.parametrize(
    ("key", "text", "nodes"),
    [("network", "from to\na b\nb c", ("a", "b", "c")), ("matrix", ",7,9\n7,0,5\n9,3,0", ("7", "9"))],
)
def test_networks_as_other_tools_write_them(folder, key, text, nodes):
    (folder / "d.csv").write_text(text)
    assert model("du/dt = 0", **{key: "d.csv"}).space.network.nodes == nodes


@pytest.mark.parametrize(
    ("text", "words"),
    [("from,to\na,b\nfrom,to\nb,c", "d.csv:3: .* repeats"), ("from,to,weight\na,b,1,5\nb,c,2,5", "d.csv:2: .* 1.5")],
)
def test_an_untidy_edge_list_is_refused_at_its_line(folder, text, words):
    (folder / "d.csv").write_text(text)
    with pytest.raises(mottle.ModelError, match=words):
        model("du/dt = 0", network="d.csv")


@pytest.mark.parametrize("text", ["id,K\n3.0,30\n1.0,10\n2.0,20", "area,id,K\nN,3,30\nN,1,10\nS,2,20", None])
def test_values_find_nodes_that_are_named_by_number(folder, text):
    (folder / "e.csv").write_text("from,to\n1,2\n2,3")
    (folder / "k.csv").write_text(text or "")
    xarray.Dataset({"K": ("node", [30, 10, 20])}, {"node": [3, 1, 2]}).to_netcdf("k.nc")
    given = {"file": "k.csv" if text else "k.nc", "column": "K"}
    assert last(model("du/dt = 0", {"u": given}, network="e.csv"), until=0).tolist() == [10, 20, 30]


def test_values_find_named_nodes_by_index(folder):
    (folder / "e.csv").write_text("from,to\na,b")
    (folder / "k.csv").write_text("i,K\n1,20\n0,10")
    assert last(model("du/dt = 0", {"u": {"file": "k.csv", "column": "K"}}, network="e.csv")).tolist() == [10, 20]


def test_fields_that_cannot_be_read_whole(folder):
    xarray.Dataset({"K": (("x", "y"), np.ones((2, 2)))}).to_netcdf("k.nc", format="NETCDF3_64BIT")
    (folder / "k.nc").write_bytes((folder / "k.nc").read_bytes()[:-8])
    Image.new("I", (2, 2), -9999).save("height.tif")
    for file, words in {"k.nc": "cut short", "height.tif": "not shades", "data\towns.csv": "write / for"}.items():
        with pytest.raises(mottle.ModelError, match=words):
            model("du/dt = 0", {"u": {"file": file}}, cells=[2, 2])
    Image.new("L", (2, 2)).save("stack.tif", save_all=True, append_images=[Image.new("L", (2, 2), 9)])
    with pytest.warns(mottle.ModelWarning, match="several images"):
        model("du/dt = 0", {"u": {"file": "stack.tif"}}, cells=[2, 2])


def test_what_lies_under_the_mask_of_an_array_is_a_gap():
    values = np.ma.masked_equal([1, np.exp(0.1), np.exp(0.2), -999], -999)
    assert mottle.fit(mottle.loads(GROWTH), {"t": range(4), "u": values}, vary="r", starts=1).count == 3
    with pytest.raises(mottle.ModelError, match="gap"):
        mottle.run(model("du/dt = 0", cells=[4]).set({"initial.u": values}))


def test_times_in_a_data_frame():
    frame = pd.DataFrame({"u": np.exp([0, 0.1, 0.2]), "U": 7}, pd.date_range("2024-01-01", periods=3))
    assert mottle.fit(mottle.loads(GROWTH), frame, vary="r", starts=1).parameters["r"] == pytest.approx(0.1, 1e-6)
    with pytest.raises(mottle.ModelError, match="durations"):
        mottle.fit(mottle.loads(GROWTH), frame.set_index(frame.index - frame.index[0]), vary="r")


def test_dollar_signs_in_a_name_are_not_tex(folder):
    mottle.run(mottle.loads(f"name = 'From $5^ to $10'\n{GROWTH}"), until=1).plot("cost.png", species=["u"])
    assert (folder / "cost.png").stat().st_size


def test_a_figure_never_replaces_a_picture_that_the_model_reads(folder, capsys):
    Image.new("L", (4, 4), 255).save("lake.png")
    (folder / "lake.toml").write_text(GROWTH + 'space = { cells = [4, 4], mask = "lake.png" }')
    before = (folder / "lake.png").read_bytes()
    outcome = command(capsys, "run", "lake.toml", "--plot", "lake.png")
    assert outcome.code == 2 and "the model reads that file" in outcome.err
    assert (folder / "lake.png").read_bytes() == before


@pytest.mark.parametrize("cut", [20, 5000])
def test_a_saved_run_that_was_cut_short_gives_only_whole_frames_and_resumes(folder, cut):
    growing = model("du/dt = u", {"u": "1 + x"}, cells=[20], run={"until": 1})
    unbroken = mottle.run(growing, out="whole.nc").data.u.values
    (folder / "cut.nc").write_bytes((folder / "whole.nc").read_bytes()[:-cut])
    with pytest.warns(mottle.ModelWarning, match="cut short"):
        kept = mottle.open("cut.nc").data.u.values
    assert 70 < len(kept) < 101 and np.array_equal(kept, unbroken[: len(kept)])
    assert np.array_equal(mottle.run(growing, out="cut.nc", resume=True).data.u.values, unbroken)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["m"], "Did you mean 'm.toml'?"), (["d.csv"], "not a model"), (["m.toml", "--out", "x" * 300 + ".nc"], "cannot")],
)
def test_slips_in_a_path(folder, capsys, arguments, words):
    (folder / "m.toml").write_text(GROWTH)
    (folder / "d.csv").write_text("t,u\n0,1")
    outcome = command(capsys, "run", *arguments)
    assert outcome.code == 2 and words in outcome.err
