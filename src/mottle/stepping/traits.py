"""What a method of stepping declares about itself, so that no other code needs to know it by name."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mottle.discrete.system import System


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The properties of a method that the rest of mottle may ask about.

    Write `code`, `fixed` and `for_maps` as plain literals: `model/method_names.py` reads them from the file's text.
    """

    code: int  # its number in saved runs. A new method takes the next one, and a released one never changes
    fixed: bool  # whether its steps have the length `dt`. If not, it chooses them by an estimate of their error
    order: int  # of accuracy; the highest, if that varies
    degree: int  # of its curve, the polynomial that gives the state within a step
    copies: int  # of the state, for the check of memory: about 4, and 1 for each slope. Err on the high side
    evaluations: int  # of the rates in a step; a typical number, if that varies
    stability: float = math.inf  # the greatest step × rate of decay at which it is stable
    implicit: bool = False  # whether each step solves a system of equations
    multistep: bool = (
        False  # whether a step reads earlier states, so that any change to the state makes it start afresh
    )
    for_maps: bool = False  # whether it iterates a map. All other methods integrate flows
    with_noise: str | None = None  # the name of the scheme that it becomes with noise; None if it cannot take noise
    single_precision: bool = True  # whether it can work in single precision
    in_space: bool = True  # whether it can step a model that has a space
    # The test of a system under which `auto` may choose it. With None, it runs only where a model names it.
    auto: Callable[[System], bool] | None = None
