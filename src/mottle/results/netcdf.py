"""Saved runs: NetCDF-3, synced after every frame, which stays whole if the process is killed."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import netCDF4
import numpy as np

from mottle.errors import ModelError, Place
from mottle.results.header import FORMAT, Header, pack, pack_inputs, unpack
from mottle.results.outputs import replacing, writing
from mottle.results.recording import Row
from mottle.stepping.checkpoint import Checkpoint
from mottle.tables import require_file

if TYPE_CHECKING:
    import xarray

DAMAGED = "this run is damaged, or was changed by another program."
_INPUTS = "mottle_inputs"
_CHECKPOINTS = "mottle_checkpoints"
# The attributes that may differ on resuming: the end of the run, and the methods of a newer version.
_MAY_CHANGE = ("mottle_overrides", "mottle_methods")
_STAMP = struct.Struct("<QQI")  # of a checkpoint: its number, length and checksum


class SavedRun:
    """A saved run, open for reading."""

    def __init__(self, path: Path, mode: Literal["r", "a"] = "r") -> None:
        require_file(path)
        self.path = path
        try:
            self.file = netCDF4.Dataset(path, mode)
        except OSError:
            raise ModelError("this is not a NetCDF file. Make one with run --out R.nc.", Place(str(path))) from None
        self.file.set_auto_mask(False)
        self.attributes = {name: self.file.getncattr(name) for name in self.file.ncattrs()}
        version = self.attributes.get("mottle_format")
        if version != FORMAT:
            self.file.close()
            newer = f"a newer mottle ({self.attributes.get('mottle_version')}) saved this run. Upgrade to read it."
            raise ModelError(newer if version else "this is not a run that mottle saved.", Place(str(path)))
        if not {"mottle_steps", "mottle_method", _INPUTS, _CHECKPOINTS} <= self.file.variables.keys():
            self.file.close()
            raise ModelError(DAMAGED, Place(str(path)))
        self.time = self.file["mottle_steps"].dimensions[0]
        self.lost = self._lost_frames()

    def _lost_frames(self) -> int:
        """How many frames the header counts but the file lacks, as after a broken copy. NetCDF reads them as zeros."""
        counted = len(self.file.dimensions[self.time])
        room = self.path.stat().st_size
        frame = 0  # its bytes
        for variable in self.file.variables.values():
            size = np.dtype(variable.dtype).itemsize
            if self.time in variable.dimensions:
                frame += size * math.prod(variable.shape[1:])
            else:
                room -= size * math.prod(variable.shape)
        # The header's own length is unknown, but only the first frame can come before any step.
        held = min(counted, max(room, 0) // frame) if self.file.data_model.startswith("NETCDF3") else counted
        while held > 1 and not self.file["mottle_steps"][held - 1]:
            held -= 1
        return int(counted - held)

    def __len__(self) -> int:
        """The number of frames. The method is written last, so a frame without one is not whole."""
        count = len(self.file.dimensions[self.time]) - self.lost
        return count - 1 if count and self.file["mottle_method"][count - 1] < 0 else count

    def rows(self, first: int = 0) -> Iterator[Row]:
        recorded = {name: v for name, v in self.file.variables.items() if self.time in v.dimensions}
        for frame in range(first, len(self)):
            yield {name: variable[frame] for name, variable in recorded.items()}

    def inputs(self) -> bytes:
        return bytes(self.file[_INPUTS][:].tobytes())

    def checkpoint(self) -> tuple[int, bytes]:
        """The newest checkpoint that is whole, and its number; nothing if there is none."""
        found = [(0, b"")]
        for slot in range(2):
            number, length, checksum = _STAMP.unpack(self.file[_CHECKPOINTS][slot, : _STAMP.size].tobytes())
            if 0 < length <= self.file[_CHECKPOINTS].shape[1] - _STAMP.size:
                content = self.file[_CHECKPOINTS][slot, _STAMP.size : _STAMP.size + length].tobytes()
                found += [(number, content)] if zlib.crc32(content) == checksum else []
        return max(found)

    def close(self) -> None:
        _close(self.file)


def _close(file: netCDF4.Dataset) -> None:
    """Close a file and ignore a failure, since whatever was written has been synced.

    If netCDF4's own `close` fails, as on a full disk, it later closes the file again and crashes.
    """
    if file.isopen():
        file._close(False)


def open_dataset(path: Path) -> "xarray.Dataset":
    """The frames, read from disk as they are needed."""
    import xarray

    saved = SavedRun(path)
    time = saved.time
    frames = len(saved)
    saved.close()
    data = xarray.open_dataset(path, engine="netcdf4", drop_variables=[_INPUTS, _CHECKPOINTS], cache=False)
    whole = data.isel({time: slice(frames)})
    whole.set_close(data.close)
    return whole


class NetcdfRecording:
    """A saved run, open for more frames. `resumed_from` is the checkpoint that it held, if any.

    Checkpoints go to two slots in turn, so that a kill can spoil only the one being written.
    """

    def __init__(self, header: Header, path: Path, resume: bool, first: Checkpoint | None) -> None:
        self.header = header
        self.path = path
        self.saved: SavedRun | None = SavedRun(path, "a") if resume else None
        # A checkpoint may lie beyond frames that were lost. The run then catches up from its start.
        whole = self.saved if self.saved is not None and not self.saved.lost else None
        self.number, newest = whole.checkpoint() if whole is not None else (0, b"")
        self.resumed_from = unpack(newest) if newest else None
        if whole is None or any(whole.attributes.get(name) != header.attributes[name] for name in _MAY_CHANGE):
            self._rewrite(newest or pack(first or {}))

    def append(self, row: Row) -> None:
        assert self.saved is not None
        frame = len(self.saved)
        file = self.saved.file
        with writing(self.path):
            for name in self.header.recorded:
                if name != "mottle_method":
                    file[name][frame] = row[name]
            file["mottle_method"][frame] = row["mottle_method"]  # last, since it marks the frame as whole
            file.sync()

    def keep(self, checkpoint: Checkpoint) -> None:
        """Store a checkpoint, in a larger file if it has outgrown its slot."""
        assert self.saved is not None
        content = pack(checkpoint)
        if _STAMP.size + len(content) > self.saved.file[_CHECKPOINTS].shape[1]:
            self._rewrite(content)
        else:
            with writing(self.path):
                self._stamp(self.saved.file, content)

    def close(self) -> None:
        if self.saved is not None:
            self.saved.close()

    def _stamp(self, file: netCDF4.Dataset, content: bytes) -> None:
        self.number += 1
        stamped = _STAMP.pack(self.number, len(content), zlib.crc32(content)) + content
        file[_CHECKPOINTS][self.number % 2, : len(stamped)] = np.frombuffer(stamped, np.int8)
        file.sync()

    def _rewrite(self, checkpoint: bytes) -> None:
        """Replace the file by a new one with the frames so far, since a header cannot grow safely in place."""
        with writing(self.path), replacing(self.path) as draft:
            file = netCDF4.Dataset(draft, "w", format="NETCDF3_64BIT_OFFSET")
            try:
                self._define(file, slot=len(checkpoint) * 5 // 4 + 2**14)  # with room for later ones to be larger
                for frame, row in enumerate(self.saved.rows() if self.saved is not None else ()):
                    for name, value in row.items():
                        file[name][frame] = value
                self._stamp(file, checkpoint)
            finally:
                _close(file)
            self.close()
        self.saved = SavedRun(self.path, "a")

    def _define(self, file: netCDF4.Dataset, slot: int) -> None:
        """Write all but the frames, with two slots of this many bytes for checkpoints."""
        header = self.header
        inputs = np.frombuffer(pack_inputs(header.system.model), np.int8)
        file.setncatts(header.attributes)
        file.createDimension(header.time, None)
        fixed = {name: (v.dimensions, v.values, v.attributes) for name, v in header.fixed.items()}
        for name, (dimensions, values, _) in list(fixed.items()):
            if values.dtype == object:  # NetCDF-3 has no strings, only rows of bytes
                letters = np.array([text.encode() for text in values])[:, None].view("S1")
                fixed[name] = (*dimensions, "mottle_letter"), letters, {"_Encoding": "utf-8"}
        fixed[_INPUTS] = ("mottle_input_byte",), inputs, {}
        for dimensions, values, _ in fixed.values():
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
        for name, (axes, kind) in header.recorded.items():
            file.createVariable(name, kind, (header.time, *axes))
        for name, (dimensions, values, attributes) in fixed.items():
            file.createVariable(name, values.dtype, dimensions).setncatts(attributes)
        file.createDimension("mottle_slot", 2)
        file.createDimension("mottle_checkpoint_byte", slot)
        file.createVariable(_CHECKPOINTS, np.int8, ("mottle_slot", "mottle_checkpoint_byte"))
        for name, (_, values, _) in fixed.items():
            file[name].set_auto_chartostring(False)
            file[name][:] = values
