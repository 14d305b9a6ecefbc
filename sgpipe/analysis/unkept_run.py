"""Getting back the fields of a run of which `keep: measures` has stored only the record."""

from contextlib import chdir
from pathlib import Path
from typing import TYPE_CHECKING

from sgpipe.analysis.record_files import RecordFiles
from sgpipe.continuum.run_end import RunEnd
from sgpipe.runs.execute import execute, failed_at_start
from sgpipe.runs.run_file import to_dataset
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.store import Status, Store
from sgpipe.study import outputs
from sgpipe.support.errors import InputError
from sgpipe.support.netcdf import open_with_xarray

if TYPE_CHECKING:
    import xarray


def unkept_run(folder: Path, file: str, fingerprint: str) -> "xarray.Dataset":
    """Solve the run again in memory, unless an earlier study has left its file. `folder` is an absolute path."""
    records = RecordFiles(folder / outputs.RECORDS)
    stored = records.find(fingerprint)
    if not stored.record:
        raise InputError(f"{folder / outputs.RECORDS} lacks the record of this run; run the study again")
    with chdir(folder.parents[1]):  # where the paths of its plugin and its data start
        spec = RunSpec.from_json(stored.parameters)
        if spec.fingerprint != fingerprint:
            raise InputError("the plugin or the data file of this run has changed since it was measured")
        if Store(folder).status(spec, file) is Status.CURRENT:
            return open_with_xarray(folder / file)
        if not stored.record["steps"] and stored.record["failure_code"]:  # such as one that would kill this process
            return to_dataset(
                spec, failed_at_start(spec, stored.record["failure_code"], stored.record["failure_cause"])
            )
        if leg := spec.problem.leg:
            if not (end := records.find(leg.after).end):
                raise InputError(f"{folder / outputs.RECORDS} lacks the leg before this one; run the study again")
            spec = spec.starting_from(RunEnd.from_plain(end))
        return execute(spec)
