"""Jumps that fall inside a step or a cell, and so make the error ragged.

Such a jump is in effect moved to the nearest end of a step or face of a cell. Each halving then reveals one more binary
digit of its place, so several levels may agree exactly, or show a clean order, and all be wrong.
"""

from collections.abc import Iterable

import numpy as np

from mottle.analysis.dynamics.cell_use import changes_with_time
from mottle.analysis.dynamics.resampling import cell_by_cell
from mottle.discrete.condition import WRITTEN
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.tree import REDUCTIONS, TIME, Expr, find, node, walk
from mottle.model.values import Series

_OFFSETS = np.linspace(-0.499, 0.499, 8)  # from a cell's centre, in cells: where it is looked at


def jumps_within_steps(system: System) -> bool:
    """Whether the rates may jump, or an event fire, at a moment on which no fixed step lands."""
    parameters = (entry.value for entry in system.model.parameters.values())
    follows_steps = any(isinstance(value, Series) and value.between == "step" for value in parameters)
    rates_jump = any(_moves(system, jump) for jump in _jumps(system.rates.values()))
    return follows_steps or rates_jump or bool(system.triggers)


def jumps_within_cells(system: System) -> bool:
    """Whether the rim of the habitat, or a jump in the start, the parameters or the rates, may cut through cells."""
    if system.model.space.mask is not None and "space.mask" not in dict(cell_by_cell(system)):
        return True
    as_it_runs = [jump for jump in _jumps([*system.rates.values(), *system.event_expressions]) if not jump.uniform]
    if any(_moves(system, jump) for jump in as_it_runs):
        return True
    fixed = [*as_it_runs, *_jumps([*system.history.values(), *system.definitions.values()])]
    return any(_cuts_a_cell(system, jump) for jump in fixed if not jump.uniform)


def counting_measures(system: System) -> list[str]:
    """The measures that change by whole cells, such as the area in which a species is above some level."""
    return [name for name, measure in system.measures.items() if any(not jump.uniform for jump in _jumps([measure]))]


def _jumps(roots: Iterable[Expr]) -> list[Expr]:
    """The tests that the modeller wrote, and the functions with a jump."""
    return [
        expr
        for expr in walk(roots)
        if expr.op in ("sign", "floor", "mod") or (expr.op in ("lt", "le") and expr.data == WRITTEN)
    ]


def _moves(system: System, jump: Expr) -> bool:
    return changes_with_time(jump) or any(leaf.data in system.rates for leaf in find([jump], "field", "delayed"))


def _cuts_a_cell(system: System, jump: Expr) -> bool:
    """Whether a jump that stays in its place lies inside a cell, and not on a face."""
    if jump.op == "mod":
        jump = node("floor", jump.args[0] / jump.args[1])
    totals = find([jump], *REDUCTIONS)
    held = {TIME: 0.0, **dict(zip(totals, evaluate(totals, system.inputs, {TIME: 0.0}), strict=True))}
    [at_centres] = evaluate([jump], system.inputs, held)
    for axis, indices in enumerate(np.indices(system.shape, float, sparse=True)):
        for offset in _OFFSETS:
            [beside] = evaluate([jump], system.inputs, held | {node("index", data=axis): indices + offset})
            if np.any(beside != at_centres):
                return True
    return False
