"""The answer of `turing`."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.dynamics.homogeneous.modes import Mode
from mottle.analysis.dynamics.homogeneous.stability import in_words
from mottle.errors import counted
from mottle.model.model import Model
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BANDS = 4  # that the text shows
_MEDIA = {"continuum": "an unbounded continuum", "lattice": "an unbounded lattice"}
_NETWORK_MEDIUM = "the modes of the network, whose eigenvalues are -k^2"


@dataclass(frozen=True, kw_only=True)
class TuringAnswer(Answer):
    """Whether waves grow on a stable uniform state, and the one that grows fastest.

    If none grows, `reason` says why, and what describes the fastest wave is None, but for `growth_rate`.
    """

    unstable: bool = False
    kind: str = "none"  # or "stationary", or "wave" if the pattern oscillates
    state: dict[str, float] | None = None
    wavenumber: float | None = None
    wavelength: float | None = None
    growth_rate: float | None = None
    band: list[float] | None = None  # the one of `bands` that holds the fastest wave
    modes: list[Mode] = field(default_factory=list)  # those of the domain that grow, the fastest first
    mode_count: int | None = 0  # None if there are too many to count
    bands: list[list[float]] = field(default_factory=list)  # each range of wavenumbers that grows
    direction: list[float] | None = None  # None if all directions are alike
    period: float | None = None
    speed: float | None = None  # of the crests, if they all move one way
    critical_ratio: float | None = None  # of the inhibitor's diffusion to the activator's, at the onset
    reason: str | None = None
    notes: list[str] = field(default_factory=list)
    _model: Model = field(repr=False, compare=False)

    def __str__(self) -> str:
        name = self._model.name
        if not self.unstable:
            return "\n".join([f"{name}: no Turing instability.", f"{self.reason}", *self.notes])
        assert self.state is not None
        pattern = "a stationary pattern" if self.kind == "stationary" else "waves"
        lines = [f"{name}: the state {in_words(self.state)} is stable without space, but breaks into {pattern}."]
        rows = {
            "fastest wave": self._wave_text(),
            "growth rate": self._rate_text(),
            "direction": self._direction_text(),
            "period": self._period_text(),
            "band": self._bands_text(),
            "this domain": self._modes_text(),
        }
        lines += [f"  {label:<14}{text}" for label, text in rows.items() if text]
        lines.append(f"This is linear theory, for {_MEDIA.get(self._model.space.kind, _NETWORK_MEDIUM)}.")
        return "\n".join(lines + self.notes)

    def _wave_text(self) -> str:
        if self.wavenumber == math.inf:
            return "the shortest: the equations set no wavelength, so the cells will"
        if self.wavelength is None:
            return f"wavenumber {self.wavenumber:.6g}"
        if self.wavenumber == 0:
            return "the longest that fits"
        return f"wavelength {self.wavelength:.6g} (wavenumber {self.wavenumber:.6g})"

    def _rate_text(self) -> str:
        if self.wavenumber == self.growth_rate == math.inf:
            return "rises without bound, so the equations are ill-posed"
        unit = " a step (a logarithm)" if self._model.discrete else ""
        return f"{self.growth_rate:.6g}{unit}"

    def _direction_text(self) -> str:
        if not self.direction:
            return ""
        if len(self.direction) == 1:
            return f"towards {'higher' if self.direction[0] > 0 else 'lower'} x"
        return f"({', '.join(f'{part:.3g}' for part in self.direction)})"

    def _period_text(self) -> str:
        if not self.period:
            return ""
        moving = f"; the crests move that way at speed {self.speed:.6g}" if self.speed else ""
        return f"{self.period:.6g}{moving}"

    def _bands_text(self) -> str:
        ranges = [f"{low:.6g} to {high:.6g}" if high < math.inf else f"from {low:.6g} up" for low, high in self.bands]
        if len(ranges) > _MOST_BANDS:
            ranges[_MOST_BANDS:] = ["..."]
        return f"wavenumbers {', '.join(ranges)}" if ranges else ""

    def _modes_text(self) -> str:
        if self.mode_count is None:
            return ""
        if not self.modes:
            return "no growing wave fits it, so it will stay uniform. Try a larger one."
        fastest = self.modes[0]
        count = counted(self.mode_count, "growing mode")
        return f"{count}; the fastest is {fastest.index}, at rate {fastest.growth_rate:.6g}"

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.turing.figure import dispersion_figure

        peak = None
        if self.wavelength and self.wavenumber and self.growth_rate:
            peak = self.wavenumber, self.growth_rate
        return dispersion_figure(self._model, self.state, self.direction, self.bands, self.modes, peak, **options)
