"""Eigenvalues of plain matrices and delay equations, against closed forms; and the rule for stability."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.special import lambertw

from mottle.numerics.arnoldi import largest_eigenpairs
from mottle.numerics.characteristic import characteristic_roots
from mottle.numerics.delay import ChebyshevPast
from mottle.numerics.dense_eigen import eigenvalues_of_product
from mottle.numerics.eigen import leading
from mottle.numerics.growth import LeadingEigenvalue, leading_eigenvalues
from mottle.numerics.linear_system import LinearSystem
from mottle.numerics.perron import principal_eigenvalue
from mottle.numerics.spectrum import Spectrum, stability


def toeplitz(size, below, on, above):
    """A tridiagonal matrix and its eigenvalues, in falling order."""
    matrix = sparse.diags_array([below, on, above], offsets=[-1, 0, 1], shape=(size, size), format="csr", dtype=float)
    return matrix, on + 2 * math.sqrt(below * above) * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))


@pytest.mark.parametrize("size", [40, 900], ids=["dense", "sparse"])
@pytest.mark.parametrize("drift", [1, 3], ids=["symmetric", "drifting"])
def test_the_leading_pairs_of_a_tridiagonal_matrix(size, drift):
    matrix, exact = toeplitz(size, drift, -4, 1)
    spectrum = leading(matrix, 8, discrete=False, vectors=True)
    np.testing.assert_allclose(spectrum.values, exact[:8], atol=1e-9)
    np.testing.assert_allclose(matrix @ spectrum.vectors, spectrum.vectors * spectrum.values, atol=1e-8)
    np.testing.assert_allclose(np.abs(spectrum.vectors).max(0), 1)
    assert spectrum.stability == "stable" and abs(spectrum.values[0] - exact[0]) < max(spectrum.error, 1e-11)


def test_a_map_is_led_by_its_largest_multiplier_even_if_that_is_negative():
    matrix, exact = toeplitz(700, 0.3, -0.5, 0.3)
    spectrum = leading(matrix, 3, discrete=True)
    assert spectrum.values[0] == pytest.approx(exact[-1])
    assert (spectrum.stability, spectrum.growth_rate) == ("unstable", pytest.approx(math.log(-exact[-1])))


def test_a_growing_oscillation_is_found_behind_many_slow_decays():
    slow, _ = toeplitz(800, 1, -2.001, 1)
    spectrum = leading(sparse.block_diag([slow, [[0.01, 5], [-5, 0.01]]], "csr"), 2, discrete=False)
    np.testing.assert_allclose(spectrum.values, [0.01 + 5j, 0.01 - 5j])


def test_a_repeated_eigenvalue_gets_different_vectors():
    ring = np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0)
    spectrum = leading(sparse.csr_array(ring), 3, discrete=False, vectors=True)
    np.testing.assert_allclose(spectrum.values, [2, math.sqrt(3), math.sqrt(3)])
    assert np.linalg.matrix_rank(spectrum.vectors, 1e-3) == 3


def test_the_principal_eigenvalue_survives_an_eigenvector_that_spans_hundreds_of_decades():
    matrix, exact = toeplitz(400, 50, -60, 1)
    assert principal_eigenvalue(matrix)[0] == pytest.approx(exact[0], rel=1e-10)


def test_arnoldi_needs_only_products():
    diagonal = 0.9 ** np.arange(200) * (-1) ** np.arange(200)
    pairs = largest_eigenpairs(lambda x: diagonal * x, np.ones(200), 3, tolerance=1e-12, basis=20, restarts=100)
    assert pairs.complete
    np.testing.assert_allclose(np.sort(pairs.values.real), [-0.9, 0.81, 1])


def test_a_product_keeps_the_digits_of_its_smallest_eigenvalue():
    change = np.random.default_rng(0).normal(size=(3, 3))
    factor = change @ np.diag([1.1, 0.1, 0.01]) @ np.linalg.inv(change)
    values = np.sort(eigenvalues_of_product([factor] * 20).real)
    np.testing.assert_allclose(values, [1e-40, 1e-20, 1.1**20], rtol=1e-8)


def test_the_points_of_a_past_differentiate_and_interpolate_a_smooth_one():
    past = ChebyshevPast(span=3.0, points=24)
    values = np.sin(-2 * past.ages)
    np.testing.assert_allclose(past.differentiation @ values, 2 * np.cos(2 * past.ages), atol=1e-11)
    assert past.interpolation(1.234) @ values == pytest.approx(math.sin(-2.468), abs=1e-13)


@pytest.mark.parametrize("gain", [-2.0, -0.2, 0.7])
def test_the_rightmost_root_of_one_delayed_equation_is_lamberts(gain):
    exact = lambertw(gain * 1.5) / 1.5
    assert characteristic_roots({0.0: np.zeros((1, 1)), 1.5: np.array([[gain]])})[0] == pytest.approx(exact)
    system = LinearSystem(sparse.csr_array((1, 1)), {1.5: sparse.csr_array([[gain]])}, discrete=False)
    assert LeadingEigenvalue().of(system) == pytest.approx(exact)


@pytest.mark.parametrize("size", [12, 60])
def test_the_rightmost_root_of_many_coupled_delayed_equations_is_lamberts(size):
    matrix, rates = toeplitz(size, 1, -2, 1)
    system = LinearSystem(matrix, {1.0: -2 * sparse.eye_array(size, format="csr")}, discrete=False)
    assert leading_eigenvalues(system)[0] == pytest.approx(rates[0] + lambertw(-2 * math.exp(-rates[0])))


@pytest.mark.parametrize(
    ("rates", "verdict"),
    [([-1, -0.02], "stable"), ([-1, -0.005], "neutral"), ([-1, 0.005], "neutral"), ([0, 0.02], "unstable")],
)
def test_a_rate_counts_only_beyond_its_error(rates, verdict):
    assert stability(rates, 0.01) == verdict
    assert Spectrum(np.array(rates) + 3j, 0.01, discrete=False).stability == verdict
    assert Spectrum((1 + np.array(rates)) * 1j, 0.01, discrete=True).stability == verdict


def test_a_multiplier_smaller_than_its_error_is_still_stable():
    assert Spectrum(np.array([1e-20 + 0j]), 1e-13, discrete=True).stability == "stable"
