"""One number a cell, read from a user's NumPy, image or NetCDF file."""

import io
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mottle.errors import ModelError, Place, counted, listing, suggest, warn
from mottle.model.fields import Cells
from mottle.numerics.arrays import Array

Labels = NDArray[Any]  # the coordinates along an axis of a NetCDF file: numbers, text or characters
_MOST_PIXELS = 50_000_000
_AXES = {"x": 0, "cell_x": 0, "lon": 0, "longitude": 0, "y": 1, "cell_y": 1, "lat": 1, "latitude": 1}
_AXES |= {"z": 2, "cell_z": 2}


def from_npy(content: bytes, name: str) -> NDArray[np.generic]:
    try:
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except Exception:  # NumPy's header parser fails in many ways
        raise ModelError("this is not a .npy file of numbers. Write it with numpy.save.", Place(name)) from None


def from_image(content: bytes, name: str, channel: str | None, cells: Cells) -> Array:
    """Brightness from 0 (black) to 1 (white), the right way up, resampled to the grid."""
    from PIL import Image, ImageOps

    if len(cells.shape) != 2:
        raise ModelError("an image fits only a space with two axes. Use a CSV or .npy file.", Place(name))
    try:
        with warnings.catch_warnings(action="ignore"):  # Pillow warns of sizes that are refused here
            opened = Image.open(io.BytesIO(content))
        if opened.width * opened.height > _MOST_PIXELS:
            raise Image.DecompressionBombError
        image = ImageOps.exif_transpose(opened)
        several = getattr(opened, "is_animated", False) and opened.format != "MPO"  # a camera's JPEG has a preview
        deep = image.mode.startswith(("I", "F"))
        pixels = np.asarray(image if deep else image.convert("RGBA"))
    except Image.DecompressionBombError:
        message = f"this image is too large: the limit is {_MOST_PIXELS:,} pixels. Shrink it towards the grid's size."
        raise ModelError(message, Place(name)) from None
    except Exception:  # Pillow's decoders fail in many ways
        raise ModelError("this image is damaged. Save it again as a PNG.", Place(name)) from None
    if several:
        warn("this file holds several images, and only the first is read. Save one alone.", Place(name))
    if deep:
        if channel not in (None, "grey"):
            raise ModelError(f"this image is grey, and has no {channel} channel. Remove 'channel'.", Place(name))
        if image.mode != "F" and not 0 <= pixels.min() <= pixels.max() <= 65535:
            raise ModelError("this image holds values, not shades of grey. Save it as .npy or NetCDF.", Place(name))
        brightness = pixels / (1 if image.mode == "F" else 65535)
    elif channel is None and ((pixels[..., :3] != pixels[..., :1]).any() or (pixels[..., 3] != 255).any()):
        raise ModelError(
            'this image has colour or transparency. Say what to read: channel = "grey", "red", "green", "blue" or '
            '"alpha".',
            Place(name),
        )
    elif channel in (None, "grey"):
        brightness = np.asarray(image.convert("L")) / 255
    else:
        brightness = pixels[..., ("red", "green", "blue", "alpha").index(channel)] / 255
    return _resampled(_resampled(brightness[::-1], cells.shape[1]).T, cells.shape[0])


def _resampled(rows: Array, count: int) -> Array:
    """The rows resampled to this count. Each is the mean of the pixels it covers, which keeps range and total."""
    if len(rows) == count:
        return rows
    cuts = np.linspace(0, len(rows), count + 1)
    covered = (np.arange(int(low), min(int(np.ceil(high)), len(rows))) for low, high in pairwise(cuts))
    return np.array(
        [
            np.average(rows[pixels], 0, np.minimum(pixels + 1, cuts[n + 1]) - np.maximum(pixels, cuts[n]))
            for n, pixels in enumerate(covered)
        ]
    )


def from_netcdf(content: bytes, name: str, variable: str | None, cells: Cells) -> Array:
    """A variable with its axes in the order x, y, z, each ascending. Of a saved run, the last frame."""
    try:
        return _netcdf_variable(content, name, variable, cells)
    except (OSError, RuntimeError):
        raise ModelError("this is not a NetCDF file that can be read. It may be cut short.", Place(name)) from None


def _netcdf_variable(content: bytes, name: str, variable: str | None, cells: Cells) -> Array:
    """Read a variable, and put its axes and nodes in the order of the space."""
    import netCDF4

    with netCDF4.Dataset("values", memory=content) as data:
        choices = [key for key in data.variables if key not in data.dimensions and not key.startswith("mottle_")]
        variable = choices[0] if variable is None and len(choices) == 1 else variable
        if variable not in choices:
            hint = suggest(variable or "", choices)
            raise ModelError(f'say which variable to read, with variable = "...". {hint}', Place(name))
        chosen = data[variable]
        if np.dtype(chosen.dtype).kind not in "biuf" or not chosen.size:
            raise ModelError(f"'{variable}' holds no numbers.", Place(name))
        timed = "mottle_format" in data.ncattrs() or (chosen.ndim > len(cells.shape) and chosen.shape[0] == 1)
        axes = chosen.dimensions[timed:]
        if len(axes) != len(cells.shape):
            had = f"'{variable}' runs over {listing(axes) or 'nothing'}"
            raise ModelError(f"{had}, but the space has {counted(len(cells.shape), 'dimension')}.", Place(name))
        if sorted(chosen.shape[timed:]) != sorted(cells.shape):  # a small file may unpack to any size
            has, wanted = (" × ".join(map(str, shape)) for shape in (chosen.shape[timed:], cells.shape))
            raise ModelError(
                f"'{variable}' has {has} values, but the space has {wanted}. Give one for each.", Place(name)
            )
        values: Array = np.ma.filled(np.ma.asarray(chosen[-1] if timed else chosen[:], dtype=float), np.nan)
        for n, axis in enumerate(axes):
            labels: Labels = data[axis][:] if axis in data.variables else np.empty(0)
            labels = netCDF4.chartostring(labels) if labels.dtype.kind == "S" else labels
            names = cells.spelt(labels) if cells.nodes else []
            if names and (labels.dtype.kind in "UO" or 2 * len({*names} & {*cells.nodes}) > len(names)):
                values = values[cells.order(names, name)]
            elif len(labels) > 1 and labels[0] > labels[-1] and not cells.nodes:
                values = np.flip(values, n)
        known = all(axis.lower() in _AXES for axis in axes)
        return values.transpose(np.argsort([_AXES[axis.lower()] for axis in axes])) if known and axes else values
