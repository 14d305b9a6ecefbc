"""`sgpipe.solve`, which makes one run from Python."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sgpipe.continuum.cases import KINDS, kind_of
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.run_end import RunEnd, drive_jumps
from sgpipe.integrators.settings import Time
from sgpipe.runs.contents import RunContents
from sgpipe.runs.execute import execute
from sgpipe.runs.request import SHARED_KEYS, SPACING, merged, read_case_and_setting, read_extent, read_spacing
from sgpipe.runs.spec import RunSpec, count_sites
from sgpipe.schemes import registry
from sgpipe.support.errors import InputError, RunFailed, located
from sgpipe.support.text import shown_on_terminal
from sgpipe.support.validation import as_list, known_keys

if TYPE_CHECKING:
    import xarray

log = logging.getLogger("sgpipe")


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
    with located("case"):
        end = _end_of(run)
    before = end.run.parameters
    if scheme in (before["scheme"]["name"], before["scheme"]):
        scheme = before["scheme"]
    # Only the case's parameters still count. Its data may be gone, or may not fit the new setting.
    case = {"kind": "formula", "u": "0", "frame": run.frame, "parameters": before["case"].get("parameters", {})}
    if before["case"]["kind"] == "exact":  # the ends and the force may come from its formula
        case = before["case"]
    inherited = {key: before[key] for key in SHARED_KEYS if before.get(key) is not None}
    old = _unchecked_run(scheme, case, run.spacing, inherited, plugins)
    new = _unchecked_run(scheme, case, run.spacing if spacing is None else spacing, {**inherited, **given}, plugins)
    _check_change(old, new)
    spec = new.after(run.fingerprint, before.get("leg", 0) + 1).starting_from(end)
    spec.check()
    if old.problem.drive_jumps_at_restart:
        log.warning("%s: %s", spec.scheme.name, drive_jumps("the run before").text)
    return spec


def _end_of(run: "xarray.Dataset") -> RunEnd:
    is_run = {"parameters", "fingerprint", "status"} <= run.attrs.keys() and {"u", "u_t"} <= run.keys()
    if is_run and run.attrs["status"] != "ok":
        raise InputError("this run failed, so it has no end to go on from")
    if not is_run or run["u"].dims != ("t", "x") or not run["u"].size:
        raise InputError("this Dataset is no whole run of sgpipe; `kind: file` takes other fields")
    end = RunContents.of_dataset(run).end()
    if not np.isfinite([end.u, end.u_t]).all():
        raise InputError("its last snapshot holds values that are not numbers")
    return end


def _check_change(old: RunSpec, new: RunSpec) -> None:
    """Refuse a change from one leg to the next that cannot be made, or that would not do what it says."""
    was, now = old.problem.domain, new.problem.domain
    if (was.left, was.right, was.is_ring) != (now.left, now.right, now.is_ring):
        raise InputError(f"the run lies on the {was}, and cannot go on on the {now}", ("case",))
    remedy = "save the run with `to_netcdf`, and start from it with `kind: file`"
    # A run stores its derived values as numbers, so some of its problem would follow a new grid and some would not.
    if new.sites != old.sites and old.case.parameters.get(SPACING) == old.spacing:
        raise InputError(f"this run's formulas use `spacing`, so they hold on its own grid only; {remedy}", (SPACING,))
    if old.problem.force.residual and new.setting.force != old.setting.force:
        raise InputError(f"`manufacture` would make up for the change in this run's force; {remedy}", ("force",))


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
