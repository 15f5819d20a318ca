"""A warning when the numerics, and not the equations, make a population negative."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEPS
from mottle.discrete.system import System
from mottle.errors import warn
from mottle.language.tree import NONLOCAL, TIME, Expr, field, find
from mottle.numerics.arrays import Array
from mottle.stepping.floors import Floors
from mottle.stepping.methods import all_methods
from mottle.stepping.sampler import Frames

_CLEARLY = 1e-4  # of a species' greatest size: how far below 0 it must fall to draw a warning
_CLEAR_OF_FLOOR = 100  # and how many times the error that a step may make near 0
_TRIALS = 40  # random states, in all of which the equations must keep it from falling


def _range(values: Array) -> tuple[float, float]:
    """The lowest and highest value. They are found row by row, which is faster where rows are padded."""
    if not values.ndim:
        return float(values), float(values)
    lows, highs = (values.min(-1), values.max(-1)) if values.ndim > 1 else (values, values)
    return float(lows.min()), float(highs.max())


class PositivityWatch:
    """Looks at each frame, the first of which is the start, and speaks at most once for a species."""

    def __init__(self, system: System, floors: Floors | None = None) -> None:
        self.system = system
        self._floors = floors
        self.watched = [] if system.discrete else list(system.model.species)  # a map has no numerical error
        self.sizes: dict[str, float] = {}

    def see(self, state: Mapping[str, Array], time: float, method: str) -> None:
        ranges = {name: _range(state[name]) for name in self.watched}
        self.sizes |= {name: max(self.sizes.get(name, 0), high, -low) for name, (low, high) in ranges.items()}
        for name, (low, _) in ranges.items():
            if low < -_CLEARLY * self.sizes[name]:
                self._check(name, state[name], time, method)

    def see_all(self, frames: Frames) -> None:
        """Look at several frames at once, and closely only at those in which a species is clearly negative."""
        names = list(self.watched)
        if not names:
            return
        values = np.array([frames.fields[name] for name in names]).reshape(len(names), len(frames), -1)
        if values.min() >= 0:
            highest = zip(names, values.max((1, 2)).tolist(), strict=True)
            self.sizes |= {name: max(self.sizes.get(name, 0), high) for name, high in highest}
            return
        known = np.array([[self.sizes.get(name, 0)] for name in names])
        sizes = np.maximum(known, np.maximum.accumulate(np.abs(values).max(2), axis=1))
        is_negative = values.min(2) < -_CLEARLY * sizes
        for species in np.flatnonzero(is_negative.any(1)):
            name = names[species]
            for n in np.flatnonzero(is_negative[species]):
                self.sizes |= dict(zip(names, sizes[:, n].tolist(), strict=True))
                self._check(name, frames.fields[name][n, ...], float(frames.time[n]), frames.method)
                if name not in self.watched:
                    break
        self.sizes |= dict(zip(names, sizes[:, -1].tolist(), strict=True))

    def _check(self, name: str, values: Array, time: float, method: str) -> None:
        """Stop watching a species that is below 0 by more than a step's error, and warn if it should not be."""
        floor = self._floors.plain(name) if self._floors else 0.0
        if values.min() < -_CLEAR_OF_FLOOR * floor:
            self.watched.remove(name)
            if time > 0 and self._is_kept_positive(name):
                self._warn(name, values, time, method)

    def _warn(self, name: str, values: Array, time: float, method: str) -> None:
        where = self.system.where(tuple(map(int, np.unravel_index(values.argmin(), values.shape))), time)
        remedy = "a smaller dt" if all_methods()[method].traits.fixed else "a smaller tolerance"
        if self.system.model.space.axes:
            remedy += ", or more cells; write drift as div(u*vector(...)), not with dx"
        warn(
            f"'{name}' fell to {values.min():.3g} at t = {time:.6g}{where}, though its equation keeps it from going "
            f"below 0. This is numerical error. Use {remedy}."
        )

    def _is_kept_positive(self, wanted: str) -> bool:
        """Whether its rate is never negative where it is absent, as long as none of the others that are kept is."""
        kept, trials = self._kept, 0
        generator = np.random.default_rng(0)
        # Most species that may go negative show it within a trial or two, so all take each trial in turn.
        while wanted in kept and trials < _TRIALS:
            leaving = {name for name in sorted(kept) if not self._holds_at_zero(name, kept, generator, trials)}
            kept -= leaving
            trials = 0 if leaving else trials + 1
        return wanted in kept

    @cached_property
    def _kept(self) -> set[str]:
        """The species that start at 0 or above, less those that have since been seen to leave."""
        system = self.system
        times = np.linspace(-max(system.delays.values()), 0, 17) if system.delays else [0.0]
        pasts = [evaluate(system.history.values(), system.inputs, {TIME: time}) for time in times]
        return {name for name, *past in zip(system.history, *pasts, strict=True) if min(map(np.min, past)) >= 0}

    def _holds_at_zero(self, name: str, kept: set[str], generator: "np.random.Generator", step: int) -> bool:
        """Try a random state.

        The species is absent everywhere, so that a central difference, which is numerics, plays no part. But a
        fourth-order term or a kernel can rightly draw on it where it is absent, so then it is kept in half the cells.
        """
        system = self.system
        links = system.shared(("links", name), lambda: find([system.rates[name]], *NONLOCAL))
        far = [link for link in links if link.op != "shift" or sum(map(abs, link.data)) > 1]
        share_absent = 0.5 if field(name) in find(far, "field") else 1
        changes = [event.changes[name] for event in system.events if name in event.changes]

        def trial(species: str) -> Array:
            sizes = generator.random(system.shape) * (self.sizes.get(species) or 1) * 10 ** generator.uniform(-3, 3)
            return np.asarray(sizes if species in kept else sizes * generator.choice([-1, 1], system.shape))

        given: dict[Expr, object] = {TIME: generator.random() * system.model.run.until, STEPS: float(step)}
        given |= {leaf: trial(leaf.data) for leaf in (*map(field, system.rates), *system.delays)}
        if changes and any(np.min(value) < 0 for value in evaluate(changes, system.inputs, given)):
            return False
        absent = generator.random(system.shape) < share_absent
        given[field(name)] = np.where(absent, 0.0, trial(name))
        return not np.any(absent & (evaluate([system.rates[name]], system.inputs, given)[0] < 0))
