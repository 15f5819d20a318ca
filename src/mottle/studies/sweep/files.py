"""A sweep as NetCDF or CSV. A NetCDF file holds its journal; a CSV file has it alongside."""

import io
import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mottle.errors import ModelError, Place
from mottle.studies.execution.job import NETCDF
from mottle.studies.sweep.journal import FORMAT, Journal, damaged, first_line, line, read_journal
from mottle.studies.sweep.rows import Rows
from mottle.studies.sweep.table import dataset, write_csv

_JOURNAL = "mottle_journal"


def journal_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.journal")


def is_sweep(path: Path) -> bool:
    """Whether a file is a saved sweep, and not a run or something else."""
    return journal_path(path).is_file() or (path.is_file() and _packed_journal(path) is not None)


def find_journal(path: Path) -> Journal | None:
    """The newest record of the sweep saved under this name; None if there is no such file."""
    try:
        if (beside := journal_path(path)).is_file():
            with beside.open("rb") as file:
                return read_journal(file, beside)
        if not path.exists():
            return None
        if (packed := _packed_journal(path)) is not None:
            return read_journal(io.BytesIO(zlib.decompress(packed)), path)
    except zlib.error:
        raise damaged(path) from None
    except OSError as error:
        raise ModelError(f"cannot read '{error.filename}': {error.strerror}.") from None
    lacks = f"its journal '{beside.name}' is not beside it" if path.suffix.lower() == ".csv" else "it has no journal"
    raise ModelError(f"this cannot be read as a sweep: {lacks}. Make one with sweep --out.", Place(str(path)))


def _packed_journal(path: Path) -> bytes | None:
    if path.suffix.lower() == ".csv":
        return None
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            return file[_JOURNAL][:].tobytes() if _JOURNAL in file.variables else None
    except OSError:
        return None


def write_whole(path: Path, heading: Mapping[str, Any], rows: Rows) -> None:
    """Write beside the file and then take its place, so that it is whole at every moment."""
    draft = path.with_name(f".{path.name}.part")
    try:
        if path.suffix.lower() == ".csv":
            write_csv(rows, draft)
        else:
            draft.write_bytes(_as_netcdf(heading, rows))
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _as_netcdf(heading: Mapping[str, Any], rows: Rows) -> Any:
    """Made in memory, since the library can crash on a full disk."""
    import netCDF4
    from xarray.backends import NetCDF4DataStore

    packer = zlib.compressobj(1)
    parts = [packer.compress(first_line(heading))]
    parts += [*(packer.compress(line(*row)) for row in rows.outcomes.items()), packer.flush()]
    attributes = {"title": heading["name"], "mottle_format": np.int32(FORMAT), "mottle_sweep_of": heading["of"]}
    data = dataset(rows, attributes | {"mottle_version": heading["mottle_version"], "mottle_model": heading["model"]})
    data = data.rename({name: re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", str(name)) for name in data.data_vars})
    # NetCDF-3 has no integers of 64 bits.
    wide = {name: data[name].astype(float) for name, v in data.variables.items() if _is_wide(v.values)}
    data = data.assign(wide).assign({_JOURNAL: ("mottle_journal_byte", np.frombuffer(b"".join(parts), np.int8))})
    with NETCDF:
        file = netCDF4.Dataset("sweep", "w", format="NETCDF3_64BIT_OFFSET", memory=1)
        data.dump_to_store(NetCDF4DataStore(file))  # type: ignore[no-untyped-call]
        return file.close()


def _is_wide(values: Any) -> bool:
    return bool(values.dtype.kind in "iu" and np.abs(values).max() >= 2**31)
