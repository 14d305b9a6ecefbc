"""Making the Dataset that a measure gets, from a run file or from a run in memory.

This has a file of its own since xarray takes a second to import, which a study without measures need not pay.
"""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from sgpipe.runs.run_file import RunVariable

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


def of_arrays(variables: Mapping[str, RunVariable], attributes: Mapping[str, Any]) -> xarray.Dataset:
    """Return a Dataset with copies of these values."""
    data = {name: one for name, one in variables.items() if name not in one.dimensions}
    axes = tuple(
        (name, one.values.tobytes(), *one.attributes.items()) for name, one in variables.items() if name not in data
    )
    blank = _blank_dataset(axes, tuple((name, one.dimensions, one.values.shape) for name, one in data.items()))
    run = blank.copy(deep=False, data={name: one.values.copy() for name, one in data.items()})
    run.attrs = dict(attributes)
    for name, one in data.items():
        run.variables[name].attrs = one.attributes
    return run


@lru_cache(maxsize=4)
def _blank_dataset(axes: tuple[tuple[Any, ...], ...], shapes: tuple[tuple[Any, ...], ...]) -> xarray.Dataset:
    """Return a Dataset of zeros. To copy it is far quicker than to build one, and the runs of a sweep share it."""
    coordinates = {name: (name, np.frombuffer(values), dict(own)) for name, values, *own in axes}
    zeros = {name: (dimensions, np.broadcast_to(0.0, shape)) for name, dimensions, shape in shapes}
    return xarray.Dataset(zeros, coordinates)
