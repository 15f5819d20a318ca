"""The linear spreading speed in a habitat that repeats, or under seasons (Shigesada, Kawasaki and Teramoto, 1986).

The rate g(s) at which an edge grows is found on one period of cells (`edge_growth.py`). In a continuum those are made
fine beside the edge, and g(s)/s is extrapolated from three sizes. The speed is stationary in s, so the best s of the
finest cells serves for all.
"""

import math
from collections.abc import Callable, Collection
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.questions.front.edge import Block, blocks_of, slowest_edge
from mottle.analysis.questions.front.edge_growth import EdgeGrowth, SeasonalEdgeGrowth, SteadyEdgeGrowth
from mottle.analysis.questions.front.extrapolation import FEWEST_LEVELS, SpeedEstimate, fine_cell_limit
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.analysis.questions.front.ring import PeriodicState, Ring
from mottle.analysis.questions.front.units import Units
from mottle.errors import SolverError
from mottle.numerics.perron import is_metzler
from mottle.numerics.spectrum import Stability, stability
from mottle.stepping.budget import Budget, OverBudget

_MOST_SECONDS = 10
_MOST_FITTINGS = 6  # of the cells to the edge
_STEEPEST = 20  # per cell; a steeper edge counts as sheer
_ROUGH_STEEPNESS = 3e-2  # the share to which it is found, to choose the cells
_FINE_STEEPNESS = 3e-4  # and to find the speed, whose error is about its square
_MISFIT = 2  # the factor by which cells may be wider than was aimed for
_CELLS_FOR_LINKS = 8  # the fewest on which a stencil's signs can be read


class _Resolution(NamedTuple):
    """The coarsest of the three sizes of cell."""

    cells_an_edge: float  # in the distance in which the edge falls by a factor of e
    fewest_cells: int  # to a period
    most_cells: int


_EVEN = _Resolution(cells_an_edge=50, fewest_cells=1, most_cells=1)
_STEADY = _Resolution(cells_an_edge=8, fewest_cells=32, most_cells=1024)
_SEASONAL = _Resolution(cells_an_edge=3, fewest_cells=8, most_cells=64)  # fine cells take many steps


class _Spread(NamedTuple):
    """How one block of species spreads."""

    speed: float
    error: float
    edge_length: float


