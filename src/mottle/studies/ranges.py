"""What `--vary` means: the values of a sweep, or the span of a search."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mottle.errors import ModelError, counted, warn
from mottle.model.changes import plain_value, read_change
from mottle.model.model import Model
from mottle.studies.keys import UserValue

Vary = Mapping[str, UserValue] | Iterable[str | tuple[str, UserValue]] | str

_MOST_POINTS = 1_000_000
_USUAL_COUNT = 21  # of the values of a parameter that is swept over the model's own range
_DIGITS_KEPT = 14  # after the first, so that a value is 0.3 where the arithmetic gives 0.30000000000000004
_LARGEST_END = 1e300
_QUOTED_OR_CHARACTER = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)


@dataclass(frozen=True)
class Span:
    """The range of the setting `name`. It is spaced in equal ratios if `log`, and holds only integers if `whole`."""

    name: str
    low: float
    high: float
    log: bool
    whole: bool

    def at(self, share: float) -> float:
        """The value at this share of the way from `low` to `high`, cleared of round-off. The ends are exact."""
        if share in (0, 1):
            end = self.low if share == 0 else self.high
            return round(end) if self.whole else end
        if self.log:
            value = math.exp(math.log(self.low) * (1 - share) + math.log(self.high) * share)
        else:
            value = self.low * (1 - share) + self.high * share
        if self.whole:
            return round(value)
        size = abs(value) if self.log else max(abs(self.low), abs(self.high))
        magnitude = math.floor(math.log10(size)) if size else 0
        return round(value, _DIGITS_KEPT - magnitude) + 0.0  # the sum turns -0.0 into 0.0


def read_values(model: Model, vary: Vary, until: float | None = None) -> dict[str, list[UserValue]]:
    """Give the values of each setting of a sweep. Their number is checked before any is made."""
    lazy = {name: _counted_values(model, name, given) for name, given in _by_name(model, vary, until).items()}
    points = math.prod(count for count, _ in lazy.values())
    if points > _MOST_POINTS:
        raise ModelError(
            f"this sweep has {points:,} points, and the most is {_MOST_POINTS:,}. Use fewer values, or split it; "
            "to find an edge or a best point, threshold and optimize need far fewer."
        )
    return {name: [plain_value(value) for value in values] for name, (_, values) in lazy.items()}


def read_spans(model: Model, vary: Vary, until: float | None) -> list[Span]:
    """Give the range of each setting of a search."""
    spans = []
    for name, given in _by_name(model, vary, until).items():
        parts = _own_range(model, name) if given is None else _range_parts(given)
        usage = f"--vary {name}=LOW:HIGH, or in Python {{'{name}': (low, high)}}"
        span = _read_span(model, name, parts, numbers=2, usage=usage)
        if span.low >= span.high:
            raise ModelError(f"the range of '{name}' goes from {span.low:g} to {span.high:g}. Put the lower end first.")
        spans.append(span)
    return spans


def varied(vary: Vary) -> list[tuple[str, UserValue]]:
    """Give each name with what was written for it; None if the model's own range is meant."""
    if isinstance(vary, Mapping):
        return [(str(name), given) for name, given in vary.items()]
    if isinstance(vary, Iterable) and not isinstance(vary, str):
        return [_name_and_values(entry) for entry in vary]
    return [_name_and_values(vary)] if vary else []


def point_count(count: object, option: str) -> int:
    """Check the number of points that a search starts with."""
    if not isinstance(count, int | np.integer) or not 2 <= count <= _MOST_POINTS:
        raise ModelError(f"{option} is {count!r}. It must be a whole number from 2 to {_MOST_POINTS:,}.")
    return int(count)


def _by_name(model: Model, vary: Vary, until: float | None) -> dict[str, UserValue]:
    """Give `varied` as a dict, after checking that no setting is given twice, whole or in part."""
    pairs = varied(vary)
    if not pairs:
        raise ModelError("nothing is varied. Say what to vary, as in --vary D=0.1:0.5.")
    targets = [f"{model.target(name)}." for name, _ in pairs]
    if until is not None and "run.until." in targets:
        raise ModelError("the end time is both varied and fixed. Remove --until.")
    for n, (name, _) in enumerate(pairs):
        if any(targets[n].startswith(other) or other.startswith(targets[n]) for other in targets[:n]):
            raise ModelError(f"'{name}' is varied twice. Give all its values in one --vary.")
    return dict(pairs)


def _name_and_values(entry: object) -> tuple[str, UserValue]:
    if isinstance(entry, tuple) and len(entry) == 2:
        return str(entry[0]), entry[1]
    name, equals, given = str(entry).partition("=")
    return name.strip(), given.strip() if equals else None


