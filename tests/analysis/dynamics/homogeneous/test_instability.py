"""The wavelength that linear theory offers to other questions."""

import warnings

import pytest
from helpers import model

import mottle
from mottle.analysis.dynamics.homogeneous.instability import predicted_wavelength

BRUSSELATOR = "du/dt = 2 - (b + 1)*u + u^2*v + laplace(u)\ndv/dt = b*u - u^2*v + 8*laplace(v)"


def brusselator(b, **space):
    return model(BRUSSELATOR, {"u": 2, "v": 2}, parameters={"b": b}, **space)


def test_it_is_the_wavelength_of_turing_without_the_warning_of_coarse_cells():
    coarse = brusselator(3.5, cells=[10], size=[50])
    with pytest.warns(mottle.ModelWarning, match="spans only"):
        expected = mottle.turing(coarse).wavelength
    with warnings.catch_warnings(action="error"):
        assert predicted_wavelength(coarse) == expected


@pytest.mark.parametrize(
    "b", [2, 6, "3.5 + x/100", "3.5 + sin(t)"], ids=["no wave grows", "no stable state", "uneven", "forced"]
)
def test_there_is_none_where_the_theory_gives_none(b):
    assert predicted_wavelength(brusselator(b, cells=[100], size=[50])) is None


def test_there_is_none_without_space():
    assert predicted_wavelength(model("du/dt = u*(1 - u)", {"u": 0.5})) is None
