"""What came of one question: an answer in a form that can leave the process that found it, or a gap."""

import io
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from mottle.errors import warn
from mottle.results.answer import Answer, plain
from mottle.studies.page import as_png

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Gap:
    """A question that has no answer. It is `declined` if it does not fit the model, or would plainly take too long."""

    why: Literal["declined", "failed", "out of time"]
    reason: str


@dataclass(frozen=True, repr=False)
class Finding(Answer):
    """An answer's keys, words and picture, without the data behind them. The keys read as attributes."""

    _keys: dict[str, Any]
    _text: str
    _png: bytes | None
    _warnings: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, answer: Answer) -> "Finding":
        keys = {key.name: getattr(answer, key.name) for key in fields(answer) if not key.name.startswith("_")}
        try:
            png = as_png(answer.plot())
        except Exception as error:  # the answer stands without its figure
            png = None
            warn(f"a figure could not be drawn ({type(error).__name__}: {error}).")
        return cls(keys, str(answer), png)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_keys", ()):
            raise AttributeError(f"an answer in a report has no '{name}'. For more than its keys, ask it on its own.")
        return self._keys[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._keys]

    def __repr__(self) -> str:
        return f"Finding({', '.join(self._keys)})"

    def __str__(self) -> str:
        return self._text

    def to_dict(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in self._keys.items()}

    def _figure(self, **options: Any) -> "Figure":
        return sheet([self], "", **options)


def sheet(findings: list[Finding], title: str) -> "Figure":
    """Their figures, side by side."""
    from matplotlib.image import imread

    from mottle.results.style import new_figure

    pictures = [imread(io.BytesIO(finding._png)) for finding in findings if finding._png]
    columns = 1 + (len(pictures) > 1)
    figure, grid = new_figure(max(1, -(-len(pictures) // columns)), columns, title, panel=(8.4, 4.6))
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, picture in zip(grid.flat, pictures, strict=False):
        axes.imshow(picture)
    return figure
