"""How each operator of the language becomes a stencil. To add one, write its row here and in `vocabulary`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mottle.discrete import randomness
from mottle.discrete.balance import inflow_marker
from mottle.discrete.evaluate import freeze
from mottle.discrete.inputs import MASK, STEP, STEPS, masked
from mottle.discrete.kernel import OFFSETS, Kernel
from mottle.discrete.neighbours import is_leaf, replace_leaves
from mottle.discrete.resolver import Resolver
from mottle.discrete.scope import Lowered, Scope
from mottle.discrete.terms import Flux, Term
from mottle.errors import ModelError, listing
from mottle.language.syntax import Syntax
from mottle.language.tree import ONE, TIME, ZERO, Expr, add_up, find, node, walk, where
from mottle.language.vocabulary import DERIVATIVES, POSITIONS
from mottle.model.boundary import OPEN, SIDES

NOISE = "#noise"
_MOST_STAGES = 200


@dataclass
class Call:
    """One use of an operator. `call[n]` lowers its argument number n, which must not be a vector."""

    lowering: Resolver
    syntax: Syntax
    scope: Scope

    def __getitem__(self, position: int) -> Expr:
        return self.lowering.number(self.syntax.args[position], self.scope)

    def __len__(self) -> int:
        return len(self.syntax.args)

    def error(self, message: str, position: int | None = None) -> ModelError:
        return self.scope.formula.error(message, self.syntax if position is None else self.syntax.args[position])

    def whole(self, position: int, what: str, low: float = -math.inf, high: float = math.inf) -> int:
        """The value of an argument that must be a fixed whole number. `what` names it in a message."""
        value = self.lowering.constant(self[position], what, self.scope.formula, self.syntax.args[position])
        if value != int(value) or not low <= value <= high:
            bounds = f" from {low} to {high}" if math.isfinite(high) else ""
            raise self.error(f"{what} is {value:g}. It must be a whole number{bounds}.", position)
        return int(value)


def _vector(call: Call, position: int) -> Flux:
    flux = call.lowering.value(call.syntax.args[position], call.scope)
    if isinstance(flux, Expr):
        raise call.error(f"{call.syntax.text} takes a vector. Build one from grad(e) or vector(a, b).", position)
    return flux


def _factored(call: Call) -> tuple[Expr, Expr]:
    """The argument as a factor times a species, if it is a multiple of one; else as 1 times itself.

    So laplace(D*u) is the same diffusion as D*laplace(u), and is fitted against drift in the same way.
    """
    argument, atoms = call[0], call.lowering.transport.atoms
    [(factor, rest), *others] = atoms.summands(argument)
    is_multiple = not others and rest.op == "field" and rest.data in atoms.species
    return (factor, rest) if is_multiple else (ONE, argument)


def _laplace(call: Call) -> Expr:
    factor, rest = _factored(call)
    return factor * call.lowering.transport.laplace(rest)


def _derivative(call: Call) -> Expr:
    """`dx` or `dxx`, or the same along another axis."""
    transport, name = call.lowering.transport, call.syntax.text
    axis = POSITIONS.index(name[1])
    if not name[2:]:
        return transport.derivative(call[0], axis)
    factor, rest = _factored(call)
    return factor * transport.second_derivative(rest, axis)


def _dot(call: Call) -> Expr:
    transport, one, other = call.lowering.transport, _vector(call, 0), _vector(call, 1)
    return add_up(transport.component(one, axis) * transport.component(other, axis) for axis in transport.axes)


def _side(call: Call) -> str:
    """The side that is the second argument. It must have a face of the habitat on it."""
    lowering, side = call.lowering, call.syntax.args[1].text
    if lowering.geometry.mask() is MASK and not freeze(lowering.transport.faces_on(side), lowering.inputs):
        raise call.error(f"no cell of the habitat lies on the side '{side}'. Choose another, or change the mask.", 1)
    return side


def _inflow(call: Call) -> Expr:
    """`inflow`: a marker, which is written out once the species' whole flux is known."""
    lowering, species = call.lowering, call[0]
    line = lowering.model.equations.get(species.data) if species.op == "field" else None
    if line is None or line.kind == "acceleration":
        raise call.error(
            "inflow takes the name of a species that has a first-order equation, as in inflow(u, left).", 0
        )
    if call.scope.moment == "start":
        raise call.error("nothing flows before the run starts. Use inflow in the equations or in [measures].")
    return inflow_marker(species.data, _side(call))


