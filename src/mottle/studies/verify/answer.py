"""What `verify` answers."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

from mottle.analysis.dynamics.resampling import resized
from mottle.discrete.assembly import discretise
from mottle.errors import counted, listing
from mottle.model.model import Model
from mottle.results.answer import Answer, Json
from mottle.studies.command_line import flag_words
from mottle.studies.keys import UserValue, format_value
from mottle.studies.verify.levels import ErrorSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 8  # in the text; the JSON has all
_MOST_KEYS_NAMED = 6
_MOST_CHANGES = 4
_CULPRITS = {
    ErrorSource.CELLS: "the cells are too coarse",
    ErrorSource.STEP: "the step is too long",
    ErrorSource.TOLERANCE: "the tolerance is too loose",
    ErrorSource.PRECISION: "single precision is too rough",
    ErrorSource.ROUNDING: "rounding alone moves it too far",
    ErrorSource.QUESTION: "the error that it states for itself is too large",
    ErrorSource.CHANCE: "it rests on too small a sample",
}


@dataclass(frozen=True)
class VerifiedNumber:
    """One number: its `value` as the model stands, which may be wrong by `error`, and the best estimate, `refined`.

    `order` is that observed in the largest source of error, and `size` is the natural size. `errors`, `orders` and the
    `values` at each level are by source.
    """

    key: str
    value: float
    refined: float
    error: float
    order: float | None
    size: float
    trusted: bool
    errors: dict[str, float]
    orders: dict[str, float | None]
    values: dict[str, list[float]]
    _limits: dict[str, float] = field(repr=False, compare=False)

    @property
    def share(self) -> float:
        """The error as a share of the natural size."""
        if not self.size:
            return math.inf if self.error else 0.0
        return self.error / self.size

    def shares_left(self, source: str) -> list[float]:
        """How far each level of a source is from that source's limit, as a share of the natural size."""
        return [abs(value - self._limits[source]) / self.size if self.size else 0.0 for value in self.values[source]]


@dataclass(frozen=True)
class ChangedVerdict:
    """A truth value, a word or a length that changed, with its `values` as one source was refined."""

    key: str
    source: str
    values: list[Json]


@dataclass(frozen=True)
class Unjudged:
    key: str
    value: Json
    reason: str


@dataclass(frozen=True)
class FailedLevel:
    settings: dict[str, UserValue]
    reason: str


