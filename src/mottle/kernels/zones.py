"""The zones of a mask. Deep in the habitat a pass needs no mask, and off it there is nothing to compute.

A pass is written once for each zone, with the mask's known values folded in. A table of one byte for each vector of
cells says which form to run. Only the vectors on the rim read the mask itself.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.inputs import MASK
from mottle.kernels.context import KernelContext
from mottle.kernels.fission import varying
from mottle.kernels.ir import Type, Value
from mottle.kernels.layout import Layout
from mottle.language.tree import ONE, ZERO, Expr, field, find, substitute
from mottle.numerics.arrays import Array

TABLE = "#zones"
# The bitwise `and` of these codes is the zone of several cells together.
_RIM, _INNER, _DEAD = 0, 1, 2
_FEWEST_CELLS = 8000  # with fewer, so much is rim that the other forms are not worth compiling
_BYTE = Type("i8")


def has_zones(layout: Layout) -> bool:
    return math.prod(layout.cells) >= _FEWEST_CELLS


def zone_table(mask: Array, layout: Layout) -> NDArray[np.uint8]:
    """The zone of each vector in a field's memory. A cell is inner if all within the halo's reach are on the mask.

    Every axis is taken to wrap, which at worst makes rim of a few more cells.
    """
    inside = inner = mask.reshape(layout.cells) != 0
    for axis, reach in enumerate(layout.halo):
        for _ in range(min(reach, layout.cells[axis])):
            inner = inner & np.roll(inner, 1, axis) & np.roll(inner, -1, axis)
    zones = np.full(layout.size, _RIM, np.uint8)
    zones.reshape(layout.padded)[layout.inner] = inner * np.uint8(_INNER) | ~inside * np.uint8(_DEAD)
    return reduce(operator.and_, (zones[lane :: layout.width] for lane in range(layout.width)))


class Zones:
    """The forms that the expressions of a pass take in each zone. `roots` are those of all the forms."""

    def __init__(self, roots: Sequence[Expr], context: KernelContext) -> None:
        self._context = context
        self._forms = {_RIM: list(roots)}
        if has_zones(context.layout):
            name = context.tile.copies.get(MASK.data, MASK.data) if context.tile else MASK.data
            self._forms = _shorter_forms(roots, field(name)) | self._forms
        self.roots = [root for form in self._forms.values() for root in form]
        self._table = context.array("array", TABLE).get() if len(self._forms) > 1 else None

    def branches(self, indices: Sequence[Sequence[Value]]) -> Iterator[list[Expr]]:
        """Give each form in turn, inside the branch that the vectors at these indices take if it suits them all."""
        if self._table is None:
            yield self._forms[_RIM]
            return
        code, context = self._context.code, self._context
        places = (self._table.at(self._position(index) / context.layout.width, _BYTE) for index in indices)
        zone = reduce(operator.and_, (code.emit(_BYTE, f"load i8, {place.address}") for place in places))
        zone = zone & reduce(operator.or_, self._forms)  # a zone that has no form of its own counts as rim
        for own, form in self._forms.items():
            with code.when(zone.equals(own)):
                yield form

    def _position(self, index: Sequence[Value]) -> Value:
        """Where a vector lies in a field. One of a tile that is beyond the edges is put in the halo, which is rim."""
        context = self._context
        return context.is_inside(index).choose(context.position(index), 0) if context.tile else context.position(index)


def _shorter_forms(roots: Sequence[Expr], mask: Expr) -> dict[int, list[Expr]]:
    """The inner and the dead form of a pass that reads the mask in its neighbours, if it does."""
    neighbours = [read for read in find(roots, "read") if read.data[0] == mask.data]
    if not neighbours:
        return {}
    forms = {_INNER: substitute(roots, dict.fromkeys([mask, *neighbours], ONE))}
    dead = substitute(roots, {mask: ZERO})
    if 2 * len(varying(dead)) < len(varying(roots)):
        forms[_DEAD] = dead
    return forms
