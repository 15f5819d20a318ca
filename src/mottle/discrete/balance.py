"""Each species' rate as a balance: all its transport under one divergence, and what its rules let in at the edges.

`D*laplace(u) - div(u*v)` is one flux. Only as a whole can its drift be fitted against its diffusion, be upwind the
right way round, and obey a rule that says what crosses an edge.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from mottle.discrete.faces import Edge
from mottle.discrete.finite_volume import inflow_through
from mottle.discrete.past import earlier
from mottle.discrete.terms import Flux, Part, scaled
from mottle.discrete.transport import Transport
from mottle.errors import ModelError
from mottle.language.equations import Definition
from mottle.language.tree import ONE, ZERO, Expr, add_up, field, find, node, rarely, substitute, where
from mottle.model.boundary import OPEN

# Three Gauss points integrate a speed such as the u of u*dx(u) exactly, if it is a polynomial of at most this degree.
_HIGHEST_DEGREE = 5
_GAUSS_RULE = ((-(0.6**0.5), 5 / 9), (0.0, 8 / 9), (0.6**0.5, 5 / 9))  # on [-1, 1]: each point, with its weight


@dataclass(frozen=True)
class _Terms:
    """The summands of a rate. `divergences` and `slopes` are transport, each with its factor.

    A slope is a flux written with `dx`: its factor, what it is the derivative of, along which axis, and the summand.
    """

    divergences: list[tuple[Expr, Expr]]
    slopes: list[tuple[Expr, Expr, int, Expr]]
    rest: Expr


def inflow_marker(species: str, side: str) -> Expr:
    """Stands for `inflow(species, side)` until the species' equation is known. A delay passes into its argument."""
    return node("inflow", node("sum", field(species)), data=side)


