"""The lengths, areas, volumes, mask and links of a space, as expressions. Each is worked out when first needed."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mottle.discrete.context import LoweringContext
from mottle.discrete.evaluate import freeze
from mottle.discrete.inputs import MASK, Matrix, masked
from mottle.discrete.rim import Rim
from mottle.errors import ModelError
from mottle.language.syntax import Formula
from mottle.language.tree import ONE, TIME, ZERO, Expr, node, number, substitute

_GROWTH_CHECKS = 1001  # the times of a run at which its growth is checked to be positive


class Geometry:
    """The measurements of a model's space.

    `lower` turns a formula of [space] into an expression, given a name for its random draws. It is a callback because
    such a formula may in turn use the geometry, as a mask uses x.
    """

    def __init__(self, context: LoweringContext, lower: Callable[[Formula, str], Expr]) -> None:
        self.space = context.model.space
        self.inputs = context.inputs
        self._context = context
        self._lower = lower
        if network := self.space.network:
            nodes, every = len(network.nodes), np.arange(len(network.nodes))
            outflow = np.bincount(network.sources, network.weights, nodes)
            self.inputs.matrices["links"] = Matrix.of(nodes, network.targets, network.sources, network.weights)
            self.inputs.matrices["laplacian"] = Matrix.of(
                nodes,
                np.append(network.targets, every),
                np.append(network.sources, every),
                np.append(network.weights, -outflow),
            )

    def scale(self) -> Expr:
        """How much every length has grown."""
        formula = self.space.growth
        if formula is None:
            return ONE

        def make() -> Expr:
            """Lower the growth, and check that it is uniform and stays positive."""
            scale = self._lower(formula, "space.growth")
            if not scale.uniform or self._context.uses_state(scale):
                raise formula.error("growth is the same everywhere. Write it with t and parameters only.")
            times = np.linspace(0, self._context.model.run.until, _GROWTH_CHECKS)
            shrunk = ~(np.broadcast_to(freeze(scale, self.inputs, {TIME: times}), times.shape) > 0)
            if shrunk.any():
                when = times[shrunk.argmax()]
                raise formula.error(f"growth scales every length, so it must be positive. At t = {when:g} it is not.")
            return scale

        return self._context.once("#growth", make, formula)

    def spacing(self, axis: int) -> Expr:
        if not self.space.size:
            return ONE
        return self._length(self.space.size[axis], "size") / self.space.shape[axis] * self.scale()

    def position(self, axis: int) -> Expr:
        index = node("index", data=axis)
        if not self.space.size:
            return index
        origin = self._length(self.space.origin[axis], "origin") if self.space.origin else ZERO
        return origin * self.scale() + (index + 0.5) * self.spacing(axis)

    @cached_property
    def volume(self) -> Expr:
        """The volume of each cell. In a round shape, a cell is a whole ring or shell."""
        box = math.prod((self.spacing(axis) for axis in range(self.space.axes)), start=ONE)
        return box * self._mean_girth

    def area(self, axis: int, sign: int) -> Expr:
        """The area of each cell's face on the low (-1) or high (+1) side of an axis."""
        flat = math.prod((self.spacing(other) for other in range(self.space.axes) if other != axis), start=ONE)
        return flat * (self._face_girth(sign) if self.is_radius(axis) else self._mean_girth)

    def opening(self, axis: int, sign: int) -> Expr:
        """The area of a face over the volume of its cell."""
        flat = 1 / self.spacing(axis)
        return flat * (self._face_girth(sign) / self._mean_girth) if self.is_radius(axis) else flat

    def is_radius(self, axis: int) -> bool:
        return axis == 0 and self.space.geometry is not None

    @cached_property
    def has_centre(self) -> bool:
        """Whether the space is round and reaches radius 0, where it has no edge."""
        if self.space.geometry is None:
            return False
        inner = freeze(self._length(self.space.origin[0], "origin"), self.inputs) if self.space.origin else 0
        if inner < 0:
            message = f"the radius starts at {inner:g}. It must start at 0, or above 0 to leave a hole."
            raise self.space.origin[0].error(message)
        for (_, side), rule in self.space.boundary.rules.items():
            level = rule.kind == "slope" and rule.amount is not None and rule.amount.text in ("0", "0.0")
            if inner == 0 and side == "left" and rule.kind != "no-flux" and not (level or rule.rate):
                raise ModelError(
                    f"'left' is the centre of the {self.space.geometry}, where there is no edge to hold a rule. "
                    "Remove the rule, or leave a hole by giving an origin above 0.",
                    rule.place,
                )
        return bool(inner == 0)

    def _face_girth(self, sign: int) -> Expr:
        """The length of the circle, or the area of the sphere, at a cell's inner or outer face."""
        index = node("index", data=0)
        [radius] = substitute([self.position(0)], {index + 0.5: index + (sign > 0)})
        return 4 * math.pi * radius * radius if self.space.geometry == "ball" else 2 * math.pi * radius

    @cached_property
    def _mean_girth(self) -> Expr:
        """The girth, averaged through the thickness of a cell; 1 in a flat space."""
        if self.space.geometry is None:
            return ONE
        radius, thickness = self.position(0), self.spacing(0)
        if self.space.geometry == "ball":
            return 4 * math.pi * (radius * radius + thickness * thickness / 12)
        return 2 * math.pi * radius

    def total(self, expr: Expr) -> Expr:
        """The integral over the habitat."""
        if self.volume.uniform:
            return node("sum", masked(expr, self.mask())) * self.volume
        return node("sum", masked(expr * self.volume, self.mask()))

    def mean(self, expr: Expr) -> Expr:
        if self.volume.uniform:
            return node("sum", masked(expr, self.mask())) / self.habitat_cells()
        return self.total(expr) / self.total(ONE)

    def rim_normal(self, axis: int, sign: int) -> tuple[Expr, ...]:
        """The outward normal of the smooth rim that a mask stands for, at its faces that look along an axis."""

        def make() -> tuple[Expr, ...]:
            """Keep the normals as inputs, unless the rim is straight."""
            axes = range(self.space.axes)
            straight = tuple(number(sign if other == axis else 0) for other in axes)
            if not self.space.size or self.space.axes == 1 or self.mask() is not MASK:
                return straight
            normals = self._rim.normals(axis, sign)
            if (normals[axis] == sign).all():
                return straight
            return tuple(self.inputs.add(f"#rim normal {axis} {sign} {other}", normals[other]) for other in axes)

        return self._context.once(("rim", axis, sign), make, None)

    @cached_property
    def _rim(self) -> Rim:
        axes = range(self.space.axes)
        spacing = [float(freeze(self.spacing(axis), self.inputs)) for axis in axes]
        return Rim(self.inputs.fields[MASK.data] != 0, spacing, list(map(self.space.periodic, axes)))

    def rim_share(self, axis: int, sign: int) -> Expr:
        """The area of smooth rim for each unit of these faces. Without it, a circle would be 4/π too long."""
        along = self.rim_normal(axis, sign)[axis]
        return ONE if along.uniform else abs(along)

    def mask(self) -> Expr:
        """1 in the habitat and 0 outside it. It is laid on the cells at the start, and so grows with them."""
        given = self.space.mask
        if given is None:
            return ONE

        def make() -> Expr:
            """Evaluate the mask at the start, and keep it as an input."""
            values = given
            if isinstance(given, Formula):
                expr = self._lower(given, "space.mask")
                [expr] = substitute([expr], {self.scale(): substitute([self.scale()], {TIME: ZERO})[0]})
                if self._context.uses_state(expr) or self._context.uses_time(expr):
                    raise given.error("a mask cannot use t or a species. Let a parameter change instead.")
                values = freeze(expr, self.inputs)
            inside = np.broadcast_to(np.nan_to_num(np.asarray(values)) != 0, self.space.shape)
            if not inside.any():
                message = "the mask leaves no cell in the habitat. It must be true (or white) inside."
                raise self._context.model.given.error(message, ("space", "mask"))
            return self.inputs.add(MASK.data, inside.astype(float))

        return self._context.once("#mask", make, given)

    def habitat_cells(self) -> Expr:
        inside = self.inputs.fields[MASK.data].sum() if self.mask() is MASK else math.prod(self.space.shape)
        return self.inputs.add("#cells", inside)

    def _length(self, formula: Formula, key: str) -> Expr:
        """The input that holds one length of the space. `key` is "size" or "origin"."""
        # Lengths that are written alike are one input, so that stencils can see that two spacings are equal.
        name = f"#{key} {[other.text for other in getattr(self.space, key)].index(formula.text)}"

        def make() -> Expr:
            expr = self._lower(formula, name)
            length = self._context.constant(expr, f"the {key}", formula)
            if key == "size" and length <= 0:
                raise formula.error(f"the size is {length:g}. It must be positive.")
            stored = self.inputs.add(name, length)
            self._context.definitions[stored] = expr
            return stored

        return self._context.once(name, make, formula)
