"""Snakemake's own command line, with the defaults of `sgpipe run`. Not a public interface."""

import gc
import io
import json
import logging
import os
import signal
import sys
from contextlib import redirect_stderr
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

from sgpipe.support.bundled import bundle, snakefile
from sgpipe.support.errors import InputError


class _StartedStudies(logging.Handler):
    """Collects the workflows that report their start."""

    def __init__(self) -> None:
        super().__init__()
        self.workflows: list[Any] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.workflows.append(vars(record)["study"])


def _profile(name: str, *folders: Path) -> str | None:
    """Find the first profile of this name. Snakemake would stop at any such folder, even one of Slurm's logs."""
    from snakemake.cli import get_profile_dir

    places = (folder / name for folder in folders)
    return next((str(place) for place in places if place.exists() and get_profile_dir(str(place.absolute()))), None)


def _with_profiles(words: list[str]) -> list[str]:
    """Return the flags with the path of each profile. A user's own profile wins over a shipped one."""
    from snakemake.common import get_appdirs

    flags = [part for word in words for part in (word.split("=", 1) if word.startswith("--profile=") else [word])]
    dirs, shipped = get_appdirs(), bundle() / "profiles"
    for index, (flag, name) in enumerate(pairwise(flags), 1):
        if flag == "--profile":
            folders = Path(), Path(dirs.user_config_dir), Path(dirs.site_config_dir), shipped, bundle()
            flags[index] = _profile(name, *folders) or name
    # One that the user gives comes later, and so wins.
    return ["--workflow-profile", str(_profile("default", Path(), Path("profiles"), shipped)), *flags]


def _parsed(flags: list[str]) -> tuple[Any, Any]:
    """Return Snakemake's parser, and what it makes of the flags."""
    from snakemake import cli
    from snakemake.common.argparse import ArgumentParser

    def refuse(_: Any, message: str) -> NoReturn:  # in place of a page of usage
        raise InputError(f"{message}; `snakemake --help` lists the flags")

    ArgumentParser.error = refuse
    try:
        with redirect_stderr(said := io.StringIO()):  # which names the profiles
            return cli.parse_args(["--snakefile", snakefile(), *_with_profiles(flags)])
    except SystemExit:
        sys.stderr.write(said.getvalue())
        raise


def drive(study: Path, flags: list[str]) -> bool:
    """Run Snakemake on the study in this process, and tell whether it succeeded."""
    from snakemake import cli
    from snakemake.utils import available_cpu_count

    from sgpipe.pipeline import display
    from sgpipe.pipeline.folder import has_locks
    from sgpipe.pipeline.workflow import starts

    parser, args = _parsed(flags)
    args.config = [f"study_file={json.dumps(str(study.absolute()), ensure_ascii=False)}", *(args.config or ())]
    if args.cores is None and args.jobs is None and args.executor in (None, "local"):
        args.cores = available_cpu_count()
    if not (args.dryrun or args.unlock or args.report or args.reporter or args.summary or args.dag or args.rulegraph):
        # The workflow takes a lock that dies with it, so Snakemake's own, which would not, can go.
        args.nolock |= has_locks(Path(args.directory or "") / ".snakemake")
        # Every file is renamed into place when whole, so one that exists is finished.
        args.ignore_incomplete |= not args.rerun_incomplete
        if not (args.logger or args.verbose):
            args.logger = [display.register()]
    here, started = Path.cwd(), _StartedStudies()
    starts.addHandler(started)
    succeeded = cli.args_to_api(args, parser)
    os.chdir(here / (args.directory or ""))
    if succeeded:
        for workflow in started.workflows:
            workflow.print_summary()  # Snakemake skips `onsuccess` when there was nothing to do
    return bool(succeeded)


def main() -> int:
    gc.set_threshold(100_000)  # searching for garbage is a sixth of the time of Snakemake's imports
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has it ignored in a background job
    try:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # see `launch`
        return 0 if drive(Path(sys.argv[1]), sys.argv[2:]) else 1
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        from snakemake.exceptions import CliException
        from snakemake_interface_common.exceptions import ApiError, WorkflowError

        if not isinstance(error, InputError | OSError | ApiError | WorkflowError | CliException):
            raise
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    code = main()
    gc.freeze()  # taking the libraries apart would cost a fifth of a second
    sys.exit(code)
