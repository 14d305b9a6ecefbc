"""netCDF files, sgpipe's own runs among them."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgpipe.continuum.readers.arrays import Variable, table_of
from sgpipe.continuum.readers.base import ColumnChoice, DataTable, Reader, StoredRun, field_digest
from sgpipe.continuum.ring import Array
from sgpipe.support.errors import InputError
from sgpipe.support.netcdf import open_netcdf

_SMALL = 1 << 20  # bytes; a smaller file is padded by this many


def read(path: Path, choice: ColumnChoice) -> DataTable:
    """Read x, u and u_t from a netCDF file, and from a run file also its frame, parameters and state."""
    try:
        with open_netcdf(path) as file:
            if file.data_model.startswith("NETCDF3") and _is_cut_off(path):
                raise InputError("it is cut off, as by a copy that was interrupted; copy or write it again")
            if str(getattr(file, "status", "ok")) == "failed" and choice.at is None:
                raise InputError("it is a run that failed before t_end; choose one of its snapshots with `at`")
            variables = {
                name: Variable(one, one.dimensions, str(getattr(one, "units", "")))
                for name, one in file.variables.items()
            }
            table = table_of(variables, choice)
            return replace(table, frame=getattr(file, "frame", None), run=_stored_run(file, table))
    except InputError:
        raise
    except (OSError, RuntimeError, IndexError, ValueError) as error:
        raise InputError(f"it cannot be read as netCDF data ({error}); is it cut off or damaged?") from None


READER = Reader((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), read)


def _stored_run(file: Any, table: DataTable) -> StoredRun | None:
    """Return what a run file of sgpipe knows beyond its field, or None for any other file."""
    if not {"format_version", "winding", "parameters"} <= set(file.ncattrs()):
        return None
    return StoredRun(int(file.winding), json.loads(file.parameters), _energy(file, table), _state(file, table))


def _energy(file: Any, table: DataTable) -> float | None:
    """Return the run's energy at the table's time: the lattice's own if it was stored, and else the continuum's."""
    for name in ("energy", "continuum_energy"):
        if {name, "t"} <= file.variables.keys() and file[name].shape == file["t"].shape:
            return next(map(float, np.ravel(file[name][...])[np.ravel(file["t"][...]) == table.time]), None)
    return None


def _state(file: Any, table: DataTable) -> Array | None:
    """Return the lattice's stored state that belongs to the field that was read, if there is one.

    Each state carries the digest of its field, so the least edit of that field leaves it unused.
    """
    if "state" not in file.variables or "u_t" not in table.columns:
        return None
    ends = str(getattr(file["state"], "belongs_to", "")).split()
    digest = field_digest(*(column.values for column in table.columns.values()))
    return np.ma.filled(file["state"][ends.index(digest)], np.nan) if digest in ends else None


def _is_cut_off(path: Path) -> bool:
    """Tell whether the end of a classic netCDF file is missing.

    On disk, the library reads missing values as zeros. From memory it fails, or reads the padding that we add. So the
    last values of the two readings agree only if the file is whole.
    """

    def last_values(dataset: Any) -> list[bytes]:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        return [np.array(one[(-1,) * one.ndim]).tobytes() for one in dataset.variables.values() if one.size]

    # It reads the header in blocks, which in a small file reach past the end.
    is_small = path.stat().st_size < _SMALL
    content = path.read_bytes() + b"\xff" * _SMALL if is_small else np.memmap(path, mode="r").data
    try:
        with open_netcdf("in-memory", memory=content) as padded, open_netcdf(path) as plain:
            return last_values(padded) != last_values(plain)
    except (OSError, RuntimeError):
        return True
