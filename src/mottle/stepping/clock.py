"""The scalars through which a simulation and its compiled time loop talk."""

from mottle.discrete.inputs import STEP
from mottle.language.tree import Expr, Operand, largest, scalar, smallest

START = scalar("#start")  # of the step being taken, or last taken
END = scalar("#end")
UNTIL = scalar("#until")  # the end of the run
STOP = scalar("#stop")  # no step may cross this time
TARGET = scalar("#target")  # the loop returns once it has reached this time ...
LIMIT = scalar("#limit")  # ... or this count of steps
FAILED = scalar("#failed")
STALE = scalar("#stale")  # the state or the rates have jumped, so nothing from the last step can be reused
EVALUATIONS = scalar("#evaluations")
RELATIVE = scalar("#tolerance")
ABSOLUTE = scalar("#absolute tolerance")

# Some 36 units in the last place: more than times are ever off by, and less than any tolerance.
NUDGE = 8e-15
# Times closer than this, relative to their size, are the same time.
SAME_TIME = 1e-12


def within_step(fraction: Operand) -> Expr:
    """The time of a stage, kept just inside the step, so that a jump at either end is seen from the right side."""
    return smallest(largest(START + fraction * STEP, START + NUDGE * END), END - NUDGE * END)
