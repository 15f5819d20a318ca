"""Ahmed et al., the end of section II: an epidemic in linked patches."""

import numpy as np

from mottle.studies.papers.asker import Asker
from mottle.studies.papers.claim import Claims, Judgement, listed, verdict

claim = Claims()

_BIRTHS = 0.02  # μ in the catalogue's metapopulation
_LEAVING = _BIRTHS + 0.1  # μ + γ


@claim(
    "metapopulation-state",
    "end of §II",
    "The expansion in the contacts between patches gives the endemic state to first order.",
    "Holds if its error in I falls at least 3.5 times when those contacts are halved from 0.002, in three patches "
    "that could each sustain the disease.",
)
def metapopulation(ask: Asker) -> Judgement:
    own = np.array([0.5, 0.3, 0.2])  # the contacts within each patch
    susceptible = _LEAVING / own
    infected = _BIRTHS * (own - _LEAVING) / (own * _LEAVING)
    errors = []
    for contact in (0.002, 0.001):
        between = contact * (1 - np.eye(3))
        restoring = _BIRTHS + own * infected - _BIRTHS * susceptible * own / _LEAVING
        change = -susceptible * (between @ infected) / restoring  # in the susceptible, to first order
        changes = {"space.matrix": (np.diag(own) + between).tolist(), "run.tolerance": 1e-10}
        true = ask.last("metapopulation", changes, until=3000).I.values
        errors.append(np.abs(true - infected + _BIRTHS * change / _LEAVING).max())
    return verdict(errors[0] > 3.5 * errors[1]), f"It is off by {listed(errors, 2)}."


@claim(
    "metapopulation-determinants",
    "end of §II",
    "The disease-free state is stable if the determinants Δ2 to Δn are positive.",
    "For two patches, Δ2 = a1 a2. Holds if Δ2 > 0 implies R0 < 1 when none, one or both can sustain the disease. "
    "Partly if it does so once a1 > 0 is also required, as in Hurwitz's test.",
)
def determinants(ask: Asker) -> Judgement:
    cases = []
    for first, second in ((0.08, 0.05), (0.5, 0.08), (0.5, 0.3)):
        matrix = np.array([[first, 0.01], [0.01, second]])
        _, a1, a2 = np.poly(matrix - _LEAVING * np.eye(2))
        cases.append((a1, a1 * a2, ask("r0", "metapopulation", {"space.matrix": matrix.tolist()}).r0))
    a1s, deltas, r0s = np.array(cases).T
    return verdict((r0s[deltas > 0] < 1).all(), (r0s[(deltas > 0) & (a1s > 0)] < 1).all()), (
        f"Δ2 is {listed(deltas, 2)}, a1 is {listed(a1s, 2)}, and R0 is {listed(r0s, 3)}."
    )