def _shift(call: Call) -> Expr:
    near, offset = call.lowering.neighbours, []
    for axis, cells in enumerate(near.space.shape):
        ring = all(near.rule(name, SIDES[2 * axis]).kind == "periodic" for name in near.ruled)
        farthest = math.inf if ring else max(2 * cells, 16)
        length = call.whole(axis + 1, "the offset", -farthest, farthest) if axis + 1 < len(call) else 0
        offset.append(length if not ring or abs(length) <= cells else length % cells)
    return call.lowering.transport.shift(call[0], tuple(offset))


def _at(call: Call) -> Expr:
    lowering, here = call.lowering, ONE
    cell = tuple(call.whole(axis + 1, "the index", 0, cells - 1) for axis, cells in enumerate(lowering.inputs.shape))
    if lowering.geometry.mask() is MASK and not lowering.inputs.fields[MASK.data][cell]:
        raise call.error("this cell is outside the mask. Choose one in the habitat.")
    for axis in range(len(cell)):
        here = here * node("index", data=axis).equals(call[axis + 1])
    return node("sum", where(here, call[0], 0))


def _highest(call: Call, expr: Expr) -> Expr:
    return node("highest", masked(expr, call.lowering.geometry.mask(), -math.inf))


def _convolve(call: Call) -> Expr:
    """`convolve` or `integrate`: the node that applies a kernel, with the values that hold beyond the edges."""
    lowering, name, scaled = call.lowering, call.syntax.args[1].text, call.syntax.text == "convolve"
    space, line = lowering.model.space, lowering.model.functions[name]
    offsets = OFFSETS[: space.axes]
    args: list[Lowered] = [node("sqrt", add_up(o * o for o in offsets))] if scaled else list(offsets)
    profile = lowering.apply(name, args, call.scope)
    if not isinstance(profile, Expr) or lowering.uses_state(profile) or _varies(profile):
        raise line.formula.error(
            "a kernel is the same everywhere. Write it with its arguments, t and plain parameters."
        )
    spacing = tuple(lowering.geometry.spacing(axis) for axis in range(space.axes))
    sides = [*SIDES[: 2 * space.axes], *(["mask"] if lowering.geometry.mask() is MASK else [])]
    spread = call[0]
    edges, amounts = zip(*(_kernel_edge(call, spread, side) for side in sides), strict=True)
    kernel = Kernel(name, profile, spacing, scaled, edges, bool(space.size), line.place)
    clock = TIME if TIME in walk([profile, *spacing]) else ZERO
    return node("convolve", spread, clock, *amounts, data=kernel)


def _varies(profile: Expr) -> bool:
    return any(is_leaf(leaf) and not leaf.uniform and leaf not in OFFSETS for leaf in walk([profile], is_leaf))


def _kernel_edge(call: Call, spread: Expr, side: str) -> tuple[str, Expr]:
    """What a kernel meets at one side, and the value that holds beyond it. The species being spread decide."""
    near, owner = call.lowering.neighbours, call.scope.owner
    leaves = [leaf for leaf in walk([spread], lambda e: e.uniform or e.op == "ruled") if near.name_of(leaf)]
    kinds = {leaf.data: near.rule(leaf.data, side).kind for leaf in leaves} or {owner: near.rule(owner, side).kind}
    if len(set(kinds.values())) > 1 and owner not in kinds:
        raise call.error(
            f"{listing(kinds)} follow different rules at the {side}, so it is unclear what the kernel does there. "
            "Give this expression a name, and that name a rule.",
            0,
        )
    kind = kinds.get(owner, next(iter(kinds.values())))
    if kind in ("slope", *OPEN):
        rule = f"{'a' if kind == 'slope' else 'an'} {kind} rule"
        raise call.error(f"a kernel cannot follow {rule} at the {side}. Name its argument, and give that a rule.")
    if kind not in ("value", "outside"):
        return {"periodic": "wrap", "no-flux": "mirror", "absorbing": "open"}[kind], ZERO
    axis = 0 if side == "mask" else SIDES.index(side) // 2
    held = {leaf: near.amount(leaf, side, axis, 0) for leaf in leaves if kinds[leaf.data] == kind}
    beyond = replace_leaves(spread, lambda leaf: held.get(leaf, leaf))
    if not beyond.uniform or call.lowering.uses_state(beyond):
        raise call.error(
            f"a kernel needs one value beyond the {side}, but this varies there. "
            "Give the expression a name, and that name a rule with a plain value.",
            0,
        )
    return "open", beyond


