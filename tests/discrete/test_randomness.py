import numpy as np
import pytest
from helpers import last, model
from scipy import stats

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate

CELLS = 20_000


def test_draws_are_uniform_or_normal_and_independent():
    data = mottle.run(model("u[t+1] = rand()\nv[t+1] = randn()\nw[t+1] = noise()", cells=[200, 100]), until=2).data
    u, v, w = (data[name].values.reshape(3, -1) for name in "uvw")
    assert (
        min(stats.kstest(u[1], "uniform").pvalue, stats.kstest(v[1], "norm").pvalue, stats.kstest(w[2], "norm").pvalue)
        > 0.01
    )
    correlations = np.corrcoef([u[1], u[2], np.roll(u[1], 1), v[1], w[1]]) - np.eye(5)
    assert np.abs(correlations).max() < 4 / np.sqrt(CELLS)


def test_a_seed_repeats_and_a_new_stream_leaves_the_others_alone():
    plain = model("u[t+1] = u + rand()", {"u": "rand()"}, cells=[5])
    more = model(
        "a[t+1] = rand()*K\nu[t+1] = u + rand()", {"a": "rand()", "u": "rand()"}, parameters={"K": "rand()"}, cells=[5]
    )
    np.testing.assert_array_equal(last(plain), last(more))
    assert not np.allclose(last(plain), last(plain.set({"run.seed": 1})))


def test_a_named_draw_is_one_draw_also_when_shifted_or_coupled():
    ring = model(
        "n = noise()\nu[t+1] = n\nv[t+1] = shift(n, 1)\nw[t+1] = n - n + noise() - noise()",
        cells=[9],
        boundary="periodic",
    )
    data = mottle.run(ring, until=1).data
    np.testing.assert_array_equal(data.v[1], np.roll(data.u[1], -1))
    assert np.abs(data.w[1]).min() > 0
    data = mottle.run(model("n = poisson(9)\nu[t+1] = n\nv[t+1] = couple(n)", matrix=[[0, 1], [1, 0]]), until=5).data
    np.testing.assert_array_equal(data.v, data.u[:, ::-1])


@pytest.mark.parametrize("spacing", [0.5, 0.125])
def test_the_variance_of_an_ornstein_uhlenbeck_field_scales_with_the_cells(spacing):
    run, space = {"dt": 0.01, "until": 6, "frames": 2}, {"cells": [CELLS], "size": [CELLS * spacing]}
    u = last(model("du/dt = -u + 3*noise()", run=run, **space))
    assert u.var() == pytest.approx(9 / (2 * spacing), rel=4 * np.sqrt(2 / CELLS))


def test_noise_with_diffusion_has_the_variance_of_the_lattice():
    u = last(model("du/dt = laplace(u) - u + noise()", run={"dt": 0.005, "until": 4, "frames": 2}, cells=[CELLS]))
    assert u.var() == pytest.approx(1 / (2 * np.sqrt(5)), rel=0.05)


def test_multiplicative_noise_is_ito():
    result = mottle.run(
        model("du/dt = 0.5*u*noise()", {"u": 1}, run={"dt": 0.005, "until": 1, "frames": 2}, cells=[CELLS])
    )
    assert result.method == "euler"
    assert np.log(result.data.u[-1]).mean() == pytest.approx(-0.125, abs=4 * 0.5 / np.sqrt(CELLS))


def test_shared_noise_is_one_draw_for_all_cells_of_a_mask():
    run = {"dt": 0.25, "until": 1000, "frames": 4001}
    u = mottle.run(model("du/dt = shared_noise()", run=run, cells=[3], size=[0.1], mask="i > 0")).data.u.values
    np.testing.assert_array_equal(u[:, 1], u[:, 2])
    assert np.isnan(u[:, 0]).all()
    assert np.diff(u[:, 1]).var() == pytest.approx(0.25, rel=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize(
    ("call", "law"),
    [
        ("poisson(0.3)", stats.poisson(0.3)),
        ("poisson(850)", stats.poisson(850)),
        ("poisson(4e9)", stats.poisson(4e9)),
        ("binomial(12, 0.2)", stats.binom(12, 0.2)),
        ("binomial(3000, 0.97)", stats.binom(3000, 0.97)),
        ("binomial(1e12, 3e-12)", stats.poisson(3)),
        ("binomial(1e7, 0.3)", stats.binom(10**7, 0.3)),
    ],
)
def test_counts_follow_their_law_and_numpy_draws_the_same(call, law):
    built = model(f"u[t+1] = {call}", cells=[5000])
    counts, system = last(built, until=1), discretise(built)
    levels = np.unique(law.ppf(np.linspace(0.01, 0.99, 50)))
    assert np.abs((counts[:, None] <= levels).mean(0) - law.cdf(levels)).max() < 1.63 / np.sqrt(5000)
    np.testing.assert_array_equal(counts, evaluate(system.rates.values(), system.inputs)[0])


def test_certain_counts():
    built = model("u[t+1] = poisson(0) + binomial(0, 0.5) + binomial(7, 0) + binomial(5, 1)", cells=[50])
    assert set(last(built, until=1)) == {5}


def test_a_disease_fades_out_as_a_branching_process_does():
    u = last(model("u[t+1] = min(poisson(2*u), 60)", {"u": 1}, cells=[4000]), until=15)
    assert (u == 0).mean() == pytest.approx(0.203188, abs=4 * 0.4 / np.sqrt(4000))


def test_each_firing_of_an_event_draws_anew():
    built = model("du/dt = 0", events=[{"every": 1, "set": {"u": "binomial(1000, 0.5)"}}], run={"until": 100})
    u = mottle.run(built).data.u.values[1:]
    assert u.std() == pytest.approx(np.sqrt(250), rel=0.25)


@pytest.mark.parametrize(
    ("run", "words"), [({}, "needs a fixed step"), ({"method": "rk4", "dt": 0.1}, "Euler–Maruyama")]
)
def test_noise_needs_euler_maruyama(run, words):
    with pytest.raises(mottle.ModelError, match=words):
        mottle.run(model("du/dt = noise()", run=run))
