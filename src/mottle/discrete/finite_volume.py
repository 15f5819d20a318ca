"""What a flux carries through each face of a cell. Both cells of a face compute it alike, so mass is conserved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from mottle.discrete.drift import CARRIED, Drift, ScharfetterGummel, fastest_wave
from mottle.discrete.faces import Edge, Face, InnerFace
from mottle.discrete.inputs import EULER_STEP
from mottle.discrete.limiter import Upwind, bounded, correction, weighted
from mottle.discrete.terms import Flux, Part, is_noisy
from mottle.language import tree
from mottle.language.tree import ONE, ZERO, Expr, add_up, largest, rarely, scalar, substitute, where
from mottle.model.boundary import OPEN, SIDES

_BISECTIONS_AT_AN_EDGE = 4
# At a jump, a face goes at most this share of the way to the downwind value. With 1 it would not feel its own cell.
_REACH = 0.75
_EMPTY = 1e-90  # ground with less counts as empty, since the derivative of a correction would overflow


@dataclass(frozen=True)
class _Terms:
    """One component of a flux on a face, in the direction of the axis and sorted by how it is taken.

    `drift` carries the species itself, which `diffusivity` spreads. `passive` is the rest, of which `bulk` has no
    derivative in it.
    """

    drift: Drift | None
    diffusivity: Expr
    passive: Expr
    bulk: Expr


@dataclass
class FiniteVolumes:
    """A flux as in `du/dt = div(flux)`, so the species moves against it.

    `owner` is the name whose rules say what crosses the edges; with None, the species in the flux say so. `own` is the
    owner's field, if it is a species. `coupled` holds the fluxes of all the species that form waves together with it.
    `sharp` asks for drift of high order, and `reacts` says that the owner changes by more than transport.
    """

    faces: InnerFace
    flux: Flux
    owner: str | None = None
    own: Expr | None = None
    sharp: bool = False
    reacts: bool = False
    coupled: Mapping[Expr, Flux] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.near, self.atoms = self.faces.near, self.faces.atoms
        self._inner: dict[int, Expr] = {}

    def entering(self, axis: int, sign: int) -> Expr:
        """What enters each cell through a unit of its face on the low (-1) or high (+1) side of an axis."""
        return self._with_edges(self._from_neighbour(axis, sign), axis, sign)

    def read_from_behind(self, axis: int) -> Expr | None:
        """The same as `entering` on the low side, as a read of the flux that the cell behind has stored.

        None on a ring, unless all that the flux depends on goes round it too.
        """
        near, onwards = self.near, self._onwards(axis)
        is_ring = self.rule(SIDES[2 * axis]) == "periodic"
        if onwards.uniform or (is_ring and not near.goes_round(self._from_neighbour(axis, -1), axis)):
            return None
        return self._with_edges(near.stored(onwards, axis, -1, is_ring), axis, -1)

    def _with_edges(self, result: Expr, axis: int, sign: int) -> Expr:
        """What enters through a face, given what would if there were a cell of the habitat beyond it."""
        for side, is_there in self.near.sides(axis, sign).items():
            if self.rule(side) != "periodic":
                through = self.through_side(axis, sign, side)
                result = where(is_there, 0, result) if through is ZERO else rarely(is_there, through, result)
        return result

    def through_side(self, axis: int, sign: int, side: str) -> Expr:
        """What enters through a unit of that face, for the cells in which it lies on this side."""
        if self.rule(side) == "periodic":
            return self._from_neighbour(axis, sign)
        return -self._leaving(self.edge(axis, sign, side))

    def _from_neighbour(self, axis: int, sign: int) -> Expr:
        return -self._onwards(axis) if sign > 0 else self.near.within(self._onwards(axis), axis, -1)

    def _onwards(self, axis: int) -> Expr:
        if axis not in self._inner:
            self._inner[axis] = self._across(replace(self.faces, axis=axis))
        return self._inner[axis]

    def rule(self, side: str) -> str:
        """The kind of rule that the flux meets at a side. Without an owner, "" if its species do not agree on one."""
        if self.owner is not None:
            return self.near.rule(self.owner, side).kind
        kinds = {self.near.rule(name, side).kind for name in self.names} or {self.near.rule(None, side).kind}
        if self.names and kinds <= {"no-flux", *OPEN}:
            return "no-flux"
        return "periodic" if kinds == {"periodic"} else ""

    def is_held(self, side: str) -> bool:
        """Whether a species in the flux has a given value at a side."""
        return any(self.near.kind(self.near.rule(name, side)) in ("value", "outside") for name in self.names)

    def edge(self, axis: int, sign: int, side: str) -> Edge:
        names = self.names if self.owner is None else [self.owner]
        outside = any(self.near.rule(name, side).kind == "outside" for name in names)
        faces = self.faces
        return Edge(faces.near, faces.atoms, faces.slope, axis, sign, side, outside or not self.near.space.size)

    @property
    def drifts(self) -> bool:
        parts = (part for axis in range(self.near.space.axes) for part in self.atoms.component(self.flux, axis))
        return any(map(self._is_drift, parts))

    @cached_property
    def names(self) -> list[str]:
        """The species and named expressions in the flux that follow boundary rules."""
        inner = (e for term in self.flux for e in (term.coefficient, term.potential, *term.components) if e is not None)
        return list(dict.fromkeys(name for expr in inner for name in self._names_in(expr)))

    def _names_in(self, expr: Expr) -> Iterator[str]:
        for atom in self.atoms.of(expr):
            if atom in self.atoms.slopes:
                yield from self._names_in(self.atoms.slopes[atom][0])
            else:
                yield from (leaf.data for leaf in self.near.ruled_leaves(atom))

    def _is_drift(self, part: Part) -> bool:
        carries = self.own in self.atoms.of(part.coefficient) and part.potential is not self.own
        return carries and not is_noisy(part.coefficient) and not self._is_wave(part)

    def _is_wave(self, part: Part) -> bool:
        return bool(self.coupled) and part.potential is None and not is_noisy(part.coefficient)

    def _terms(self, face: Face, parts: list[Part]) -> _Terms:
        """Take the parts of a flux onto a face, and sort them into drift, its diffusion, and the rest."""
        atoms, drift, diffusivity, passive, bulk = self.atoms, ZERO, ZERO, ZERO, ZERO
        conducting = (f for part in parts if part.potential is not None for f in atoms.factors(part.coefficient))
        materials = {factor for factor in conducting if not atoms.moves(factor)}
        drifting = any(map(self._is_drift, parts))
        for part in parts:
            pull = ONE if part.potential is None else face.derivative(part.potential, part.axis)
            if self.own is not None and self._is_drift(part):
                drift -= face.mobility(atoms.swapped(part.coefficient, {self.own: CARRIED}), materials) * pull
            elif part.potential is None:
                bulk -= ZERO if self._is_wave(part) else face.mobility(part.coefficient, materials)
            elif drifting and part.potential is self.own and part.axis == face.axis:
                diffusivity += face.diffusivity(part.coefficient, part.potential)
            else:
                passive -= face.diffusivity(part.coefficient, part.potential) * pull
        return _Terms(Drift(drift) if drifting else None, diffusivity, passive + bulk, bulk)

    # Between two cells.

    def _across(self, face: InnerFace) -> Expr:
        """What passes from each cell to the next along the face's axis."""
        near, axis = self.near, face.axis
        terms = self._terms(face, self.atoms.component(self.flux, axis))
        others = terms.passive + self._waves_across(face)
        if terms.drift is None or self.own is None:
            return others
        drift, low, high = terms.drift, self.own, near.within(self.own, axis, 1)
        fitting = ScharfetterGummel(
            drift.speed((low + high) * 0.5), terms.diffusivity * (1 / near.geometry.spacing(axis))
        )
        coarse = self._upwind_flux(self.own, drift, fitting, axis) + fitting.remaining_if_coarse * (low - high)
        if terms.diffusivity is ZERO:
            return coarse + others
        if drift.is_linear:
            fine = drift((low + high) * 0.5) + fitting.central_if_fine * (low - high)
        else:
            fine = drift.between(low, high) + fitting.remaining_if_fine * (low - high)
        return fitting.by_peclet(coarse, fine) + others

    def _upwind_flux(self, species: Expr, drift: Drift, fitting: ScharfetterGummel, axis: int) -> Expr:
        """What drift alone carries from each cell to the next, with the correction of high order if it is `sharp`."""
        low, high = species, self.near.within(species, axis, 1)
        if not self.sharp:
            return drift.between(low, high)
        fastest = abs(fitting.speed) if drift.is_linear else largest(abs(drift.speed(low)), abs(drift.speed(high)))
        forward, backward = (self._upwind(species, axis, way, fitting) for way in (1, -1))
        if drift.is_linear:
            upwind = Upwind(*(where(fitting.speed > 0, *either) for either in zip(forward, backward, strict=True)))
            return drift(self._face_value(upwind, fitting, fastest, axis))
        low, high = (self._face_value(cells, fitting, fastest, axis, drift.is_convex) for cells in (forward, backward))
        return drift.between(low, high)

    def _upwind(self, species: Expr, axis: int, way: int, fitting: ScharfetterGummel) -> Upwind:
        """The cells around a face, for a flow through it in this direction."""
        near, start = self.near, int(way < 0)
        offsets = [start + way * cells for cells in range(-2, 3)]
        values = [near.within(species, axis, offset) for offset in offsets]
        exists = [near.in_habitat(species.data, axis, offset) if offset else ONE for offset in offsets]
        ahead = values[3] - values[2]
        back = where(exists[1], values[2] - values[1], ahead)
        far_back = where(_both(exists[1], exists[0]), values[1] - values[0], back)
        far_ahead = where(exists[4], values[4] - values[3], ahead)
        behind = values[2] - values[1]
        for side, is_there in near.sides(axis, -way).items():
            if near.rule(species.data, side).kind != "periodic":
                gap = self._gap_to_edge(species, self.edge(axis, -way, side), start, fitting)
                behind = where(near.within(is_there, axis, start), gap, behind)
        return Upwind(values[2], far_back, back, ahead, far_ahead, behind)

    def _gap_to_edge(self, species: Expr, edge: Edge, offset: int, fitting: ScharfetterGummel) -> Expr:
        """What stands for the difference behind the first cell, which is at `offset`, given its rise from the edge.

        It is that of a steady exponential profile, and so keeps the fitted flux exact.
        """
        near, decay = self.near, fitting.half_decay
        rule = near.rule(species.data, edge.side).kind
        if rule in ("no-flux", "outflow") or (rule == "inflow" and self.coupled):
            return ZERO
        if rule != "inflow":
            rise = near.within(species - edge.value(species), edge.axis, offset)
            return rise if edge.in_next_cell else rise * (1 + decay)
        # Drift carries away from the edge what enters there, and that tells the value on it.
        drift = self._terms(edge, self.atoms.component(self.flux, edge.axis)).drift
        assert drift is not None
        speed = -edge.sign * drift.speed(species)
        gap = where(speed > 0, (-edge.sign * drift(species) - inflow_through(edge, species)) / speed, 0)
        return near.within(gap, edge.axis, offset) * (1 - decay * decay)

    def _face_value(
        self, cells: Upwind, fitting: ScharfetterGummel, speed: Expr, axis: int, convex: bool = True
    ) -> Expr:
        """The value that drift carries through a face: the upwind cell's, with a limited correction of high order."""
        if self.reacts or not convex:
            # The rise from an edge is over half a cell. The sharp bounds allow for that by themselves.
            at_edge = cells.back.equals(cells.behind).equals(0)
            cells = cells.with_behind(where(at_edge, 2 * cells.behind, cells.behind))
        if self.reacts and convex:
            change = weighted(cells, fitting.lag)
        else:
            # On a steady exponential profile this is 0, so the fitted flux stays exact.
            most = cells.behind - fitting.half_decay * fitting.half_decay * cells.ahead
            change = bounded(cells, *((most, _REACH) if convex else (most * 0.5, 0.5)), fitting.lag)
        return cells.value + self._correction(change, cells.value, cells.ahead, fitting, speed, axis)

    def _correction(
        self, change: Expr, value: Expr, step: Expr | None, fitting: ScharfetterGummel, speed: Expr, axis: int
    ) -> Expr:
        """As much of the change from a cell's value to its face's as is needed. `step` is to the next cell, if any.

        Empty ground gets none, so that a rare species, as `r0` and `persistence` see it, never lowers its neighbours.
        Euler's method gets less, as in Lax and Wendroff's scheme, so that it keeps its bounds up to its longest step.
        """
        courant = speed * (EULER_STEP * self.near.space.axes / self.near.geometry.spacing(axis))
        amount = abs(value) if step is None else abs(value) + abs(step)
        needed = _both(fitting.is_too_coarse, amount > _EMPTY)
        return correction(courant < 1, needed, change * fitting.onset * (1 - courant), at_edge=step is None)

    # Species whose fluxes depend on each other, as depth and discharge do in a river.

    def _waves(self, face: Face) -> tuple[list[Expr], dict[Expr, Expr]]:
        """The flux of each coupled species on a face, in terms of a symbol for the value of each."""
        symbols = {species: scalar(f"#carried {species.data}") for species in self.coupled}
        fluxes = []
        for flux in self.coupled.values():
            waves = (part.coefficient for part in self.atoms.component(flux, face.axis) if self._is_wave(part))
            fluxes.append(-add_up(face.mobility(self.atoms.swapped(wave, symbols), ()) for wave in waves))
        return fluxes, symbols

    def _waves_across(self, face: InnerFace) -> Expr:
        """Rusanov's flux: the mean of the two sides', less a diffusion as strong as the fastest wave needs."""
        if not self.coupled or self.own is None:
            return ZERO
        (fluxes, symbols), axis, plain = self._waves(face), face.axis, ScharfetterGummel(ONE, ZERO)
        cells = [{symbols[u]: self.near.within(u, axis, offset) for u in symbols} for offset in (0, 1)]
        speed = largest(*(fastest_wave(fluxes, values) for values in cells))
        low, high = (
            {symbols[u]: self._face_value(self._upwind(u, axis, way, plain), plain, speed, axis) for u in symbols}
            for way in (1, -1)
        )
        own_flux, symbol = fluxes[list(symbols).index(self.own)], symbols[self.own]
        both = add_up(substitute([own_flux], values)[0] for values in (low, high))
        return (both - speed * (high[symbol] - low[symbol])) * 0.5

    def _waves_leaving(self, edge: Edge) -> Expr:
        """What the waves of coupled species carry out through an edge; by Rusanov's flux where a value is held."""
        if not self.coupled or self.own is None:
            return ZERO
        fluxes, symbols = self._waves(edge)
        outer = {symbols[u]: edge.value(u) for u in symbols}
        leaving = edge.sign * substitute([fluxes[list(symbols).index(self.own)]], outer)[0]
        if self.near.kind(self.near.rule(self.own.data, edge.side)) not in ("value", "outside"):
            return leaving
        mismatch = self.near.extrapolated(self.own, edge.axis, edge.sign) - outer[symbols[self.own]]
        return leaving + fastest_wave(fluxes, {symbols[u]: u for u in symbols}) * mismatch * 0.5

    # At an edge.

    def _leaving(self, edge: Edge) -> Expr:
        """What leaves through a unit of the edge. What an inflow rule lets in is added to the rate as a whole."""
        rule, parts = self.rule(edge.side), self.atoms.component(self.flux, edge.axis)
        if rule == "no-flux":
            parts = [part for part in parts if part.passes_walls]
        at_centre = edge.side == "left" and self.near.geometry.has_centre
        if rule == "inflow" or at_centre or not parts:
            return ZERO
        if rule == "outflow":
            return self._outflow(edge)
        terms = self._terms(edge, parts)
        others = edge.sign * terms.passive + self._waves_leaving(edge)
        if terms.drift is None or self.own is None:
            return others
        own, drift, outer = self.own, Drift(edge.sign * terms.drift.flux), edge.value(self.own)
        if edge.in_next_cell or rule in ("value", "absorbing"):
            fitting = ScharfetterGummel(drift.speed((own + outer) * 0.5), terms.diffusivity * (1 / edge.distance))
            inner = self._carried_out(edge, drift, terms.diffusivity)
            return drift.between(inner, outer, _BISECTIONS_AT_AN_EDGE) + fitting.remaining * (own - outer) + others
        slope = edge.derivative(own, edge.axis)
        if slope is ZERO:  # the rule speaks of diffusion alone, so drift takes out what reaches the edge
            outer = where(drift.speed(own) > 0, self._carried_out(edge, drift, terms.diffusivity), own)
        return drift(outer) - edge.sign * terms.diffusivity * slope + others

    def _outflow(self, edge: Edge) -> Expr:
        """What drifts out into an empty outside. At a curved rim, that is the drift across the rim, not the face."""
        axes = range(self.near.space.axes)
        normal = [tree.number(edge.sign * (axis == edge.axis)) for axis in axes]
        share = ONE
        if edge.side == "mask":
            normal = list(self.near.geometry.rim_normal(edge.axis, edge.sign))
            share = self.near.geometry.rim_share(edge.axis, edge.sign)
        along = {a: self._terms(edge, self.atoms.component(self.flux, a)) for a in axes if normal[a] is not ZERO}
        bulk = add_up(normal[axis] * terms.bulk for axis, terms in along.items())
        bulk += self._waves_leaving(edge) / share if self.coupled else ZERO
        leaving = bulk if bulk is ZERO or is_noisy(bulk) else largest(bulk, 0)
        drift = Drift(add_up(normal[axis] * terms.drift.flux for axis, terms in along.items() if terms.drift))
        if drift.flux is not ZERO:
            inner = self._carried_out(edge, drift, along[edge.axis].diffusivity)
            leaving += drift.between(inner, ZERO, _BISECTIONS_AT_AN_EDGE)
        return leaving * share

    def _carried_out(self, edge: Edge, drift: Drift, diffusivity: Expr) -> Expr:
        """The value that drift brings from the last cell to the edge."""
        assert self.own is not None
        if not self.sharp:
            return self.own
        fitting = ScharfetterGummel(drift.speed(self.own), diffusivity * (1 / self.near.geometry.spacing(edge.axis)))
        decay = fitting.half_decay * fitting.half_decay
        change = self.near.extrapolated(self.own, edge.axis, edge.sign, decay) - self.own
        change *= 1 - 2 * fitting.lag
        return self.own + self._correction(change, self.own, None, fitting, abs(fitting.speed), edge.axis)


def inflow_through(edge: Edge, species: Expr) -> Expr:
    """What a species' inflow rule lets in through a unit of a face."""
    amount = edge.reading(edge.near.stated(species, edge.side))
    return amount * edge.near.geometry.rim_share(edge.axis, edge.sign) if edge.side == "mask" else amount


def _both(one: Expr, other: Expr) -> Expr:
    return other if one is ONE else one if other is ONE else one & other
