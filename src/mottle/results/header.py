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
from mottle.results import firings
from mottle.stepping.agenda import Firings
from mottle.stepping.frame import Frame
from mottle.stepping.methods import all_methods

FORMAT = 1
VOLUME = "mottle_volume"  # only a round shape has it
_MOST_LINKS_DRAWN = 2000


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    values: Any
    attributes: dict[str, Any]


class Header:
    """`fixed` are the variables that do not change with time; `recorded` gives the dimensions and type of the rest."""

    def __init__(self, system: System) -> None:
        self.system, model = system, system.model
        taken = {*model.species, *system.saved, *system.measures}

        def free(name: str) -> str:
            return free(f"cell_{name}") if name in taken else name

        self.time, self.fixed = free("time"), {}
        if network := model.space.network:
            self.fixed[free("node")] = Variable((free("node"),), np.array(network.nodes, object), {})
        for axis, (position, spacing) in enumerate(zip(system.positions, system.spacing, strict=True)):
            centres, width = evaluate([position, spacing], system.inputs)
            name = free(POSITIONS[axis])
            radius = {"long_name": "radius"} if axis == 0 and model.space.geometry else {}
            self.fixed[name] = Variable((name,), centres.ravel(), {"spacing": float(width), **radius})
        axes = tuple(self.fixed)
        if model.space.geometry:
            volumes = np.broadcast_to(evaluate([system.volume], system.inputs)[0], system.shape)
            self.fixed[VOLUME] = Variable(axes, volumes.copy(), {"long_name": "volume of each cell at t = 0"})
        if network and 0 < len(network.weights) <= _MOST_LINKS_DRAWN:
            links = np.array([network.sources, network.targets], np.int32).T
            self.fixed["mottle_links"] = Variable(("mottle_link", "mottle_end"), links, {"long_name": "from, to"})
        number = np.float32 if model.run.precision == "single" else np.float64
        self.recorded: dict[str, tuple[tuple[str, ...], Any]] = {self.time: ((), np.float64)}
        self.recorded |= dict.fromkeys([*model.species, *system.saved], (axes, number))
        self.recorded |= dict.fromkeys([*system.measures, "mottle_steps"], ((), np.float64))
        for event in system.triggers:
            self.recorded |= dict.fromkeys(firings.columns(event, Firings()), ((), np.float64))
        self.recorded |= {"mottle_method": ((), np.int32)}
        self.recorded |= {} if system.scale is ONE else {"mottle_scale": ((), np.float64)}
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

    def row(self, frame: Frame) -> dict[str, Any]:
        """One frame, by variable. Cells off the mask are NaN."""
        system = self.system
        row: dict[str, Any] = {self.time: frame.time, **frame.fields, **frame.measures}
        if system.inside is not None:
            row |= {name: np.where(system.inside, values, np.nan) for name, values in frame.fields.items()}
        if system.scale is not ONE:
            scales = evaluate([system.scale], system.inputs, {TIME: np.array([0.0, frame.time])})[0]
            row["mottle_scale"] = np.broadcast_to(scales, 2)[1] / np.broadcast_to(scales, 2)[0]
        for event, so_far in frame.firings.items():
            row |= firings.columns(event, so_far)
        return row | {"mottle_steps": frame.steps, "mottle_method": all_methods()[frame.method].traits.code}


def _overrides(model: Model) -> tuple[str, list[Any]]:
    """The overrides as JSON, in which each array is replaced by its number in the list."""
    arrays: list[Any] = []

    def set_aside(array: Any) -> dict[str, int]:
        arrays.append(array)
        return {"mottle_array": len(arrays) - 1}

    return json.dumps(dict(model.given.overrides), default=set_aside, ensure_ascii=False), arrays


def pack(arrays: dict[str, Any]) -> bytes:
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    return packed.getvalue()


def unpack(packed: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return dict(arrays)


def pack_inputs(model: Model) -> bytes:
    """The data files and arrays that a model needs beside its text."""
    arrays = {f"array:{n}": array for n, array in enumerate(_overrides(model)[1])}
    return pack(
        arrays | {f"file:{path}": np.frombuffer(content, np.uint8) for path, content in model.given.files.items()}
    )


def unpack_model(attributes: dict[str, Any], inputs: bytes) -> Model:
    """The model of a saved run. It reads no file: its data came with it."""
    arrays = unpack(inputs)

    def put_back(table: dict[str, Any]) -> Any:
        return arrays[f"array:{table['mottle_array']}"] if "mottle_array" in table else table

    files = {key.removeprefix("file:"): value.tobytes() for key, value in arrays.items() if key.startswith("file:")}
    overrides = json.loads(attributes["mottle_overrides"], object_hook=put_back)
    return build(Source(attributes["mottle_model"], f"{attributes['title']}.toml", None, overrides, files), False)
