"""What version 1 stored must open in every later version. The fixtures are never edited."""

import shutil

import numpy as np
import xarray
from helpers import FIXTURES

import mottle
from mottle.kernels import jit


def test_a_run_of_version_1_opens_and_its_model_file_repeats_it():
    saved, repeated = mottle.open(FIXTURES / "run-1.nc"), mottle.run(FIXTURES / "model-1.toml")
    assert (saved.time, saved.steps, saved.frames, saved.method) == (2, 40, 3, "rk4")
    assert saved.model.text == (FIXTURES / "model-1.toml").read_text("utf-8")
    xarray.testing.assert_allclose(repeated.data, saved.data, rtol=1e-12)


def test_a_run_of_version_1_resumes_even_on_another_processor(scratch, monkeypatch):
    monkeypatch.setattr(jit, "vector_bytes", lambda: 16)
    shutil.copy(FIXTURES / "run-1.nc", "run.nc")
    resumed = mottle.run(FIXTURES / "model-1.toml", until=4, out="run.nc", resume=True)
    np.testing.assert_allclose(
        resumed.data.u[-1], mottle.run(FIXTURES / "model-1.toml", until=4).data.u[-1], rtol=1e-12
    )
