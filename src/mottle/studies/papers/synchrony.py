"""Ahmed et al., section III: controlling chaos, and synchronising it."""

from mottle.studies.papers.asker import AnyAnswer, Asker
from mottle.studies.papers.claim import Claims, Judgement, listed, verdict

claim = Claims()

_COUPLINGS = (0, 0.01, 0.1, 0.3)
_TRIALS = 200


def _ring_of_four(ask: Asker, D: float) -> AnyAnswer:
    return ask("sync", "monopoly", {"space.cells": [4], "D": D}, low=0.1, until=4000)


def _share_in_step(ask: Asker, D: float, limit: float) -> float:
    """Give the share of trials that eq. 18, as printed, synchronises. One that escapes to infinity has no answer."""
    changes = {"D": D, "u_max": limit, "run.frames": 2}
    seeds = f"run.seed=1:{_TRIALS}:{_TRIALS}"
    rows = ask("sweep", "monopoly-control", changes, vary=seeds, show="measures.distance", until=5000).rows
    distances = (row.answer["measures"]["distance"] for row in rows if row.answer)
    return sum(distance is not None and distance < 1e-9 for distance in distances) / _TRIALS


def _shares(shares: list[float]) -> str:
    return ", ".join(f"{share:.0%}" for share in shares)


@claim(
    "chaos-control",
    "§III",
    "One site with r = 2 calms five with r = 4, provided that D is from 0.493 to 0.5.",
    "Holds if the largest exponent is negative at five values across that range, and positive at 0.49.",
)
def chaos_control(ask: Asker) -> Judgement:
    inside = (0.493, 0.495, 0.497, 0.499, 0.5)
    ring = {"space.cells": [6], "r": [2, 4, 4, 4, 4, 4]}
    answers = ask.each("lyapunov", "monopoly", ring, "D", (0.4, 0.49, *inside), count=1, until=20_000)
    cheaper, before, *largest = (answer["largest"] for answer in answers)
    return verdict(max(largest) < 0 < before, min(largest) < 0), (
        f"It is {before:.2f} at 0.49, and {listed(largest)} at {listed(inside)}. "
        f"At D = 0.4, which the paper does not mention, it is {cheaper:.4f}."
    )


@claim(
    "bounded-control",
    "eq. 18",
    "A push of at most 0.09 synchronises ten unlike chaotic sites, whatever D is.",
    f"Holds if 85% of {_TRIALS} random trials end within 10⁻⁹ of the leader at each of D = {listed(_COUPLINGS)}. "
    "Partly if they do so at some.",
)
def bounded_control(ask: Asker) -> Judgement:
    printed = [_share_in_step(ask, D, 0.09) for D in _COUPLINGS]
    ring = {"space.cells": [10], "r": "3.7 + 0.3*rand()"}
    whole = ask.each("control", "monopoly", ring, "D", _COUPLINGS, limit=0.09, trials=1000, until=5000)
    return verdict(min(printed) >= 0.85, max(printed) >= 0.85), (
        f"The shares are {_shares(printed)}: eq. 18 leaves out the coupling. "
        f"A push that includes it succeeds in {_shares([answer['success'] for answer in whole])}."
    )


@claim(
    "some-bound-suffices",
    "Proposition 4",
    "With some finite bound, such as the largest q, eq. 18 synchronises the lattice.",
    f"Holds if with a bound of 5 all of {_TRIALS} trials synchronise, at D = 0 and 0.1. Partly if only at D = 0.",
)
def some_bound(ask: Asker) -> Judgement:
    shares = [_share_in_step(ask, D, 5) for D in (0, 0.1)]
    return verdict(min(shares) == 1, shares[0] == 1), (
        f"The shares are {_shares(shares)}. With the largest q, 1, as the bound, {_share_in_step(ask, 0, 1):.0%} "
        "synchronise at D = 0."
    )


@claim(
    "synchrony-and-fade-out",
    "§I",
    "Synchrony raises the chance that a population fades out everywhere (after Earn et al., and Lloyd and May).",
    "Holds if four chaotic sites are all under 0.1 at once at least twice as often in step (D = 0.3) as out of step "
    "(D = 0.001).",
)
def fade_out(ask: Asker) -> Judgement:
    together = _ring_of_four(ask, 0.3)
    apart = _ring_of_four(ask, 0.001)
    compared = together.synchronized and not apart.synchronized
    return verdict(compared and together.all_low > 2 * apart.all_low), (
        f"They are so for {together.all_low:.1%} and {apart.all_low:.1%} of the time."
    )


@claim(
    "chaos-implies-asynchrony",
    "§VI",
    "Chaos implies asynchrony.",
    "Fails if a ring of four sites, at r = 4 and D = 0.3, is both chaotic and stably in step.",
)
def asynchrony(ask: Asker) -> Judgement:
    together = _ring_of_four(ask, 0.3)
    chaos = ask("lyapunov", "monopoly", {"space.cells": [4], "D": 0.3}, count=1)
    return verdict(not (chaos.chaotic and together.stability == "stable")), (
        f"Its largest exponent is {chaos.largest:.2f}, and its transverse exponent {together.transverse:.2f}."
    )
