"""Whether the file at a run's place is that run, and keeping it when it is an outdated one."""

from pathlib import Path

from sgpipe.runs import identity, older_releases
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes import registry
from sgpipe.study import outputs


def outdated_fingerprint(spec: RunSpec, path: Path) -> str | None:
    """That of the file, if it is this run as other data or other code made it.

    A damaged or foreign file is left for the tables to name. A read can fail for a passing reason,
    which must not cost days of solving.
    """
    fingerprint, parameters = older_releases.stored_identity(path)
    if not fingerprint or identity.is_same_run(path, fingerprint, spec.fingerprint):
        return None
    parameters = older_releases.naming_parameters(parameters, spec, is_reference=path.parts[-3] == "references")
    if not older_releases.agree(spec.resolved, parameters):
        return None
    if older_releases.made_this_run(spec, path, fingerprint, parameters):
        identity.adopt(path, fingerprint, spec.fingerprint)
        return None
    return fingerprint


def why_outdated(spec: RunSpec) -> str:
    reasons = identity.corrections(spec.scheme)[-1:]
    reasons += ["the plugin was edited"] if registry.plugin_file(spec.scheme) else []
    reasons += ["the data file was edited, or is read differently"] if spec.case.data_digest() else []
    return ", or ".join(reasons) or "another version of sgpipe made them"


def set_aside(folder: Path, file: str, fingerprint: str) -> Path:
    kept = (folder / outputs.SUPERSEDED / file).with_suffix(f".{fingerprint}.nc")
    while kept.exists():  # an earlier one of the same fingerprint
        kept = kept.with_suffix(".again.nc")
    kept.parent.mkdir(parents=True, exist_ok=True)
    return (folder / file).replace(kept)
