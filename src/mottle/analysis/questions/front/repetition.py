"""Finding out whether a model's habitat and climate repeat, and refusing one in which a front has no one speed.

Whatever varies along the front's path is rewritten as a formula of the cell's index, so that it can be laid on other
cells than the model's own. A list, or a formula whose form shows no period, is then read from a table of one period.
"""

from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.questions.front.coefficients import dynamics, rewritten
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import TIME, ZERO, Expr, find, fold, node, number, rebuilt, substitute, walk, where
from mottle.numerics.arrays import Array, BoolArray

_SAME_VALUE = 1e-9  # of a list's range: entries that differ by less are the same
_ANY_TIME = 0.7310585786  # at which the period in space is read. It is no round number, where a factor might be 0
_WATCH_IT = "use 'mottle run' to watch it spread"


def unbounded(system: System) -> System:
    """The same system without its edges and mask. It is refused if chance or time would give a front no one speed."""
    model = system.model
    if not model.space.axes or max(model.space.shape) == 1:
        what = "a network has no distances" if model.space.network else "this model is one point"
        raise ModelError(f"a front needs a line to travel along, and {what}. Use 'persistence' to see who invades.")
    opened = discretise(model.set({"space.boundary": "periodic", "space.mask": None, "measures": None}))
    _require_one_speed(opened)
    opened = rewritten(opened, lambda roots: _unwrapped(opened, roots))
    return _with_fixed_kernels(opened)


def _refusal(reason: str, remedy: str) -> ModelError:
    return ModelError(f"{reason}, so a front has no one speed. {remedy}.")


def _require_one_speed(system: System) -> None:
    """Raise a ModelError unless the equations are local, free of chance, and the same in every season."""
    if system.noisy or TIME in walk(find(system.event_expressions, "draw", "shared_draw")):
        raise _refusal("the model has noise", "Take the noise out, or use 'mottle run'")
    if system.model.space.growth is not None:
        raise _refusal("the domain grows", "Remove that with --set space.growth=none")
    if not all(event.every and not event.stop for event in system.events):
        remedy = "Keep only those that repeat with 'every', or remove all with --set events=none"
        raise _refusal("events change the state from outside at times that do not repeat", remedy)
    if find(dynamics(system), "sum", "highest"):
        raise _refusal("mean, total, highest, lowest or at ties distant cells together", _WATCH_IT.capitalize())
    if Timing.of(system).changing:
        remedy = f"Write seasons with sin, cos or mod, or give a table a 'repeat'; or {_WATCH_IT}"
        raise _refusal("the rates change with time and never repeat", remedy)


