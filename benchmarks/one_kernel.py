"""The least that a job could be: load one cached numba kernel, and write one file through xarray."""

import numba
import numpy as np
import xarray


@numba.njit(cache=True)
def force(u: np.ndarray) -> np.ndarray:
    return -np.sin(u)


xarray.Dataset({"u": (("t", "x"), force(np.ones((31, 480))))}).to_netcdf("one_kernel.nc")
