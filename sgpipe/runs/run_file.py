"""The format of a run, as an xarray Dataset and as a netCDF file. docs/formats.md describes it."""

import io
import json
import math
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sgpipe.continuum.readers.base import field_digest
from sgpipe.continuum.ring import Array
from sgpipe.runs.history import Arrays, History, Snapshots
from sgpipe.runs.spec import RunSpec
from sgpipe.support.netcdf import new_netcdf, open_netcdf
from sgpipe.version import __version__

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_STEPPERS = "steppers"
_FIELDS = ("u", "u_t")
_FEWEST_COMPRESSED = 2048  # values; below that, the index of the chunks takes more than they save
_LONG_NAMES = {
    "t": "time",
    "x": "position",
    "t_sample": "times at which the invariants were sampled",
    "u": "sine-Gordon field",
    "u_t": "time derivative of the field",
    "state": "first and last state of the lattice",
    "work": "work done by the force since t = 0",
    "energy": "conserved energy of the lattice",
    "momentum": "conserved momentum of the lattice",
    "continuum_energy": "energy by one quadrature for all schemes",
    "reference_error": "estimated error of this reference solution, in the max norm of u",
    "lax_drift": "relative change of the monodromy trace, largest over several spectral parameters",
}


class BadRunFile(Exception):
    """A file that is not the run that its name promises."""


class RunVariable(NamedTuple):
    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, str]


@cache
def versions() -> dict[str, str]:
    """Return the versions of sgpipe, of Python, and of the libraries that bear on a run."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "llvmlite", "mpmath", "xarray", "netCDF4")}
    return {"sgpipe": __version__, "python": platform.python_version(), **libraries}


def _attributes(name: str) -> dict[str, str]:
    return {"long_name": _LONG_NAMES[name], "units": "1"}


def _variable(name: str, dimensions: str, values: Any, **more: str) -> RunVariable:
    return RunVariable(tuple(dimensions.split()), np.asarray(values, float), _attributes(name) | more)


def _as_typed(coordinates: Any) -> Any:
    """Turn 0.30000000000000004 into 0.3, which is what a user selects by. Nothing moves by more than rounding."""
    return _rounded(np.asarray(coordinates, float).tobytes()).copy()


@lru_cache(maxsize=3)  # the runs of a sweep mostly share their three axes
def _rounded(coordinates: bytes) -> Array:
    values = np.frombuffer(coordinates)
    size = np.abs(values).max(initial=1.0)
    decimals = np.round(values, 12 - math.ceil(math.log10(size))) + 0.0
    return np.where(np.abs(decimals - values) <= 4 * np.spacing(size), decimals, values)


def _states(history: History, x: Array) -> RunVariable:
    """Describe the first and last lattice state, each with a hash of its snapshot.

    By that hash, a run that starts from this file sees whether the field was edited.
    """
    ends = (history.fields.read(index, index + 1)[0] for index in (0, len(history.fields) - 1))
    states = [history.arrays["first"], history.last_state]
    digests = " ".join(field_digest(x, *end) for end in ends)
    return _variable("state", "end field site", states, belongs_to=digests)


def _chunk_rows(columns: int) -> int:
    return max(1, 65536 // columns)


def to_dataset(spec: RunSpec, history: History) -> "xarray.Dataset":
    """Return the run with all its snapshots in memory, as its file would hold it."""
    import xarray

    variables, attributes = described(spec, history)
    return xarray.Dataset({name: tuple(variable) for name, variable in variables.items()}, attrs=attributes)


def described(spec: RunSpec, history: History) -> tuple[dict[str, RunVariable], dict[str, Any]]:
    """Return the variables and the attributes of a run, with all its snapshots in memory."""
    return _variables(spec, history, history.fields.read(0, len(history.fields))), _global_attributes(spec, history)


def _variables(spec: RunSpec, history: History, snapshots: Array) -> dict[str, RunVariable]:
    """Return the dimensions, values and attributes of each variable. `snapshots` gives the values of u and u_t."""
    x = _as_typed(spec.x)
    variables = {
        **{name: _variable(name, "t x", snapshots[:, which]) for which, name in enumerate(_FIELDS)},
        **{name: _variable(name, "t", values) for name, values in history.series.items()},
        **{f"{name}_sampled": _variable(name, "t_sample", values) for name, values in history.samples.items()},
    }
    if len(history.fields):
        variables["state"] = _states(history, x)
    return variables | {
        "t": _variable("t", "t", _as_typed(spec.problem.times)[: len(history.fields)]),
        "x": _variable("x", "x", x),
        "t_sample": _variable("t_sample", "t_sample", _as_typed(history.sample_times)),
    }


def _global_attributes(spec: RunSpec, history: History) -> dict[str, Any]:
    failure_time, failure_code, failure_cause = history.failure or (None, None, None)
    # Only the leg that was solved knew its start, and so whether that fits its ends.
    notices = [*(history.spec if spec.problem.leg else spec).notices(), *history.notices]
    attributes = {
        "Conventions": "CF-1.11",
        "title": f"{spec.case.kind} on the lattice {spec.scheme.name}",
        "source": f"sgpipe {__version__}",
        "history": "solved by sgpipe from the attribute `parameters`",  # no time stamp, so that files can be compared
        "references": spec.scheme.source,
        "format_version": FORMAT_VERSION,
        "scheme": spec.scheme.name,
        "frame": spec.scheme.frame,
        "equation": spec.problem.equation.replace("−", "-"),
        "spacing": spec.spacing,
        "length": spec.problem.length,
        "x_min": spec.setting.x_min,
        "winding": spec.problem.winding,
        "status": "failed" if history.failure else "ok",
        "failure_time": failure_time,
        "failure_code": failure_code,
        "failure_cause": failure_cause,
        "time_step": history.step or None,
        "time_error": history.time_error,
        "steps": history.steps,
        "iterations": history.iterations,
        "solver_seconds": history.seconds,
        "extended_from": history.extended_from,
        "constraint_shift": history.shift,
        "seam_defect": spec.problem.seam_defect,
        "notices": "\n".join(notice.text for notice in notices),
        "notice_codes": "\n".join(notice.code for notice in notices),
        "needs_attention": int(any(notice.needs_attention for notice in notices)),
        "parameters": json.dumps(history.spec.resolved),
        "fingerprint": spec.fingerprint,
        "versions": json.dumps(versions()),
    }
    return {name: value for name, value in attributes.items() if value is not None}


class _DeferredWrites(dict[str, Any]):
    """Collects what xarray would write at once. netCDF is twice as fast if all variables are defined first."""

    def add(self, source: Any, target: Any) -> None:
        self[target.variable_name] = source


def write(spec: RunSpec, history: History, path: Path, steppers: Arrays) -> None:
    """Write the run's file. `steppers` go into a group of their own, which readers of the Dataset do not see."""
    # No Dataset is made, since its indexes take long to build.
    from xarray import Variable
    from xarray.backends import NetCDF4DataStore

    # This takes no memory. The true snapshots are written block by block.
    stand_in = np.broadcast_to(0.0, (len(history.fields), 2, history.fields.sites))
    variables = {name: Variable(*parts) for name, parts in _variables(spec, history, stand_in).items()}
    attributes = _global_attributes(spec, history)
    for name, variable in variables.items():
        if name in _FIELDS and variable.size >= _FEWEST_COMPRESSED:
            rows, columns = variable.shape
            chunks = (min(rows, _chunk_rows(columns)), min(columns, 1 << 20))
            variable.encoding = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
    with new_netcdf(path) as file:
        store, writes = NetCDF4DataStore(file), _DeferredWrites()
        # This is `store.store` without its encoding, which floats do not need.
        store.set_attributes(attributes)
        store.set_dimensions(variables)
        store.set_variables(variables, frozenset(), writes)
        file.set_auto_maskandscale(False)
        for name, values in writes.items():
            if name not in _FIELDS:
                file[name][...] = values
        _write_fields(file, history.fields)
        if steppers:
            _write_steppers(file, steppers)


