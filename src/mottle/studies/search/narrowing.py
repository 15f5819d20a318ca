"""Closing in on each place where a test flips, between the points of a scan.

The test alone decides which part of a bracket is kept, so both ends are always points that were tested. Its margins
only choose the next point: near the root of one that changes sign and looks smooth, and otherwise in the middle.

All brackets are narrowed together, so that each round gives the executor several points. The choice depends only on the
rounds before, and so not on the workers. The test may have no value at some points. A flip may hide beside those, so
the edges of such a stretch are bisected too.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

from mottle.numerics.roots import interpolated_root
from mottle.studies.ranges import Span
from mottle.studies.search.evaluator import CriterionEvaluator, CriterionValue

_USUAL_TOLERANCE = 1e-5  # of the range
# Points without a value may be scattered without end, so their edges are left once there are this many times the scan.
_MOST_POINTS_A_STEP = 20
# A point is put this share of the tolerance to one side of a root, and the next to the other. If the estimates agree
# to what is left of the tolerance, those two are the last bracket, and the root is near its middle.
_BESIDE_THE_ROOT = 0.3
# A margin may mislead. So it is followed only while the points spent within a step of the scan number less than
# this many for each halving of the bracket, and a few more. That bounds the cost beside that of bisection.
_POINTS_A_HALVING = 1.25
_SPARE_POINTS = 3
_NEIGHBOURS = 3  # on each side of a bracket, whose margins are looked at


class Narrowing:
    """The points that have been tested, in order, each at a share of the way along the span.

    A bracket is a pair of neighbours, and is known by the number of the lower. `tolerance` is in the setting's units.
    """

    def __init__(
        self, span: Span, tolerance: float | None, shares: Sequence[float], scanned: Sequence[CriterionValue]
    ) -> None:
        self._span = span
        self._tolerance = tolerance
        self._scan = list(shares)
        self._shares = list(shares)
        self._results = list(scanned)

    def finish(self, evaluator: CriterionEvaluator) -> list[CriterionValue]:
        """Narrow every bracket until none is too wide, and give the test at all the points in order."""
        while shares := [self._next_share(low) for low in self._brackets() if self._is_wide(low)]:
            for share, result in zip(shares, evaluator.evaluate([[share] for share in shares]), strict=True):
                place = bisect_left(self._shares, share)
                self._shares.insert(place, share)
                self._results.insert(place, result)
        return self._results

    def _brackets(self) -> list[int]:
        """Give those in which the test flips; and while the points are few, those with a value at one end only."""
        with_gaps = len(self._shares) < _MOST_POINTS_A_STEP * len(self._scan)
        ends = pairwise(result.holds for result in self._results)
        return [low for low, pair in enumerate(ends) if pair[0] != pair[1] and (with_gaps or None not in pair)]

    def _is_wide(self, low: int) -> bool:
        """Whether a bracket is wider than the tolerance, and has a value inside it to try."""
        start, end = self._shares[low : low + 2]
        width = self._span.at(end) - self._span.at(start)
        if self._span.whole:
            return width > 1
        if not self._is_inside(low, (start + end) / 2):
            return False
        return end - start > _USUAL_TOLERANCE if self._tolerance is None else width > self._tolerance

    def _is_inside(self, low: int, share: float) -> bool:
        """Whether the setting, which keeps only so many digits, lies strictly between its values at the ends."""
        start, end = self._shares[low : low + 2]
        return self._span.at(start) < self._span.at(share) < self._span.at(end)

    def _next_share(self, low: int) -> float:
        """Give the point to test in a bracket: beside a margin's root, towards the further end; or else the middle."""
        start, end = self._shares[low : low + 2]
        middle = (start + end) / 2
        root = self._root_of_a_margin(low) if self._may_interpolate(low) else None
        if root is None:
            return middle
        share = root + math.copysign(_BESIDE_THE_ROOT * self._tolerance_as_a_share(low), middle - root)
        return share if self._is_inside(low, share) else middle

    def _may_interpolate(self, low: int) -> bool:
        """Whether a bracket holds a flip along a continuous setting, and has not fallen far behind bisection."""
        if self._span.whole or any(result.holds is None for result in self._results[low : low + 2]):
            return False
        start, end = self._shares[low : low + 2]
        step = bisect_right(self._scan, start) - 1
        first, last = self._scan[step : step + 2]
        spent = bisect_left(self._shares, last) - bisect_right(self._shares, first)
        return spent < _SPARE_POINTS + _POINTS_A_HALVING * math.log2((last - first) / (end - start))

    def _root_of_a_margin(self, low: int) -> float | None:
        """Give the root of the first margin that has one in a bracket, if any."""
        first = max(0, low - _NEIGHBOURS)
        near = slice(first, low + 2 + _NEIGHBOURS)
        for name in self._results[low].margins:
            values = [result.margins.get(name, math.nan) for result in self._results[near]]
            if (root := interpolated_root(self._shares[near], values, low - first)) is not None:
                return root
        return None

    def _tolerance_as_a_share(self, low: int) -> float:
        if self._tolerance is None:
            return _USUAL_TOLERANCE
        start, end = self._shares[low : low + 2]
        return self._tolerance * (end - start) / (self._span.at(end) - self._span.at(start))
