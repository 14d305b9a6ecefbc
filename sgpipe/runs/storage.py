"""A run as an xarray Dataset, and that Dataset to and from disk. docs/formats.md describes it."""

import io
import json
import math
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sgpipe.continuum.readers.base import field_digest
from sgpipe.runs.identity import is_same_run
from sgpipe.support.files import atomic
from sgpipe.version import __version__

if TYPE_CHECKING:
    import xarray

    from sgpipe.runs.fields import Fields
    from sgpipe.runs.history import Arrays, History
    from sgpipe.runs.spec import RunSpec

# Files are complete before they get their names, so HDF5's locks guard nothing here, and they fail
# on some cluster file systems.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

Contents = tuple[dict[str, Any], dict[str, Any]]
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


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "llvmlite", "mpmath", "xarray", "netCDF4")}
    return {"sgpipe": __version__, "python": platform.python_version(), **libraries}


def _attributes(name: str) -> dict[str, str]:
    return {"long_name": _LONG_NAMES[name], "units": "1"}


def _variable(name: str, dimensions: Any, values: Any, **more: str) -> tuple[Any, ...]:
    return dimensions, np.asarray(values, float), _attributes(name) | more


def _as_typed(coordinates: Any) -> Any:
    """Turn 0.30000000000000004 into 0.3, which is what a user selects by. Nothing moves by more than rounding."""
    values = np.asarray(coordinates, float)
    size = np.abs(values).max(initial=1.0)
    decimals = np.round(values, 12 - math.ceil(math.log10(size))) + 0.0
    return np.where(np.abs(decimals - values) <= 4 * np.spacing(size), decimals, values)


def _fields(fields: "Fields") -> dict[str, tuple[Any, ...]]:
    """u and u_t. What has flowed to disk has a stand-in that takes no memory, which `save` replaces block by block."""
    both = np.broadcast_to(0.0, (len(fields), 2, fields.sites)) if fields.spooled else fields.read(0, len(fields))
    return {name: (("t", "x"), both[:, which], _attributes(name)) for which, name in enumerate(_FIELDS)}


def _states(history: "History") -> tuple[Any, ...]:
    """Each with a hash of its snapshot, by which a later run sees whether the field was edited."""
    ends = (history.fields.read(index, index + 1)[0] for index in (0, len(history.fields) - 1))
    states = [history.arrays["first"], history.last_state]
    digests = " ".join(field_digest(_as_typed(history.spec.x), *end) for end in ends)
    return _variable("state", ("end", "field", "site"), states, belongs_to=digests)


def _chunk_rows(columns: int) -> int:
    return max(1, 65536 // columns)


def to_dataset(spec: "RunSpec", history: "History") -> "xarray.Dataset":
    import xarray

    variables, attributes = contents(spec, history)
    return xarray.Dataset(variables, attrs=attributes)


def contents(spec: "RunSpec", history: "History") -> Contents:
    """The variables and attributes. A job stores them as they are, since a Dataset's indexes take long to build."""
    variables = {
        **_fields(history.fields),
        **{name: _variable(name, "t", values) for name, values in history.series.items()},
        **{f"{name}_sampled": _variable(name, "t_sample", values) for name, values in history.samples.items()},
    }
    if len(history.fields):
        variables["state"] = _states(history)
    variables |= {
        "t": _variable("t", "t", _as_typed(spec.problem.times)[: len(history.fields)]),
        "x": _variable("x", "x", _as_typed(spec.x)),
        "t_sample": _variable("t_sample", "t_sample", _as_typed(history.sample_times)),
    }
    failure_time, failure_code, failure_cause = history.failure or (None, None, None)
    notices = [*spec.notices(), *history.notices]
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
    return variables, {name: value for name, value in attributes.items() if value is not None}


class _Writes(dict[str, Any]):
    """Collects what xarray would write at once. netCDF is twice as fast if all variables are defined first."""

    def add(self, source: Any, target: Any) -> None:
        self[target.variable_name] = source


def save(spec: "RunSpec", history: "History", path: Path, steppers: "Arrays") -> None:
    """`steppers` go into a group of their own, which readers of the Dataset do not see."""
    import netCDF4
    from xarray import Variable
    from xarray.backends import NetCDF4DataStore

    described, attributes = contents(spec, history)
    variables = {name: Variable(*parts) for name, parts in described.items()}
    for name, variable in variables.items():
        variable.encoding = {"_FillValue": None}
        if name in _FIELDS and variable.size >= _FEWEST_COMPRESSED:
            rows, columns = variable.shape
            chunks = (min(rows, _chunk_rows(columns)), min(columns, 1 << 20))
            variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
    with atomic(path) as temporary:
        try:
            with netCDF4.Dataset(temporary, "w") as file:
                NetCDF4DataStore(file).store(variables, attributes, writer=(writes := _Writes()))
                file.set_auto_maskandscale(False)
                for name, values in writes.items():
                    if name not in _FIELDS:
                        file[name][...] = values
                _write_fields(file, history.fields)
                if steppers:
                    _write_steppers(file, steppers)
        except RuntimeError as error:  # HDF5 does not pass on the reason
            raise OSError(f"cannot write {path} ({error}); is the disk full?") from None


def _write_fields(file: Any, fields: "Fields") -> None:
    rows = max(1, fields.rows_at_once // _chunk_rows(fields.sites)) * _chunk_rows(fields.sites)
    for first in range(0, len(fields), rows):
        block = fields.read(first, first + rows)
        for which, name in enumerate(_FIELDS):
            file[name][first : first + len(block)] = block[:, which]


def _write_steppers(file: Any, steppers: "Arrays") -> None:
    np.savez(packed := io.BytesIO(), **steppers)  # type: ignore[arg-type]
    group = file.createGroup(_STEPPERS)
    stored = group.createVariable("packed", "u1", group.createDimension("byte", packed.getbuffer().nbytes))
    stored.long_name = "what sgpipe needs to extend this run"
    stored[:] = np.frombuffer(packed.getbuffer(), np.uint8)


def read_steppers(file: Any) -> "Arrays":
    return dict(np.load(io.BytesIO(file[_STEPPERS]["packed"][:].tobytes()))) if _STEPPERS in file.groups else {}


@contextmanager
def open_run(path: Path, fingerprint: str | None = None) -> Iterator[Any]:
    """The file through netCDF4, which opens several times faster than xarray. Not for threads."""
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            found = getattr(file, "fingerprint", None)
            if found is None or getattr(file, "format_version", None) != FORMAT_VERSION:
                raise BadRunFile("it is not a run file of this format")
            if fingerprint and not is_same_run(path, found, fingerprint):
                raise BadRunFile("it was made from other parameters, data or code")
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError, IndexError) as error:
        raise BadRunFile(f"it is truncated or damaged ({getattr(error, 'strerror', None) or error})") from None
