"""What a simulation shows at one time: the species, the saved expressions and the measures."""

from collections.abc import Mapping
from dataclasses import dataclass

from mottle.discrete.inputs import STEP
from mottle.kernels.program import Set, Statement
from mottle.language.tree import TIME, Expr, field, scalar, substitute
from mottle.numerics.arrays import Array
from mottle.stepping.accumulators import Accumulators
from mottle.stepping.agenda import Firings
from mottle.stepping.clock import START
from mottle.stepping.curve import Curve, polynomial
from mottle.stepping.workspace import Workspace, pairs

FRACTION = scalar("#fraction")


@dataclass(frozen=True)
class Frame:
    """A simulation at one time. The fields are views, good until the simulation moves on. Cells off the mask hold 0."""

    time: float
    steps: int
    method: str
    fields: dict[str, Array]
    measures: dict[str, float]
    firings: Mapping[int, Firings]  # of each triggered event


def observation(
    work: Workspace, accumulators: Accumulators, curve: Curve | None, state: list[Expr], saved: list[Expr]
) -> list[Statement]:
    """The program that computes the measures, and the saved expressions into the fields `saved`, from a state.

    With a `curve`, it first sets that state to the one at FRACTION of the last step.
    """
    system = work.system
    statements: list[Statement] = []
    time, totals = TIME, accumulators.total
    if curve:
        time, totals = START + FRACTION * STEP, accumulators.partial
        statements += accumulators.up_to(curve, FRACTION)
        statements.append(Set(pairs(state, (polynomial(c, FRACTION) for c in curve))))
    wanted = {measure_scalar(name): value for name, value in system.measures.items()}
    wanted |= pairs(saved, system.saved.values())
    recall, values = work.at(substitute(wanted.values(), pairs(accumulators.nodes, totals)), state, time)
    return [*statements, *recall, Set(pairs(wanted, values))]


def measure_scalar(name: str) -> Expr:
    return scalar(f"#measure {name}")


def saved_field(name: str) -> Expr:
    return field(f"#saved {name}")
