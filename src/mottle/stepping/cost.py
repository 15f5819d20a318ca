"""Roughly what a system's steps cost, in seconds. No clock is read, so what is decided by it never varies."""

import math
from functools import cached_property

from mottle.discrete.sample import Sample
from mottle.discrete.system import System
from mottle.language.tree import find, usual_nodes
from mottle.stepping.traits import Traits

# What the dear operations cost, in additions.
_DEAR = dict.fromkeys(("exp", "log", "pow", "sin", "cos", "tanh", "draw"), 15) | {"sqrt": 6, "div": 6}
_STEP_CONTROL = 2e-7  # each evaluation's share of the choice of steps
_FEWEST_WINDOW_STEPS = 60
_SHORTEST_WINDOW = 1e-3  # a review runs in Python, so cheap steps are reviewed less often
_SHORTEST_WINDOW_AT_A_POINT = 5e-4  # where the whole of a stiff run may be as short as one window


def evaluation_seconds(system: System) -> float:
    """The cost of computing the rates once, in every cell."""
    return system.shared("seconds of an evaluation", lambda: _evaluation_seconds(system))


def _evaluation_seconds(system: System) -> float:
    nodes = usual_nodes(system.rates.values())
    cells = math.prod(system.shape)
    operations_once = sum(_DEAR.get(expr.op, 1) for expr in nodes if expr.uniform)
    operations_a_cell = sum(_DEAR.get(expr.op, 1) for expr in nodes if not expr.uniform)
    links = sum(len(system.inputs.matrices[couple.data].weights) for couple in find(nodes, "couple"))
    kernels = len(find(nodes, "convolve")) * (1e-4 + 5e-8 * cells)
    each_cell = 5e-11 * operations_a_cell + 5e-10 * len(system.rates)
    return 2e-8 + 4e-10 * operations_once + (cells + 8) * each_cell + 1e-9 * links + kernels


class Costs:
    """What a method with error control costs on one system, for `Choice` to weigh it against its rivals.

    As it stands, it describes an explicit method from its traits. A method overrides what differs in its own file.
    A *pace* is the seconds spent on each unit of the model's time.
    """

    handicap = 2.0  # its pace is multiplied by this, so that a less accurate method must win clearly
    set_up = 0.1  # the seconds before its first step, for compiling or importing
    # While it is in use, rivals are tried just when its step × the spectral radius is above this, which shows that
    # stability and not accuracy holds it back. With None, a rival is tried if its `best_pace` would win.
    stiff_above: float | None = None

    def __init__(self, system: System, traits: Traits) -> None:
        self.system = system
        self.traits = traits

    @cached_property
    def evaluation(self) -> float:
        """The seconds of one evaluation of the rates, with its share of the control of steps."""
        return _STEP_CONTROL + evaluation_seconds(self.system)

    @cached_property
    def step(self) -> float:
        """The seconds of a typical step."""
        return self.evaluation * self.traits.evaluations

    @cached_property
    def window(self) -> int:
        """The steps from one review of its progress to the next."""
        seconds = _SHORTEST_WINDOW if self.system.shape else _SHORTEST_WINDOW_AT_A_POINT
        return max(_FEWEST_WINDOW_STEPS, round(seconds / self.step))

    def of_steps(self, steps: float, evaluations: float) -> float:
        """The seconds of some steps that were taken, in which the machine counted so many evaluations."""
        return evaluations * self.evaluation

    def may_help(self, sample: Sample, radius: float) -> bool:
        """Whether it can deal with what gives the present state this spectral radius."""
        return True

    def foreseen_radius(self, sample: Sample) -> float:
        """The spectral radius of a first state, if that state plainly calls for this method; otherwise 0."""
        return 0.0

    def best_pace(self, step: float, radius: float) -> float:
        """The best pace that is likely, at this spectral radius, where the method in use takes steps of this length.

        An explicit method can do no better than steps at the edge of its stability.
        """
        return self.step * radius / self.traits.stability
