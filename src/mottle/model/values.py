"""The values of parameters and of `[initial]`: numbers, expressions, arrays, files and tables over time."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from mottle.errors import ModelError, Place, counted, warn
from mottle.language.syntax import Formula
from mottle.model import fields, rasters
from mottle.model.fields import Cells
from mottle.model.schema import TableKeys, ValueKeys, validated
from mottle.model.source import Key, Source
from mottle.model.toml import Setting
from mottle.numerics.arrays import Array
from mottle.tables import Table
from mottle.tables.files import NETCDF


@dataclass(frozen=True, eq=False)
class Series:
    """A value that follows a table over time. If its times were dates, `start` is t = 0, in seconds since 1970."""

    times: Array
    values: Array
    between: str
    repeat: float | None
    start: float | None = None


Value = float | Formula | Array | Series


@dataclass(frozen=True, eq=False)
class Entry:
    """One line of `[parameters]` or `[initial]`."""

    value: Value
    place: Place
    range: tuple[float, float] | None = None
    about: str = ""


def read_value(given: Setting, source: Source, key: Key, cells: Cells) -> Entry:
    """Read one line of [parameters] or [initial]: a plain value, or a table that gives a value or a file."""
    if not isinstance(given, dict):
        return Entry(_plain(given, source, key, cells), source.place(key))
    keys = validated(ValueKeys, given, source, key)
    if (keys.value is None) == (keys.file is None):
        raise source.error(f"'{key[-1]}' needs either value = ... or file = \"...\".", key)
    suffix = PurePath(keys.file or "").suffix.lower()
    if keys.file is None or suffix == ".npy":
        usable: tuple[str, ...] = ()
    elif suffix in Cells.IMAGES:
        usable = ("channel",)
    elif suffix in NETCDF:
        usable = ("variable",) if keys.variable else ("column",)
    else:
        usable = ("column", *TableKeys.annotations(), *(("time", "start", "between", "repeat") if keys.time else ()))
    for extra in given.keys() - {"value", "file", "range", "about", *usable}:
        needs = {"channel": "an image", "variable": "a NetCDF file", "column": "a CSV file", "time": "a CSV file"}
        needed = needs.get(extra, "a CSV file" if extra in TableKeys.annotations() else "a CSV file with time = ...")
        raise source.error(f"'{extra}' applies only to {needed}. Remove it.", (*key, extra))
    if keys.range and keys.range[0] > keys.range[1]:
        raise source.error("a range is [low, high]. Swap the two.", (*key, "range"))
    value = (
        _plain(keys.value, source, key, cells) if keys.file is None else _from_file(keys, usable, source, key, cells)
    )
    return Entry(value, source.place(key), (keys.range[0], keys.range[1]) if keys.range else None, keys.about)


def _plain(given: Setting, source: Source, key: Key, cells: Cells) -> Value:
    if isinstance(given, list | np.ndarray):
        return _as_field(given, "this list", source, key, cells)
    if type(given) in (int, float) and abs(given) < 1e308:
        return float(given)
    return source.formula(given, key)


def _from_file(keys: ValueKeys, usable: tuple[str, ...], source: Source, key: Key, cells: Cells) -> Value:
    """Read a value from a file. `usable` are the keys that apply to its kind of file."""
    name = str(keys.file)
    content = source.read(name, key)
    if not usable:
        values = rasters.from_npy(content, name)
    elif "channel" in usable:
        values = rasters.from_image(content, name, keys.channel, cells)
    elif name.lower().endswith(NETCDF):
        values = rasters.from_netcdf(content, name, keys.variable or keys.column, cells)
    elif keys.time is None:
        values = fields.from_csv(source.table(name, key, cells.titles(keys.column), keys.reading), keys.column, cells)
    elif keys.column is None:
        raise source.error('a table over time needs column = "..." too, to say which values to follow.', key)
    else:
        return _series(source.table(name, key, (keys.time, keys.column), keys.reading), keys.time, keys.column, keys)
    return _as_field(values, f"'{name}'", source, key, cells)


def _series(table: Table, time: str, column: str, keys: ValueKeys) -> Series:
    """Read a column as a table over time. Rows with a gap are left out."""
    if 0 < (gaps := table.gaps(table.column(column))).sum() < len(gaps):
        warn(
            f"'{column}' has {counted(int(gaps.sum()), 'gap')}; the rows around are used.",
            table.place(int(gaps.argmax())),
        )
        table = table.only(~gaps)
    times, start = table.times(table.column(time), keys.start)
    values = np.array(table.numbers(table.column(column)))
    if (backward := np.diff(times) <= 0).any():
        raise ModelError("the times must rise from row to row. Sort them.", table.place(int(backward.argmax()) + 1))
    if keys.repeat and times[-1] - times[0] > keys.repeat:
        span = f"the times span {times[-1] - times[0]:g}, which is more than repeat = {keys.repeat:g}"
        raise ModelError(f"{span}. Give one cycle only.", Place(table.name))
    return Series(times, values, keys.between or "linear", keys.repeat, start)


def _as_field(given: Setting, what: str, source: Source, key: Key, cells: Cells) -> Value:
    """A private, read-only array of the space's shape."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise source.error(f"the rows of {what} differ in length. Make them equal.", key) from None
    if array.dtype.kind not in "biuf":
        raise source.error(f"{what} must hold only numbers. For a formula, write one expression in quotes.", key)
    if array.size == 1 and not cells.shape:
        return _plain(float(array.item()), source, key, cells)
    if array.shape != cells.shape:
        has, wanted = (" × ".join(map(str, shape)) or "1" for shape in (array.shape, cells.shape))
        space = f"has {wanted} {'nodes' if cells.nodes else 'cells'}" if cells.shape else "is a single point"
        swapped = " The axes may be swapped: x comes first." if array.shape[::-1] == cells.shape else ""
        raise source.error(f"{what} has {has} values, but the space {space}. Give one for each.{swapped}", key)
    array = np.array(array, dtype=float, order="C")
    array.flags.writeable = False
    return array
