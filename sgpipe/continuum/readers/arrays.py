"""Finding x, u and u_t among named arrays, for the formats that hold such: netCDF, MATLAB and numpy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.readers.base import ColumnChoice, DataColumn, DataTable, choose_time, require_no_time_chosen
from sgpipe.continuum.readers.names import COLUMNS, assign, meaning
from sgpipe.continuum.ring import Array
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Notice


class Variable(NamedTuple):
    """One named array of a file."""

    values: Any  # with a shape, and indexed like an array; only what is needed is read
    dimensions: tuple[Any, ...]  # equal where two variables share an axis
    unit: str = ""


def by_size(arrays: Mapping[str, Array]) -> dict[str, Variable]:
    """Make variables of arrays whose axes have no names, taking axes of equal length for the same one.

    A lone matrix gives its columns, under the names 1, 2, 3.
    """
    arrays = {name: np.squeeze(array) for name, array in arrays.items()}
    if len(arrays) == 1 and (matrix := next(iter(arrays.values()))).ndim == 2 and min(matrix.shape) < 100:
        arrays = {str(at): column for at, column in enumerate(matrix.T if len(matrix) > len(matrix.T) else matrix, 1)}
    return {name: Variable(array, array.shape) for name, array in arrays.items()}


def table_of(variables: Mapping[str, Variable], choice: ColumnChoice) -> DataTable:
    """Pick x, u and u_t from the variables, at the chosen time. Raise InputError if that is unclear."""
    named = {str(wanted) for _, wanted in choice.columns}
    # A single number is a setting, such as a kink's velocity, unless it is the time.
    names = [name for name, one in variables.items() if one.dimensions or name in named or meaning(name)[0] == "t"]
    axes = [variables[name].dimensions for name in names if meaning(name)[0] == "x" and variables[name].dimensions]
    if len(axes) == 1 and not named:  # arrays that neither run along x nor have a known name are of no interest
        names = [name for name in names if set(axes[0]) & set(variables[name].dimensions) or meaning(name)[0]]
    places, notices = assign(names, choice, "variable")
    found = {role: (names[place], variables[names[place]]) for role, place in places.items()}
    x_name, x = found["x"]
    clock = found["t"][1] if "t" in found else None
    if len(x.dimensions) != 1:
        raise InputError(f"{x_name} must have one dimension, but its shape is {x.values.shape}")
    limits.enforce(x.values.shape[0], limits.DATA_POINTS, "points", "use a coarser grid")
    is_long = clock is not None and clock.dimensions == x.dimensions  # a time for each point
    snapshot, time = _snapshot(None if is_long else clock, choice, notices)
    columns = {}
    for role in COLUMNS:
        if role not in found:
            continue
        name, variable = found[role]
        index = _index(name, variable, x.dimensions[0], snapshot)
        columns[role] = DataColumn(_numbers(name, variable.values[index]), f"the variable {name}", variable.unit)
    table = DataTable(columns, np.arange(x.values.shape[0]), "index", time, notices)
    if clock is None:
        require_no_time_chosen(choice)
    elif is_long and (choice.at is not None or len(np.unique(columns["x"].values)) < len(table.rows)):
        return table.at_time(_numbers("t", clock.values[...]), choice.at)
    return table


def _snapshot(
    clock: Variable | None, choice: ColumnChoice, notices: list[Notice]
) -> tuple[dict[Any, int], float | None]:
    """Return the index to take along each dimension of time, and the time that it stands for."""
    last = {"t": -1, "time": -1}
    if clock is None:
        return last, None
    if len(clock.dimensions) > 1:
        raise InputError(f"t must have one dimension, but its shape is {clock.values.shape}")
    limits.enforce(np.prod(clock.values.shape), limits.DATA_POINTS, "times", "keep fewer")
    times = _numbers("t", clock.values[...]).ravel()
    time = choose_time(times, choice.at)
    index = int(np.flatnonzero(times == time)[-1])
    if choice.at is None and index != len(times) - 1:
        notices.append(Notice("latest-time", f"the file's latest time, {time:g}, is read, though it is not its last"))
    return last | dict.fromkeys(clock.dimensions, index), time


def _index(name: str, variable: Variable, axis: Any, snapshot: dict[Any, int]) -> tuple[Any, ...]:
    """Return the index that takes a variable's values along the axis of x, at the chosen snapshot."""
    sizes = dict(zip(variable.dimensions, variable.values.shape, strict=True))
    if variable.dimensions.count(axis) > 1:
        raise InputError(
            f"{name} is square, so x could run along either side; keep one time, or another number of them"
        )
    if axis not in sizes or any(size != 1 and one not in (axis, *snapshot) for one, size in sizes.items()):
        raise InputError(f"{name} must depend on x and at most on t, but its dimensions are {variable.dimensions}")
    return tuple(slice(None) if one == axis else snapshot.get(one, 0) for one in variable.dimensions)


def _numbers(name: str, values: Any) -> Array:
    """Return real values as floats, with NaN for missing ones, and refuse all others."""
    values = np.ma.asarray(values)
    if values.dtype.kind == "c" or len(values.dtype.names or ()) == 2:  # netCDF stores them as pairs
        raise InputError(f"{name} is complex, but the field is real; store its real part")
    if values.dtype.kind not in "fiu":
        raise InputError(f"{name} does not hold numbers")
    return np.ma.filled(values.astype(float), np.nan)
