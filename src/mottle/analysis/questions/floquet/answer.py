"""What `floquet` answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.analysis.questions.floquet.quick_tests import TITLES, QuickTest
from mottle.analysis.questions.floquet.samples import OrbitSampler
from mottle.errors import listing
from mottle.numerics.arrays import Array
from mottle.numerics.spectrum import Spectrum
from mottle.results.answer import Answer, Summary
from mottle.results.wording import swamped_clause

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FloquetAnswer(Answer):
    """A periodic orbit and its multipliers. `kind` is `forced`, `free`, `steady` or `zero`.

    `state` is where the orbit starts, and `orbit` the range of each species along it. `reached` says whether the run
    from [initial] goes there, and `family` whether other orbits close all around it. `turns` are those that each angle
    takes in a period.
    """

    kind: str
    period: float
    multipliers: tuple[complex, ...]
    largest: float
    error: float
    growth_rate: float
    stable: bool
    stability: str
    trivial: float | None
    state: Mapping[str, float | Summary]
    orbit: Mapping[str, Summary]
    residual: float
    reached: bool | None
    quick_tests: Mapping[str, QuickTest]
    notes: tuple[str, ...]
    family: bool | None
    turns: Mapping[str, float]
    _fields: Mapping[str, Array] = field(repr=False, compare=False)
    _margin: float = field(repr=False, compare=False)  # how far outside the unit circle a multiplier must be to grow
    _sampler: OrbitSampler = field(repr=False, compare=False)

    @property
    def fields(self) -> Mapping[str, Array]:
        """Each species in every cell, where the orbit starts."""
        return self._fields

    def __str__(self) -> str:
        period = f"{self.period:.7g}"
        what = {
            "forced": f"The orbit of period {period}",
            "free": f"The cycle has the period {period}, and",
            "steady": "The steady state",
            "zero": "The solution 0",
        }[self.kind]
        over = f" over a period of {period}" if self.kind in ("steady", "zero") else ""
        verdict = "neutrally stable" if self.stability == "neutral" else self.stability
        lines = [f"{what} is {verdict}: {self._largest_multiplier(over)}.", self._consequence()]
        lines.append(f"Multipliers: {_written(self.multipliers)}.")
        if self.trivial is not None:
            lines.append(f"The trivial one, along the cycle, is set aside. It should be 1, and is {self.trivial:.8f}.")
        for name, along in self.orbit.items() if self.kind != "zero" else ():
            start = self.state[name]
            at_start = f"{start:.6g}" if isinstance(start, float) else str(start)
            lines.append(f"  {name}: {along}" + ("" if self.kind == "steady" else f"; at t = 0, {at_start}"))
        return "\n".join(line for line in [*lines, *self.notes, self._quick_verdict()] if line)

    def _largest_multiplier(self, over: str) -> str:
        if not self.multipliers:
            return "a small change can only move the state along it"
        if not self.largest:
            size = f"under {self.error:.0e}" if self.error else "0"
        else:
            size = f"{self.largest:.7g} (± {self.error:.0e}){swamped_clause(self.largest, self.error)}"
        return f"its largest multiplier{over} has modulus {size}"

    def _consequence(self) -> str:
        """What the leading multiplier does to a small change, unless that just dies away."""
        leading = self.multipliers[0] if self.multipliers else 0j
        if self.stability != "unstable":
            return "Small changes neither grow exponentially nor die away." if self.stability == "neutral" else ""
        way = "turn as they do" if leading.imag else "flip each period" if leading.real < 0 else "keep their sign"
        return f"Small changes grow at the rate {self.growth_rate:.4g}, and {way}."

    def _quick_verdict(self) -> str:
        """What the quick tests say, and whether the multipliers bear them out."""
        if not self.quick_tests:
            return ""
        passed = [TITLES[key] for key, test in self.quick_tests.items() if test.passes]
        silent = [TITLES[key] for key, test in self.quick_tests.items() if not test.passes]
        parts = [f"stable by {listing(passed)}, {'rightly' if self.stable else 'which is wrong'}"] if passed else []
        parts += [f"no verdict from {listing(silent, 'or')}"] if silent else []
        return f"The quick tests of Ahmed et al.: {'; '.join(parts)}."

    def _figure(self, **options: Any) -> "Figure":
        from mottle.analysis.questions.floquet.figure import draw

        title = f"{self._sampler.model.name} — {self.stability}, period {self.period:.6g}"
        heading = "The run from the start" if self.kind == "zero" else "One period of the orbit"
        multipliers = Spectrum(np.array(self.multipliers, complex), self._margin, discrete=True)
        return draw(title, heading, *self._sampler.sample(), multipliers, self.trivial, **options)


def _written(values: tuple[complex, ...]) -> str:
    """The multipliers as text, with each conjugate pair written once."""
    alone = (z for z in values if z.imag >= 0 or z.conjugate() not in values)
    return ", ".join(f"{z.real:.7g}" + (f" ± {abs(z.imag):.7g}i" if z.imag else "") for z in alone) or "none"
