"""The variables, coordinates and attributes of a run. They are the same in memory and on disk."""

import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle._version import __version__
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.tree import ONE, TIME
from mottle.language.vocabulary import POSITIONS
from mottle.model.model import Model, build
from mottle.model.source import Source
from mottle.model.toml import Setting
from mottle.results import firings
from mottle.stepping.agenda import Firings
from mottle.stepping.frame import Frame
from mottle.stepping.methods import all_methods
from mottle.stepping.sampler import Frames

FORMAT = 1
VOLUME = "mottle_volume"  # only a round shape has it
_MOST_LINKS_DRAWN = 2000  # a network with more does not store them for the figure

Stored = Any  # what NetCDF can hold: a text, a number, or an array of either
Recorded = tuple[
    tuple[str, ...], type[np.float32 | np.float64 | np.int32]
]  # a variable's dimensions beside time, and its type


@dataclass(frozen=True)
class Variable:
    """A NetCDF variable that does not change with time."""

    dimensions: tuple[str, ...]
    values: Stored
    attributes: dict[str, Stored]


class Header:
    """The layout of a run's data. `time` is the name of its time axis.

    `fixed` are the variables that do not change with time; `recorded` gives the dimensions and type of the rest.
    """

    def __init__(self, system: System) -> None:
        model = system.model
        self.system = system
        self.time = self._free_name("time")
        coordinates = self._coordinates()
        axes = tuple(coordinates)
        self.fixed = coordinates | self._geometry(axes)
        self.recorded = self._recorded(axes)
        self.attributes = {
            "title": model.name,
            "mottle_format": np.int32(FORMAT),
            "mottle_version": __version__,
            "mottle_model": model.text,
            "mottle_overrides": _overrides(model)[0],
            "mottle_space": model.space.kind,
            "mottle_species": " ".join([*model.species, *system.saved]),
            "mottle_measures": " ".join(system.measures),
            "mottle_methods": " ".join(all_methods()),
            firings.ATTRIBUTE: firings.schedule(system),
        }

    def row(self, frame: Frame | Frames) -> dict[str, Stored]:
        """One frame, or several, by variable. Cells off the mask are NaN."""
        system = self.system
        row: dict[str, Stored] = {self.time: frame.time, **frame.fields, **frame.measures}
        if system.inside is not None:
            row |= {name: np.where(system.inside, values, np.nan) for name, values in frame.fields.items()}
        if system.scale is not ONE:
            first, now = (evaluate([system.scale], system.inputs, {TIME: time})[0] for time in (0.0, frame.time))
            row["mottle_scale"] = np.divide(now, first)
        for event, so_far in frame.firings.items():
            row |= firings.columns(event, so_far)
        return row | {"mottle_steps": frame.steps, "mottle_method": all_methods()[frame.method].traits.code}

    def _free_name(self, name: str) -> str:
        """The name of a coordinate, with a prefix if the model already uses it."""
        system = self.system
        taken = {*system.model.species, *system.saved, *system.measures}
        while name in taken:
            name = f"cell_{name}"
        return name

    def _coordinates(self) -> dict[str, Variable]:
        """The names of a network's nodes, or the centres of the cells along each axis."""
        system = self.system
        space = system.model.space
        found = {}
        if space.network:
            name = self._free_name("node")
            found[name] = Variable((name,), np.array(space.network.nodes, object), {})
        for axis, (position, spacing) in enumerate(zip(system.positions, system.spacing, strict=True)):
            centres, width = evaluate([position, spacing], system.inputs)
            name = self._free_name(POSITIONS[axis])
            radius = {"long_name": "radius"} if axis == 0 and space.geometry else {}
            found[name] = Variable((name,), centres.ravel(), {"spacing": float(width), **radius})
        return found

    def _geometry(self, axes: tuple[str, ...]) -> dict[str, Variable]:
        """The volumes of a round shape's cells, or the links of a network."""
        system = self.system
        network = system.model.space.network
        found = {}
        if system.model.space.geometry:
            volumes = np.broadcast_to(evaluate([system.volume], system.inputs)[0], system.shape)
            found[VOLUME] = Variable(axes, volumes.copy(), {"long_name": "volume of each cell at t = 0"})
        if network and 0 < len(network.weights) <= _MOST_LINKS_DRAWN:
            links = np.array([network.sources, network.targets], np.int32).T
            found["mottle_links"] = Variable(("mottle_link", "mottle_end"), links, {"long_name": "from, to"})
        return found

    def _recorded(self, axes: tuple[str, ...]) -> dict[str, Recorded]:
        """What each frame holds, in the order of the file."""
        system = self.system
        number: Recorded = ((), np.float64)
        cells: Recorded = (axes, np.float32 if system.model.run.precision == "single" else np.float64)
        found = {self.time: number}
        found |= dict.fromkeys([*system.model.species, *system.saved], cells)
        found |= dict.fromkeys([*system.measures, "mottle_steps"], number)
        for event in system.triggers:
            found |= dict.fromkeys(firings.columns(event, Firings()), number)
        found["mottle_method"] = ((), np.int32)
        if system.scale is not ONE:
            found["mottle_scale"] = number
        return found


def _overrides(model: Model) -> tuple[str, list[Setting]]:
    """The overrides as JSON, in which each array is replaced by its number in the list."""
    arrays: list[Setting] = []

    def set_aside(array: Setting) -> dict[str, int]:
        arrays.append(array)
        return {"mottle_array": len(arrays) - 1}

    return json.dumps(dict(model.given.overrides), default=set_aside, ensure_ascii=False), arrays


def pack(arrays: dict[str, Stored]) -> bytes:
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    return packed.getvalue()


def unpack(packed: bytes) -> dict[str, Stored]:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return dict(arrays)


def pack_inputs(model: Model) -> bytes:
    """The data files and arrays that a model needs beside its text."""
    arrays = {f"array:{n}": array for n, array in enumerate(_overrides(model)[1])}
    return pack(
        arrays | {f"file:{path}": np.frombuffer(content, np.uint8) for path, content in model.given.files.items()}
    )


def unpack_model(attributes: dict[str, Stored], inputs: bytes) -> Model:
    """The model of a saved run. It reads no file: its data came with it."""
    arrays = unpack(inputs)

    def put_back(table: dict[str, Setting]) -> Setting:
        return arrays[f"array:{table['mottle_array']}"] if "mottle_array" in table else table

    files = {key.removeprefix("file:"): value.tobytes() for key, value in arrays.items() if key.startswith("file:")}
    overrides = json.loads(attributes["mottle_overrides"], object_hook=put_back)
    return build(Source(attributes["mottle_model"], f"{attributes['title']}.toml", None, overrides, files), False)
