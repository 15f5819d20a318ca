"""What `turing` gives."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mottle.analysis.dynamics.homogeneous.domain import Mode
from mottle.analysis.dynamics.homogeneous.stability import in_words
from mottle.errors import counted
from mottle.model.model import Model
from mottle.results.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class TuringAnswer(Answer):
    """What describes the fastest wave is None if no wave grows, but for `growth_rate`."""

    unstable: bool = False
    kind: str = "none"
    state: dict[str, float] | None = None
    wavenumber: float | None = None
    wavelength: float | None = None
    growth_rate: float | None = None
    band: list[float] | None = None
    modes: list[Mode] = field(default_factory=list)
    mode_count: int | None = 0
    bands: list[list[float]] = field(default_factory=list)
    direction: list[float] | None = None
    period: float | None = None
    speed: float | None = None
    critical_ratio: float | None = None
    reason: str | None = None
    notes: list[str] = field(default_factory=list)
    _model: Model = field(repr=False, compare=False)

    def __str__(self) -> str:
        name, space = self._model.name, self._model.space
        if not self.unstable:
            return "\n".join([f"{name}: no Turing instability.", f"{self.reason}", *self.notes])
        assert self.state is not None
        pattern = "a stationary pattern" if self.kind == "stationary" else "waves"
        lines = [f"{name}: the state {in_words(self.state)} is stable without space, but breaks into {pattern}."]
        lines += [f"  {label:<14}{text}" for label, text in self._rows()]
        medium = {"continuum": "an unbounded continuum", "lattice": "an unbounded lattice"}.get(space.kind)
        lines.append(f"This is linear theory, for {medium or 'the modes of the network, whose eigenvalues are -k^2'}.")
        return "\n".join(lines + self.notes)

    def _rows(self) -> list[tuple[str, str]]:
        rate = f"{self.growth_rate:.6g}{' a step (a logarithm)' if self._model.discrete else ''}"
        if self.wavenumber == math.inf:
            fastest = "the shortest: the equations set no wavelength, so the cells will"
            rate = "rises without bound, so the equations are ill-posed" if self.growth_rate == math.inf else rate
        elif self.wavelength is None:
            fastest = f"wavenumber {self.wavenumber:.6g}"
        elif self.wavenumber == 0:
            fastest = "the longest that fits"
        else:
            fastest = f"wavelength {self.wavelength:.6g} (wavenumber {self.wavenumber:.6g})"
        rows = [("fastest wave", fastest), ("growth rate", rate)]
        if self.direction and len(self.direction) == 1:
            rows.append(("direction", f"towards {'higher' if self.direction[0] > 0 else 'lower'} x"))
        elif self.direction:
            rows.append(("direction", f"({', '.join(f'{part:.3g}' for part in self.direction)})"))
        if self.period:
            moving = f"; the crests move that way at speed {self.speed:.6g}" if self.speed else ""
            rows.append(("period", f"{self.period:.6g}{moving}"))
        if self.bands:
            ranges = [f"{a:.6g} to {b:.6g}" if b < math.inf else f"from {a:.6g} up" for a, b in self.bands]
            rows.append(("band", f"wavenumbers {', '.join(ranges[:4] + ['...'] * (len(ranges) > 4))}"))
        if self.modes:
            best = self.modes[0]
            fit = f"{counted(self.mode_count or 0, 'growing mode')}; the fastest is {best.index}"
            rows.append(("this domain", f"{fit}, at rate {best.growth_rate:.6g}"))
        elif self.mode_count == 0:
            rows.append(("this domain", "no growing wave fits it, so it will stay uniform. Try a larger one."))
        return rows

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.turing.figure import dispersion_figure

        return dispersion_figure(self, **options)
