"""The size of each species in a run, and the error that is negligible beside it.

A species' *size* is the largest that it has been in any cell, or that `foresight.py` has shown it will be. A share of
that is negligible while the species is that large. But one that falls from 1e20 still matters at 1, so its floor falls
with it, as far as DEEPEST. Only one that is far smaller than the terms of its rate, and so may be their rounding,
keeps the floor of the level that is *expected* from them.

The compiled steps keep all this in scalars of the machine, so it is the same after a resume and on any threads.
"""

from collections.abc import Mapping

import numpy as np

from mottle.discrete.system import System
from mottle.kernels.machine import Machine
from mottle.language.tree import ONE, TIME, Expr, field, largest, scalar, smallest, where
from mottle.stepping.clock import RELATIVE, UNTIL
from mottle.stepping.foresight import Foresight

# An error is negligible if it is this share of a species' size. The share falls with the tolerance, so that values down
# to a millionth of the size keep their relative accuracy, but it stays clear of rounding.
_DEPTH = 1e-6
_MOST_SHARE = 1e-12
_LEAST_SHARE = 1e-14
NEGLIGIBLE_SHARE = largest(smallest(_DEPTH * RELATIVE, _MOST_SHARE), _LEAST_SHARE)

# A species that falls is followed at least this far. The user's units are the only hint of how few of it still count.
DEEPEST = scalar("#deepest floor")
_LEAST_START = 1e-18  # of the largest start: a smaller one does not deepen that floor

FORESEEN = scalar("#foreseen")  # whether the sizes have been foreseen since the start
FAR = 1e3  # a species that changes by this factor outdates what was foreseen, and one within it has met its expectation
_FALL = scalar("#fall")  # the least share that any species keeps of its highest since then


def size_of(name: str) -> Expr:
    """The scalar that holds a species' size. It is 0 before the first step, and if the model gives its own floor."""
    return scalar(f"#size of {name}")


def negligible_share(machine: Machine) -> float:
    """The present value of `NEGLIGIBLE_SHARE`."""
    return float(max(min(_DEPTH * machine[RELATIVE], _MOST_SHARE), _LEAST_SHARE))


def deepest_floor(system: System, machine: Machine) -> float:
    """DEEPEST for a run that starts from the present state: 1e-12, or a millionth of the smallest start."""
    amplitudes = (_amplitude(machine, name) for name in system.model.species if name in system.rates)
    starts = [amplitude for amplitude in amplitudes if 0 < amplitude < np.inf] or [1.0]
    return min(system.model.run.absolute_tolerance, _DEPTH * max(min(starts), _LEAST_START * max(starts)))


def negligible_error(name: str) -> Expr:
    """The error that is negligible in a species at present."""
    present = NEGLIGIBLE_SHARE * largest(_level(name), _FALL * _expected(name))
    return largest(present, smallest(NEGLIGIBLE_SHARE * size_of(name), DEEPEST))


def present_negligible_error(machine: Machine, name: str) -> float:
    """The value of `negligible_error`."""
    share = negligible_share(machine)
    present = share * max(machine[_level(name)], machine[_FALL] * machine[_expected(name)])
    return float(max(present, min(share * machine[size_of(name)], machine[DEEPEST])))


def updates(amplitudes: Mapping[str, Expr]) -> dict[Expr, Expr]:
    """The changes of the scalars, for species that are now this far from 0 in their furthest cells."""
    changes: dict[Expr, Expr] = {}
    fall = ONE
    for name, amplitude in amplitudes.items():
        is_awaited = FAR * amplitude < _FALL * _expected(name)
        highest = where(is_awaited, 0, largest(_recent_peak(name), amplitude))
        fall = smallest(fall, where(highest > 0, amplitude / highest, 1))
        changes[size_of(name)] = largest(size_of(name), amplitude)
        changes[_level(name)] = amplitude
        changes[_expected(name)] = where(is_awaited, _expected(name), 0)
        changes[_recent_peak(name)] = highest
    return changes | {_FALL: fall}


def foresee(system: System, machine: Machine, least: Mapping[str, float] | None = None) -> None:
    """Expect of each species the level to which the terms of its rate now bring it, and at `least` these levels."""
    amplitudes = [_amplitude(machine, name) for name in system.rates]
    known = np.maximum(amplitudes, [(least or {}).get(name, 0.0) for name in system.rates])
    levels = Foresight.of(system).sizes(known, machine, machine[TIME], max(machine[UNTIL], machine[TIME]))
    for name, amplitude, level in zip(system.rates, amplitudes, levels, strict=True):
        machine[size_of(name)] = max(machine[size_of(name)], level)
        machine[_level(name)] = amplitude
        machine[_expected(name)] = machine[_last_foreseen(name)] = level
        machine[_recent_peak(name)] = 0
    machine[FORESEEN] = machine[_FALL] = 1


def is_outdated(system: System, machine: Machine) -> bool:
    """Whether some species is far larger or far smaller than when the sizes were last foreseen."""
    has_grown = any(machine[_level(name)] > FAR * machine[_last_foreseen(name)] for name in system.rates)
    return bool(has_grown or FAR * machine[_FALL] < 1)


def forget_size(machine: Machine, name: str) -> None:
    """Let a species that was changed from outside find its size afresh."""
    for leaf in (size_of(name), _level(name), _expected(name), _recent_peak(name), _last_foreseen(name), FORESEEN):
        machine[leaf] = 0


def _amplitude(machine: Machine, name: str) -> float:
    values = machine[field(name)]
    return float(max(values.max(), -values.min()) if values.ndim else abs(values))


def _level(name: str) -> Expr:
    return scalar(f"#present level of {name}")


def _expected(name: str) -> Expr:
    """The level that was foreseen for a species, until it comes near that; then 0."""
    return scalar(f"#expected level of {name}")


def _recent_peak(name: str) -> Expr:
    return scalar(f"#recent peak of {name}")


def _last_foreseen(name: str) -> Expr:
    return scalar(f"#foreseen level of {name}")
