"""What came of one question: an answer in a form that can leave the process that found it, or the reason for none."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from mottle.errors import warn
from mottle.results.answer import Answer, Json, plain, public_fields
from mottle.studies.page import as_png

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Unanswered:
    """A question that has no answer. It is `declined` if it does not fit the model, or would plainly take too long."""

    why: Literal["declined", "failed", "out of time"]
    reason: str


@dataclass(frozen=True, repr=False)
class ReportedAnswer(Answer):
    """An answer's keys, words and picture, without the data behind them.

    The keys read as attributes. The fields are private, so that none of them hides a key.
    """

    _keys: dict[str, object]
    _text: str
    _png: bytes | None
    _warnings: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, answer: Answer) -> "ReportedAnswer":
        try:
            png = as_png(answer.plot())
        except Exception as error:  # the answer stands without its figure
            png = None
            warn(f"a figure could not be drawn ({type(error).__name__}: {error}).")
        return cls(public_fields(answer), str(answer), png)

    def with_warnings(self, warnings: tuple[str, ...]) -> "ReportedAnswer":
        return replace(self, _warnings=warnings)

    def warnings_given(self) -> tuple[str, ...]:
        return self._warnings

    def figure_as_png(self) -> bytes | None:
        return self._png

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_keys", ()):  # while it is being unpickled, it has no fields yet
            raise AttributeError(f"an answer in a report has no '{name}'. For more than its keys, ask it on its own.")
        return self._keys[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._keys]

    def __repr__(self) -> str:
        return f"ReportedAnswer({', '.join(self._keys)})"

    def __str__(self) -> str:
        return self._text

    def to_dict(self) -> dict[str, Json]:
        return {name: plain(value) for name, value in self._keys.items()}

    def _figure(self, **options: Any) -> "Figure":
        from mottle.studies.report.figure import side_by_side

        return side_by_side([self._png], "", **options)
