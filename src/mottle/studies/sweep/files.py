"""A sweep as NetCDF or CSV. A NetCDF file holds its journal; a CSV file has it alongside."""

import io
import re
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mottle.errors import ModelError, Place
from mottle.results.outputs import replacing
from mottle.studies.execution.job import NETCDF_LOCK
from mottle.studies.sweep.journal import FORMAT, Heading, Journal, damaged, heading_line, read_journal, row_line
from mottle.studies.sweep.rows import Rows
from mottle.studies.sweep.table import dataset, write_csv

_JOURNAL = "mottle_journal"  # the variable of a NetCDF file that holds the journal, compressed
_NOT_IN_A_NAME = re.compile(r"^\W|[/\x00-\x1f\x7f]|\s$")  # of a NetCDF variable


def journal_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.journal")


def is_sweep(path: Path) -> bool:
    """Whether a file is a saved sweep, and not a run or something else."""
    return journal_path(path).is_file() or (path.is_file() and _journal_inside(path) is not None)


def find_journal(path: Path) -> Journal | None:
    """Read the newest record of the sweep saved under this name; None if there is no such file."""
    beside = journal_path(path)
    try:
        if beside.is_file():
            with beside.open("rb") as file:
                return read_journal(file, beside)
        if not path.exists():
            return None
        if (packed := _journal_inside(path)) is not None:
            return read_journal(io.BytesIO(zlib.decompress(packed)), path)
    except zlib.error:
        raise damaged(path) from None
    except OSError as error:
        raise ModelError(f"cannot read '{error.filename}': {error.strerror}.") from None
    lacks = f"its journal '{beside.name}' is not beside it" if path.suffix.lower() == ".csv" else "it has no journal"
    raise ModelError(f"this cannot be read as a sweep: {lacks}. Make one with sweep --out.", Place(str(path)))


def _journal_inside(path: Path) -> bytes | None:
    """Give the compressed journal inside a NetCDF file; None if it is no such file, or has none."""
    if path.suffix.lower() == ".csv":
        return None
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            return file[_JOURNAL][:].tobytes() if _JOURNAL in file.variables else None
    except OSError:
        return None


def write_whole(path: Path, heading: Heading, rows: Rows) -> None:
    """Write a file of `--out` anew. It is whole at every moment."""
    with replacing(path) as draft:
        if path.suffix.lower() == ".csv":
            write_csv(rows, draft)
        else:
            draft.write_bytes(_as_netcdf(heading, rows))


def _as_netcdf(heading: Heading, rows: Rows) -> memoryview:
    """Make the bytes of a NetCDF file. That is done in memory, since the library can crash on a full disk."""
    import netCDF4
    from xarray.backends import NetCDF4DataStore

    attributes = {
        "title": heading["name"],
        "mottle_format": np.int32(FORMAT),
        "mottle_sweep_of": heading["of"],
        "mottle_version": heading["mottle_version"],
        "mottle_model": heading["model"],
    }
    data = dataset(rows, attributes)
    data = data.rename({name: _NOT_IN_A_NAME.sub("_", str(name)) for name in data.data_vars})
    # NetCDF-3 has no integers of 64 bits.
    too_wide = [name for name, variable in data.variables.items() if _needs_64_bits(variable.values)]
    data = data.assign({name: data[name].astype(float) for name in too_wide})
    data = data.assign({_JOURNAL: ("mottle_journal_byte", np.frombuffer(_pack_journal(heading, rows), np.int8))})
    with NETCDF_LOCK:
        file = netCDF4.Dataset("sweep", "w", format="NETCDF3_64BIT_OFFSET", memory=1)
        data.dump_to_store(NetCDF4DataStore(file))  # type: ignore[no-untyped-call]
        return file.close()


def _pack_journal(heading: Heading, rows: Rows) -> bytes:
    packer = zlib.compressobj(1)
    parts = [packer.compress(heading_line(heading))]
    parts += [packer.compress(row_line(number, outcome)) for number, outcome in rows.outcomes.items()]
    return b"".join([*parts, packer.flush()])


def _needs_64_bits(values: NDArray[np.generic]) -> bool:
    return bool(values.dtype.kind in "iu" and np.abs(values).max() >= 2**31)
