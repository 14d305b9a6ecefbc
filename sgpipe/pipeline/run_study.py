"""Running a whole study from Python."""

import os
import sys
from collections import deque
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import TYPE_CHECKING, Any

from sgpipe.pipeline.folder import claim
from sgpipe.pipeline.launch import launch
from sgpipe.study import outputs
from sgpipe.study.document import Document, read_document
from sgpipe.study.plan import plan_document
from sgpipe.study.resolve import ResolvedStudy, resolved_text
from sgpipe.support.errors import InputError, located
from sgpipe.support.validation import whole_number

if TYPE_CHECKING:
    from sgpipe.analysis.results import Results


def _plain(value: Any) -> Any:
    """Return the data with arrays, ranges and paths as a study file would have them."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "columns") and hasattr(value, "to_dict"):  # a DataFrame of rows
        return value.to_dict("records")
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    cores: int | None = None,
    directory: str | os.PathLike[str] = ".",
) -> "Results":
    """Run a study as `sgpipe run` does, and return its results. Runs that are stored already are not solved again.

    `study` is a file, or its content as a dict; that is named `study` unless it has a `name`. It uses
    `cores` cores, by default all. `results/` goes into `directory`. A mistake in the study raises `InputError`.
    """
    from sgpipe.analysis.results import open_results

    with located("cores"):
        if cores is not None and whole_number(cores) < 1:
            raise InputError(f"found {cores}, but at least one is needed")
    directory = Path(directory).expanduser().absolute()
    flags = ["--directory", str(directory), "--cores", "all" if cores is None else str(whole_number(cores))]
    if isinstance(study, Mapping):
        document = Document(_plain(study), None, folder=Path.cwd(), default_name="study")
    else:
        document = read_document(Path(study).expanduser().absolute())
    directory.mkdir(parents=True, exist_ok=True)
    with chdir(directory):  # the paths in a run's name start there
        plan = plan_document(document)
        folder = directory / plan.folder
        if notice := claim(plan, plan.folder):
            print(f"notice: {notice}", file=sys.stderr)
        text = resolved_text(ResolvedStudy(document), plan.folder / outputs.STATE)
    (folder / outputs.STATE).mkdir(parents=True, exist_ok=True)
    with NamedTemporaryFile("w", encoding="utf-8", suffix=".yaml", dir=folder / outputs.STATE) as file:
        file.write(text)
        file.flush()
        last_lines: deque[str] = deque(maxlen=12)

        def relay(line: str) -> None:  # a notebook shows only what goes through sys.stderr
            last_lines.append(line)
            print(line, end="", file=sys.stderr, flush=True)

        if code := launch(document.path or Path(file.name), flags, relay):
            raise (InputError if code == 2 else RuntimeError)(f"the study did not finish:\n{''.join(last_lines)}")
    return open_results(folder)
