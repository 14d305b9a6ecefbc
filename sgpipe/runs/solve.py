"""`sgpipe.solve`, which makes one run from Python."""

import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from sgpipe.continuum.cases import KINDS, kind_of
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.settings import Time
from sgpipe.runs.contents import RunContents
from sgpipe.runs.execute import execute
from sgpipe.runs.request import SHARED_KEYS, merged, read_case_and_setting, read_extent, read_spacing
from sgpipe.runs.spec import RunSpec, count_sites
from sgpipe.schemes import registry
from sgpipe.support.errors import InputError, RunFailed, located
from sgpipe.support.text import shown_on_terminal
from sgpipe.support.validation import as_list, known_keys

if TYPE_CHECKING:
    import xarray


def solve(
    scheme: str | Mapping[str, Any],
    case: "Mapping[str, Any] | xarray.Dataset",
    *,
    spacing: float | str | None = None,
    length: float | str | None = None,
    t_end: float | str | None = None,
    snapshots: int | Mapping[str, Any] | None = None,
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

    A run's Dataset in place of the case goes on from that run's end, with t from 0 again, as a leg
    of `continue` does. Each argument that is left out is then as in that run.
    """
    shared = {"length": length, "t_end": t_end, "snapshots": snapshots, "time": time}
    shared |= {"x_min": x_min, "ends": ends, "force": force}
    given = {key: value for key, value in shared.items() if value is not None}
    if hasattr(case, "data_vars"):  # not isinstance, since xarray takes a second to import
        spec = _next_leg(scheme, cast("xarray.Dataset", case), spacing, given, plugins)
    else:
        spec = read_run(scheme, case, spacing, given, plugins)
    with shown_on_terminal(spec.problem.t_end) if progress else nullcontext() as reached:
        run = execute(spec, progress=reached)
    if run.attrs["status"] == "failed":
        when, cause = run.attrs["failure_time"], run.attrs["failure_cause"]
        raise RunFailed(f"{spec.scheme.name} broke down at t = {when:.6g}: {cause}", run)
    return run


def _next_leg(scheme: Any, run: "xarray.Dataset", spacing: Any, given: Mapping[str, Any], plugins: Any) -> RunSpec:
    """Return the checked run that goes on from the end of this one."""
    if (
        not {"parameters", "fingerprint", "status"} <= run.attrs.keys()
        or "u_t" not in run
        or run["u"].dims != ("t", "x")
    ):
        raise InputError("this Dataset is no whole run of sgpipe; `kind: file` takes other fields", ("case",))
    if run.attrs["status"] != "ok":
        raise InputError("this run failed, so it has no end to go on from", ("case",))
    before = json.loads(run.attrs["parameters"])
    inherited = {key: before[key] for key in SHARED_KEYS if before.get(key) is not None}
    if scheme in (before["scheme"]["name"], before["scheme"]):
        scheme = before["scheme"]
    parameters = before["case"].get("parameters", {})
    if parameters.get("spacing") == run.attrs["spacing"]:  # it was the grid's, and follows a new grid
        del parameters["spacing"]
    # Only the case's parameters still count. Its data may be gone, or may not fit the new setting.
    stand_in = {
        "kind": "formula",
        "u": "0",
        "frame": run.attrs["frame"],
        "parameters": parameters,
    }
    if before["case"]["kind"] == "exact":  # the ends and the force may come from its formula
        stand_in = before["case"]
    spec = _unchecked_run(scheme, stand_in, spacing or run.attrs["spacing"], {**inherited, **given}, plugins)
    domain = Setting.read({key: before[key] for key in Setting.model_fields if key in before}).domain
    if (domain.left, domain.right, domain.is_ring) != (
        spec.problem.domain.left,
        spec.problem.domain.right,
        spec.problem.domain.is_ring,
    ):
        raise InputError(f"the run lies on the {domain}, and cannot go on on the {spec.problem.domain}", ("case",))
    spec = spec.after(run.attrs["fingerprint"], before.get("leg", 0) + 1).starting_from(
        RunContents.of_dataset(run).end()
    )
    spec.check()
    return spec


def read_run(scheme: Any, case: Any, spacing: Any, shared: Mapping[str, Any], plugins: Any = ()) -> RunSpec:
    """Turn the arguments of `solve` into a checked run. `shared` holds those that the case may override."""
    spec = _unchecked_run(scheme, case, spacing, shared, plugins)
    spec.check()
    return spec


def _unchecked_run(scheme: Any, case: Any, spacing: Any, shared: Mapping[str, Any], plugins: Any) -> RunSpec:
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
        extent, scope = read_extent(keys)
        with scope.opened(), located("spacing"):
            sites = count_sites(extent.length, read_spacing(spacing))
        case, setting, scope = read_case_and_setting(keys, extent.length / sites)
    except InputError as error:
        if (
            error.key and error.key[0] in (*SHARED_KEYS, "spacing") and error.key[0] not in own
        ):  # it is an argument of its own
            raise
        raise error.under("case") from None
    with scope.opened(), located("time"):
        time = Time.read(keys.get("time") or {})
    return RunSpec(chosen, parameters, Problem(case, setting, chosen.frame), sites, time)
