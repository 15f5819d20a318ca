"""A model, or a field, on other cells over the same domain."""

import math
from collections.abc import Iterator

import numpy as np

from mottle.analysis.dynamics.cell_use import built_ins, counts_cells
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.syntax import Formula
from mottle.language.tree import TIME, Expr, field, find
from mottle.model.fields import Cells
from mottle.model.model import Model
from mottle.numerics.arrays import Array, BoolArray

_MASK = "space.mask"
_RANDOM_CALLS = frozenset({"rand", "randn", "poisson", "binomial"})


def resized(system: System, shape: tuple[int, ...]) -> Model:
    """The same model on other cells. What is given cell by cell, or drawn at random, keeps its place in the habitat.

    On finer cells, each takes the value or the draw of the old cell that holds it. The rest of a random formula is
    computed anew, and an image is read anew, so both gain detail. On coarser cells a random start is drawn again.
    """
    is_coarser = math.prod(shape) < math.prod(system.shape)
    kept = dict(cell_by_cell(system))
    if is_coarser:
        kept |= {f"parameters.{name}": system.inputs.fields[name] for name in _random_parameters(system)}
    changes: dict[str, object] = {"space.cells": list(shape)}
    for key, values in kept.items():
        if key == _MASK:
            changes[key] = (zoomed(values, shape, is_coarser) >= 0.5).astype(float)
        else:
            changes[key] = zoomed(values, shape, is_coarser) if values.ndim else float(values)
    model = system.model.set(changes)
    if is_coarser or not has_random_fields(system):
        return model
    return model.set(_with_same_draws(system, discretise(model)))


def cell_by_cell(system: System) -> Iterator[tuple[str, Array]]:
    """The settings that would not fit other cells, with their values: lists, files, and formulas that count cells.

    Values are spread beyond the mask, since its rim may move.
    """
    model = system.model
    settings = model.given.settings()
    stored = {**system.inputs.scalars, **system.inputs.fields}
    for title, table in (("parameters", model.parameters), ("initial", model.initial)):
        for name, entry in table.items():
            key = f"{title}.{name}"
            if isinstance(entry.value, np.ndarray):
                if not _is_image(settings[title][name]):
                    yield key, spread_outward(entry.value, np.isfinite(entry.value))
            elif counts_cells(model, entry.value):
                if title == "initial":
                    yield key, spread_outward(system.initial(name), system.habitat)
                elif name in stored:
                    yield key, np.asarray(stored[name])
    mask = model.space.mask
    is_listed = isinstance(mask, np.ndarray) and not _is_image(settings["space"]["mask"])
    if is_listed or counts_cells(model, mask) or _is_random_mask(model):
        yield _MASK, system.habitat.astype(float)


def has_random_fields(system: System) -> bool:
    """Whether a parameter or a start is drawn at random in each cell."""
    return bool(find([*system.definitions.values(), *system.history.values()], "draw"))


def zoomed(values: Array, shape: tuple[int, ...], smooth: bool) -> Array:
    """A field on other cells over the same domain: interpolated linearly if `smooth`, else from the nearest cell."""
    from scipy import ndimage  # slow to import

    factors = np.divide(shape, values.shape)
    return np.asarray(ndimage.zoom(values, factors, order=1 if smooth else 0, mode="nearest", grid_mode=True))


def spread_outward(values: Array, known: BoolArray) -> Array:
    """A field in which each unknown cell has the value of the nearest known one."""
    if known.all() or not known.any():
        return values
    from scipy import ndimage  # slow to import

    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])


def _with_same_draws(coarse: System, fine: System) -> dict[str, Array]:
    """The random parameters and starts of a system, as they are if each cell has the draws of a coarser system."""
    draws = find([*fine.definitions.values(), *fine.history.values()], "draw")
    known: dict[Expr, Array | float] = {TIME: 0.0}
    for draw, values in zip(draws, evaluate(draws, coarse.inputs), strict=True):
        known[draw] = zoomed(np.broadcast_to(values, coarse.shape), fine.shape, smooth=False)

    def computed(expr: Expr) -> Array:
        return np.broadcast_to(evaluate([expr], fine.inputs, known)[0], fine.shape)

    for stored, formula in fine.definitions.items():
        [known[stored]] = evaluate([formula], fine.inputs, known)
    changes = {f"parameters.{name}": computed(field(name)) for name in _random_parameters(fine)}
    starts = {name: fine.history[name] for name in fine.model.initial}
    return changes | {f"initial.{name}": computed(start) for name, start in starts.items() if find([start], "draw")}


def _random_parameters(system: System) -> list[str]:
    """The parameters that are fields, and whose own formulas draw a number for each cell."""
    formulas = {name: system.definitions.get(field(name)) for name in system.model.parameters}
    return [name for name, formula in formulas.items() if formula is not None and find([formula], "draw")]


def _is_random_mask(model: Model) -> bool:
    mask = model.space.mask
    return isinstance(mask, Formula) and not _RANDOM_CALLS.isdisjoint(built_ins(model, mask))


def _is_image(setting: object) -> bool:
    """Whether a setting names an image, which its reader lays on any cells."""
    name = setting.get("file") if isinstance(setting, dict) else setting
    return isinstance(name, str) and name.lower().endswith(Cells.IMAGES)
