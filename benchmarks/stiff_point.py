"""Stiff models without space, at the default settings, beside libRoadRunner; and a fit of one."""

import time
import warnings

import numpy as np
from race import race
from speed import heading, row, summary
from workloads.stiff_point import SMALL, model_text

import mottle

RUNS_A_ROUND = dict.fromkeys(SMALL, 40) | {"50": 10, "100": 3, "200": 1}


def error(contender, exact):
    """The worst over all frames and species, as a share of that species' largest value."""
    share = (np.abs(contender.result - exact).max(1) / np.abs(exact).max(1)).max()
    if not share < 0.01:
        raise SystemExit(f"{contender.tool} is off by {share:.1e}")
    return f"{share:.0e}"


def runs():
    heading("Model", "Tool", "Milliseconds a run", "Range", "Error", "First result, s", "Ratio")
    for name, repeats in RUNS_A_ROUND.items():
        settings = {"name": name, "repeats": repeats}
        ours, peer = race("stiff_point", [("mottle", settings), ("libroadrunner", settings)], seconds_each=3)
        tight = mottle.loads(model_text(name, tolerance=1e-11, method="rosenbrock"))
        exact = mottle.run(tight).data[list(tight.species)].to_array().values
        for each in (ours, peer):
            times = summary(each, lambda seconds, repeats=repeats: 1e3 * seconds / repeats)
            first = each.first - each.median * (1 - 1 / repeats)
            title = name if name in SMALL else f"network of {name} species"
            row(title, each.tool, *times, error(each, exact), f"{first:.1f}", f"{peer.median / each.median:.2f}")


def fit():
    """Robertson's three constants, from guesses that are off by a factor of 3, and 30 rows with 1% of noise."""
    equations = "da/dt = -k1*a + k3*b*c\\n db/dt = k1*a - k3*b*c - k2*b^2\\n dc/dt = k2*b^2"
    model = mottle.loads(f'equations = "{equations}"\nparameters = {{ k1 = 0.04, k2 = 3e7, k3 = 1e4 }}\ninitial.a = 1')
    times, random = np.logspace(-3, 5, 30), np.random.default_rng(0)
    ends = [mottle.run(model, until=until).final for until in times]
    data = {name: [end[name].mean * random.lognormal(0, 0.01) for end in ends] for name in "abc"}
    started = time.perf_counter()
    with warnings.catch_warnings(action="error"):
        answer = mottle.fit(
            model.set(k1=0.12, k2=1e7, k3=3e4), {"t": times, **data}, vary=["k1", "k2", "k3"], errors="lognormal"
        )
    seconds = time.perf_counter() - started
    print(f"\nFitting Robertson's constants, with their intervals, takes {seconds:.1f} s: {answer.parameters}")


if __name__ == "__main__":
    runs()
    fit()
