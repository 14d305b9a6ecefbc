"""Exact solutions, for users' own plots and checks."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from sgpipe.continuum.cases import KINDS, Case, kind_of, read_case
from sgpipe.continuum.cases.base import ExactData
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.ring import Array
from sgpipe.support.errors import InputError, located
from sgpipe.support.scope import Scope
from sgpipe.support.validation import known_keys, number


def exact(
    case: Mapping[str, Any],
    x: Any,
    t: Any = 0.0,
    *,
    length: float | str | None = None,
    x_min: float | str | None = None,
) -> Any:
    """The laboratory solution u that a case names, on the line; or on the ring, if `length` is given.

    Two one-dimensional arrays give u over (t, x), like a run. Otherwise `x` and `t` broadcast, DataArrays
    by their dimensions. On the ring, u is NaN from the time when one of several solitons reaches the seam.
    """
    with located("case"):
        model = _read(case, length)
        if not model.has_exact_solution:
            known = ", ".join(kind for kind, one in KINDS.items() if one.has_exact_solution)
            raise InputError(f"the kind {model.kind} has no exact solution; these have: {known}")
        if model.starts_on_lattice:
            raise InputError("this gives the solution of the continuum; remove this key", ("start",))
    if length is None and (model.needs_a_ring or x_min is not None):
        raise InputError("give the length of the ring", ("length",))
    with located("length"):
        if (size := 1.0 if length is None else number(length)) <= 0:
            raise InputError(f"found {size:g}, but it must be positive")
    with located("x_min"):
        domain = Domain(size, None if x_min is None else number(x_min))

    def on_points(x: Array, t: Array) -> Array:
        """Evaluate the solution at pairs (x, t), with one call for all the points that share a time."""
        x, t = np.broadcast_arrays(x, t)
        solution: Callable[[Array, float], Array]
        if length is None:
            solution, until = cast(ExactData, model.data(FRAMES["lab"], domain)).u, np.inf
        else:
            solution, _, until, _ = model.exact_solution(FRAMES["lab"], domain, float(t.max(initial=0)))
        u = np.full(x.size, np.nan)
        order = np.argsort(t, axis=None, kind="stable")
        times, starts = np.unique(t.ravel()[order], return_index=True)
        for time, points in zip(times, np.split(order, starts[1:]), strict=False):
            if time < until:
                u[points] = solution(x.flat[points], time)
        return u.reshape(x.shape)

    points, times = _finite("x", x), _finite("t", t)
    if hasattr(x, "dims") or hasattr(t, "dims"):
        import xarray

        x, t = _labelled("x", x, points), _labelled("t", t, times)
        return xarray.apply_ufunc(lambda t, x: on_points(x, t), t, x, keep_attrs=False).rename("u")
    if points.ndim == times.ndim == 1:
        times = times[:, None]
    return on_points(points, times)[()]  # a plain number if x and t are


def _read(case: Mapping[str, Any], length: float | str | None) -> Case:
    """Read a case whose values may be formulas in its other keys, its parameters and the length."""
    keys = known_keys(case, KINDS[kind_of(case)].model_fields)
    parameters = keys["parameters"] if isinstance(keys.get("parameters"), Mapping) else {}
    with Scope(keys | {"L": length, "length": length}, {str(k): v for k, v in parameters.items()}, {}).opened():
        return read_case(keys)


def _finite(name: str, given: Any) -> Array:
    values = np.asarray(given)
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError("expected finite numbers", (name,))
    return values.astype(float)


def _labelled(name: str, given: Any, values: Array) -> Any:
    """Return the argument as a DataArray, with a dimension of this name if it had none."""
    import xarray

    return given if hasattr(given, "dims") else xarray.DataArray(values, {name: values}, [name] * values.ndim)
