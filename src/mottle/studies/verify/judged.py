"""What is found of one key: a number with its errors by source, or a verdict with its changes."""

from dataclasses import dataclass
from enum import Enum, auto

from mottle.analysis.quantities import Quantity
from mottle.results.answer import Json
from mottle.studies.verify.levels import ErrorSource
from mottle.studies.verify.readings import is_number
from mottle.studies.verify.richardson import Limit


class Doubt(Enum):
    """Why a key cannot be judged."""

    SCATTER = auto()  # it differs from run to run by more than the accuracy
    NAMES_A_CELL = auto()
    BESIDE_AN_EDGE = auto()  # it is the extreme of a field, and only tends to the value that an edge holds
    NO_ERROR = auto()  # the question chooses its own steps, and states no error for it


@dataclass(frozen=True)
class Trend:
    """A number along one ladder. `residue` is an error of this source that the ladder's own limit leaves out."""

    values: list[float]
    limit: Limit
    residue: float = 0.0

    @property
    def shift(self) -> float:
        return self.limit.value - self.values[0]

    @property
    def error(self) -> float:
        return abs(self.shift) + self.limit.uncertainty + self.residue


@dataclass(frozen=True)
class JudgedNumber:
    """A number, with its `errors` by source. It passes if their sum is within what is `allowed`.

    It `crosses` its critical value if that lies between it and its limit. A `statistic` scatters from run to run, and
    is `sampled` if the question states that scatter as its standard error.
    """

    key: str
    value: float
    refined: float
    size: float
    allowed: float
    errors: dict[ErrorSource, float]
    trends: dict[ErrorSource, Trend]
    quantity: Quantity
    crosses: bool = False
    statistic: bool = False
    sampled: bool = False
    doubt: Doubt | None = None

    @property
    def error(self) -> float:
        return sum(self.errors.values())

    @property
    def faults(self) -> dict[ErrorSource, float]:
        """The errors that can be blamed. The scatter of the model's own runs is no fault of the computation."""
        return {
            source: error for source, error in self.errors.items() if self.sampled or source is not ErrorSource.CHANCE
        }

    @property
    def uncertainty(self) -> float:
        """The part of the error that is no shift, and so may still be in `refined`. It is only a rough guide."""
        return max(0.0, self.error - self.gross_shift)

    @property
    def gross_shift(self) -> float:
        """How far the sources would move it if none made up for another."""
        return sum(abs(trend.shift) for trend in self.trends.values())

    @property
    def is_open(self) -> bool:
        """Whether refinement moves it to where it cannot be told from its critical value."""
        critical = self.quantity.critical
        shift = abs(self.refined - self.value)
        return critical is not None and abs(self.refined - critical) <= self.uncertainty < shift

    @property
    def fails(self) -> bool:
        return self.doubt is None and self.error > self.allowed


@dataclass(frozen=True)
class JudgedVerdict:
    """Anything but a number, with its values along each ladder on which it changes."""

    key: str
    value: Json
    changes: dict[ErrorSource, list[Json]]
    doubt: Doubt | None = None


def verdict_kind(value: Json) -> str:
    """What is compared of a verdict. Of a key that is a number only at some levels, that is whether it is one."""
    return "a number" if is_number(value) else repr(value)
