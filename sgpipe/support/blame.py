"""Reporting a mistake in a plugin at its own line."""

import inspect
import linecache
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from sgpipe.support.errors import InputError


def mistake(file: str, line: int | None, problem: str) -> InputError:
    """Return an error that names a file and a line, and quotes that line."""
    shown = os.path.relpath(file) if len(os.path.relpath(file)) < len(file) else file
    if line is None:
        return InputError(f"{shown}: {problem}")
    linecache.checkcache(file)
    return InputError(f"{shown}, line {line}: {problem}\n    {linecache.getline(file, line).strip()}")


def mistake_in(scheme: type, member: str, problem: str, line: int | None = None) -> InputError:
    """Return an error that points at the line where a scheme defines this method or attribute."""
    code = getattr(getattr(scheme, member, None), "__code__", None)
    if code is not None:
        return mistake(code.co_filename, line or code.co_firstlineno, problem)
    try:
        lines, first = inspect.getsourcelines(scheme)
    except (OSError, TypeError):
        return InputError(f"{scheme.__name__}: {problem}")
    assigned = [i for i, text in enumerate(lines) if text.split("=")[0].split(":")[0].strip() == member]
    return mistake(inspect.getfile(scheme), first + (assigned[0] if assigned else 0), problem)


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """Turn any exception into an InputError at the last line of `file` that it passed through."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except SyntaxError as error:
        raise mistake(file, error.lineno, f"{type(error).__name__}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        raise mistake(file, frames[-1].lineno if frames else None, f"{type(error).__name__}: {error}") from error
