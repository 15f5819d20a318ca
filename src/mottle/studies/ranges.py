"""What `--vary` means: the values of a sweep, or the span of a search."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.errors import ModelError, counted, warn
from mottle.model.changes import plain_value, read_change
from mottle.model.model import Model

_MOST_POINTS = 1_000_000
_USUAL_COUNT = 21
Vary = Mapping[str, Any] | Iterable[str | tuple[str, Any]] | str
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)


@dataclass(frozen=True)
class Span:
    """The values from `low` to `high`, reached by a share of the way between them."""

    name: str
    low: float
    high: float
    log: bool
    whole: bool

    def at(self, share: float) -> float:
        ends = (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)
        between = ends[0] * (1 - share) + ends[1] * share
        value = self.low if share == 0 else self.high if share == 1 else math.exp(between) if self.log else between
        # Rounding gives 0.3 where the arithmetic gives 0.30000000000000004, and 0 for 1e-17.
        size = abs(value) if self.log else max(abs(self.low), abs(self.high))
        return round(value) if self.whole else value if share in (0, 1) else round(value, 14 - _magnitude(size)) + 0.0


def _magnitude(size: float) -> int:
    return math.floor(math.log10(size)) if size else 0


def read_values(model: Model, vary: Vary, until: float | None = None) -> dict[str, list[Any]]:
    """The values of each setting of a sweep. Their number is checked before any is made."""
    wanted = {name: _wanted(model, name, given) for name, given in _named(model, vary, until).items()}
    if (points := math.prod(count for count, _ in wanted.values())) > _MOST_POINTS:
        raise ModelError(
            f"this sweep has {points:,} points, and the most is {_MOST_POINTS:,}. Use fewer values, or split it; "
            "to find an edge or a best point, threshold and optimize need far fewer."
        )
    return {name: [plain_value(value) for value in values] for name, (_, values) in wanted.items()}


def read_spans(model: Model, vary: Vary, until: float | None) -> list[Span]:
    spans = []
    for name, given in _named(model, vary, until).items():
        parts = _range_of(model, name) if given is None else _parts(given)
        usage = f"--vary {name}=LOW:HIGH, or in Python {{'{name}': (low, high)}}"
        spans.append(span := _span(model, name, parts, 2, usage))
        if span.low >= span.high:
            raise ModelError(f"the range of '{name}' goes from {span.low:g} to {span.high:g}. Put the lower end first.")
    return spans


def varied(vary: Vary) -> list[tuple[str, Any]]:
    """Each name with what was given for it; None if the model's own range is meant."""
    if isinstance(vary, Mapping):
        return [(str(name), given) for name, given in vary.items()]
    entries = vary if isinstance(vary, Iterable) and not isinstance(vary, str) else [vary] if vary else []
    return [_pair(entry) for entry in entries]


def _named(model: Model, vary: Vary, until: float | None) -> dict[str, Any]:
    """The same by name, checked so that no setting is given twice."""
    if not (pairs := varied(vary)):
        raise ModelError("nothing is varied. Say what to vary, as in --vary D=0.1:0.5.")
    targets = [f"{model.target(name)}." for name, _ in pairs]
    if until is not None and "run.until." in targets:
        raise ModelError("the end time is both varied and fixed. Remove --until.")
    for n, (name, _) in enumerate(pairs):
        if any(targets[n].startswith(other) or other.startswith(targets[n]) for other in targets[:n]):
            raise ModelError(f"'{name}' is varied twice. Give all its values in one --vary.")
    return dict(pairs)


def _pair(entry: Any) -> tuple[str, Any]:
    if isinstance(entry, tuple) and len(entry) == 2:
        return str(entry[0]), entry[1]
    name, equals, given = str(entry).partition("=")
    return name.strip(), given.strip() if equals else None