def _delay(call: Call) -> Expr:
    """`delay`: a fixed lag, or with a third argument a gamma-distributed one."""
    lowering, expr, lag = call.lowering, call[0], call[1]
    if len(call) == 3 and lowering.model.discrete:
        raise call.error("a gamma-distributed delay needs continuous time. In a map, add up past values: q[t-1].")
    delayed = lowering.delayed(expr, lag, call.syntax.args[1], call.scope)
    if len(call) == 2:
        return delayed
    stages = call.whole(2, "the shape", 1, _MOST_STAGES)
    return node("gamma", expr, lag, data=stages) if lowering.constant(lag, "a delay", call.scope.formula) else expr


def _over_time(call: Call) -> Expr:
    if call.scope.moment != "measure":
        raise call.error(f"{call.syntax.text} belongs in [measures]. To feed it back, make it a species.")
    expr = call[0]
    if find([expr], "sofar", "peak"):
        raise call.error("sofar and peak cannot be nested. Make the inner one a species: dc/dt = e.", 0)
    return node(call.syntax.text, expr if call.lowering.model.space.shape else node("sum", expr))


def _stream(call: Call, shared: bool = False) -> tuple[str, Expr, bool]:
    """The name, counter and sharing of a new random draw. A point has one cell, so there every draw is shared."""
    scope, model = call.scope, call.lowering.model
    name, shared = f"{scope.stream} {next(scope.draws)}", shared or not model.space.shape
    if scope.moment == "start":
        return f"{name} once", ZERO, shared
    if scope.moment == "event":
        return f"{name} event {scope.event}", TIME, shared
    if not model.discrete and "noise" not in call.syntax.text:
        raise call.error(
            f"{call.syntax.text} has no meaning in continuous time. "
            "Use noise(), or draw it once in [parameters], or in an event."
        )
    return name, TIME if model.discrete else STEPS, shared


def _noise(call: Call) -> Expr:
    lowering, shared = call.lowering, call.syntax.text == "shared_noise"
    if call.scope.moment == "start" or (call.scope.moment == "event" and not lowering.model.discrete):
        raise call.error("noise belongs in the equations. For a single draw, use randn().")
    variance = ONE if lowering.model.discrete else 1 / (STEP * (ONE if shared else lowering.geometry.volume))
    return node("ruled", randomness.normal(*_stream(call, shared)), data=NOISE) * node("sqrt", variance)


OPERATORS: dict[str, Callable[[Call], Lowered]] = {
    "laplace": _laplace,
    **dict.fromkeys(DERIVATIVES, _derivative),
    "grad": lambda call: (Term(*_factored(call)),),
    "vector": lambda call: (Term(ONE, components=tuple(call[axis] for axis in range(len(call)))),),
    "div": lambda call: call.lowering.transport.divergence(_vector(call, 0), call.scope.owner),
    "dot": _dot,
    "edge": lambda call: call.lowering.transport.mean_on(call[0], _side(call)),
    "inflow": _inflow,
    "shift": _shift,
    "couple": lambda call: node("couple", call[0], data="links"),
    "convolve": _convolve,
    "integrate": _convolve,
    "delay": _delay,
    "mean": lambda call: call.lowering.geometry.mean(call[0]),
    "total": lambda call: call.lowering.geometry.total(call[0]),
    "highest": lambda call: _highest(call, call[0]),
    "lowest": lambda call: -_highest(call, -call[0]),
    "at": _at,
    "sofar": _over_time,
    "peak": _over_time,
    "noise": _noise,
    "shared_noise": _noise,
    "rand": lambda call: randomness.uniform(*_stream(call)),
    "randn": lambda call: randomness.normal(*_stream(call)),
    "poisson": lambda call: randomness.poisson(call[0], *_stream(call)),
    "binomial": lambda call: randomness.binomial(call[0], call[1], *_stream(call)),
    "new": lambda call: node("new", call[0], data=call.scope.formula.source(call.syntax.args[0])),
}
