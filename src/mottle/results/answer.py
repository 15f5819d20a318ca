"""What every answer has: fields that are its JSON keys, a sentence, and a figure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mottle.discrete.system import System
from mottle.results.outputs import FIGURES, output_path, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Json: TypeAlias = Any  # a number, a truth value, text, None, or a list or dict of these


@dataclass(frozen=True)
class Answer(ABC):
    """A field whose name starts with _ holds evidence for the figure, and is left out of the JSON."""

    @abstractmethod
    def __str__(self) -> str:
        """The answer in words, with its numbers and what they rest on."""

    @abstractmethod
    def _figure(self, **options: Any) -> "Figure": ...

    def plot(self, path: str | PathLike[str] | None = None, **options: Any) -> "Figure":
        """The answer's figure, also saved if a path is given."""
        target = None if path is None else output_path(path, FIGURES)
        figure = self._figure(**options)
        if target is not None:
            with writing(target):
                figure.savefig(target)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: a complex number is [re, im], and one that is not finite is None."""
        converted: dict[str, Any] = plain(self)
        return converted

    def _repr_html_(self) -> str:
        import base64
        import html
        import io

        picture = io.BytesIO()
        self.plot().savefig(picture, format="png", dpi=90)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre><img alt="figure" src="{source}">'


def public_fields(instance: Any) -> dict[str, Any]:
    """The fields of a dataclass that are JSON keys: those whose names do not start with _."""
    return {name: getattr(instance, name) for name in _public_names(type(instance))}  # type: ignore[arg-type]


@cache
def _public_names(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if not field.name.startswith("_")]


def toward_json(value: object) -> Json:
    """Convert the outermost layer of a value to a type that JSON has. What needs no conversion is given back itself."""
    if is_dataclass(value):
        return public_fields(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Mapping):
        return dict(value.items())
    return value


def plain(value: object) -> Json:
    """Convert a whole value to strict JSON: a complex number is [re, im], and one that is not finite is None."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    converted = toward_json(value)
    if converted is not value:
        return plain(converted)
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Summary:
    """A field over the habitat."""

    min: float
    max: float
    mean: float

    @classmethod
    def of(cls, values: Any, inside: Any = None, weights: Any = None) -> "Summary":
        """`weights` are in proportion to the cells' volumes, if those differ."""
        if not np.ndim(values):
            return cls(float(values), float(values), float(values))
        values = np.asarray(values) if inside is None else np.asarray(values)[inside]
        weights = weights if inside is None or weights is None else weights[inside]
        with np.errstate(all="ignore"):
            mean = values.mean(dtype=float) if weights is None else np.average(values, weights=weights)
            return cls(float(values.min()), float(values.max()), float(mean))

    @classmethod
    def over(cls, system: System, values: Any) -> "Summary":
        return cls.of(values, system.inside, system.weights)

    def __str__(self) -> str:
        low, high = f"{self.min:.6g}", f"{self.max:.6g}"
        return low if low == high else f"{low} to {high}, mean {self.mean:.6g}"