def _wanted(model: Model, name: str, given: Any) -> tuple[int, Iterable[Any]]:
    """How many values, and the values."""
    if given is None:
        return _spaced(model, name, [*_range_of(model, name), _USUAL_COUNT])
    if isinstance(given, str):
        if len(_split(given, ":")) > 1:
            return _spaced(model, name, _parts(given))
        if not all(texts := _split(given, ",")):
            raise ModelError(f"a value of '{name}' is missing in '{given}'. Write them as in --vary {name}=1,2,3.")
        return len(texts), map(read_change, texts)
    if isinstance(given, tuple):
        if given and isinstance(given[-1], str) and given[-1] == "log":
            return _spaced(model, name, _parts(given))
        _warn_if_like_a_range(name, given)
    if isinstance(given, Mapping | set) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise ModelError(f"the values of '{name}' must be a list, or a range such as '0:1:11'. They are {given!r:.40}.")
    values: Any = given if hasattr(given, "__len__") else [v for v, _ in zip(given, range(_MOST_POINTS + 1))]  # noqa: B905
    if not len(values):
        raise ModelError(f"'{name}' has no values. Give at least one.")
    return len(values), values


def _warn_if_like_a_range(name: str, given: tuple[Any, ...]) -> None:
    if len(given) == 3 and float in map(type, given[:2]) and type(given[2]) is int and given[2] > 2:
        text = ":".join(map(str, given))
        warn(f"'{name}' takes just the three values {given}. For a range, write '{text}'; to be plain, use a list.")


def _spaced(model: Model, name: str, parts: list[Any]) -> tuple[int, Iterable[Any]]:
    span = _span(model, name, parts, 3, f"--vary {name}=LOW:HIGH:COUNT, or {name}=a,b,c")
    count = int(parts[2])
    if count != parts[2] or count < 1 or (count == 1) != (span.low == span.high):
        raise ModelError(
            f"'{name}' cannot take {parts[2]:g} values from {span.low:g} to {span.high:g}. In LOW:HIGH:COUNT the last "
            "is the number of values, not the step: 2 or more, between ends that differ."
        )
    if span.whole and count > abs(span.high - span.low) + 1:
        have = counted(int(abs(span.high - span.low)) + 1, "value")
        raise ModelError(f"'{name}' is a whole number, so this range has only {have}. Ask for no more.")
    values = (span.at(n / max(count - 1, 1)) for n in range(count))
    return count, values


def _span(model: Model, name: str, parts: list[Any], numbers: int, usage: str) -> Span:
    log = len(parts) == numbers + 1 and parts[-1] == "log"
    fine = all(type(part) in (int, float) and abs(part) < 1e300 for part in parts[:numbers])
    if len(parts) != numbers + log or not fine:
        raise ModelError(f"cannot read the range of '{name}'. Write {usage}, with finite numbers.")
    if log and min(parts[:2]) <= 0:
        raise ModelError(f"a log range needs ends above 0, and that of '{name}' starts at {min(parts[:2]):g}.")
    target = model.target(name)
    if target in ("space.cells", "space.size", "space.origin"):
        raise ModelError(f"'{name}' is a list, with an entry for each axis. Vary the first as {name}.0, and so on.")
    whole = target in ("run.seed", "run.frames") or target.startswith("space.cells.")
    whole = whole or (target == "run.until" and model.discrete)
    if whole and any(end != int(end) for end in parts[:2]):
        raise ModelError(f"'{name}' is a whole number. Give its range whole ends.")
    return Span(name, float(parts[0]), float(parts[1]), log, whole)


def _range_of(model: Model, name: str) -> list[Any]:
    entry = model.parameters.get(model.target(name).removeprefix("parameters."))
    if entry is None or entry.range is None:
        raise ModelError(f"the model gives '{name}' no range. Give one, as in --vary {name}=0:1.")
    return list(entry.range)


def _parts(given: Any) -> list[Any]:
    if isinstance(given, str):
        return [read_change(part) for part in _split(given, ":")]
    return list(map(plain_value, given)) if isinstance(given, list | tuple) or np.ndim(given) == 1 else []


def _split(text: str, sign: str) -> list[str]:
    """Cut at a sign, but not inside brackets or quotes: `[10,10],[20,20]` is two values."""
    parts, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == sign and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def point_count(count: Any, option: str) -> int:
    """The number of points that a search starts with."""
    if not isinstance(count, int | np.integer) or not 2 <= count <= _MOST_POINTS:
        raise ModelError(f"{option} is {count!r}. It must be a whole number from 2 to {_MOST_POINTS:,}.")
    return int(count)