def _write_fields(file: Any, fields: Snapshots) -> None:
    rows = max(1, fields.rows_at_once // _chunk_rows(fields.sites)) * _chunk_rows(fields.sites)
    for first in range(0, len(fields), rows):
        block = fields.read(first, first + rows)
        for which, name in enumerate(_FIELDS):
            file[name][first : first + len(block)] = block[:, which]


def _write_steppers(file: Any, steppers: Arrays) -> None:
    np.savez(packed := io.BytesIO(), **steppers)  # type: ignore[arg-type]
    group = file.createGroup(_STEPPERS)
    stored = group.createVariable("packed", "u1", group.createDimension("byte", packed.getbuffer().nbytes))
    stored.long_name = "what sgpipe needs to extend this run"
    stored[:] = np.frombuffer(packed.getbuffer(), np.uint8)


def read_steppers(file: Any) -> Arrays:
    """Return what `write` was given as `steppers`."""
    if _STEPPERS not in file.groups:
        return {}
    return dict(np.load(io.BytesIO(file[_STEPPERS]["packed"][:].tobytes())))


@contextmanager
def open_file(path: Path) -> Iterator[Any]:
    """Open a run file through netCDF4, whichever run it holds. Damage raises BadRunFile, also while it is read."""
    try:
        with open_netcdf(path) as file:
            if not hasattr(file, "fingerprint") or getattr(file, "format_version", None) != FORMAT_VERSION:
                raise BadRunFile("it is not a run file of this format")
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError, IndexError) as error:
        raise BadRunFile(f"it is truncated or damaged ({getattr(error, 'strerror', None) or error})") from None


def read_failure_code(path: Path) -> str | None:
    """Return the code of the run's failure. It is None if the run is ok, or its file is missing or damaged."""
    try:
        with open_file(path) as file:
            return getattr(file, "failure_code", None)
    except BadRunFile:
        return None


def read_identity(path: Path) -> tuple[str, dict[str, Any]]:
    """Return the fingerprint and the parameters in a run's file. Both are empty if it is damaged or foreign."""
    try:
        with open_file(path) as file:
            return str(file.fingerprint), json.loads(file.parameters)
    except (BadRunFile, AttributeError, ValueError):
        return "", {}
