"""How data scatter round the model. Each kind turns a misfit into residuals, whose squares add up to the loss."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlog1py

from mottle.errors import ModelError, suggest
from mottle.numerics.arrays import Array
from mottle.studies.fit.data import Data


@dataclass(frozen=True)
class Scatter:
    """`residuals(model, data)` gives them with their slopes along the model. `weights` are the slopes on average."""

    name: str
    loss: str
    residuals: Callable[[Array, Array], tuple[Array, Array]]
    weights: Callable[[Array], Array]
    positive: bool = True  # the model must be
    known: bool = False  # the size of the residuals is 1, and need not be estimated

    def __reduce__(self) -> tuple[Any, ...]:
        return read_scatter, (self.name,)


def _deviance(mean: Array, count: Array) -> tuple[Array, Array]:
    excess = (count - mean) / mean
    close = np.abs(excess) < 1e-4  # there the formula would cancel to nothing
    far = np.sign(-excess) * np.sqrt(2 * np.abs(xlog1py(count, excess) - (count - mean)))
    residuals = np.where(close, -excess * np.sqrt(mean * (1 - excess.clip(max=1) / 3)), far)
    return residuals, np.where(close, 1 / np.sqrt(mean), -excess / np.where(close, 1, far))


_KINDS = (
    Scatter("normal", "sum of squares", lambda mean, seen: (mean - seen, np.ones_like(mean)), np.ones_like, False),
    Scatter(
        "lognormal", "sum of squared log ratios", lambda mean, seen: (np.log(mean / seen), 1 / mean), np.reciprocal
    ),
    Scatter("poisson", "deviance", _deviance, lambda mean: mean**-0.5, known=True),
)


def read_scatter(name: str) -> Scatter:
    for kind in _KINDS:
        if kind.name == name:
            return kind
    raise ModelError(f"'{name}' is not a kind of errors. {suggest(str(name), [kind.name for kind in _KINDS])}")


def check_values(scatter: Scatter, data: Data) -> None:
    if scatter.name == "lognormal":
        data.refuse(data.values <= 0, "lognormal errors need values above 0. For counts, use --errors poisson.")
    if scatter.name == "poisson":
        data.refuse(data.values < 0, "a count cannot be negative. Leave it blank, or use --errors normal.")
        if (data.spreads != 1).any():
            raise ModelError("the scatter of a Poisson count follows from its size. Remove --sd.")
