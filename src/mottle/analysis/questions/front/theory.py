"""The linear spreading speed in a uniform medium, from the dispersion relation of the state ahead.

That gives the rate g(s) at which an edge like exp(-s x) grows (see `edge.py`). An edge that lays down a pattern also
has ripples, exp(i q x), and then g(s) is the rate of the ripple that grows best.
"""

import math
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.homogeneous.dispersion import DispersionRelation
from mottle.analysis.questions.front.edge import Block, LeadingEdge, blocks_of, slowest_edge
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.numerics.arrays import Array, ComplexArray, InexactArray
from mottle.numerics.roots import find_minimum
from mottle.numerics.spectrum import Stability, stability

_RATE_ERROR = 1e-9  # as a share of the fastest rate
_SLOWEST_MAP = 1e-3  # per step: a map with no faster rate is taken to have no linear terms
_RIPPLES_LEAD = 1e-7  # the share by which an edge with ripples must outrun the smooth one

# The ripples whose growth is sampled, before the best is refined.
_RIPPLES_IN_CONTINUUM = 96  # spread evenly in their logarithm, from the domain's length to half a cell
_RIPPLES_ON_CELLS = 65
_RIPPLES_A_LINK_TEST = 7  # one in so many is enough to see which species feed which

# The search over steepness.
_STEEPNESS_ERROR = 1e-6  # as a share of it
_STEEPEST_IN_CONTINUUM = 1e4  # per cell of the model; a steeper edge counts as sheer
_STEEPEST_ON_CELLS = 40


class _Block(DispersionRelation):
    """The relation of some species that all feed one another: a diagonal block of the whole, once it is triangular."""

    def __init__(self, whole: DispersionRelation, members: Block) -> None:
        super().__init__(whole.linearisation, whole.state)
        self.members = np.array(members)

    def balanced_matrices(self, k: InexactArray | None = None) -> dict[float, ComplexArray]:
        whole = super().balanced_matrices(k)
        blocks = {lag: matrix[..., self.members[:, None], self.members] for lag, matrix in whole.items()}
        return {lag: block for lag, block in blocks.items() if not lag or block.any()}


