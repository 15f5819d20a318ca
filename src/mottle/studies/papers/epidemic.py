"""Bhaskaran's third chapter: an epidemic that passes between people and their environment."""

from functools import partial

import numpy as np

from mottle.studies.papers.asker import Asker, Values
from mottle.studies.papers.claim import Claims, Judgement, listed, near, verdict

claim = Claims()

MODELS = {"1-D": "epidemic", "2-D": "epidemic-2d"}
# The thesis names some of these values in its text, and shows the rest only in its figures.
VALUES = {
    "a11": (0.005, 0.01, 0.05),
    "a12": (0.025, 0.1, 0.2),
    "a21": (0.001, 0.005, 0.01, 0.02),
    "a22": (0.005, 0.01, 0.02, 0.05),
    "D": (0.0025, 0.005, 0.01, 0.02),
    "u0": (0.2, 0.7, 2),
}
# The number of the figure in which each of those parameters varies.
FIGURES = {
    space: {name: f"3.{first + n}" for n, name in enumerate(VALUES)} for space, first in (("1-D", 2), ("2-D", 9))
}
_DEAD = 0.01  # a disease whose peak ends under this has died out


def _peaks_and_areas(ask: Asker, space: str, name: str, values: tuple[float, ...]) -> tuple[Values, Values]:
    """Give, for each value of a parameter, the peak of u after 2,000 steps and the area over which u exceeds 1."""
    measures = {"measures.top": "highest(u)", "measures.area": "total(u > 1)"}
    runs = ask.each("run", MODELS[space], measures, name, values)
    peaks = np.array([run["measures"]["top"] for run in runs])
    return peaks.round(4), np.array([run["measures"]["area"] for run in runs])


def _words(name: str, values: tuple[float, ...], peaks: Values, areas: Values) -> str:
    return f"{name} = {listed(values)} give peaks of {listed(peaks)} and areas of {listed(areas)}."


def _threshold(ask: Asker, space: str, printed: float, within: float) -> Judgement:
    """Judge whether an outbreak needs a pulse above the `printed` one, and then has a peak that ignores its size."""
    search = {"vary": "u0=0.1:1", "when": "final.u.max > 1", "scan": 4, "tolerance": 1e-5, "until": 3000}
    clean, noisy = (ask("threshold", MODELS[space], start, **search) for start in ({}, {"noise_level": 0.05}))
    peaks, _ = _peaks_and_areas(ask, space, "u0", VALUES["u0"])
    switches = clean.holds == "above" and near(peaks[1], peaks[2], 0.01)
    return verdict(switches and abs(clean.value - printed) <= within, switches), (
        f"The threshold is {clean.value:.4f}, and {noisy.value:.2f} with the thesis's random background. "
        f"u0 = {listed(VALUES['u0'])} give peaks of {listed(peaks)}."
    )


def _trend(ask: Asker, space: str, name: str, rising: bool, widening: bool, dying: bool) -> Judgement:
    """Judge whether, as a parameter grows, the peak is `rising` or else falling.

    The claim may add that the area is `widening` with the peak, and that the disease is `dying` out at the low end.
    """
    peaks, areas = _peaks_and_areas(ask, space, name, VALUES[name])
    upward = slice(None, None, 1 if rising else -1)
    peak_agrees = (np.diff(peaks[upward]) >= 0).all() and np.ptp(peaks) > 0
    area_agrees = not widening or (np.diff(areas[upward]) > 0).all()
    death_agrees = not dying or peaks.min() < _DEAD
    return verdict(peak_agrees and area_agrees and death_agrees, peak_agrees), _words(name, VALUES[name], peaks, areas)


def _diffusion(ask: Asker, space: str) -> Judgement:
    """Judge whether diffusion widens the area and leaves the peak alone."""
    peaks, areas = _peaks_and_areas(ask, space, "D", VALUES["D"])
    alive = peaks > _DEAD
    holds = near(peaks[alive].min(), peaks.max(), 0.01) and (np.diff(areas[alive]) > 0).all()
    return verdict(holds), _words("D", VALUES["D"], peaks, areas)


