"""A bridge."""

from sgpipe.runs.run_file import FORMAT_VERSION, BadRunFile, to_dataset, versions
from sgpipe.runs.store import open_run
from sgpipe.support.netcdf import turn_off_file_locks

__all__ = ["FORMAT_VERSION", "BadRunFile", "open_run", "to_dataset", "versions"]
turn_off_file_locks()
