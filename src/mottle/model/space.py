"""Where a model lives: a point, a lattice, a continuum or a network."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from mottle.errors import counted, suggest
from mottle.language.syntax import Formula
from mottle.language.vocabulary import POSITIONS
from mottle.model.boundary import SIDES, Boundary, read_boundary
from mottle.model.fields import Cells
from mottle.model.memory import require_memory
from mottle.model.network import EDGE_COLUMNS, Network, from_edge_list, from_matrix
from mottle.model.schema import SpaceKeys, TableKeys, validated
from mottle.model.source import Source
from mottle.model.toml import Setting
from mottle.model.values import Series, Value, read_value

# For each round shape: its number of axes, of which the first is the radius, and the dimensions that it fills.
ROUND = {"disc": (1, 2), "ball": (1, 3), "cylinder": (2, 3)}
_ALSO_CALLED = {"sphere": "ball", "spherical": "ball", "circle": "disc", "polar": "disc", "radial": "disc"}


@dataclass(frozen=True, eq=False)
class Space:
    """The cells of a model. `shape` is that of one species' array: () at a point, and (nodes,) on a network.

    `geometry` is one of the `ROUND` shapes, or None if the space is flat.
    """

    shape: tuple[int, ...]
    boundary: Boundary
    size: tuple[Formula, ...] = ()
    origin: tuple[Formula, ...] = ()
    network: Network | None = None
    mask: Value | None = None
    growth: Formula | None = None
    geometry: str | None = None

    @property
    def kind(self) -> str:
        return "network" if self.network else "continuum" if self.size else "lattice" if self.shape else "point"

    @property
    def axes(self) -> int:
        """The number of directions, of which a network has none."""
        return 0 if self.network else len(self.shape)

    @property
    def dimensions(self) -> int:
        """The power of a length to which a volume is proportional."""
        return ROUND[self.geometry][1] if self.geometry else self.axes

    @property
    def labels(self) -> tuple[str, ...]:
        """What a figure calls each axis."""
        return ("radius x", *POSITIONS[1:]) if self.geometry else POSITIONS

    @property
    def sides(self) -> tuple[str, ...]:
        return (*SIDES[: 2 * self.axes], *(() if self.mask is None else ("mask",)))

    @property
    def cells(self) -> Cells:
        return Cells(self.shape, self.network.nodes if self.network else ())

    def periodic(self, axis: int) -> bool:
        """Whether the axis is a ring, for at least one species."""
        return any(self.boundary.rule(name, SIDES[2 * axis]).kind == "periodic" for name in ["", *self.boundary.names])


def read_space(
    table: dict[str, Setting], source: Source, names: Collection[str], second_order: Collection[str]
) -> Space:
    """Read [space]. `names` are those that may have boundary rules."""
    keys = validated(SpaceKeys, table, source, ("space",))
    kinds = [kind for kind in ("cells", "network", "matrix") if kind in table]
    if len(kinds) > 1:
        raise source.error(f"a space has {kinds[0]} or a {kinds[1]}, not both. Remove one.", ("space", kinds[1]))
    if "matrix" in table and "directed" in table:
        raise source.error("a matrix gives each direction its own weight. Remove 'directed'.", ("space", "directed"))
    needs = {"directed": "network", "origin": "size", "growth": "size", "size": "cells", "mask": "cells"}
    for key, needed in (needs | {"boundary": "cells", "geometry": "size"}).items():
        if key in table and needed not in table:
            raise source.error(f"'{key}' needs '{needed}' in [space]. Add that, or remove '{key}'.", ("space", key))
    for key in TableKeys.annotations():
        if key in table and not isinstance(keys.network or keys.matrix, str):
            raise source.error(f"here '{key}' applies only to the file of a network. Remove it.", ("space", key))
    if keys.cells is None:
        network = None if keys.matrix is None else from_matrix(keys.matrix, source, keys.reading)
        if keys.network is not None:
            edges = source.table(keys.network, ("space", "network"), EDGE_COLUMNS, keys.reading)
            network = from_edge_list(edges, bool(keys.directed))
        return Space((len(network.nodes),) if network else (), Boundary({}), network=network)

    shape = tuple(keys.cells)
    require_memory(8 * math.prod(shape), "one field on these cells", "Use fewer.", source.place(("space", "cells")))

    def lengths(key: str) -> tuple[Formula, ...]:
        if key in table and len(table[key]) != len(shape):
            given = f"'{key}' has {counted(len(table[key]), 'number')}, but 'cells' has {len(shape)}"
            raise source.error(f"{given}. Give one for each axis.", ("space", key))
        return tuple(source.formula(length, ("space", key)) for length in table.get(key, ()))

    space = Space(
        shape,
        read_boundary(keys.boundary, source, len(shape), keys.mask is not None, names, second_order),
        lengths("size"),
        lengths("origin"),
        mask=None if keys.mask is None else _read_mask(keys.mask, source, Cells(shape)),
        growth=None if keys.growth is None else source.formula(keys.growth, ("space", "growth")),
        geometry=keys.geometry,
    )
    if space.geometry is not None:
        _check_round(space, space.geometry, source)
    return space


def _check_round(space: Space, geometry: str, source: Source) -> None:
    """Refuse a round shape that is unknown, has the wrong number of axes, or has a periodic radius."""
    key = ("space", "geometry")
    if geometry not in ROUND:
        choices = 'Choose "disc", "ball" or "cylinder", or leave it out for a flat space.'
        hint = suggest(_ALSO_CALLED.get(geometry, geometry), ROUND, choices)
        raise source.error(f"unknown geometry '{geometry}'. {hint}", key)
    if space.axes != ROUND[geometry][0]:
        axes = "two axes, the radius and the length" if geometry == "cylinder" else "one axis, the radius"
        message = f"a {geometry} has {axes}, but 'cells' has {counted(space.axes, 'number')}"
        raise source.error(f"{message}. Give one number for each axis, in 'size' too.", key)
    if space.periodic(0):
        length = ' To join the two ends, make only bottom and top "periodic".' if geometry == "cylinder" else ""
        message = f"the radius of a {geometry} cannot be periodic. Choose another rule for it.{length}"
        raise source.error(message, ("space", "boundary"))


def _read_mask(given: Setting, source: Source, cells: Cells) -> Value:
    """Read a mask: a formula, an array or a file. In an image, the lighter half of the shades is inside."""
    if isinstance(given, str) and given.lower().endswith((*Cells.IMAGES, ".npy", ".csv", ".tsv", ".xlsx", ".nc")):
        given = {"file": given}
    mask = read_value(given, source, ("space", "mask"), cells).value
    if isinstance(mask, Series):
        raise source.error("a mask cannot change with time. Use a parameter that does.", ("space", "mask"))
    if isinstance(given, dict) and str(given.get("file")).lower().endswith(Cells.IMAGES):
        assert not isinstance(mask, float | Formula)
        return (mask >= 0.5).astype(float)
    return mask
