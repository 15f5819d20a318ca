"""An orbit with tangent vectors, which are made orthonormal after every stretch of steps (Benettin et al., 1980)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.linear import linearised, tangent_name
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.kernels.program import Set
from mottle.language.tree import field, largest, node, scalar, smallest
from mottle.numerics.arrays import Array
from mottle.stepping import failure
from mottle.stepping.adaptive import LONGEST
from mottle.stepping.clock import END, FAILED
from mottle.stepping.simulation import Simulation

STRETCH, CEILING = scalar("#stretch"), scalar("#longest stretch")  # in steps
TAKEN = scalar("#steps in stretch")
DITHER = scalar("#dither")  # the share by which a map's state is blurred after each stretch
MOST, LEAST = scalar("#most growth"), scalar("#least growth")  # of the vectors' squared lengths, over a stretch
# A vector that keeps less than this share of its squared length beside the earlier ones has only rounding left.
LOST = 1e-27
_LONGEST_STRETCH, _WIDEST_SCALES, _COARSE = 64, 1e12, 256.0


class Tangents(Simulation, ABC):
    """`copies` of the `count` vectors are compiled beside the state.

    A vector that collapses stays 0, so that it cannot disturb the others, until `renew`. With `transverse`, the
    orbit is held uniform, and the uniform part of each vector is dropped. `extra` may add species to the system.
    """

    def __init__(
        self,
        system: System,
        count: int,
        copies: int,
        threads: int | None,
        transverse: bool,
        extra: Callable[[System], System] | None,
    ) -> None:
        self.base, self.count, self.copies, self.transverse = system, count, copies, transverse
        self.names = list(system.rates)
        self.vectors = [[field(tangent_name(name, copy)) for name in self.names] for copy in range(copies)]
        self.scales = [scalar(f"#scale of {name}") for name in self.names]
        self.logs = np.full(count, -math.inf)  # each vector's growth since `renew`
        self._sizes = np.zeros(len(self.names))
        self._random = np.random.default_rng(system.model.run.seed)
        joint = linearised(system, copies)
        super().__init__(extra(joint) if extra else joint, threads)
        self.keep_to_compiled_methods()  # an implicit solver would have to start afresh after every stretch
        self.lead = max(system.delays.values(), default=0.0)
        self.longest_step: float = self.machine[LONGEST]
        self.balance()

    @abstractmethod
    def _replace(self, living: NDArray[np.intp]) -> None:
        """Keep the vectors with these numbers, in order, follow them with random ones, and make all orthonormal."""

    @abstractmethod
    def leading(self) -> Array:
        """The first vector: a row for each species."""

    def renew(self) -> None:
        """Replace the vectors that have collapsed, and count growth from now."""
        living = np.flatnonzero(self.logs > -math.inf)
        if len(living) < self.count:
            self._replace(living)
            self.machine[STRETCH] = 1
        self.logs[:], self.machine[CEILING] = 0, _LONGEST_STRETCH

    def growth(self) -> Array:
        """The logarithm of each vector's growth since `renew`, with those that collapsed last."""
        return self.logs[np.argsort(self.logs == -math.inf, kind="stable")]

    def balance(self) -> None:
        """Measure each species against the largest it has been, so that the units of the model do not matter."""
        self._sizes = np.maximum(self._sizes, np.abs(self.orbit()).max(axis=1))
        sizes = np.where(self._sizes > 0, self._sizes, self._sizes.max() or 1)
        sizes = np.maximum(sizes, sizes.max() / _WIDEST_SCALES)
        sizes = _COARSE ** np.round(np.log(sizes / sizes.min()) / np.log(_COARSE))  # alike species stay alike
        for scale, size in zip(self.scales, sizes * self._unit(), strict=True):
            self.machine[scale] = size

    def orbit(self, role: str = "now") -> Array:
        """A copy of the state: a row for each species. The role "before" gives that of one step ago."""
        fields = getattr(self.work, role)[: len(self.names)]
        return np.array([self.machine[leaf].ravel() for leaf in fields])

    def limit_steps(self, length: float) -> None:
        """Call this after `extend`, which would allow longer steps, though forcing gets no slower in a longer run."""
        self.machine[LONGEST] = min(self.longest_step, length)

    def _unit(self) -> float:
        """Vectors are stepped at so small a size that the absolute tolerance excuses their negligible entries."""
        run = self.base.model.run
        unit = 10 * self.system.absolute_tolerance / run.tolerance
        return 1.0 if self.fixed or not self.base.shape else max(unit, 1e-100)

    def _noise(self, *leading: int) -> Array:
        values = self._random.standard_normal((*leading, *(self.base.shape or (1,))))
        return values if self.base.inside is None else values * self.base.inside

    def _next_stretch(self) -> Set:
        """Let the vectors' lengths drift apart only as far as rounding, or an adaptive step's error, allows."""
        allowed = 14 if self.fixed else 5
        spread = node("log", MOST / LEAST) / 2
        return Set({STRETCH: largest(1, smallest(1.3 * STRETCH, TAKEN * allowed / (spread + 1e-9), CEILING))})

    def _take_steps(self, target: float, most: float = math.inf) -> None:
        try:
            with np.errstate(all="ignore"):
                super()._take_steps(target, most)
        except SolverError:
            if not self.machine[FAILED]:
                raise
            raise self._failure() from None

    def _failure(self) -> SolverError:
        """Told in terms of the model's own species."""
        system = self.base
        good, bad = (
            {n: self.work.views(fields)[n] for n in self.names} for fields in (self.work.before, self.work.now)
        )
        clock = {STEP: self.machine[STEP], STEPS: self.steps}
        rates = evaluate(system.rates.values(), system.inputs, system.given(good, self.time) | clock)
        size = max(np.abs(values).max() for values in good.values())
        fine = [*rates, *bad.values()] if self.fixed else rates
        broken = not all(np.isfinite(values).all() for values in self.state.values())
        if broken and size < 1e30 and all(np.isfinite(values).all() for values in fine):
            return SolverError(
                f"at t = {self.time:.6g} the equations have no finite derivative, so there are no exponents. "
                "Look for a root, logarithm or fractional power of a species that reaches 0, and add a little to it."
            )
        if size >= 1e30:
            name = max(good, key=lambda name: np.abs(good[name]).max())
            reason = f"'{name}' reached {size:.3g} at t = {self.time:.6g}. Check the parameters and the start."
        elif self.fixed:
            reason = str(failure.overflow(system, good, bad, self.machine[END]))
        else:
            reason = str(failure.stall(system, self.method.name, good, self.time))
        return SolverError(f"the orbit escapes, so it has no exponents: {reason}")
