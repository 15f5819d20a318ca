"""An expression in another cell: inside the domain, beyond an edge, or off the mask."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mottle.discrete.geometry import Geometry
from mottle.discrete.limiter import to_edge
from mottle.discrete.padding import IMAGE_SIGN, amount_weight
from mottle.discrete.past import earlier
from mottle.language.derivative import derivative
from mottle.language.syntax import Formula
from mottle.language.tree import ONE, TIME, ZERO, Expr, find, fold, node, rarely, rebuilt, walk, where
from mottle.model.boundary import NO_FLUX, OPEN, SIDES, Rule
from mottle.model.space import Space

Offset = tuple[int, ...]
_STORED = ("field", "delayed", "ruled", "draw", "convolve", "shift", "index")
# What crosses an edge with an inflow or an outflow rule is counted apart, so stencils see such an edge as closed.
_PADDINGS = {"no-flux": "mirror", "inflow": "mirror", "outflow": "mirror", "periodic": "wrap", "absorbing": "value"}


def is_leaf(expr: Expr) -> bool:
    """Whether a shift stops here, instead of passing into the arguments."""
    return expr.uniform or expr.op in _STORED


@dataclass
class Neighbours:
    """Reads expressions in other cells, by the boundary rules.

    `ruled` names what follows such rules. `lower` turns a rule's amount into a stencil.
    """

    space: Space
    ruled: frozenset[str]
    geometry: Geometry
    lower: Callable[[Formula], Expr]
    _padded: dict[Expr, Expr] = field(default_factory=dict)
    _labels: dict[str, dict[str, Rule]] = field(default_factory=dict)

    def step(self, axis: int, length: int) -> Offset:
        return tuple(length if other == axis else 0 for other in range(self.space.axes))

    def at(self, expr: Expr, offset: Offset) -> Expr:
        """`expr` in the cell at this offset. Where that is off the mask, its rule for the mask stands in."""
        if self.space.mask is None or not any(offset):
            return self._shifted(expr, offset)
        inside, shifted, stand_in = self.inside(offset), self._shifted(expr, offset), self._off_mask(expr, offset)
        if any(self.rule(leaf.data, "mask").kind == "slope" for leaf in self.ruled_leaves(expr)):
            return rarely(inside < self.geometry.mask(), stand_in, shifted)  # it is costly, with the rim's normal
        return where(inside, shifted, stand_in)

    def within(self, expr: Expr, axis: int, length: int, by_rule: bool = True) -> Expr:
        """`expr` this many cells along an axis, which is right only within the habitat.

        What a rule may itself use must not be read `by_rule`, though that saves padding a field in a second way.
        """
        offset = self.step(axis, length)
        return replace_leaves(expr, lambda leaf: self._shifted_leaf(leaf, offset, by_rule))

    def stored(self, expr: Expr, axis: int, length: int, wraps: bool) -> Expr:
        """`expr` this many cells along an axis, read from a field that holds it, and not computed again."""
        kinds = tuple("wrap" if wraps or n // 2 != axis else "mirror" for n in range(2 * self.space.axes))
        return node("shift", node("padded", expr, *[ZERO] * len(kinds), data=kinds), data=self.step(axis, length))

    def goes_round(self, expr: Expr, axis: int) -> bool:
        """Whether all that an expression reads along an axis is periodic."""
        reads = (leaf for leaf in walk([expr], is_leaf) if leaf.op == "shift")
        counts_cells = node("index", data=axis) in walk([expr], is_leaf)
        wraps = all(read.args[0].data[2 * axis] == "wrap" for read in reads)
        return wraps and (self.space.periodic(axis) or not counts_cells)

    def inside(self, offset: Offset) -> Expr:
        return self._shifted(self.geometry.mask(), offset)

    def in_habitat(self, name: str | None, axis: int, length: int) -> Expr:
        """Whether there is a cell of the habitat this far along an axis, as one name's rules see the domain."""
        on_mask = ONE if self.space.mask is None else self.inside(self.step(axis, length))
        if self.rule(name, SIDES[2 * axis]).kind == "periodic":
            return on_mask
        index = node("index", data=axis)
        in_domain = index < self.space.shape[axis] - length if length > 0 else index >= -length
        return in_domain if on_mask is ONE else in_domain & on_mask

    def sides(self, axis: int, sign: int) -> dict[str, Expr]:
        """The sides on which a cell's face in this direction may lie, each with the test of whether it does."""
        last = self.space.shape[axis] - 1 if sign > 0 else 0
        tests = {SIDES[2 * axis + (sign > 0)]: node("index", data=axis).equals(last)}
        return tests if self.space.mask is None else tests | {"mask": self.inside(self.step(axis, sign)).equals(0)}

    def name_of(self, leaf: Expr) -> str | None:
        """The name whose boundary rules a leaf follows; None for those that are mirrored, such as parameters."""
        named = leaf.op in ("field", "delayed", "ruled") and (leaf.data in self.ruled or leaf.data in self._labels)
        return leaf.data if named else None

    def ruled_leaves(self, expr: Expr) -> list[Expr]:
        return [leaf for leaf in walk([expr], is_leaf) if self.name_of(leaf)]

    def labelled(self, stencil: Expr, kinds: dict[str, str]) -> Expr:
        """A stencil as a leaf that follows these kinds of rule, by side, if it is shifted in its turn."""
        label = f"#stencil: {', '.join(kinds.values())}"
        self._labels[label] = {side: Rule(kind) for side, kind in kinds.items()}
        return stencil if stencil.uniform else node("ruled", stencil, data=label)

    def rule(self, name: str | None, side: str) -> Rule:
        if side == "left" and self.geometry.has_centre:
            return NO_FLUX
        if name in self._labels:
            return self._labels[name][side]
        if name is not None:
            return self.space.boundary.rule(name, side)
        return Rule("periodic") if side != "mask" and self.space.periodic(SIDES.index(side) // 2) else NO_FLUX

    def kind(self, rule: Rule) -> str:
        """The rule as a kind of padding."""
        kind = _PADDINGS.get(rule.kind, rule.kind)
        return "outside" if kind == "value" and not self.space.size else kind

    def stated(self, leaf: Expr, side: str) -> Expr:
        """The amount of a leaf's rule, as it is written."""
        if leaf.op == "delayed":
            return earlier(self.stated(node("field", data=leaf.data), side), leaf.args[0], self.ruled)
        rule = self.rule(self.name_of(leaf), side)
        stated = ZERO if rule.amount is None else self.lower(rule.amount)
        if rule.rate and rule.amount is not None:
            species = leaf.data.removesuffix("_dot")
            if any(e.data in self.ruled - {species} or e.op == "delayed" for e in find([stated], "field", "delayed")):
                raise rule.amount.error(f"the rule for {leaf.data} cannot be derived from this one. Give it its own.")
            [stated] = derivative([stated], {TIME: ONE, node("field", data=species): leaf})
        return stated

    def amount(self, leaf: Expr, side: str, axis: int, sign: int) -> Expr:
        """The amount with which a leaf is padded, as seen from the cell at the edge."""
        if leaf.op == "delayed":
            return earlier(self.amount(node("field", data=leaf.data), side, axis, sign), leaf.args[0], self.ruled)
        kind, amount = self._placed(leaf, side, axis, sign)
        if self.space.size and kind != "outside":
            # The species in a Robin rule are those on the edge itself; the cell's own would cost an order.
            faces = {inner: self.on_edge(inner, side, axis, sign, False) for inner in self.ruled_leaves(amount)}
            amount = replace_leaves(amount, lambda inner: faces.get(inner, inner))
        return amount * self.geometry.spacing(axis) if kind == "slope" else amount

    def on_edge(self, leaf: Expr, side: str, axis: int, sign: int, by_rule: bool = True) -> Expr:
        """The value on an edge of a leaf that follows rules, as seen from the cell at that edge."""
        if leaf.op == "delayed":
            now = self.on_edge(node("field", data=leaf.data), side, axis, sign, by_rule)
            return earlier(now, leaf.args[0], self.ruled)
        if self.rule(self.name_of(leaf), side).kind in OPEN:
            return self.extrapolated(leaf, axis, sign, by_rule=by_rule)
        kind, amount = self._placed(leaf, side, axis, sign)
        if kind == "slope":
            # One Newton step for edge = cell + slope(edge) h/2, which is exact for a linear rule.
            others = {other: ZERO for other in walk([amount], is_leaf) if is_leaf(other)}
            half, [response] = self.geometry.spacing(axis) / 2, derivative([amount], others | {leaf: ONE})
            return leaf + half * amount / (1 - half * response)
        return {"value": amount, "outside": (leaf + amount) / 2}.get(kind, leaf)

    def extrapolated(self, expr: Expr, axis: int, sign: int, decay: Expr = ZERO, by_rule: bool = True) -> Expr:
        """`expr` on the edge, from the last three cells. On a lattice it is the last cell's value.

        A profile that flattens inwards by the factor `decay` in each cell is a boundary layer, and is not extended.
        """
        if not self.space.size:
            return expr
        name = self.name_of(expr)
        second, third = (self.within(expr, axis, -sign * depth, by_rule) for depth in (1, 2))
        has_second, has_third = (self.in_habitat(name, axis, -sign * depth) for depth in (1, 2))
        last = where(has_second, expr - second, 0)
        before = where(has_second & has_third, second - third, last)
        return expr + to_edge(last, before, before - decay * last, expr)

    def _placed(self, leaf: Expr, side: str, axis: int, sign: int) -> tuple[str, Expr]:
        """A leaf's kind of padding, and its amount with the coordinates of the place where the rule holds."""
        kind, index = self.kind(self.rule(self.name_of(leaf), side)), node("index", data=axis)
        if kind in ("mirror", "wrap"):
            return kind, ZERO
        place = index + sign * (0.5 if self.space.size and kind != "outside" else 1)
        amount = replace_leaves(self.stated(leaf, side), lambda inner: place if inner is index else inner)
        on_rim = kind == "slope" and side == "mask" and amount is not ZERO
        return kind, amount * self.geometry.rim_share(axis, sign) if on_rim else amount

    def _read(self, leaf: Expr, offset: Offset, by_rule: bool = True) -> Expr:
        """A leaf at an offset, padded by its rules; or if not `by_rule`, by mirror images."""
        if not any(offset):
            return leaf
        sides = SIDES[: 2 * self.space.axes]
        kinds = tuple(self.kind(self.rule(self.name_of(leaf), side)) for side in sides)
        if not by_rule:
            unruled = tuple(kind if kind == "wrap" else "mirror" for kind in kinds)
            return node("shift", node("padded", leaf, *[ZERO] * len(sides), data=unruled), data=offset)
        if leaf not in self._padded:
            amounts = [self.amount(leaf, side, n // 2, 1 if n % 2 else -1) for n, side in enumerate(sides)]
            self._padded[leaf] = node("padded", leaf, *amounts, data=kinds)
        return node("shift", self._padded[leaf], data=offset)

    def _shifted(self, expr: Expr, offset: Offset) -> Expr:
        return replace_leaves(expr, lambda leaf: self._shifted_leaf(leaf, offset))

    def _shifted_leaf(self, leaf: Expr, offset: Offset, by_rule: bool = True) -> Expr:
        """A leaf at an offset. An index moves by arithmetic, and two shifts join into one."""
        if leaf.op == "index":
            axis: int = leaf.data
            cells, moved = self.space.shape[axis], offset[axis]
            if moved and self.space.periodic(axis):
                return where(leaf + moved % cells < cells, leaf + moved % cells, leaf + (moved % cells - cells))
            return leaf + moved
        if leaf.op == "shift":
            padded, total = leaf.args[0], tuple(a + b for a, b in zip(leaf.data, offset, strict=True))
            return node("shift", padded, data=total) if any(total) else padded.args[0]
        return self._read(leaf, offset, by_rule)

    def _off_mask(self, expr: Expr, offset: Offset) -> Expr:
        """`expr` in a neighbour off the mask. No cell can hold this, as it differs with the side it is seen from."""
        axis = next(axis for axis, length in enumerate(offset) if length)
        sign = 1 if offset[axis] > 0 else -1

        def reflected(read: Expr) -> Expr:
            leaf, at = (read.args[0].args[0], read.data) if read.op == "shift" else (read, self.step(axis, 0))
            if leaf.op == "index" or at[axis] * sign < 0:
                return self._shifted_leaf(read, self.step(axis, sign))
            image = tuple(-length if other == axis else length for other, length in enumerate(at))
            kind = self.kind(self.rule(self.name_of(leaf), "mask"))
            along_edge = tuple(0 if other == axis else length for other, length in enumerate(at))
            amount = self._shifted(self.amount(leaf, "mask", axis, sign), along_edge)
            return IMAGE_SIGN[kind] * self._read(leaf, image) + amount_weight(kind, abs(at[axis]) + 1) * amount

        return replace_leaves(expr, reflected)


def replace_leaves(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Change each leaf that differs from cell to cell."""
    return fold([expr], lambda e, args: e if e.uniform else change(e) if is_leaf(e) else rebuilt(e, args), is_leaf)[0]
