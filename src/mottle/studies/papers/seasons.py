"""Ahmed et al., section V: quick tests of stability for equations with periodic coefficients."""

from mottle.studies.papers.asker import AnyAnswer, Asker
from mottle.studies.papers.claim import Claims, Judgement, listed, verdict

claim = Claims()

# P(t) = R A Rᵀ, with R the rotation by πt and A = [[-a, -b], [0, -a]].
_ROTATING = "w = b*(cos(pi*t)*y - sin(pi*t)*x)\ndx/dt = -a*x - cos(pi*t)*w\ndy/dt = -a*y - sin(pi*t)*w"


def _hill(ask: Asker, points: list[tuple[float, float]]) -> list[AnyAnswer]:
    return [ask("floquet", "hill", {"a": a, "b": b}) for a, b in points]


def _stable_where_promised(answers: list[AnyAnswer], test: str) -> bool:
    """Whether every answer of `floquet` that passes this quick test is stable."""
    return all(answer.stable for answer in answers if answer.quick_tests[test].passes)


def _tally(answers: list[AnyAnswer], test: str) -> str:
    passing = [answer for answer in answers if answer.quick_tests[test].passes]
    return f"{len(passing)} of {len(answers)} points meet it, and {sum(a.stable for a in passing)} of those are stable."


@claim(
    "periodic-coefficients",
    "Proposition 7",
    "If every eigenvalue of I + T P(t) lies in the unit disc at every t, the system is stable.",
    "Fails if a system meets that and has a multiplier outside the disc. P(t) is [[−0.5, −8], [0, −0.5]] turned by πt.",
)
def proposition_7(ask: Asker) -> Judgement:
    answer = ask("floquet", "hill", {"equations": _ROTATING, "a": 0.5, "b": 8}, period=1)
    return verdict(_stable_where_promised([answer], "proposition_7")), (
        f"The eigenvalues have modulus {answer.quick_tests['proposition_7'].value:.3g} or less, "
        f"and the largest multiplier is {answer.multipliers[0].real:.7g}."
    )


@claim(
    "lyapunovs-test",
    "eq. 38",
    "x″ + p(t) x = 0 is stable if p is positive and T times its integral is under 4.",
    "Holds if Hill's equation is stable at every (a, b) tried that meets this, up to the corner (3.99, 1.99).",
)
def lyapunovs_test(ask: Asker) -> Judgement:
    answers = _hill(ask, [(0.1, 0.04), (2, 0.99), (3, 1.4), (3.99, 0.5), (3.99, 1.99), (9.87, 1)])
    return verdict(_stable_where_promised(answers, "equation_38")), _tally(answers, "equation_38")


@claim(
    "lame",
    "eq. 39",
    "Lamé's equation is stable if −4K²(h + 2k² sn² t) stays between 0 and 4.",
    "At k² = 0.1 that is −0.385 ≤ h ≤ −0.2; at k² = 0.5 no h meets it. Holds if five h across that range are stable.",
)
def lame(ask: Asker) -> Judgement:
    values = (-0.384, -0.34, -0.29, -0.25, -0.201)
    answers = ask.each("floquet", "lame", {"k2": 0.1}, "h", values)
    return verdict(all(answer["stable"] for answer in answers)), (
        f"At h = {listed(values)} the largest multipliers have moduli {listed(a['largest'] for a in answers)}."
    )


@claim(
    "hill",
    "eqs. 37 and 40",
    "Hill's equation is stable if a − 2b cos 2πt stays between 0 and 4.",
    "Holds if it is stable at every (a, b) tried that meets this. The paper does not say that this is necessary.",
)
def hill(ask: Asker) -> Judgement:
    answers = _hill(ask, [(0.1, 0.04), (2, 0.5), (2, 0.99), (3.9, 0.04), (6, 2), (9.87, 1)])
    return verdict(_stable_where_promised(answers, "equation_37")), (
        f"{_tally(answers, 'equation_37')} Outside it, the largest multiplier has modulus "
        f"{answers[-2].largest:.4g} at (6, 2), and {answers[-1].largest:.4g} at (9.87, 1)."
    )


@claim(
    "seasonal-predator-prey",
    "eq. 42",
    "The seasonal predator–prey cycle is stable if α(r + ε sin 2πt)/(βK) stays between 0 and 4.",
    "Holds if the yearly cycle is stable in two cases that meet this: the catalogue's, and one whose own period is "
    "near two years (α = β = r = γ = 3.2, K = 50, ε = 3).",
)
def seasons(ask: Asker) -> Judgement:
    resonant = dict.fromkeys(("alpha", "beta", "r", "gamma"), 3.2) | {"K": 50, "epsilon": 3}
    start = {"initial.p": 1, "initial.v": 1}
    answers = [ask("floquet", "seasonal-predator-prey", changes, period=1) for changes in ({}, resonant | start)]
    return verdict(all(answer.stable for answer in answers)), (
        f"The largest multipliers have moduli {listed(answer.largest for answer in answers)}."
    )