def _counted_values(model: Model, name: str, given: UserValue) -> tuple[int, Iterable[UserValue]]:
    """Give the number of a setting's values, and the values, which a range makes only when they are read."""
    if given is None:
        return _evenly_spaced(model, name, [*_own_range(model, name), _USUAL_COUNT])
    if isinstance(given, str):
        if len(_split(given, ":")) > 1:
            return _evenly_spaced(model, name, _range_parts(given))
        texts = _split(given, ",")
        if not all(texts):
            raise ModelError(f"a value of '{name}' is missing in '{given}'. Write them as in --vary {name}=1,2,3.")
        return len(texts), map(read_change, texts)
    if isinstance(given, tuple):
        if given and isinstance(given[-1], str) and given[-1] == "log":
            return _evenly_spaced(model, name, _range_parts(given))
        _warn_if_like_a_range(name, given)
    if isinstance(given, Mapping | set) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise ModelError(f"the values of '{name}' must be a list, or a range such as '0:1:11'. They are {given!r:.40}.")
    # An iterator may have no end. One value over the limit is enough to refuse it.
    values: UserValue = given if hasattr(given, "__len__") else list(islice(given, _MOST_POINTS + 1))
    if not len(values):
        raise ModelError(f"'{name}' has no values. Give at least one.")
    return len(values), values


def _warn_if_like_a_range(name: str, given: tuple[object, ...]) -> None:
    if len(given) == 3 and float in map(type, given[:2]) and type(given[2]) is int and given[2] > 2:
        text = ":".join(map(str, given))
        warn(f"'{name}' takes just the three values {given}. For a range, write '{text}'; to be plain, use a list.")


def _evenly_spaced(model: Model, name: str, parts: list[UserValue]) -> tuple[int, Iterable[float]]:
    """Give the count and the values of LOW:HIGH:COUNT[:log]."""
    span = _read_span(model, name, parts, numbers=3, usage=f"--vary {name}=LOW:HIGH:COUNT, or {name}=a,b,c")
    count = int(parts[2])
    if count != parts[2] or count < 1 or (count == 1) != (span.low == span.high):
        raise ModelError(
            f"'{name}' cannot take {parts[2]:g} values from {span.low:g} to {span.high:g}. In LOW:HIGH:COUNT the last "
            "is the number of values, not the step: 2 or more, between ends that differ."
        )
    if span.whole and count > abs(span.high - span.low) + 1:
        available = counted(int(abs(span.high - span.low)) + 1, "value")
        raise ModelError(f"'{name}' is a whole number, so this range has only {available}. Ask for no more.")
    return count, (span.at(n / max(count - 1, 1)) for n in range(count))


def _read_span(model: Model, name: str, parts: list[UserValue], numbers: int, usage: str) -> Span:
    """Read a range from its parts: so many `numbers`, of which the first two are its ends, and perhaps "log"."""
    log = len(parts) == numbers + 1 and parts[-1] == "log"
    finite = all(type(part) in (int, float) and abs(part) < _LARGEST_END for part in parts[:numbers])
    if not (finite and (log or len(parts) == numbers)):
        raise ModelError(f"cannot read the range of '{name}'. Write {usage}, with finite numbers.")
    ends = parts[:2]
    if log and min(ends) <= 0:
        raise ModelError(f"a log range needs ends above 0, and that of '{name}' starts at {min(ends):g}.")
    target = model.target(name)
    if target in ("space.cells", "space.size", "space.origin"):
        raise ModelError(f"'{name}' is a list, with an entry for each axis. Vary the first as {name}.0, and so on.")
    whole = _is_whole(model, target)
    if whole and any(end != int(end) for end in ends):
        raise ModelError(f"'{name}' is a whole number. Give its range whole ends.")
    return Span(name, float(ends[0]), float(ends[1]), log, whole)


def _is_whole(model: Model, target: str) -> bool:
    """Whether the setting with this dotted key must be an integer."""
    if target == "run.until":
        return model.discrete
    return target in ("run.seed", "run.frames") or target.startswith("space.cells.")


def _own_range(model: Model, name: str) -> list[UserValue]:
    entry = model.parameters.get(model.target(name).removeprefix("parameters."))
    if entry is None or entry.range is None:
        raise ModelError(f"the model gives '{name}' no range. Give one, as in --vary {name}=0:1.")
    return list(entry.range)


def _range_parts(given: UserValue) -> list[UserValue]:
    """Give the parts of a range, which is text with colons or a sequence; none if it is neither."""
    if isinstance(given, str):
        return [read_change(part) for part in _split(given, ":")]
    return list(map(plain_value, given)) if isinstance(given, list | tuple) or np.ndim(given) == 1 else []


def _split(text: str, separator: str) -> list[str]:
    """Cut at a separator, but not inside brackets or quotes: `[10,10],[20,20]` is two values."""
    parts = [""]
    depth = 0
    for piece in _QUOTED_OR_CHARACTER.findall(text):
        if piece in ("(", "[", "{"):
            depth += 1
        elif piece in (")", "]", "}"):
            depth -= 1
        if piece == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]
