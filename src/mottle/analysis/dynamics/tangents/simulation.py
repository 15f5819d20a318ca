"""A simulation that carries tangent vectors along its orbit, and keeps them orthonormal (Benettin et al., 1980).

Left alone, all the vectors would turn towards the direction that grows fastest. So after every *stretch* of steps they
are made orthonormal again, and the logarithm of each one's growth is added to its total. The stretches adapt, so
that the lengths of the vectors never drift further apart than the arithmetic can resolve.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mottle.analysis.dynamics.scales import sizes_of
from mottle.analysis.dynamics.tangents.failure import FailedStep, explain_failure
from mottle.discrete.inputs import STEP
from mottle.discrete.linear import linearised, tangent_name
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.kernels.program import Set
from mottle.language.tree import Expr, field, largest, node, scalar, smallest
from mottle.numerics.arrays import Array, IndexArray
from mottle.stepping.agenda import Firing
from mottle.stepping.clock import ABSOLUTE, END, FAILED, START, STOP
from mottle.stepping.error_control import LONGEST
from mottle.stepping.simulation import Simulation
from mottle.stepping.stored_past import StoredPast

STRETCH = scalar("#stretch")  # the steps that the next stretch may take
LONGEST_STRETCH = scalar("#longest stretch")  # a limit on that
STEPS_TAKEN = scalar("#steps in stretch")  # the steps that the last stretch took
MOST_GROWTH = scalar("#most growth")  # the greatest squared length of a vector after the last stretch
LEAST_GROWTH = scalar("#least growth")  # the least, once its parts along the earlier vectors were removed
DITHER = scalar("#dither")  # the share by which a map's state is blurred after each stretch

# A vector that keeps less than this share of its squared length beside the earlier ones has only rounding left.
COLLAPSED = 1e-27

_MOST_STEPS_IN_STRETCH = 64
_STRETCH_GROWTH = 1.3  # the most that a stretch may exceed the one before it, as a factor
# The factors of e by which the vectors' lengths may drift apart within a stretch. With fixed steps only rounding
# blurs the shortest vector. With adaptive steps the error of each step does, which is far larger.
_DRIFT_WITH_FIXED_STEPS = 14
_DRIFT_WITH_ADAPTIVE_STEPS = 5

_MOST_STEPS_AT_A_GO = 100_000
_MOST_FIRINGS_AT_A_GO = 101  # a prime, so that the pauses do not fall in step with a cycle

_SCALE_BASE = 256.0  # scales are powers of this, so that species of like size get the very same scale
_SMALLEST_UNIT = 1e-100  # of a stepped vector, whose square must not underflow
# The error that a step may make in any entry of a vector of length 1, as a share of the tolerance.
_FLOOR_IN_SPACE = 0.1
_FLOOR_AT_A_POINT = 1e-3


class _Paused(Exception):
    """The work that `advance_within` allows is done."""


class TangentSimulation(Simulation, ABC):
    """An orbit of `base` with `count` tangent vectors, of which `copies` are compiled beside the state.

    `system` is the linearised model that is stepped; `augment` may add species to it. With `transverse`, the orbit is
    held uniform in space, and the uniform part of each vector is dropped. A vector that collapses stays 0, so that it
    cannot disturb the others, until `renew`. There are no vectors until that is first called.
    """

    def __init__(
        self,
        base: System,
        count: int,
        copies: int,
        threads: int | None,
        transverse: bool,
        augment: Callable[[System], System] | None = None,
    ) -> None:
        self.base = base
        self.count = count
        self.copies = copies
        self.transverse = transverse
        self.species = list(base.rates)
        self.longest_delay = max(base.delays.values(), default=0.0)
        self._tangent_fields = [[field(tangent_name(name, copy)) for name in self.species] for copy in range(copies)]
        self._scale_scalars = [scalar(f"#scale of {name}") for name in self.species]
        self._log_growth = np.full(count, -math.inf)  # of each vector since `renew`; -inf once it has collapsed
        self._last_step = math.inf
        self.volume_jumps: float | None = None  # if it is a number, each event adds the change in `_log_volume`
        self._random = np.random.default_rng(base.model.run.seed)
        joint = linearised(base, copies)
        super().__init__(augment(joint) if augment else joint, threads)
        self.keep_to_compiled_methods()  # a library's solver would have to start afresh after every stretch
        self._longest_step: float = self.machine[LONGEST]
        self._set_scales(np.array(list(sizes_of(base).values())))

    # The vectors

    def renew(self) -> None:
        """Replace the vectors that have collapsed by random ones, and count growth from now."""
        living = np.flatnonzero(self._log_growth > -math.inf)
        if len(living) < self.count:
            self._replace_collapsed(living)
            self.machine[STRETCH] = 1
        self._log_growth[:] = 0
        self._excuse_small_entries()
        self.machine[LONGEST_STRETCH] = _MOST_STEPS_IN_STRETCH

    def growth(self) -> Array:
        """The logarithm of each vector's growth since `renew`, with those that collapsed last."""
        return self._log_growth[np.argsort(self._log_growth == -math.inf, kind="stable")]

    @abstractmethod
    def leading_vector(self) -> Array:
        """The first vector, with a row for each species, in units of its scale."""

    @abstractmethod
    def _log_volume(self) -> float:
        """The logarithm of the volume that a full set of vectors spans, up to a constant."""

    @abstractmethod
    def _replace_collapsed(self, living: IndexArray) -> None:
        """Keep the vectors with these numbers, in order, follow them with random ones, and make all orthonormal."""

    def rescale_species(self, sizes: Array) -> None:
        """From the next block on, measure each species against this size, so that its unit does not matter."""
        self._set_scales(sizes)

    def _set_scales(self, sizes: Array) -> None:
        """If the model gives one absolute tolerance for all, vectors are stepped at a length that suits it."""
        given = math.inf if self.fixed else self.machine[ABSOLUTE]
        unit = max(given / self._negligible, _SMALLEST_UNIT) if given < math.inf else 1.0
        for leaf, scale in zip(self._scale_scalars, _relative_scales(sizes) * unit, strict=True):
            self.machine[leaf] = scale

    @property
    def _negligible(self) -> float:
        """The error that a step may make in any entry of a vector, in units of its scale."""
        return (_FLOOR_IN_SPACE if self.base.shape else _FLOOR_AT_A_POINT) * self.base.model.run.tolerance

    def _excuse_small_entries(self) -> None:
        if self.floors and self.floors.by_default:
            for vector in self._tangent_fields:
                for leaf, scale in zip(vector, self._scales, strict=True):
                    self.floors.allow(leaf.data, self._negligible * scale)

    # The orbit

    def orbit_state(self) -> Array:
        """A copy of the state of the orbit, indexed [species, cell]."""
        return self._rows(self.work.now[: len(self.species)])

    def previous_orbit_state(self) -> Array:
        """A copy of the state of the orbit one step ago, indexed [species, cell]."""
        return self._rows(self.work.before[: len(self.species)])

    @property
    def last_step_length(self) -> float:
        """The time since `previous_orbit_state`."""
        return 1.0 if self.base.discrete else float(self.time - self.machine[START] or self.machine[STEP])

    def move_orbit(self, state: Array) -> None:
        """Overwrite the state of the orbit. The vectors and the past stay as they are."""
        for name, values in zip(self.species, state, strict=True):
            self.machine[field(name)] = values.reshape(self.base.shape)

    def dither(self, share: float) -> None:
        """From now on, shrink a map's state after each stretch by a random share of up to this."""
        self.machine[DITHER] = max(self.machine[DITHER], share)

    def _dither_orbit(self) -> None:
        """Do what `dither` asks, once. A compiled time loop does it by itself."""
        if share := self.machine[DITHER]:
            self.move_orbit(self.orbit_state() * (1 - share * self._random.random()))

    def limit_steps(self, length: float) -> None:
        """Let no adaptive step be longer than this, or than the limit that the run began with.

        Call this after `extend`, which would allow longer steps, though forcing gets no slower in a longer run.
        """
        self.machine[LONGEST] = min(self._longest_step, length)

    # What a subclass needs to make the vectors orthonormal itself

    @property
    def _scales(self) -> list[float]:
        """For each species, the change that counts as 1 in the length of a vector."""
        return [self.machine[leaf] for leaf in self._scale_scalars]

    def _read_tangents(self) -> Array:
        """A copy of the compiled vectors, indexed [copy, species, cell]."""
        values = np.array([[self.machine[leaf] for leaf in vector] for vector in self._tangent_fields])
        return values.reshape(self.copies, len(self.species), -1)

    def _write_tangents(self, vectors: Array) -> None:
        """Replace the compiled vectors by others, in the order that `_read_tangents` gives."""
        vectors = vectors.reshape(self.copies, len(self.species), *self.base.shape)
        for leaves, vector in zip(self._tangent_fields, vectors, strict=True):
            for leaf, values in zip(leaves, vector, strict=True):
                self.machine[leaf] = values
        self.disturbed()

    def _stored_past(self) -> StoredPast:
        """The past of the orbit and of the vectors, over the longest delay."""
        return StoredPast(self.work.history, self.longest_delay)

    def _waiting_firings(self) -> list[Firing]:
        """The firings of triggered events that are yet to act."""
        return self.agenda.waiting

    def _random_fields(self, *leading: int) -> Array:
        """Standard normal numbers in the habitat, and 0 off it. `leading` are the lengths of any axes before space."""
        values = self._random.standard_normal((*leading, *(self.base.shape or (1,))))
        return values if self.base.inside is None else values * self.base.inside

    @property
    def _stretch(self) -> int:
        """The steps that the present stretch may take."""
        return max(1, int(self.machine[STRETCH]))

    def _plan_stretch(self, steps_taken: int, most_growth: float, least_growth: float) -> None:
        """Set the length of the next stretch, from the steps of the last and the extremes of its squared lengths."""
        self.machine[STEPS_TAKEN] = steps_taken
        self.machine[MOST_GROWTH] = most_growth
        self.machine[LEAST_GROWTH] = least_growth
        self.work.run("stretch", lambda: [self._next_stretch()])

    def _next_stretch(self) -> Set:
        """The statement that sets STRETCH to the steps in which the lengths would drift as far apart as is allowed."""
        allowed = _DRIFT_WITH_FIXED_STEPS if self.fixed else _DRIFT_WITH_ADAPTIVE_STEPS
        drift = node("log", MOST_GROWTH / LEAST_GROWTH) / 2
        affordable = STEPS_TAKEN * allowed / (drift + 1e-9)
        return Set({STRETCH: largest(1, smallest(_STRETCH_GROWTH * STRETCH, affordable, LONGEST_STRETCH))})

    # Stepping

    def advance_within(self, end: float, report: Callable[[float], None]) -> bool:
        """Go on to this time, or pause if adaptive steps or firings come very thick. Says whether it got there."""
        if self.fixed:
            self.advance(end, report)
            return True
        last_firing = self.agenda.moments + _MOST_FIRINGS_AT_A_GO

        def watch(time: float) -> None:
            report(time)
            is_enough = self.steps >= self._last_step or self.agenda.moments >= last_firing
            if is_enough and time < self.machine[STOP]:  # at a stop, its events have yet to act
                raise _Paused

        self._last_step = self.steps + _MOST_STEPS_AT_A_GO
        try:
            self.advance(end, watch)
        except _Paused:
            return self.time >= end
        finally:
            self._last_step = math.inf
        return True

    def _act(self, number: int) -> None:
        """Let an event act, and count what it does to volumes."""
        if self.volume_jumps is None:
            super()._act(number)
            return
        before = self._log_volume()
        super()._act(number)
        self.volume_jumps += self._log_volume() - before

    def _take_steps(self, target: float, most: float = math.inf) -> None:
        """Step as any simulation does, but tell of a failure in terms of the model's own species."""
        try:
            with np.errstate(all="ignore"):
                super()._take_steps(target, min(most, max(self._last_step - self.steps, 1)))
        except SolverError:
            if not self.machine[FAILED]:
                raise
            raise explain_failure(self.base, self._failed_step()) from None

    def _failed_step(self) -> FailedStep:
        """What the machine holds of the step that has just failed."""
        return FailedStep(
            before=self.work.views(self.work.before),
            after=self.state,
            start=self.time,
            end=self.machine[END],
            length=self.machine[STEP],
            number=self.steps,
            method=self.method.name,
            fixed=self.fixed,
        )

    def _rows(self, fields: list[Expr]) -> Array:
        return np.array([self.machine[leaf].ravel() for leaf in fields])


def _relative_scales(sizes: Array) -> Array:
    """A round scale for each species, the smallest being 1."""
    sizes = np.maximum(sizes, sizes.max() * _SMALLEST_UNIT)
    powers = np.round(np.log(sizes / sizes.min()) / np.log(_SCALE_BASE))
    return np.asarray(_SCALE_BASE**powers)
