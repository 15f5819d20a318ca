"""Refusing an invader whose front speeds up without end. A run would give it a speed all the same, set by rounding."""

import numpy as np

from mottle.analysis.questions.front.ground import Values
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.discrete.evaluate import evaluate
from mottle.errors import ModelError

_CELLS = 64  # of the line on which the rates are tried

# Pairs of densities, as shares of the seed.
_RARE = (1e-50, 1e-100)  # far below any at which growth per head might still level off
_SPARSE = (1e-6, 1e-9)  # low, but not so low that dispersal is lost in the rounding of growth
_STILL_RISING = 1.2  # the factor between the two rates per head; even a logarithm gives more


def require_thin_tails(medium: FrontMedium) -> None:
    """Raise a ModelError if a kernel has a fat tail. That matters only for an invader that can grow when rare."""
    if any(kernel.fat_tailed for kernel in medium.kernels.values()):
        raise ModelError(
            "a kernel falls off more slowly than any exponential, so the front speeds up without end. "
            "Give the kernel a greatest range, or use 'mottle run' to watch it spread."
        )


def require_bounded_growth(medium: FrontMedium, seed: Values, background: Values) -> None:
    """Raise a ModelError if a newcomer grows ever faster per head as it gets rarer, as Gompertz's does, yet disperses.

    One whose diffusivity vanishes with it has no tail to grow from, and may have a speed.
    """
    newcomers = [name for name in medium.system.model.species if seed[name] and not background[name]]
    if medium.system.discrete or not newcomers:
        return
    line = medium.on_strip(range(_CELLS), medium.fitted(medium.spacing), layout=0)
    middle = _CELLS // 2

    def per_head(name: str, density: float, around: float = 1.0) -> float:
        """The rate per head in the middle cell, if all other cells hold `around` times as much."""
        values = density * seed[name] * np.where(np.arange(_CELLS) == middle, 1.0, around)
        state = {other: np.full(_CELLS, value) for other, value in background.items()} | {name: values}
        [rates] = evaluate([line.rates[name]], line.inputs, line.given(state))
        return float(np.broadcast_to(rates, values.shape)[middle] / values[middle])

    for name in newcomers:
        rare, rarer = (per_head(name, density) for density in _RARE)
        is_own_growth = rarer * _RARE[1] < rare * _RARE[0] / 2  # and not a supply from elsewhere
        if not (0 < _STILL_RISING * rare < rarer and is_own_growth):
            continue
        inflow, sparser_inflow = (per_head(name, density, around=2) - per_head(name, density) for density in _SPARSE)
        if 0 < inflow < _STILL_RISING * sparser_inflow:
            raise ModelError(
                f"the rarer {name} is, the faster it grows per head, without limit, so the front speeds up without "
                f"end. Bound that rate, as by writing {name} + a small number within a log or a root, "
                "or use 'mottle run' to watch it spread."
            )
