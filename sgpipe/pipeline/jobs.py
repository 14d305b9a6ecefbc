"""What the workflow's rules run: `python -m sgpipe.pipeline.jobs JOB ARGUMENTS`. Not a public interface.

Each job imports only what it needs, since start-up is much of a small job's time. Standard error
is the job's log, and standard output is the terminal, where only what needs attention goes.
"""

import gc
import json
import logging
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sgpipe.study import outputs
from sgpipe.support import files
from sgpipe.support.errors import InputError
from sgpipe.support.process import hidden


def _retire_report(folder: Path) -> None:
    """Rename the report, so that it does not pass for that of today's study until a new one is written."""
    with suppress(FileNotFoundError):
        (folder / outputs.REPORT).replace(folder / outputs.OUTDATED_REPORT)


def resolve(order: str, study: str, marker: str) -> None:
    """Write the resolved study, and the marker that says which stored plan belongs to it."""
    _retire_report(Path(study).parent)
    files.write_text(Path(study), json.loads(order))
    for old in Path(marker).parent.glob("*"):  # so that undoing an edit counts as a change too
        files.remove(old)
    files.write_text(Path(marker), "")


def solve(order: str, attempt: str = "1", marker: str = "") -> int:
    """Solve the runs of a batch that are not there yet, write its marker, and return the exit code."""
    from sgpipe.pipeline.batch_job import BatchJob

    return BatchJob(order, int(attempt), Path(marker) if marker else None).run()


def verify(order: str, output: str) -> None:
    """Check the schemes against mathematics, and write the rows of the table `verification`."""
    from sgpipe.verification.remembered import verification_rows

    plugins, parameter_sets = json.loads(order)
    rows = []
    for name, sets in parameter_sets.items():
        for parameters in sets:
            rows += verification_rows(name, parameters, [Path(plugin) for plugin in plugins])
    files.write_text(Path(output), json.dumps(rows))


def aggregate(study: str, workers: str, scheduler: str, *verifications: str) -> None:
    """Make the tables from the runs."""
    from sgpipe.analysis.aggregate import aggregate

    _retire_report(Path(study).parent)
    aggregate(Path(study), [Path(path) for path in verifications], int(workers), scheduler)


def figures(study: str, workers: str) -> None:
    """Make the figures and the report from the tables."""
    with hidden("scipy"):  # which it wants for statistics that no figure shows
        import seaborn  # noqa: F401
    from fontTools.subset import Options

    from sgpipe.report.publish import publish

    # A PDF places each glyph itself. Cutting down a font's tables for that would be half the time of a figure.
    getattr(Options, "_drop_tables_default", []).extend(["GDEF", "GPOS", "GSUB", "MATH"])
    publish(Path(study), int(workers))
    files.remove(Path(study).with_name(outputs.OUTDATED_REPORT))


_JOBS: dict[str, Callable[..., int | None]] = {
    job.__name__: job for job in (resolve, solve, verify, aggregate, figures)
}


def _argument(word: str) -> str:
    """Read a word of the command, where `-` is standard input. Snakemake drops an empty word, so `:` may lead one."""
    return sys.stdin.read() if word == "-" else word.removeprefix(":")


def main() -> None:
    # One thread, before numpy is imported, so that no number depends on the cores.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    gc.set_threshold(50_000)  # searching for garbage is a fifth of the time of the imports
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("sgpipe").setLevel(logging.INFO)
    job, *arguments = sys.argv[1:]
    try:
        code = _JOBS[job](*map(_argument, arguments)) or 0
    except (InputError, OSError) as error:
        for stream in (sys.stdout, sys.stderr):
            print(f"error: {error}", file=stream)
        code = 1
    except KeyboardInterrupt:
        code = 130
    except Exception:
        traceback.print_exc(file=sys.stdout)
        raise
    gc.freeze()  # everything is on disk, and taking the libraries apart costs a tenth of a second
    sys.exit(code)


if __name__ == "__main__":
    main()
