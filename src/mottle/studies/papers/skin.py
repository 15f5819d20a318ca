"""Bhaskaran's second chapter: the skin of the zebrafish."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mottle.studies.keys import UserValue
from mottle.studies.papers.asker import Asker, Changes, Values
from mottle.studies.papers.claim import Claims, Judgement, across_readings, listed, near, verdict

claim = Claims()


class _Variant(NamedTuple):
    """A run of the thesis: its figure, its changes to the defaults, what it saw, and the looks that agree with that."""

    figure: str
    changes: dict[str, UserValue]
    seen: str
    agreeing: set[str]


# The thesis has "a granularity of 0.1" and 10,000 cycles, and does not say how high its three stripes start.
READINGS: dict[str, dict[str, UserValue]] = {
    "spacing 0.1": {},
    "time step 0.1": {"space.size": [100, 100], "run.dt": 0.1, "run.until": 1000},
}
_STRIPES = "(abs(j - 22) < 3 or abs(j - 50) < 3 or abs(j - 77) < 3)"
_STARTS: list[dict[str, UserValue]] = [{}, {"initial.u": f"10*{_STRIPES}"}]
_FLAT = 0.01  # a field that varies by less than this share of its mean looks flat
VARIANTS = {
    "defaults": _Variant("2.2", {}, "the light stripes stay, and thicken", {"light stripes"}),
    "a = 0.1": _Variant("2.3", {"a": 0.1}, "dark stripes run over grey", {"dark stripes"}),
    "b = 0.045": _Variant("2.4", {"b": 0.045}, "the stripes all but vanish", {"flat"}),
    "b = 0.02": _Variant("2.2", {"b": 0.02}, "the light stripes stay, as in Fig. 2.2", {"light stripes"}),
    "c = 0.2": _Variant("2.5", {"c": 0.2}, "dark spots lie on white", {"spots"}),
    "d = 0.01": _Variant("2.6", {"d": 0.01}, "thin dark stripes lie on white", {"dark stripes"}),
    "e = 0.08": _Variant("2.7", {"e": 0.08}, "the light stripes widen and fade", {"light stripes", "flat"}),
    "f = 0.2": _Variant("2.8", {"f": 0.2}, "very thin dark stripes lie on white", {"dark stripes"}),
    "g = 0.08": _Variant("2.9", {"g": 0.08}, "the light stripes stay, a little distorted", {"light stripes"}),
}
SKINS = {0: "spots", 0.1: "stripes", 0.2: "holes"}  # by the value of c, once there is a Turing instability


def field(ask: Asker, changes: Changes) -> Values:
    """Give the activator at the end of a run, indexed [x, y]."""
    return np.asarray(ask.last("zebrafish-thesis", changes).u)


def _look(u: Values) -> str:
    """Name the look of a field. Stripes run along x, and are light if the rows where they began are still high."""
    if np.ptp(u) < _FLAT * np.abs(u).mean():
        return "flat"
    if np.ptp(u, axis=0).max() > np.ptp(u) / 2:
        return "spots"
    return "light stripes" if u[:, [22, 50, 77]].mean() > np.median(u) else "dark stripes"


@claim(
    "stripes-and-spots",
    "§2.3.1",
    "Stripes and spots arise from these equations as their parameters vary.",
    "Holds if some printed variant has a Turing instability. Partly if spots, stripes and holes arise only once the "
    "inhibitor diffuses faster than the activator.",
)
def stripes_and_spots(ask: Asker) -> Judgement:
    variants = [variant.changes for variant in VARIANTS.values()]
    unstable = sum(ask("turing", "zebrafish-thesis", changes).unstable for changes in variants)
    kinds = [ask("pattern", "zebrafish", {"c": c}).kind for c in SKINS]
    return verdict(unstable, kinds == list(SKINS.values())), (
        f"With Du = Dv, {unstable} of the {len(variants)} variants have a Turing instability, and with the defaults u "
        f"ends up differing by {np.ptp(field(ask, {})):.2g} across space. With Dv = 25 Du, g = 0.06 and Pu = 0.2, "
        f"c = {listed(SKINS)} give {', '.join(kinds)}."
    )


def _looks(ask: Asker, variant: _Variant) -> Judgement:
    """Judge whether a variant looks as the thesis says, on every reading and from each start."""
    agreements = []
    words = []
    for title, reading in READINGS.items():
        fields = [field(ask, variant.changes | reading | start) for start in _STARTS]
        looks = [_look(u) for u in fields]
        contrast = max(np.ptp(u) / np.abs(u).mean() for u in fields)
        agreements += [look in variant.agreeing for look in looks]
        shown = f"up to {contrast:.2g}" if contrast > 1e-9 else "under 1e-09"
        words.append(f"With {title}: {' or '.join(dict.fromkeys(looks))}, of contrast {shown}.")
    return across_readings(agreements), " ".join(words)


for _title, _variant in VARIANTS.items():
    claim(
        f"look-{_title.replace(' = ', '-')}",
        f"Fig. {_variant.figure}",
        f"With {'the defaults' if _title == 'defaults' else _title}, {_variant.seen}.",
        "The granularity of 0.1 may be the spacing or the time step, and the stripes start at 5 or 10. Holds if all "
        "four readings give that look, fails if none does, and is otherwise unclear. Under 1% of contrast is flat.",
    )(partial(_looks, variant=_variant))


@claim(
    "stable-or-oscillating",
    "§2.3.2",
    "Some patterns oscillate and others are stable; they are stable whenever u saturates.",
    "A variant oscillates if its mean swings by over 1% in the last tenth of the run, and is saturated if it ends "
    "within 1% of Pu/d. Holds if both kinds occur and no saturated one oscillates.",
)
def stable_or_oscillating(ask: Asker) -> Judgement:
    late = {"measures.swing": "peak(mean(u) - 99*(t < 9000)) + peak(-mean(u) - 99*(t < 9000))", "run.frames": 2}
    swinging = set()
    saturated = set()
    for title, variant in VARIANTS.items():
        run = ask("run", "zebrafish-thesis", variant.changes | late)
        if run.measures["swing"] > 0.01 * run.final["u"].mean:
            swinging.add(title)
        ceiling = 0.5 / variant.changes.get("d", 0.03)  # Pu/d
        if near(run.final["u"].mean, ceiling, 0.01):
            saturated.add(title)
    resting = VARIANTS.keys() - swinging - saturated
    kinds = {"Oscillating": swinging, "Saturated": saturated, "At rest without saturating": resting}
    lists = {kind: ", ".join(title for title in VARIANTS if title in titles) for kind, titles in kinds.items()}
    words = " ".join(f"{kind}: {titles or 'none'}." for kind, titles in lists.items())
    return verdict(swinging and saturated and not swinging & saturated), words
