"""Roughly what a system's steps cost. No clock is read, so whatever is decided by it is the same on every run."""

import math

from mottle.discrete.system import System
from mottle.language.tree import find, usual_nodes

_DEAR = dict.fromkeys(("exp", "log", "pow", "sin", "cos", "tanh", "draw"), 15) | {"sqrt": 6, "div": 6}  # in additions


def evaluation_seconds(system: System) -> float:
    """For the rates, once, in every cell."""
    nodes, cells = usual_nodes(system.rates.values()), math.prod(system.shape)
    once, operations = (sum(_DEAR.get(e.op, 1) for e in nodes if e.uniform == same) for same in (True, False))
    links = sum(len(system.inputs.matrices[couple.data].weights) for couple in find(nodes, "couple"))
    kernels = len(find(nodes, "convolve")) * (1e-4 + 5e-8 * cells)
    each_cell = 5e-11 * operations + 5e-10 * len(system.rates)
    return 2e-8 + 4e-10 * once + (cells + 8) * each_cell + 1e-9 * links + kernels