class Balance:
    """The species' equations as balances.

    `written` holds the right side of each equation. `rates` are these with their transport joined.
    """

    def __init__(self, transport: Transport, lines: Mapping[str, Definition], written: Mapping[str, Expr]) -> None:
        self.transport, self.near, self.atoms, self.lines = transport, transport.near, transport.atoms, lines
        self._inflows: dict[Expr, Expr | None] = {}
        self.rates = dict(written)
        if not self.near.space.axes:
            return
        terms = {name: self._split(name, rate) for name, rate in written.items()}
        transport.reacting |= {name for name in terms if self._reacts(terms[name])}
        as_written = self._coupled({name: self._flux(name, terms[name], True)[0] for name in terms})
        taken = {name: self._takes_slopes(name, as_written[name], terms) for name in terms}
        fluxes = {name: self._flux(name, terms[name], taken[name]) for name in terms}
        groups = self._coupled({name: flux for name, (flux, _) in fluxes.items()})
        for name, (flux, rest) in fluxes.items():
            coupled = {field(other): fluxes[other][0] for other in groups[name] if len(groups[name]) > 1}
            if self._has_open_edge(name):
                self._require_no_loose_drift(name, rest, "obey an inflow or outflow rule")
            if coupled or taken[name] or transport.volumes(flux, name).drifts or self._leaks(name, terms[name]):
                self.rates[name] = transport.divergence(flux, name, coupled) + self._oriented(name, rest)
            else:
                self.rates[name] = self._oriented(name, written[name])
        self._transported = dict(self.rates)
        moving = [name for name, rate in written.items() if self._moves(rate)]
        self._fed = {name: self._inflow_sides(name, name in moving or not moving) for name in written}
        for name, sides in self._fed.items():
            self.rates[name] += self._source(name, sides)

    def resolved(self, expr: Expr) -> Expr:
        """With each `inflow_marker` replaced by what it stands for."""
        return substitute([expr], {marker: self._inflow(marker) for marker in find([expr], "inflow")})[0]

    def _split(self, name: str, rate: Expr) -> _Terms:
        """Sort the summands of a species' rate into divergences, fluxes written with `dx`, and the rest."""
        divergences, slopes, rest = [], [], ZERO
        for factor, part in self.atoms.summands(rate):
            if part in self.transport.divergences and self.transport.divergences[part].flux:
                divergences.append((factor, part))
            elif (found := self._as_slope(part, field(name))) and not self.near.geometry.is_radius(found[1]):
                slopes.append((factor, *found, part))
            else:
                rest += factor * part
        return _Terms(divergences, slopes, rest)

    def _as_slope(self, part: Expr, own: Expr) -> tuple[Expr, int] | None:
        """The expression of which a summand is the derivative, and its axis: u^2/2 for u*dx(u)."""
        atoms = self.atoms
        if part in atoms.slopes:
            return atoms.slopes[part]
        others = [atom for atom in atoms.of(part) if atom is not own]
        if len(others) != 1 or atoms.slopes.get(others[0], (None,))[0] is not own or atoms.degree(part, others) != 1:
            return None
        speed = atoms.slopes_along(part).get(others[0], ZERO)
        if atoms.degree(speed, [own]) > _HIGHEST_DEGREE or atoms.swapped(part, {others[0]: ZERO}) is not ZERO:
            return None
        mean_speed = add_up(
            float(weight / 2) * atoms.swapped(speed, {own: own * float(point + 1) * 0.5})
            for point, weight in _GAUSS_RULE
        )
        return own * mean_speed, atoms.slopes[others[0]][1]

    def _parts(self, flux: Flux) -> list[Part]:
        return [part for axis in self.transport.axes for part in self.atoms.component(flux, axis)]

    def _coupled(self, fluxes: Mapping[str, Flux]) -> dict[str, list[str]]:
        """For each species, those with which it forms waves: its flux depends on them, and theirs on it."""
        reads: dict[str, set[str]] = {name: set() for name in fluxes}
        for name in fluxes if self.transport.sharp else ():
            bulk = (part.coefficient for part in self._parts(fluxes[name]) if part.potential is None)
            atoms = (atom for coefficient in bulk for atom in self.atoms.of(coefficient))
            reads[name] = {atom.data for atom in atoms if atom.op == "field" and atom.data in fluxes}
        for between in [name for name in fluxes if reads[name]]:
            for found in reads.values():
                found |= reads[between] if between in found else set()
        return {name: sorted(other for other in reads[name] if name in reads[other]) for name in fluxes}

    def _takes_slopes(self, name: str, group: list[str], terms: Mapping[str, _Terms]) -> bool:
        """Whether a flux written with `dx` joins the rest. Otherwise it stays a central difference.

        It joins if a rule says what crosses an edge. It also joins if it is nonlinear and so can form a shock, unless
        there are derivatives of higher order, which keep the solution smooth.
        """
        if not terms[name].slopes:
            return False
        if self._has_open_edge(name):
            return True
        species = [field(other) for other in group]
        steepens = any(self.atoms.degree(slope[1], species) > 1 for other in group for slope in terms[other].slopes)
        return steepens and all(self.lines[other].kind == "rate" and self._is_simple(terms[other]) for other in group)

    def _is_simple(self, terms: _Terms) -> bool:
        """Whether a rate has no derivatives but those of drift and diffusion."""
        flux = tuple(term for _, part in terms.divergences for term in self.transport.divergences[part].flux)
        parts = self._parts(flux)
        inner = [terms.rest, *(slope[1] for slope in terms.slopes), *(part.coefficient for part in parts)]
        inner += [part.potential for part in parts if part.potential is not None]
        return not any(map(self._moves, inner))

    def _reacts(self, terms: _Terms) -> bool:
        """Whether a rate is not 0 without its transport."""
        return self.atoms.replaced(terms.rest, lambda atom: ZERO if atom in self.atoms.stencils else atom) is not ZERO

    def _moves(self, expr: Expr) -> bool:
        return not self.atoms.stencils.isdisjoint(self.atoms.of(expr))

    def _has_open_edge(self, name: str) -> bool:
        return any(self.near.rule(name, side).kind in OPEN for side in self.near.space.sides)

    def _flux(self, name: str, terms: _Terms, with_slopes: bool) -> tuple[Flux, Expr]:
        """A species' whole flux, and the rest of its rate."""
        flux: Flux = ()
        for factor, part in terms.divergences:
            known = self.transport.divergences[part]
            inner = [e for t in known.flux for e in (t.coefficient, t.potential, *t.components) if e is not None]
            # The Laplacian of another species follows that species' rules.
            foreign = not known.owned and field(name) not in find(inner, "field")
            flux += tuple(replace(term, passes_walls=foreign) for term in scaled(known.flux, factor))
        rest = terms.rest
        for factor, inner_flux, axis, part in terms.slopes:
            if with_slopes:
                flux += (replace(self.transport.along(factor * inner_flux, axis)[0], passes_walls=True),)
            else:
                rest += factor * part
        return flux, rest

    def _leaks(self, name: str, terms: _Terms) -> bool:
        """Whether a Laplacian, following the rules of the species in it, lets through what this one's rule stops."""
        for _, part in terms.divergences:
            known = self.transport.divergences[part]
            volumes = self.transport.volumes(known.flux)
            closing = (*OPEN, "no-flux") if name in volumes.names else OPEN
            for side in () if known.owned else self.near.space.sides:
                if self.near.rule(name, side).kind in closing and volumes.rule(side) != "no-flux":
                    return True
        return False

    def _oriented(self, name: str, expr: Expr) -> Expr:
        """Turn round each drift that a varying factor, as in `-K*div(u*v)`, makes enter with a minus."""
        transport, known = self.transport, self.transport.divergences
        owned = {part: known[part].flux for part in self.atoms.of(expr) if part in known and known[part].owned}
        drifting = {part: flux for part, flux in owned.items() if transport.volumes(flux, name).drifts}
        if not drifting:
            return expr
        turned = {
            part: where(weight < 0, -transport.divergence(scaled(drifting[part], -ONE), name), part)
            for part, weight in self._weighted_divergences(expr).items()
            if part in drifting
        }
        return self.atoms.swapped(expr, turned)

    def _weighted_divergences(self, expr: Expr) -> dict[Expr, Expr]:
        if self.transport.divergences.keys().isdisjoint(self.atoms.of(expr)):
            return {}
        return {part: w for part, w in self.atoms.slopes_along(expr).items() if part in self.transport.divergences}

    def _require_no_loose_drift(self, name: str, rest: Expr, purpose: str) -> None:
        """Refuse a term such as v*dx(u), with a speed that varies in space, since it is the divergence of no flux."""
        own = [atom for atom in self.atoms.of(rest) if self.atoms.slopes.get(atom, (None,))[0] is field(name)]
        if own and self.atoms.degree(rest, own) == 1:
            raise ModelError(
                f"the drift of '{name}' is not written as a flux, so it cannot {purpose}. "
                f"Write it inside div, as in -div({name}*vector(v)).",
                self.lines[name].place,
            )

    def _inflow_sides(self, name: str, takes_general_rules: bool) -> list[str]:
        """The sides through which an inflow rule feeds a species.

        A rule for all species feeds those that move. One that names the species feeds it in any case.
        """
        boundary = self.near.space.boundary
        sides = [side for side in self.near.space.sides if self.near.rule(name, side).kind == "inflow"]
        return [
            s for s in sides if takes_general_rules or (name, s) in boundary.rules or (name, "all") in boundary.rules
        ]

    def _source(self, name: str, sides: list[str]) -> Expr:
        transport, opening = self.transport, self.near.geometry.opening
        return add_up(
            rarely(is_there, inflow_through(transport.edge(axis, sign, side), field(name)) * opening(axis, sign), 0)
            for fed in sides
            for axis, sign, side, is_there in transport.side_faces(fed)
        )

    def _inflow(self, marker: Expr) -> Expr:
        """The expression that an `inflow_marker` stands for. It is worked out once, and may not need itself."""
        [species], side = marker.args[0].args, marker.data
        if species.op == "delayed":
            return earlier(self._inflow(inflow_marker(species.data, side)), species.args[0], self.atoms.species)
        if marker not in self._inflows:
            self._inflows[marker] = None
            self._inflows[marker] = self.resolved(self.transport.over_side(side, self._entering(species.data)))
        if (found := self._inflows[marker]) is None:
            message = f"circular definition: inflow({species.data}, {side}) is needed to work out that same inflow."
            raise ModelError(
                f"{message} Write the rule with the species' values instead.", self.lines[species.data].place
            )
        return found

    def _entering(self, name: str) -> Callable[[Edge], Expr]:
        """What enters a species through a unit of an edge."""
        transport, terms = self.transport, self._split(name, self._transported[name])
        self._require_no_loose_drift(name, terms.rest, "be counted by inflow")
        weights = [(part, factor) for factor, part in terms.divergences]
        weights += self._weighted_divergences(terms.rest).items()

        def through(edge: Edge) -> Expr:
            axis, sign = edge.axis, edge.sign
            total = inflow_through(edge, field(name)) if edge.side in self._fed[name] else ZERO
            for part, weight in weights:
                total += weight * transport.divergences[part].enter(axis, sign, edge.side)
            for factor, inner, along, _ in terms.slopes:
                if along == axis:
                    total += sign * factor * (inner + transport.beyond(inner, axis, sign)) * 0.5
            return total

        return through
