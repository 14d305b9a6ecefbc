"""The one place where netCDF files are opened. The libraries are imported on first use, since that takes long."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgpipe.support.files import atomic

if TYPE_CHECKING:
    import xarray


def turn_off_file_locks() -> None:
    """Tell HDF5 not to lock files. It takes this only from the environment, and only before netCDF4 is imported.

    Our files are complete before they get their names, so the locks guard nothing, and they fail on some cluster
    file systems.
    """
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def open_netcdf(path: Path | str, mode: Any = "r", **options: Any) -> Any:
    """Return the file as a `netCDF4.Dataset`, which opens several times faster than xarray. It is not for threads."""
    turn_off_file_locks()
    import netCDF4

    return netCDF4.Dataset(path, mode, **options)


def open_with_xarray(path: Path) -> "xarray.Dataset":
    """Return the file as a Dataset whose values are read on use."""
    turn_off_file_locks()
    import xarray

    return xarray.open_dataset(path, engine="netcdf4")


@contextmanager
def new_netcdf(path: Path) -> Iterator[Any]:
    """Yield an empty `netCDF4.Dataset`, which gets the name `path` once it is complete."""
    with _temporary_name(path) as temporary, open_netcdf(temporary, "w") as file:
        yield file


def write_dataset(dataset: "xarray.Dataset", path: Path) -> None:
    """Write a Dataset to a file, which gets the name `path` once it is complete."""
    turn_off_file_locks()
    with _temporary_name(path) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4")


@contextmanager
def _temporary_name(path: Path) -> Iterator[Path]:
    with atomic(path) as temporary:
        try:
            yield temporary
        except RuntimeError as error:  # HDF5 does not pass on the reason
            raise OSError(f"cannot write {path} ({error}); is the disk full?") from None
