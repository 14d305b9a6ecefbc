"""Making the Dataset that a measure gets, from a run file or from a run in memory.

This has a file of its own since xarray takes a second to import, which a study without measures need not pay.
"""

import threading
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

_ONE_READER = threading.Lock()  # a measure may call `chunk`, and netCDF4 is not thread-safe


class _StoredArray(BackendArray):
    """A variable in an open file, of which xarray reads only the parts that are used."""

    def __init__(self, variable: Any) -> None:
        self._variable, self.shape = variable, variable.shape
        self.dtype = np.dtype(object) if variable.dtype is str else variable.dtype

    def __getitem__(self, key: Any) -> Any:
        with _ONE_READER:
            read = self._variable.__getitem__
            return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, read)

    def __deepcopy__(self, memo: Any) -> "_StoredArray":
        return self


def of_open_file(file: Any) -> xarray.Dataset:
    """Return a lazy Dataset, in a third of the time that `xarray.open_dataset` takes."""
    variables = {}
    for name, stored in file.variables.items():
        lazy: Any = indexing.LazilyIndexedArray(_StoredArray(stored))
        values = stored[:] if name in file.dimensions else indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
        variables[name] = xarray.Variable(stored.dimensions, values, stored.__dict__)
    return xarray.Dataset(variables, attrs=file.__dict__)


def copy_of(run: Any) -> xarray.Dataset:
    """Return a Dataset with its own values. It shares the coordinates, which xarray lets nobody change."""
    return run.copy(data={name: run.variables[name].data.copy() for name in run.data_vars})
