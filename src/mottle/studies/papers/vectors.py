"""Slavova: a vector-borne disease on a cellular neural network."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mottle.studies.papers.asker import Asker
from mottle.studies.papers.claim import Claims, Judgement, listed, near, verdict

if TYPE_CHECKING:
    import xarray

claim = Claims()

LATTICE = "vector-disease-lattice"
# The paper's values of b and d, and the endemic level that they give.
B = 3.8
D = 4.8
LEVEL = (D - B) / D
_RING = {"space.cells": [20], "space.boundary": "periodic"}


def passage(ask: Asker) -> "xarray.DataArray":
    """Give the course of v in one cell, far from the start, as the front goes by."""
    v: xarray.DataArray = ask("run", LATTICE, {"run.frames": 2001}, until=100).data.v
    return v.isel(x=140)


def time_at(course: "xarray.DataArray", share: float) -> float:
    """Give the time at which a rising course reaches this share of the endemic level."""
    return float(np.interp(share * LEVEL, course.values, course.time.values))


@claim(
    "sign-of-d",
    "eq. 2",
    "The infection term enters the full model with a minus sign.",
    "Holds if, with that sign, the model reaches the endemic level of eq. 4, which the paper derives from it.",
)
def sign(ask: Asker) -> Judgement:
    point = {"space.cells": [8], "space.size": [2], "initial.v": 0.1, "tau": 0, "sigma": 0}
    minus, plus = (ask("run", "vector-disease-delay", point | {"d": d}).final["v"].mean for d in (-D, D))
    return verdict(near(minus, LEVEL, 1e-3)), (
        f"As printed, v ends at {abs(minus):.4f}; with a plus sign, at {plus:.4f}. The rest of the paper uses the plus."
    )


@claim(
    "point-kernel",
    "eqs. 2 and 4",
    "With no delay and no flight, the full model becomes a reaction–diffusion equation.",
    "Holds if the least speeds of the two agree within 0.01%.",
)
def point_kernel(ask: Asker) -> Judgement:
    cases: tuple[dict[str, float], ...] = ({"tau": 0, "sigma": 0}, {"sigma": 0}, {"tau": 0}, {})
    neither, *others = (ask("front", "vector-disease-delay", changes).predicted for changes in cases)
    plain = ask("front", "vector-disease").predicted
    return verdict(near(neither, plain, 1e-4)), (
        f"The least speeds are {neither:.6f} and {plain:.6f}. The simplification matters: a delay of 0.5, a flight of "
        f"width 1, and both give {listed(others, 6)}."
    )


@claim(
    "endemic-threshold",
    "Theorem 1, Remark 1",
    "The disease dies out if d ≤ b, and otherwise tends to the level (d − b)/d.",
    "Holds if runs at d = 2, 3.7, 3.9 and 4.8, with b = 3.8, end within 10⁻⁶ of that in every cell, and R0 = d/b.",
)
def endemic(ask: Asker) -> Judgement:
    values = (2, 3.7, 3.9, D)
    ends = [run["final"]["v"] for run in ask.each("run", LATTICE, _RING, "d", values, until=400)]
    misses = [abs(end[key] - max(1 - B / d, 0)) for d, end in zip(values, ends, strict=True) for key in ("min", "max")]
    r0 = ask("r0", LATTICE, _RING).r0
    return verdict(max(misses) < 1e-6 and near(r0, D / B, 1e-6)), (
        f"The levels are {listed((abs(round(end['mean'], 6)) for end in ends), 6)}. At d = 4.8, R0 is {r0:.6f}."
    )


@claim(
    "periodic-solutions",
    "Proposition 1",
    "A ring of cells has periodic solutions: waves of each spatial frequency 2πk/N.",
    "Holds if a wave of some k, on a ring of 20, keeps a thousandth of its height until t = 50.",
)
def periodic(ask: Asker) -> Judgement:
    left = []
    for k in range(11):
        end = ask("run", LATTICE, _RING | {"initial.v": f"0.2 + 0.15*cos(2*pi*{k}*i/20)"}, until=50).final["v"]
        left.append(max(end.max - LEVEL, LEVEL - end.min))
    return verdict(max(left) > 0.15e-3), (
        f"From k = 0 to 10, waves of height 0.15 end within {max(left):.0e} of the endemic level. "
        "Eq. 5 is a gradient system, and such a system has no cycles."
    )


@claim(
    "front-speeds",
    "§3",
    "With b = 3.8 and d = 4.8, fronts travel at c = 2.0 to 2.4.",
    "Fronts exist at the least speed and above. Holds if the lattice's is 2.0 or less; partly if it is under 2.4.",
)
def speeds(ask: Asker) -> Judgement:
    lattice = ask("front", LATTICE)
    continuum = ask("front", "vector-disease")
    return verdict(lattice.predicted <= 2, lattice.predicted < 2.4), (
        f"The lattice has fronts only from c = {lattice.predicted:.6f} up (measured: {lattice.speed:.3f}). "
        f"The continuum's least speed is {continuum.predicted:.6f}."
    )


@claim(
    "monotone-front",
    "Theorem 2",
    "A monotone front joins the healthy state to the endemic one.",
    "Holds if at t = 80 the profile falls from the endemic level to 0, and nowhere rises by more than 10⁻⁶.",
)
def monotone(ask: Asker) -> Judgement:
    v = ask.last(LATTICE, {"run.tolerance": 1e-9}).v.values
    rise = max(np.diff(v).max(), 0)
    return verdict(rise < 1e-6 and near(v[0], LEVEL, 1e-4) and v[-1] < 1e-6), (
        f"Along the cells v falls from {v[0]:.6f} to {v[-1]:.0e}. Its largest rise is {rise:.1g}."
    )


@claim(
    "front-shape",
    "eq. 11",
    "The front obeys dv/dη = N(v)/(1 + 2c), where η is time in a cell.",
    "That is a logistic curve. Holds if its time from 10% to 90% is within 20% of the true one.",
)
def shape(ask: Asker) -> Judgement:
    course = passage(ask)
    speed = ask("front", LATTICE).predicted
    true = time_at(course, 0.9) - time_at(course, 0.1)
    printed = 2 * math.log(9) * (1 + 2 * speed) / (D - B)
    return verdict(near(printed, true, 0.2)), f"A cell takes {true:.3g} units of time. Eq. 11 gives {printed:.3g}."
