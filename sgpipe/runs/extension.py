"""Going on from a stored run that differs only by an earlier t_end."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from sgpipe.continuum.problem import Problem
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.system import System
from sgpipe.runs import storage
from sgpipe.runs.checkpoint import DAMAGE, log
from sgpipe.runs.history import Arrays, History, under, within
from sgpipe.runs.identity import STEPPER_FORMAT
from sgpipe.runs.march import substeps
from sgpipe.runs.spec import RunSpec
from sgpipe.support.source import digest


def for_extending(spec: RunSpec, history: History) -> Arrays:
    """What its file must hold beside the Dataset."""
    return under(STEPPER_FORMAT, history.save()) if can_extend(spec) and not history.failure else {}


def can_extend(spec: RunSpec) -> bool:
    """Whether a longer run would have the same steps and snapshots."""
    return bool(spec.setting.every and spec.method.fixed_step)


def extend(empty: History, system: System, folder: Path, trusted_since: float) -> None:
    """Fill the history from the longest such run in the folder, if there is one."""
    spec, fields = empty.spec, empty.fields
    for shorter, path in _shorter_runs(spec, folder):
        try:
            if path.stat().st_mtime < trusted_since:
                continue
            with storage.open_run(path, shorter.fingerprint) as file:
                if not (saved := within(STEPPER_FORMAT, storage.read_steppers(file))):
                    continue
                history = History.restore(spec, fields, saved)
                if substeps(system, history.steps) != substeps(system, spec.problem.t_end / history.step):
                    break  # a run of a few steps, whose companion took others
                for first in range(0, shorter.problem.snapshots, fields.rows_at_once):
                    rows = slice(first, first + fields.rows_at_once)
                    for u, u_t in zip(file["u"][rows], file["u_t"][rows], strict=True):
                        fields.append(u, u_t)
        except (storage.BadRunFile, *DAMAGE) as error:
            log.warning("%s cannot be extended: %s", path, error)
            fields.discard()
            continue
        log.info("going on from %s at t = %g", path, shorter.problem.t_end)
        vars(empty).update(vars(history), is_finished=False, extended_from=shorter.problem.t_end)
        empty.position += 1e-6  # between two steps, that of the last snapshot may round otherwise in the longer run
        return


def _shorter_runs(spec: RunSpec, folder: Path) -> Iterator[tuple[RunSpec, Path]]:
    """Found by their names, which costs less than a look into each of a sweep's files."""
    for intervals in range(spec.problem.snapshots - 2, 0, -1):
        product = intervals * (spec.setting.every or 0.0)
        for t_end in {product, float(f"{product:.12g}")}:
            sizes = {"t_end": t_end, "snapshots": intervals + 1}
            if (path := folder / f"N{spec.sites}-{digest(spec.resolved | sizes)[:12]}.nc").exists():
                setting = Setting.read(spec.setting.dump() | sizes)
                yield replace(spec, problem=Problem(spec.case, setting, spec.scheme.frame)), path