class PeriodicTheory:
    """The `LinearTheory` of a periodic medium. The species in `absent` take no part, however well they could grow.

    Each block of species that feed one another has a spreading speed of its own, and the fastest leads. `state_on`
    gives the state ahead on any ring.
    """

    def __init__(
        self, medium: FrontMedium, units: Units, state_on: Callable[[Ring], PeriodicState], absent: Collection[str]
    ) -> None:
        self._medium = medium
        self._units = units
        self._state_on = state_on
        self._budget = Budget(_MOST_SECONDS)
        self._resolution = _EVEN if not medium.habitat else _SEASONAL if medium.season else _STEADY
        self._growth_on = cache(self._new_growth)
        self._first_spacing = self._fitted(medium.spacing)

        first = self._growth_on(self._first_spacing, 0)
        try:
            blocks = blocks_of(first.links(), medium.system.rates, absent)
            self._growth_rates = {block: self._rate(block, self._first_spacing, 0.0) for block in blocks}
        except OverBudget:
            raise SolverError("the growth of a rare invader through a season takes too long to follow.") from None
        self._rate_error = first.rate_error()

    @property
    def stability(self) -> Stability:
        rates = list(self._growth_rates.values())
        verdict = stability(rates, self._rate_error)
        return "stable" if verdict == "neutral" and min(rates) < -self._rate_error else verdict

    @property
    def formation_rate(self) -> float:
        rate = max(self._growth_rates.values())
        return rate if self.stability == "unstable" and math.isfinite(rate) else 0.0

    @property
    def speed(self) -> float | None:
        return self._leading and self._leading.speed

    @property
    def error(self) -> float:
        return self._leading.error if self._leading else 0.0

    @property
    def edge_length(self) -> float:
        return self._leading.edge_length if self._leading else math.inf

    @property
    def misses_ripples(self) -> bool:
        """It does unless more of a species in one cell never means less of its block in another."""
        spacing = self._first_spacing
        state = self._state_on(Ring(self._medium, self._units, spacing))
        cells = max(self._medium.cells_a_period(spacing), _CELLS_FOR_LINKS)
        strip = self._medium.on_strip(range(cells), spacing, layout=0)
        fields = {name: np.resize(values, cells) for name, values in state.fields.items()}
        names = list(strip.rates)
        for block in self._growing or self._growth_rates:
            linear = Equations(strip, [names[member] for member in block]).linearised(fields)
            if not is_metzler(linear.now) or any((matrix.data < 0).any() for matrix in linear.past.values()):
                return True
        return False

    @property
    def _growing(self) -> list[Block]:
        return [block for block, rate in self._growth_rates.items() if rate > self._rate_error]

    @cached_property
    def _leading(self) -> _Spread | None:
        """The fastest of the blocks that grow; None if there is none, or it could not be found."""
        if not self.formation_rate:
            return None
        try:
            fastest = max(map(self._spread_of, self._growing))
        except (OverBudget, SolverError):
            return None
        return fastest if math.isfinite(fastest.speed + fastest.error) else None

    def _spread_of(self, block: Block) -> _Spread:
        medium = self._medium
        spacing = self._first_spacing
        steepness = 1 / (medium.spacing * medium.system.shape[medium.axis])
        for _ in range(_MOST_FITTINGS if medium.refinable else 0):
            rates = partial(self._rate, block, spacing)
            steepness = slowest_edge(rates, steepness, _STEEPEST / spacing, _ROUGH_STEEPNESS).steepness
            earlier, spacing = spacing, self._fitted(1 / steepness / self._resolution.cells_an_edge)
            if _MISFIT * spacing > earlier:
                break
        spacings = [spacing / 2**level for level in range(FEWEST_LEVELS if medium.refinable else 1)]
        steepest = _STEEPEST / spacings[-1]
        edge = slowest_edge(partial(self._rate, block, spacings[-1]), steepness, steepest, _FINE_STEEPNESS)
        if edge.steepness > steepest:
            return _Spread(edge.speed, 0.0, math.inf)
        if not medium.refinable:
            return _Spread(edge.speed, 0.0, 1 / edge.steepness)
        speeds = [self._rate(block, spacing, edge.steepness) / edge.steepness for spacing in spacings[:-1]]
        limit = fine_cell_limit([SpeedEstimate(speed, 0.0) for speed in (*speeds, edge.speed)])
        # An edge that steepens with every refinement has no length.
        is_resolved = edge.steepness * spacing * self._resolution.cells_an_edge < 2 * _MISFIT or medium.habitat
        return _Spread(limit.value, limit.error, 1 / edge.steepness if is_resolved else math.inf)

    def _fitted(self, spacing: float) -> float:
        """The size of cell nearest to this one that the resolution allows."""
        if habitat := self._medium.habitat:
            resolution = self._resolution
            spacing = min(
                max(spacing, habitat.period / resolution.most_cells), habitat.period / resolution.fewest_cells
            )
        return self._medium.fitted(spacing)

    def _rate(self, block: Block, spacing: float, steepness: float) -> float:
        """The rate at which an edge grows on cells of this size, as a mean over their layouts."""
        shares = [layout.share for layout in self._medium.layouts(spacing)]
        return sum(share * self._growth_on(spacing, n).rate(block, steepness) for n, share in enumerate(shares))

    def _new_growth(self, spacing: float, layout: int) -> EdgeGrowth:
        ring = Ring(self._medium, self._units, spacing, layout)
        if season := self._medium.season:
            return SeasonalEdgeGrowth(ring, self._state_on(ring), season, self._budget)
        return SteadyEdgeGrowth(ring, self._state_on(ring))
