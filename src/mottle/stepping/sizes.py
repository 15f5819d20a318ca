"""The size of each species in a run, and the error that is negligible beside it.

A species' size is the largest that it has been in any cell, or that `foresight.py` shows it will be. The compiled
steps keep it up to date, in scalars of the machine, so it is the same after a resume and on any number of threads.
"""

import numpy as np

from mottle.discrete.system import System
from mottle.kernels.machine import Machine
from mottle.language.tree import TIME, Expr, field, largest, scalar, smallest
from mottle.stepping.clock import RELATIVE, UNTIL
from mottle.stepping.foresight import Foresight

# An error is negligible if it is this share of a species' size. The share falls with the tolerance, so that values down
# to a millionth of the size keep their relative accuracy, but it stays clear of rounding.
_DEPTH = 1e-6
_MOST_SHARE = 1e-12
_LEAST_SHARE = 1e-14
NEGLIGIBLE_SHARE = largest(smallest(_DEPTH * RELATIVE, _MOST_SHARE), _LEAST_SHARE)

FORESEEN = scalar("#foreseen")  # whether the sizes have been foreseen since the start
_OUTGROWN = 1e3  # they are foreseen again once a species has grown by this factor, as its rounding then nears a floor


def size_of(name: str) -> Expr:
    """The scalar that holds a species' size. It is 0 before the first step, and if the model gives its own floor."""
    return scalar(f"#size of {name}")


def negligible_share(machine: Machine) -> float:
    """The present value of `NEGLIGIBLE_SHARE`."""
    return float(max(min(_DEPTH * machine[RELATIVE], _MOST_SHARE), _LEAST_SHARE))


def foresee(system: System, machine: Machine) -> None:
    """Raise each species' size to what it has now, and to what the terms of its rate will bring it to."""
    known = np.array([max(machine[size_of(name)], _amplitude(machine, name)) for name in system.rates])
    sizes = Foresight.of(system).sizes(known, machine, machine[TIME], max(machine[UNTIL], machine[TIME]))
    for name, size in zip(system.rates, sizes, strict=True):
        machine[size_of(name)] = size
        machine[_last_foreseen(name)] = size
    machine[FORESEEN] = 1


def are_outgrown(system: System, machine: Machine) -> bool:
    """Whether some species is far larger than when the sizes were last foreseen."""
    return any(machine[size_of(name)] > _OUTGROWN * machine[_last_foreseen(name)] for name in system.rates)


def forget_size(machine: Machine, name: str) -> None:
    """Let a species that was changed from outside find its size afresh."""
    for leaf in (size_of(name), _last_foreseen(name), FORESEEN):
        machine[leaf] = 0


def _amplitude(machine: Machine, name: str) -> float:
    values = machine[field(name)]
    return float(max(values.max(), -values.min()))


def _last_foreseen(name: str) -> Expr:
    return scalar(f"#foreseen size of {name}")