def _unwrapped(system: System, roots: list[Expr]) -> list[Expr]:
    """The expressions with a neighbour's index counted straight on, where a periodic space would wrap it round."""

    def straight_on(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op != "where" or expr.args[0].op != "lt":
            return rebuilt(expr, args)
        moved, cells = expr.args[0].args
        if moved is not expr.args[1] or moved.op != "add" or moved.uniform or cells.op != "number":
            return rebuilt(expr, args)
        index, steps = moved.args
        if steps.op != "number" or cells.data not in system.shape or expr.args[2] is not index + (steps - cells):
            return rebuilt(expr, args)
        return args[1] if 2 * steps.data <= cells.data else args[2]

    return fold(roots, straight_on)


def _with_fixed_kernels(system: System) -> System:
    """The system with each kernel that changes from step to step of a map replaced by a choice among fixed ones."""
    changing = [expr for expr in find(dynamics(system), "convolve") if TIME in expr.data.scalars]
    if not changing:
        return system
    if not system.discrete:
        raise ModelError(
            f"the kernel '{changing[0].data.name}' changes with time, which front can follow only in a map. "
            "Give each season a kernel of its own, and choose between them with where."
        )
    steps = round(Timing.of(system).period or 1)

    def by_step(expr: Expr, args: list[Expr]) -> Expr:
        if expr not in changing:
            return rebuilt(expr, args)
        choice = ZERO
        for step in range(steps):
            [profile] = substitute([expr.data.profile], {TIME: number(step)})
            fixed = node("convolve", args[0], ZERO, *args[2:], data=replace(expr.data, profile=profile))
            choice = where((TIME % steps).equals(step), fixed, choice)
        return choice

    return rewritten(system, lambda roots: fold(roots, by_step))


def with_repeating_habitat(system: System, axis: int, habitat: BoolArray) -> System:
    """An `unbounded` system with no input fields: each is a number, or a formula that repeats along the axis.

    Its `history` keeps only the starts that repeat too, as a patchy host's does. `habitat` is the model's own mask.
    """
    system = replace(system, inputs=system.inputs.copy())
    formulas = {}
    for leaf in find(dynamics(system), "field"):
        if leaf.data not in system.rates:
            formula = _repeating_formula(system, leaf, leaf.data, axis, habitat)
            if formula is None:
                raise _uneven_habitat(f"'{leaf.data}'", axis)
            formulas[leaf] = formula
    system = rewritten(system, lambda roots: substitute(roots, formulas))
    system = replace(system, history=_repeating_starts(system, axis, habitat))
    if timing_in_space(system, [*dynamics(system), *system.history.values()], axis).changing:
        raise _uneven_habitat("a rate", axis)
    return system


def _uneven_habitat(what: str, axis: int) -> ModelError:
    name = "xyz"[axis]
    return _refusal(
        f"{what} varies in space, and is not a pattern that repeats along {name}",
        f"Write it with sin, cos or mod of {name} alone, or as a list that holds its pattern twice or more; "
        f"or {_WATCH_IT}, or 'persistence' to see who invades",
    )


def _repeating_starts(system: System, axis: int, habitat: BoolArray) -> dict[str, Expr]:
    """The starts that vary and repeat. If all that vary do so, they are a row of seeds, and none is given."""
    varying = [name for name in system.rates if np.ptp(system.initial(name)[habitat])]
    if len(varying) < 2:
        return {}
    formulas = {
        name: _repeating_formula(system, system.history[name], f"start of {name}", axis, habitat) for name in varying
    }
    repeating = {name: formula for name, formula in formulas.items() if formula is not None}
    return repeating if len(repeating) < len(varying) else {}


def _repeating_formula(system: System, expr: Expr, label: str, axis: int, habitat: BoolArray) -> Expr | None:
    """A formula of the index that has this expression's values and repeats along the axis; None if they do not."""
    [formula] = _unwrapped(system, [_written_out(system, expr)])
    is_formula = not find([formula], "field", "draw", "sum", "highest", "convolve")
    if is_formula and not counts_cells(system, [formula], axis) and timing_in_space(system, [formula], axis).period:
        return formula
    values = np.broadcast_to(evaluate([expr], system.inputs)[0], system.shape)
    if not np.ptp(values[habitat]):
        return number(values[habitat][0])
    pattern = _repeated_part(values, axis)
    if pattern is None:
        return None
    table = f"#pattern of {label}"
    system.inputs.tables[table] = pattern
    [own_spacing] = evaluate([system.spacing[axis]], system.inputs)
    own_cell = node("floor", (node("index", data=axis) + 0.5) * system.spacing[axis] / float(own_spacing))
    return node("lookup", own_cell % len(pattern), data=table)


def _written_out(system: System, expr: Expr) -> Expr:
    """The expression with each field that was computed from a formula replaced by that formula."""
    for leaf, definition in reversed(list(system.definitions.items())):
        if not leaf.uniform:
            [expr] = substitute([expr], {leaf: definition})
    return expr


def _repeated_part(values: Array, axis: int) -> Array | None:
    """The shortest list of which the values hold two copies or more along the axis; None if there is none."""
    lines = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
    line = lines[0]
    slack = _SAME_VALUE * np.ptp(values)
    if not np.abs(lines - line).max() <= slack:
        return None
    for length in 1 + np.flatnonzero(np.abs(line[1 : len(line) // 2 + 1] - line[0]) <= slack):
        if np.abs(line[length:] - line[:-length]).max() <= slack:
            return np.array(line[:length], float)
    return None


def counts_cells(system: System, roots: list[Expr], axis: int) -> bool:
    """Whether some expressions of a continuum use a cell's index other than to compute its position."""
    spacing = system.spacing[axis]
    parts = walk(roots, lambda expr: expr.op == "mul" and expr.args[1] is spacing)
    return bool(system.model.space.size) and node("index", data=axis) in parts


def timing_in_space(system: System, roots: list[Expr], axis: int, whole_cells: bool = False) -> Timing:
    """How some expressions repeat along an axis, with the period in cells. They are `changing` if they vary across it.

    The index stands in for t, so that the search for the period of a forcing finds that of the habitat.
    """
    indices = find(roots, "index")
    if not indices or any(index.data != axis for index in indices):
        return Timing(period=None, changing=bool(indices), noisy=False, last_event=0.0)
    in_time = substitute(roots, {indices[0]: TIME, TIME: number(_ANY_TIME)})
    name, line = next(iter(system.model.equations.items()))
    # Only the period of a map is held to whole numbers.
    model = replace(system.model, equations={name: replace(line, kind="next" if whole_cells else "rate")})
    return Timing.of(replace(system, model=model, rates={str(n): root for n, root in enumerate(in_time)}, events=()))
