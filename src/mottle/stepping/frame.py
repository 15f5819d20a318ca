"""What a simulation shows at one time: the species, the saved expressions and the measures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from mottle.discrete.inputs import STEP, STEPS
from mottle.kernels.program import Set, Statement
from mottle.language.tree import TIME, Expr, field, scalar, substitute
from mottle.numerics.arrays import Array
from mottle.stepping.agenda import Firings
from mottle.stepping.clock import START
from mottle.stepping.curve import polynomial
from mottle.stepping.method import Method
from mottle.stepping.workspace import pairs

_FRACTION = scalar("#fraction")


@dataclass(frozen=True)
class Frame:
    """A simulation at one time. The fields are views, good until the simulation moves on. Cells off the mask hold 0."""

    time: float
    steps: int
    method: str
    fields: dict[str, Array]
    measures: dict[str, float]
    firings: Mapping[int, Firings]  # of each triggered event


def read_frame(method: Method, time: float | None, firings: Mapping[int, Firings]) -> Frame:
    """The frame at a time within the method's last step, or else at its end."""
    work = method.work
    machine = work.machine
    system = work.system
    between = time is not None
    if time is not None:
        machine[_FRACTION] = (time - machine[START]) / machine[STEP]
    if between or system.measures or system.saved:
        work.run(("frame", between and method.name), lambda: _observation(method, between))
    state = work.views(work.fields("probe") if between else work.now)
    fields = {name: values for name, values in state.items() if name in system.model.species}
    fields |= {name: machine[_saved(name)] for name in system.saved}
    measures = {name: machine[_measure(name)] for name in system.measures}
    time = float(machine[TIME]) if time is None else time
    return Frame(time, int(machine[STEPS]), method.name, fields, measures, dict(firings))


def _observation(method: Method, between: bool) -> list[Statement]:
    """The program that computes the measures and saved expressions, and `between` steps the state too."""
    work, accumulators, system = method.work, method.accumulators, method.work.system
    statements: list[Statement] = []
    state, time, totals = work.now, TIME, accumulators.total
    if between:
        state, time, totals = work.fields("probe"), START + _FRACTION * STEP, accumulators.partial
        statements += accumulators.up_to(method.curve, _FRACTION)
        statements.append(Set(pairs(state, (polynomial(c, _FRACTION) for c in method.curve))))
    wanted = {_measure(name): value for name, value in system.measures.items()}
    wanted |= {_saved(name): value for name, value in system.saved.items()}
    recall, values = work.at(substitute(wanted.values(), pairs(accumulators.nodes, totals)), state, time)
    return [*statements, *recall, Set(pairs(wanted, values))]


@cache
def _measure(name: str) -> Expr:
    return scalar(f"#measure {name}")


@cache
def _saved(name: str) -> Expr:
    return field(f"#saved {name}")
