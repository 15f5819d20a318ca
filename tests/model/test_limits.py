"""What is too large is refused before the work that it would take."""

import zipfile

import netCDF4
import pytest
from helpers import model
from PIL import Image

import mottle
from mottle.tables import read_table

pytestmark = pytest.mark.usefixtures("scratch")


def doubling(levels):
    return "f0(w) = w + w\n" + "".join(f"f{n + 1}(w) = f{n}(f{n}(w))\n" for n in range(levels))


def field(name):
    return model("du/dt = 0", {"u": {"file": name}}, cells=[3, 2])


TOO_MUCH = {
    "nested more than 100 deep": lambda: model("du/dt = " + "(" * 101 + "u" + ")" * 101),
    "over 200,000 characters": lambda: model("du/dt = " + "u + " * 50_000 + "u"),
    "over 1,000,000 characters": lambda: model("du/dt = 0\n" + f"# {'x' * 999}\n" * 1000),
    "over 1,000,000 parts": lambda: model(doubling(60) + "du/dt = f60(u)"),
    "model has over 1,000,000 parts": lambda: model(doubling(11) + "du/dt = 0", {"u": "+".join(["f11(1)"] * 500)}),
    "written out": lambda: model("du/dt = 0", measures={"m0": "u"} | {f"m{n + 1}": f"m{n}*m{n}" for n in range(40)}),
    "more than 8 deep": lambda: model("f(w) = dx(dx(dx(w)))\ndu/dt = f(f(f(u)))", cells=[3]),
    "over 100,000 lines": lambda: mottle.loads("\n" * 100_001),
    "limit is 8 MiB": lambda: mottle.loads("#" * 2**23 + "#"),
    "nested too deeply": lambda: mottle.loads("a = " + "[" * 5000),
    "keys are nested": lambda: mottle.loads("a" + ".a" * 5000 + " = 1"),
    "over 20,000,000 cells": lambda: read_table(b"1,2,3,4,5,6,7,8\n" * 2_500_001, "t.csv"),
}


@pytest.mark.parametrize("words", TOO_MUCH)
def test_too_much_text(words):
    with pytest.raises(mottle.ModelError, match=words):
        TOO_MUCH[words]()


@pytest.mark.parametrize(("name", "limit"), [("m.toml", 8), ("u.csv", 128), ("u.npy", 512)])
def test_too_large_a_file(scratch, name, limit):
    with (scratch / name).open("wb") as file:
        file.truncate(limit * 2**20 + 1)
    with pytest.raises(mottle.ModelError, match=f"the limit is {limit} MiB"):
        mottle.load(name) if name == "m.toml" else field(name)


def test_small_files_that_would_unpack_to_vast_ones():
    Image.new("1", (8000, 8000)).save("u.png")
    with netCDF4.Dataset("u.nc", "w") as data:
        data.createVariable("u", "f8", [data.createDimension(axis, 100_000) for axis in "xy"], zlib=True)
    with zipfile.ZipFile("u.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.filelist[0].file_size = 2**30
    for name, words in {"u.png": "50,000,000 pixels", "u.nc": "100000 × 100000 values", "u.xlsx": "unpacked"}.items():
        with pytest.raises(mottle.ModelError, match=words):
            field(name)
