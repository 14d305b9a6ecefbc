"""MATLAB's and Octave's .mat files."""

import math
import warnings
from pathlib import Path

import numpy as np

from sgpipe.continuum.readers.arrays import by_size, table_of
from sgpipe.continuum.readers.base import ColumnChoice, DataTable, Reader
from sgpipe.support import limits
from sgpipe.support.errors import InputError


def read(path: Path, choice: ColumnChoice) -> DataTable:
    """Read x, u and u_t from the arrays of a .mat file, or from the fields of its only struct."""
    from scipy.io import loadmat, whosmat

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            size = sum(math.prod(shape) for _, shape, _ in whosmat(file))
            limits.enforce(8 * size, limits.DATA_BYTES, "bytes of arrays", "save only x, u and u_t")
            saved = {name: value for name, value in loadmat(file, simplify_cells=True).items() if name[0] != "_"}
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("it is a MATLAB file of version 7.3; save it with the option -v7") from None
    except Exception as error:  # on a damaged file SciPy raises whatever it runs into
        raise InputError(f"it cannot be read as a MATLAB file ({error}); is it cut off or damaged?") from None
    if len(saved) == 1 and isinstance(struct := next(iter(saved.values())), dict):
        saved = struct
    arrays = {name: np.asarray(value) for name, value in saved.items() if isinstance(value, np.ndarray | int | float)}
    return table_of(by_size(arrays), choice)


READER = Reader((b"MATLAB 5.0", b"MATLAB 7.3"), read)
