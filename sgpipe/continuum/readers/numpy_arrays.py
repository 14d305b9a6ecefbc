"""numpy's .npz and .npy files. Nothing is unpickled, since a pickle can run code."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from sgpipe.continuum.readers.arrays import by_size, table_of
from sgpipe.continuum.readers.base import ColumnChoice, DataTable, Reader
from sgpipe.continuum.readers.names import meaning
from sgpipe.continuum.ring import Array
from sgpipe.support import limits
from sgpipe.support.errors import InputError


def read(path: Path, choice: ColumnChoice) -> DataTable:
    """Read x, u and u_t from named arrays, from the fields of a record array, or from the columns of a matrix."""
    try:
        arrays = _archive(path) if _is_zip(path) else {path.stem: np.load(path, mmap_mode="r", allow_pickle=False)}
    except InputError:
        raise
    except Exception as error:  # on a damaged file numpy, zipfile and zlib each raise errors of their own
        raise InputError(f"it cannot be read as numpy arrays ({error}); is it cut off or damaged?") from None
    if len(arrays) == 1 and (record := next(iter(arrays.values()))).dtype.names:
        arrays = {name: record[name] for name in record.dtype.names}
    return table_of(by_size(arrays), choice)


READER = Reader((b"PK\x03\x04", b"\x93NUMPY"), read)


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _archive(path: Path) -> dict[str, Array]:
    """Return the arrays of an .npz file, leaving out those that would have to be unpickled."""
    with np.load(path, allow_pickle=False) as archive:
        members = archive.zip.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise InputError("it is not a text file, nor numpy's .npz; if it is a spreadsheet, save it as CSV")
        limits.enforce(sum(member.file_size for member in members), limits.DATA_BYTES, "bytes of arrays", "save fewer")
        arrays = {}
        for name in archive.files:
            with suppress(ValueError):  # Python objects beside the data do no harm
                arrays[name] = archive[name]
            if name not in arrays and meaning(name)[0]:
                raise InputError(f"{name} holds Python objects, which are not unpickled; save it as an array of floats")
        return arrays
