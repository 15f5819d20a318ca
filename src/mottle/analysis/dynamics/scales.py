"""How large each species gets, and how fast things happen. Thresholds are shares of these, and so have no units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mottle.discrete.system import System


@dataclass(frozen=True)
class Scales:
    """Orders of magnitude of a model, in its own units. All are positive and finite.

    `sizes` says how large each species gets, hidden ones too. `time` is the typical time in which the state changes,
    which lies between the `shortest` and the `longest`. `horizon` is the length of a run that shows what the model
    does: its `until` if it gives one.
    """

    sizes: Mapping[str, float]
    shortest: float
    time: float
    longest: float
    horizon: float

    @classmethod
    def of(cls, system: System) -> "Scales":
        """Those of the system's model, so all variants of a system share them."""
        sizes = {name: float(np.abs(values).max()) or 1.0 for name, values in system.initial_state().items()}
        horizon = system.model.run.until or 100.0
        return cls(sizes, horizon / 100, horizon / 100, horizon / 100, horizon)