@dataclass(frozen=True)
class Verification(Answer):
    """Whether the answer `of` a question is `trusted` to the `accuracy`, with a row for each number that was judged.

    If not, `at_fault` lists the sources of error, the worst first. `advice` holds the settings that would do, and
    `flags` writes them for the command line. `checked` gives the levels of each source.
    """

    name: str
    of: str
    trusted: bool
    accuracy: float
    rows: list[VerifiedNumber]
    changed: list[ChangedVerdict]
    at_fault: list[str]
    advice: dict[str, UserValue]
    flags: list[str]
    unjudged: list[Unjudged]
    failures: list[FailedLevel]
    checked: dict[str, list[UserValue]]
    notes: list[str]
    _model: Model = field(repr=False, compare=False)
    _is_sure: bool = field(repr=False, compare=False)
    _has_gap: bool = field(repr=False, compare=False)  # the first note then says what could not be checked

    @cached_property
    def model(self) -> Model:
        """The model with the `advice` followed. What was given cell by cell is carried over to the finer cells."""
        settings = dict(self.advice)
        cells = settings.pop("space.cells", None)
        model = self._model if cells is None else resized(discretise(self._model), tuple(cells))
        return model.set(settings)

    def __str__(self) -> str:
        lines = [self._verdict(), *self._remedy(), *self._changes(), *self._failed_levels()]
        lines += self.notes[: self._has_gap]
        lines += [*self._table(), *self._not_judged(), *self._levels(), *self.notes[self._has_gap :]]
        return "\n".join(lines)

    def _verdict(self) -> str:
        subject = f"the answer of '{self.of}'"
        accuracy = percent(self.accuracy)
        if self.at_fault:
            culprits = listing(_CULPRITS[ErrorSource(source)] for source in self.at_fault)
            return f"Not trusted: {subject} does not hold to {accuracy}, because {culprits}."
        if self.failures:
            return f"Not trusted: {subject} could not be found again at every finer level."
        if not self.trusted:
            return f"Not trusted: {subject} could not be judged."
        if self.unjudged:
            aside = _named([each.key for each in self.unjudged])
            return f"Trusted as far as it can be judged: {subject} holds to {accuracy}, leaving aside {aside}."
        return f"Trusted: {subject} holds to {accuracy}."

    def _remedy(self) -> Iterator[str]:
        flags = shlex.join(self.flags)
        if flags and self._is_sure:
            yield f"This would do: {flags}"
        elif flags:
            yield f"No setting is yet known to do. Try this, and verify again: {flags}"
        elif self.at_fault:
            yield "No setting within reach would do. The table says how far each number can be trusted."

    def _changes(self) -> Iterator[str]:
        for change in self.changed[:_MOST_CHANGES]:
            values = ", then ".join(text for text, _ in groupby(format_value(value) for value in change.values))
            yield f"A verdict changes with the {change.source}: {change.key} is {values}."
        if len(self.changed) > _MOST_CHANGES:
            yield f"So do {len(self.changed) - _MOST_CHANGES} more."

    def _failed_levels(self) -> Iterator[str]:
        for failure in self.failures[:_MOST_CHANGES]:
            settings = shlex.join(flag_words(failure.settings)) or "a nudged start"
            yield f"It failed with {settings}: {failure.reason}"

    def _table(self) -> Iterator[str]:
        rows = telling_rows(self.rows)
        if not rows:
            return
        cells = [("", "value", "refined", "error", "of its size", "order", "")]
        for row in rows[:_MOST_ROWS]:
            order = "" if row.order is None else f"{row.order:.1f}"
            culprit = "" if row.trusted else f"← {max(row.errors, key=row.errors.__getitem__)}"
            numbers = f"{row.value:.6g}", f"{row.refined:.6g}", f"{row.error:.2g}"
            cells.append((row.key, *numbers, percent(row.share), order, culprit))
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for line in cells:
            yield "  " + "  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip()
        if len(rows) > _MOST_ROWS:
            yield f"  and {counted(len(rows) - _MOST_ROWS, 'number')} with smaller errors, which --json gives"

    def _not_judged(self) -> Iterator[str]:
        for reason in dict.fromkeys(each.reason for each in self.unjudged):
            keys = [each.key for each in self.unjudged if each.reason == reason]
            yield f"Not judged, since {reason}: {_named(keys)}."

    def _levels(self) -> Iterator[str]:
        phrases = []
        for source, levels in self.checked.items():
            if source == ErrorSource.CELLS:
                phrases.append(f"on {listing(map(level_label, levels))} cells")
            elif source == ErrorSource.PRECISION:
                phrases.append("in double precision")
            elif source != ErrorSource.ROUNDING:
                phrases.append(f"with {source}s of {listing(map(level_label, levels))}")
            elif len(self.checked) == 1:
                phrases.append("from a start that was nudged by as much as rounding")
        if phrases:
            yield f"Checked {'; '.join(phrases)}."

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.verify.figure import Curve, draw

        verdict = "trusted" if self.trusted else "not trusted"
        title = f"{self.name}: '{self.of}' is {verdict} to {percent(self.accuracy)}"
        labels = {source: list(map(level_label, levels)) for source, levels in self.checked.items()}
        curves = []
        for row in telling_rows(self.rows):
            shares = {source: row.shares_left(source) for source in row.values}
            curves.append(Curve(row.key, row.size, row.share, row.trusted, row.errors, row.orders, shares))
        return draw(title, self.accuracy, curves, labels, **options)


def telling_rows(rows: Sequence[VerifiedNumber]) -> list[VerifiedNumber]:
    """The rows, the worst first. Of those that are one number, such as a point's least and mean, one is kept."""
    plain_first = sorted(rows, key=lambda row: (row.key.endswith((".min", ".max")), row.key.count("[")))
    distinct: dict[tuple[float, float, float], VerifiedNumber] = {}
    for row in plain_first:
        distinct.setdefault((row.value, row.refined, row.error), row)
    is_all_zero = not any(row.value or row.refined for row in rows)
    telling = [row for row in distinct.values() if row.value or row.refined or not row.trusted or is_all_zero]
    return sorted(telling, key=lambda row: (row.trusted, -row.share))


def _named(keys: list[str]) -> str:
    """The first few keys, with a field's own key in place of its least, greatest and mean."""
    known = set(keys)

    def shortened(key: str) -> str:
        whole = key.rpartition(".")[0]
        return whole if {f"{whole}.min", f"{whole}.max", f"{whole}.mean"} <= known else key

    names = list(dict.fromkeys(map(shortened, keys)))
    if len(names) > _MOST_KEYS_NAMED:
        names = [*names[: _MOST_KEYS_NAMED - 1], f"{len(names) - _MOST_KEYS_NAMED + 1} more"]
    return listing(names)


def percent(share: float) -> str:
    """A share in per cent, to two digits."""
    if share > 1:
        return "over 100%"
    return f"{float(f'{100 * share:.2g}'):g}%"


def level_label(setting: UserValue) -> str:
    """The cells, the step or the tolerance of a level."""
    return "×".join(map(str, setting)) if isinstance(setting, list) else format_value(setting, 4)
