"""One number in every run of every level, and how much it scatters."""

import math
import statistics
from collections.abc import Mapping, Sequence

from mottle.studies.verify.levels import Resolution
from mottle.studies.verify.readings import LevelReading
from mottle.studies.verify.sizes import NaturalSizes


class Samples:
    """The values of a key. It is `sampled` if the question states a standard error for it, or for what it reads.

    `solved_to` is the share of its size to which the question solves for it, or 0.
    """

    def __init__(self, key: str, readings: Mapping[Resolution, Sequence[LevelReading]], sizes: NaturalSizes) -> None:
        self._key = key
        self._readings = readings
        self._sizes = sizes
        self._period = sizes.quantity(key)[0].period
        quantities = [sizes.quantity(part)[0] for part in sizes.keys_read(key, readings[Resolution()][0])]
        self.sampled = any(each.sampled for each in quantities)
        self.solved_to = max((each.solved_to or 0.0 for each in quantities), default=0.0)
        variances = [statistics.variance(self.values(level)) for level, runs in readings.items() if len(runs) > 1]
        self._scatter = math.sqrt(statistics.fmean(variances)) if variances else 0.0

    def values(self, level: Resolution) -> list[float]:
        """The number in each run. An angle is given as the one of its turns that is nearest to the model's own."""
        values = [float(reading.entries[self._key]) for reading in self._readings[level]]
        if self._period is None:
            return values
        own = self._readings[Resolution()][0].entries[self._key]
        return [own + math.remainder(value - own, self._period) for value in values]

    def mean(self, level: Resolution) -> float:
        return statistics.fmean(self.values(level))

    def stated(self, level: Resolution) -> float | None:
        return self._sizes.stated_error(self._key, self._readings[level][0])

    def deviation(self, level: Resolution) -> float:
        """The standard deviation of one run: that which was seen, or that which the question states."""
        return max(self._scatter, (self.stated(level) or 0.0) if self.sampled else 0.0)

    def error_of_mean(self, level: Resolution) -> float:
        return self.deviation(level) / math.sqrt(len(self._readings[level]))
