"""`sgpipe.solve`, which makes one run from Python."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgpipe.continuum.cases import KINDS, kind_of
from sgpipe.continuum.problem import Problem
from sgpipe.integrators.settings import Time
from sgpipe.runs.execute import execute
from sgpipe.runs.request import SHARED_KEYS, merged, read_case_and_setting, read_spacing
from sgpipe.runs.spec import RunSpec, count_sites
from sgpipe.schemes import registry
from sgpipe.support.errors import InputError, RunFailed, located
from sgpipe.support.text import shown_on_terminal
from sgpipe.support.validation import as_list, known_keys

if TYPE_CHECKING:
    import xarray


def solve(
    scheme: str | Mapping[str, Any],
    case: Mapping[str, Any],
    *,
    spacing: float | str,
    length: float | str | None = None,
    t_end: float | str | None = None,
    snapshots: int | Mapping[str, Any] = 31,
    time: Mapping[str, Any] | None = None,
    x_min: float | str | None = None,
    ends: str | Mapping[str, Any] | None = None,
    force: Mapping[str, Any] | None = None,
    plugins: Sequence[str | PathLike[str]] = (),
    progress: bool = False,
) -> "xarray.Dataset":
    """Run one scheme on one case, and return the Dataset that a job of the workflow would store.

    The arguments are the keys of a study file, with one value each; as there, the case may hold
    them too. A mistake in them raises `InputError`. A run that breaks down raises `RunFailed`, whose
    `run` holds the snapshots so far. `progress` shows the time reached on standard error.
    """
    shared = {"length": length, "t_end": t_end, "snapshots": snapshots, "time": time}
    shared |= {"x_min": x_min, "ends": ends, "force": force}
    spec = read_run(scheme, case, spacing, {key: value for key, value in shared.items() if value is not None}, plugins)
    with shown_on_terminal(spec.problem.t_end) if progress else nullcontext() as reached:
        run = execute(spec, progress=reached)
    if run.attrs["status"] == "failed":
        when, cause = run.attrs["failure_time"], run.attrs["failure_cause"]
        raise RunFailed(f"{spec.scheme.name} broke down at t = {when:.6g}: {cause}", run)
    return run


def read_run(scheme: Any, case: Any, spacing: Any, shared: Mapping[str, Any], plugins: Any = ()) -> RunSpec:
    """Turn the arguments of `solve` into a checked run. `shared` holds those that the case may override."""
    schemes = registry.available(map(Path, as_list(plugins)))
    with located("scheme"):
        chosen, given = registry.read_scheme(scheme, schemes)
        parameters = registry.read_parameters(chosen, given)
    with located("case"):
        own = known_keys(case, [*KINDS[kind_of(case)].model_fields, *SHARED_KEYS, "rows"])
        if "rows" in own:
            raise InputError("this is a sweep, and `solve` makes one run; use `sgpipe.run_study`", ("rows",))
        keys = merged(shared, own)
    try:
        case, setting, scope = read_case_and_setting(keys)
    except InputError as error:
        if error.key and error.key[0] in SHARED_KEYS and error.key[0] not in own:  # it is an argument of its own
            raise
        raise error.under("case") from None
    with scope.opened():
        with located("time"):
            time = Time.read(keys.get("time") or {})
        with located("spacing"):
            sites = count_sites(setting.length, read_spacing(spacing))
    spec = RunSpec(chosen, parameters, Problem(case, setting, chosen.frame), sites, time)
    spec.check()
    return spec