def _add_claims(space: str, printed: float, within: float) -> None:
    """Add the claims that the thesis makes of both spaces. Its threshold is `printed`, and rounded to `within`."""
    tag = space.replace("-D", "d")
    claim(
        f"threshold-{tag}",
        f"Fig. {FIGURES[space]['u0']}",
        f"In {space} an outbreak needs u0 above about {printed}, and then its peak does not depend on u0.",
        f"An outbreak has u above 1 at t = 3,000. Holds if the threshold rounds to {printed}, and larger pulses give "
        "peaks within 1% of each other. Partly if the threshold is elsewhere.",
    )(partial(_threshold, space=space, printed=printed, within=within))
    for name, rising, widening, dying in (
        ("a11", False, False, space == "2-D"),
        ("a12", True, True, True),
        ("a21", True, space == "1-D", space == "2-D"),
        ("a22", False, False, True),
    ):
        peak_moves = "rises" if rising else "falls"
        moves = "and the area rise" if widening else peak_moves
        dies = f", and the disease dies out if it is {'small' if rising else 'large'} enough" if dying else ""
        claim(
            f"{name}-{tag}",
            f"Fig. {FIGURES[space][name]}",
            f"In {space} the peak {moves} as {name} grows{dies}.",
            "Holds if all of that is so over the values tried, after 2,000 steps. Partly if only the peak's trend is. "
            "The area is where u exceeds 1.",
        )(partial(_trend, space=space, name=name, rising=rising, widening=widening, dying=dying))
    claim(
        f"diffusion-{tag}",
        f"Fig. {FIGURES[space]['D']}",
        f"In {space}, D changes the area but not the peak.",
        "Holds if, wherever the disease takes hold, the area rises and the peaks agree within 1%.",
    )(partial(_diffusion, space=space))


_add_claims("1-D", printed=0.33, within=0.005)
_add_claims("2-D", printed=0.6, within=0.05)


@claim(
    "a21-alike",
    "Fig. 3.4",
    "In 1-D, a21 = 0.01, 0.005 and 0.001 behave alike.",
    "Holds if the three peaks agree within 10%.",
)
def alike(ask: Asker) -> Judgement:
    values = (0.01, 0.005, 0.001)
    peaks, areas = _peaks_and_areas(ask, "1-D", "a21", values)
    return verdict(near(peaks.min(), peaks.max(), 0.1)), _words("a21", values, peaks, areas)


@claim(
    "a12-proportional",
    "Fig. 3.10",
    "In 2-D the peak is proportional to a12.",
    "Holds if peak / a12 is constant within 5% wherever the disease takes hold. Partly if so from a12 = 0.1 up.",
)
def proportional(ask: Asker) -> Judgement:
    values = (0.06, 0.08, 0.1, 0.2, 0.4)
    peaks, _ = _peaks_and_areas(ask, "2-D", "a12", values)
    ratios = peaks / values
    steady = [near(part.min(), part.max(), 0.05) for part in (ratios[peaks > 1], ratios[2:])]
    return verdict(*steady), f"a12 = {listed(values)} give peak / a12 = {listed(ratios)}."


@claim(
    "a22-area",
    "Fig. 3.12",
    "In 2-D, a22 has little to do with the area affected.",
    "Holds if halving a22 from 0.01 changes the area by under 25%. Partly if that is so only of the area above half "
    "of the peak, which is what a plot with its own scale shows.",
)
def area(ask: Asker) -> Judgement:
    values = VALUES["a22"][:2]
    both = {"measures.area": "total(u > 1)", "measures.core": "total(u > highest(u)/2)"}
    runs = ask.each("run", MODELS["2-D"], both, "a22", values)
    areas, cores = ([run["measures"][key] for run in runs] for key in ("area", "core"))
    return verdict(near(areas[0], areas[1], 0.25), near(cores[0], cores[1], 0.25)), (
        f"At a22 = {listed(values)}, u exceeds 1 over areas of {listed(areas)}, and half its peak over {listed(cores)}."
    )
