"""Minimisation on the unit cube, on plain functions: closed forms, and the customary tests of global search."""

import numpy as np
import pytest

from mottle.numerics.minimise import minima, sample
from mottle.numerics.simplex import nelder_mead, run_together


def bowl(points):
    return ((points - [0.3, 0.6]) ** 2).sum(axis=1)


def bumps(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2).sum(axis=-1))


@pytest.mark.parametrize(
    ("function", "bounds", "best"),
    [
        (lambda x: 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2, (-2, 2), [1, 1]),
        (lambda x: (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(1), (-2, 2), [1] * 4),
        (lambda x: ((x - 0.7) ** 2 - 10 * np.cos(2 * np.pi * (x - 0.7))).sum(1), (-5.12, 5.12), [0.7] * 2),
        (lambda x: -(x * np.sin(np.sqrt(np.abs(x)))).sum(1), (-500, 500), [420.9687] * 2),
        (lambda x: -bumps(x, 0.25, 0.2) - 1.3 * bumps(x, 0.83, 0.06), (0, 1), [0.83] * 2),
        (lambda x: np.abs(x - [0.1, 0.2, 0.3]).max(1), (0, 1), [0.1, 0.2, 0.3]),
        (lambda x: (x[:, 0] - 2) ** 2 + (x[:, 1] - 0.3 * x[:, 0]) ** 2, (0, 1), [1, 0.3]),
        (lambda x: np.where(x.sum(1) > 1, np.inf, ((x - 0.8) ** 2).sum(1)), (0, 1), [0.5, 0.5]),
    ],
    ids=["Rosenbrock", "Rosenbrock 4", "Rastrigin", "Schwefel", "narrow", "kinked", "at a wall", "beside failures"],
)
def test_hard_landscapes(function, bounds, best):
    low, high = bounds

    def costs(points):
        assert points.min() >= 0 and points.max() <= 1
        return function(low + points * (high - low))

    found = minima(costs, sample(64 * len(best), len(best)), 1e-7)[0]
    assert found.converged
    np.testing.assert_allclose(low + found.point * (high - low), best, atol=1e-4 * (high - low))


def test_each_valley_is_given_once_and_the_lowest_first():
    found = minima(lambda x: -bumps(x, 0.2, 0.1) - 2 * bumps(x, 0.7, 0.1), sample(128, 2), 1e-7)
    np.testing.assert_allclose([minimum.point for minimum in found], [[0.7, 0.7], [0.2, 0.2]], atol=5e-3)
    assert [minimum.cost for minimum in found] == pytest.approx([-2, -1], abs=5e-3)


def test_a_minimum_on_a_bound_lies_exactly_on_it():
    [found] = minima(lambda x: (x[:, 0] - 0.4) ** 2 - x[:, 1], sample(128, 2), 1e-6)
    assert found.point[1] == 1 and found.point[0] == pytest.approx(0.4, abs=1e-3)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_sample_fills_the_cube_evenly_and_has_its_corners(dimensions):
    points = sample(1000, dimensions)
    counts, _ = np.histogramdd(points, bins=3, range=[(0, 1)] * dimensions)
    assert points.shape == (1000, dimensions) and counts.sum() == 1000
    np.testing.assert_allclose(counts, counts.mean(), rtol=0.2)
    assert np.isin(points, (0, 1)).all(axis=1).sum() == 2**dimensions


def test_descents_that_run_together_end_as_they_would_alone_in_fewer_calls():
    calls = []

    def counted(points):
        calls.append(len(points))
        return bowl(points)

    def descents():
        return [nelder_mead(np.array(start), 0.1, 1e-8, 500) for start in ([0.9, 0.1], [0.0, 1.0])]

    alone = [run_together([descent], counted)[0] for descent in descents()]
    calls_alone = len(calls)
    together = run_together(descents(), counted)
    assert len(calls) - calls_alone < 0.7 * calls_alone
    np.testing.assert_array_equal([found.point for found in together], [found.point for found in alone])
    np.testing.assert_allclose(together[0].point, [0.3, 0.6], atol=1e-7)


def test_a_descent_that_runs_out_of_rounds_says_so():
    [found] = run_together([nelder_mead(np.array([0.9, 0.1]), 0.1, 1e-8, most_rounds=3)], bowl)
    assert not found.converged and found.cost < bowl(np.array([[0.9, 0.1]]))[0]
