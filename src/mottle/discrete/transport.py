"""Derivatives in space, as differences between neighbours or as what crosses the faces of cells."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from mottle.discrete.faces import Edge, InnerFace
from mottle.discrete.finite_volume import FiniteVolumes
from mottle.discrete.inputs import masked
from mottle.discrete.neighbours import Neighbours, Offset
from mottle.discrete.terms import Atoms, Flux, Term
from mottle.language.tree import ONE, ZERO, Expr, add_up, field, node, rarely, where
from mottle.model.boundary import OPEN, SIDES


@dataclass(frozen=True)
class Divergence:
    """What a stencil is the divergence of, and what that lets `enter` through a unit of edge, by axis, sign and side.

    It is `owned` if it was written as `div` in the equation of a species, whose rules then say what crosses the edges.
    """

    flux: Flux
    enter: Callable[[int, int, str], Expr]
    owned: bool = False


class Transport:
    """Builds the stencils of derivatives in space.

    `sharp` asks for drift of high order. `divergences` remembers those stencils that move something about.
    """

    def __init__(self, neighbours: Neighbours, atoms: Atoms, sharp: bool) -> None:
        self.near, self.geometry, self.sharp = neighbours, neighbours.geometry, sharp
        self.atoms, self.axes = atoms, range(neighbours.space.axes)
        self.reacting: set[str] = set()  # the species that change by more than transport
        self.divergences: dict[Expr, Divergence] = {}
        self.stored_faces: dict[Expr, Expr] = {}  # as in `System`
        self._faces = InnerFace(neighbours, self.atoms, self.slope, 0)

    def laplace(self, expr: Expr) -> Expr:
        """The Laplacian: by the short stencil where padding gives the right flux, and otherwise by finite volumes."""
        near, spacing = self.near, self.geometry.spacing
        if near.space.network:
            return node("couple", expr, data="laplacian")
        flux = (Term(ONE, expr),)
        if not self._follows_padding(expr, self.axes):
            return self._finite_volumes(self.volumes(flux))
        # Two axes with one spacing share a term, which saves additions. A flat field still gives exactly 0.
        groups = [[axis] for axis in self.axes if not self.geometry.is_radius(axis)]
        if len(groups) > 1 and spacing(0) is spacing(1):
            groups[:2] = [[0, 1]]
        result = add_up(self._three_points(expr, axes) for axes in groups)
        if self.geometry.is_radius(0):
            result += add_up(self._difference(expr, 0, sign) * self.geometry.opening(0, sign) for sign in (-1, 1))
        # Nesting by mirror images fails in a round shape, and deep in the corners of a mask.
        nested = not self.divergences.keys().isdisjoint(self.atoms.of(expr))
        if self.geometry.is_radius(0) or (nested and near.space.mask is not None):
            result = self._labelled(result, self.volumes(flux))
        return self._remembered(result, Divergence(flux, lambda axis, sign, _: self._difference(expr, axis, sign)))

    def second_derivative(self, expr: Expr, axis: int) -> Expr:
        flux = self.along(self.slope(expr, axis), axis)
        if not self._follows_padding(expr, [axis]):
            return self._flat_divergence(flux, axis)

        def enter(other: int, sign: int, side: str) -> Expr:
            return self._difference(expr, axis, sign) if other == axis else ZERO

        return self._remembered(self._three_points(expr, [axis]), Divergence(flux, enter), axis)

    def derivative(self, expr: Expr, axis: int) -> Expr:
        """`dx`. A derivative along the same axis inside it is taken on the faces, or odd and even cells would part."""
        inner = [self.atoms.slopes[atom][1] for atom in self.atoms.of(expr) if atom in self.atoms.slopes]
        return self._flat_divergence(self.along(expr, axis), axis) if axis in inner else self.slope(expr, axis)

    def slope(self, expr: Expr, axis: int) -> Expr:
        """The central difference."""
        if expr.uniform:
            return ZERO
        result = (self.beyond(expr, axis, 1) - self.beyond(expr, axis, -1)) * (0.5 / self.geometry.spacing(axis))
        if not self._has_plain_slope(expr, axis):
            volumes = self.volumes((Term(ONE, expr),))
            result = self.near.labelled(result, self._sides(lambda side: volumes.rule(side) == "periodic", "outflow"))
        self.atoms.stencils.add(result)
        self.atoms.slopes[result] = expr, axis
        return result

    def beyond(self, expr: Expr, axis: int, sign: int) -> Expr:
        """`expr` in the next cell. Past an edge, it goes straight on through its value on that edge."""
        near = self.near
        if self._has_plain_slope(expr, axis):
            return near.at(expr, near.step(axis, sign))
        result, volumes = near.within(expr, axis, sign), self.volumes((Term(ONE, expr),))
        for side, is_there in near.sides(axis, sign).items():
            if volumes.rule(side) != "periodic":
                edge = volumes.edge(axis, sign, side)
                result = rarely(
                    is_there, edge.value(expr) if edge.in_next_cell else 2 * edge.value(expr) - expr, result
                )
        return result

    def shift(self, expr: Expr, offset: Offset) -> Expr:
        result = self.near.at(expr, offset)
        if result is not expr:
            self.atoms.stencils.add(result)
        return result

    def divergence(self, flux: Flux, owner: str, coupled: Mapping[Expr, Flux] | None = None) -> Expr:
        """`div`, in the equation of `owner`."""
        volumes, first = self.volumes(flux, owner, coupled), flux[0]
        if len(flux) == 1 and first.coefficient.uniform and volumes.own is not None and first.potential is volumes.own:
            return first.coefficient * self.laplace(volumes.own)
        return self._finite_volumes(volumes)

    def component(self, flux: Flux, axis: int) -> Expr:
        """One component of a vector, in the centres of the cells."""
        return add_up(
            term.coefficient * (term.components[axis] if term.potential is None else self.slope(term.potential, axis))
            for term in flux
        )

    def along(self, component: Expr, axis: int) -> Flux:
        """The vector that has just this one component."""
        return (Term(ONE, components=tuple(component if other == axis else ZERO for other in self.axes)),)

    def volumes(
        self, flux: Flux, owner: str | None = None, coupled: Mapping[Expr, Flux] | None = None
    ) -> FiniteVolumes:
        own = field(owner) if owner in self.atoms.species and owner is not None else None
        return FiniteVolumes(self._faces, flux, owner, own, self.sharp, owner in self.reacting, coupled or {})

    def edge(self, axis: int, sign: int, side: str) -> Edge:
        """The edge on which the user's own expressions are read."""
        return Edge(self.near, self.atoms, self.slope, axis, sign, side)

    def over_side(self, side: str, per_area: Callable[[Edge], Expr]) -> Expr:
        """The sum, over the faces on a side or on "all", of their areas times an expression."""
        terms = [
            rarely(is_there, per_area(self.edge(axis, sign, here)) * self.geometry.area(axis, sign), 0)
            for axis, sign, here, is_there in self.side_faces(side)
        ]
        return node("sum", masked(add_up(terms), self.geometry.mask()))

    def faces_on(self, side: str) -> Expr:
        """The number of the habitat's faces on a side, or on "all"."""
        tests = (is_there for _, _, _, is_there in self.side_faces(side))
        return node("sum", masked(add_up(tests), self.geometry.mask()))

    def side_faces(self, side: str) -> list[tuple[int, int, str, Expr]]:
        """For each way that a face on a side, or on "all", may look: the axis, the sign, the side and the test."""
        return [
            (axis, sign, here, is_there)
            for axis in self.axes
            for sign in (-1, 1)
            for here, is_there in self.near.sides(axis, sign).items()
            if side in (here, "all")
        ]

    def mean_on(self, expr: Expr, side: str) -> Expr:
        """`edge`: the mean of an expression over a side."""

        def share(edge: Edge) -> Expr:
            return self.geometry.rim_share(edge.axis, edge.sign) if edge.side == "mask" else ONE

        if side == "left" and self.geometry.has_centre:  # it has no area, so each cell along it counts alike
            here = masked(node("index", data=0).equals(0), self.geometry.mask())
            return node("sum", where(here, self.edge(0, -1, side).reading(expr), 0)) / node("sum", here)
        return self.over_side(side, lambda edge: edge.reading(expr) * share(edge)) / self.over_side(side, share)

    def _three_points(self, expr: Expr, axes: list[int]) -> Expr:
        near = self.near
        around = add_up(near.at(expr, near.step(axis, -1)) + near.at(expr, near.step(axis, 1)) for axis in axes)
        return (around - 2 * len(axes) * expr) * (1 / self.geometry.spacing(axes[0]) ** 2)

    def _difference(self, expr: Expr, axis: int, sign: int) -> Expr:
        return (self.near.at(expr, self.near.step(axis, sign)) - expr) * (1 / self.geometry.spacing(axis))

    def _finite_volumes(self, volumes: FiniteVolumes) -> Expr:
        def net(axis: int) -> Expr:
            (low, high), opening = self._both_faces(volumes, axis), self.geometry.opening
            if self.geometry.is_radius(axis):
                return low * opening(axis, -1) + high * opening(axis, 1)
            return (low + high) * opening(axis, 1)

        result = self._labelled(add_up(map(net, self.axes)), volumes)
        return self._remembered(result, Divergence(volumes.flux, volumes.through_side, volumes.own is not None))

    def _flat_divergence(self, flux: Flux, axis: int) -> Expr:
        """The derivative of one component, without the areas of a round shape."""
        volumes = self.volumes(flux)
        net = add_up(self._both_faces(volumes, axis)) * (1 / self.geometry.spacing(axis))
        return self._remembered(self._labelled(net, volumes), Divergence(flux, volumes.through_side), axis)

    def _both_faces(self, volumes: FiniteVolumes, axis: int) -> tuple[Expr, Expr]:
        """What enters through a cell's low and high face. Only drift and waves cost enough to be worth storing."""
        low, high = (volumes.entering(axis, sign) for sign in (-1, 1))
        is_costly = self.sharp and (volumes.drifts or volumes.coupled)
        if is_costly and (read := volumes.read_from_behind(axis)) is not None:
            self.stored_faces[low] = read
        return low, high

    def _labelled(self, stencil: Expr, volumes: FiniteVolumes) -> Expr:
        """A divergence with the rules that it follows inside another operator.

        It is 0 on an edge that holds a value, and level at any other.
        """
        kinds = self._sides(lambda side: volumes.rule(side) == "periodic", "no-flux")
        held = [side for side, kind in kinds.items() if kind != "periodic" and volumes.is_held(side)]
        return self.near.labelled(stencil, kinds | dict.fromkeys(held, "absorbing"))

    def _sides(self, wraps: Callable[[str], bool], otherwise: str) -> dict[str, str]:
        return {side: "periodic" if wraps(side) else otherwise for side in self.near.space.sides}

    def _remembered(self, stencil: Expr, divergence: Divergence, axis: int | None = None) -> Expr:
        """Note what a stencil is the divergence of, and give it back.

        `axis` is that of a derivative which takes no account of the areas of a round shape.
        """
        if not stencil.uniform:
            self.atoms.stencils.add(stencil)
            distorts = axis is not None and self.geometry.is_radius(axis)
            self.divergences[stencil] = replace(divergence, flux=()) if distorts else divergence
        return stencil

    def _follows_padding(self, expr: Expr, axes: Iterable[int]) -> bool:
        """Whether `expr`, evaluated on the padded species, lets the right flux through every edge of these axes."""
        kinds = self._rules(expr, axes)
        if kinds <= {"periodic"}:
            return True
        if any(atom.op == "index" for atom in self.atoms.of(expr)):
            return False
        return kinds <= {"periodic", "no-flux", *OPEN} or self._is_affine(expr) or not self.near.space.size

    def _has_plain_slope(self, expr: Expr, axis: int) -> bool:
        """Whether `expr`, evaluated on the padded species, goes straight on through every edge of an axis."""
        kinds = self._rules(expr, [axis])
        if kinds <= {"periodic", "no-flux"} or not self.near.space.size:
            return True
        return kinds.isdisjoint(OPEN) and self._is_affine(expr)

    def _rules(self, expr: Expr, axes: Iterable[int]) -> set[str]:
        near = self.near
        sides = [side for side in near.space.sides if side == "mask" or SIDES.index(side) // 2 in axes]
        return {near.rule(leaf.data, side).kind for leaf in near.ruled_leaves(expr) for side in sides}

    def _is_affine(self, expr: Expr) -> bool:
        return self.atoms.degree(expr, self.atoms.of(expr)) <= 1