class SpreadingTheory:
    """The `LinearTheory` of a uniform medium. The species in `absent` take no part, however well they could grow.

    Each block of species that feed one another has a spreading speed of its own, and the fastest leads.
    """

    error = 0.0  # the relation is exact
    misses_ripples = False

    def __init__(self, relation: DispersionRelation, medium: FrontMedium, absent: Collection[str]) -> None:
        self._medium = medium
        self._discrete = relation.discrete
        self._domain_length = medium.spacing * medium.system.shape[medium.axis]
        # The wavenumbers of the ripples that are tried, and the steepest edge.
        if medium.refinable:
            self._ripples = np.append(
                0, np.geomspace(1 / self._domain_length, 4 * np.pi / medium.spacing, _RIPPLES_IN_CONTINUUM)
            )
            self._steepest = _STEEPEST_IN_CONTINUUM / medium.spacing
        else:
            self._ripples = np.linspace(0, np.pi / medium.spacing, _RIPPLES_ON_CELLS)
            self._steepest = _STEEPEST_ON_CELLS / medium.spacing
        matrices = relation.matrices(relation.along(self._ripples[::_RIPPLES_A_LINK_TEST], medium.axis))
        links = (np.concatenate(list(matrices.values())) != 0).any(axis=0)
        self._blocks = [_Block(relation, members) for members in blocks_of(links, relation.names, absent)]
        self._growth_rates = [self._best_growth(block, steepness=0.0) for block in self._blocks]

    @property
    def stability(self) -> Stability:
        """The stability of the state ahead, as it bears on a front.

        A neutral direction, such as that along a line of states, pulls no front, so a state that has one still counts
        as stable. It is neutral only if linear terms decide nothing at all, as for growth like u².
        """
        verdict = stability(self._growth_rates, self._rate_error)
        has_linear_terms = min(self._growth_rates) < 0 or self._fastest_rate > self._slowest_rate
        return "stable" if verdict == "neutral" and has_linear_terms else verdict

    @property
    def formation_rate(self) -> float:
        """The rate that sets the time in which a front forms; 0 if linear terms do not tell."""
        if self.stability == "neutral":
            return 0.0
        rate = max(self._growth_rates) if self.stability == "unstable" else self._fastest_rate
        return rate if math.isfinite(rate) else 0.0

    @property
    def speed(self) -> float | None:
        """The linear spreading speed; None unless the state ahead is unstable, at a finite rate."""
        return None if self._leading_edge is None else self._leading_edge.speed

    @property
    def edge_length(self) -> float:
        """The distance in which the leading edge falls by a factor of e; infinite if linear terms do not tell."""
        edge = self._leading_edge
        return 1 / edge.steepness if edge is not None and edge.steepness < self._steepest else math.inf

    @property
    def _slowest_rate(self) -> float:
        return _SLOWEST_MAP if self._discrete else 0.0

    @cached_property
    def _fastest_rate(self) -> float:
        """The fastest rate, of growth, decay or turning, of a uniform disturbance. A map's is at most one a step."""
        eigenvalues = np.concatenate([block.eigenvalues()[: len(block.members)] for block in self._blocks])
        with np.errstate(all="ignore"):
            rates = np.abs(np.log(eigenvalues)).clip(max=1) if self._discrete else np.abs(eigenvalues)
        return float(rates[np.isfinite(rates)].max(initial=self._slowest_rate))

    @property
    def _rate_error(self) -> float:
        return _RATE_ERROR * self._fastest_rate

    @cached_property
    def _leading_edge(self) -> LeadingEdge | None:
        """The fastest of the edges of the blocks that grow."""
        if self.stability != "unstable" or not math.isfinite(max(self._growth_rates)):
            return None
        rates = zip(self._blocks, self._growth_rates, strict=True)
        return max(self._edge_of(block) for block, rate in rates if stability(rate, self._rate_error) == "unstable")

    def _edge_of(self, block: _Block) -> LeadingEdge:
        """The speed at which one block spreads, with the steepness of its smooth edge."""
        smooth = self._slowest_edge(lambda steepness: float(self._growth(block, 0.0, steepness)))
        rate_to_outrun = smooth.steepness * (smooth.speed + _RIPPLES_LEAD * abs(smooth.speed))
        ripples_lead = self._best_growth(block, smooth.steepness) > rate_to_outrun
        if ripples_lead or self._growth(block, 0.0, 0.0) <= 0:  # in the second case, only ripples grow
            rippled = self._slowest_edge(lambda steepness: self._best_growth(block, steepness))
            return LeadingEdge(rippled.speed, smooth.steepness)
        return smooth

    def _slowest_edge(self, growth: Callable[[float], float]) -> LeadingEdge:
        return slowest_edge(growth, 1 / self._domain_length, self._steepest, _STEEPNESS_ERROR)

    def _growth(self, block: _Block, ripples: Array | float, steepness: float) -> Array:
        """The rate at which an edge of this steepness grows, with ripples of each wavenumber."""
        return block.growth(block.along(ripples + 1j * self._medium.sign * steepness, self._medium.axis))

    def _best_growth(self, block: _Block, steepness: float) -> float:
        """The rate at which an edge of this steepness grows, with the ripples that grow best."""
        rates = self._growth(block, self._ripples, steepness)
        best = int(rates.argmax())
        if best == 0 or not np.isfinite(rates[best]):
            return float(rates[best])
        low, high = self._ripples[best - 1], self._ripples[min(best + 1, len(rates) - 1)]
        _, least_decay = find_minimum(
            lambda k: -float(self._growth(block, k, steepness)), low, high, absolute=1e-5 * high
        )
        return max(float(rates[best]), -least_decay)
