"""Reading text as people save it, and writing files that are either whole or absent."""

import codecs
import fcntl
import glob
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sgpipe.support import limits
from sgpipe.support.errors import InputError


def require_file(path: Path) -> None:
    """Raise InputError unless the path is a file that we may read."""
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
    if not os.access(path, os.R_OK):
        raise InputError(f"no permission to read {path}")


def read_text(path: Path, max_bytes: int) -> str:
    """Return the text of a file in any common encoding, with its line ends normalized."""
    require_file(path)
    limits.enforce(path.stat().st_size, max_bytes, f"bytes in {path}", "use a smaller file")
    raw = path.read_bytes()
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; if it is a spreadsheet, save it as CSV", code="not-text")
    # 0x1A is the end-of-file mark of some Windows tools.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    """Recognize UTF-32 and UTF-16 by their byte order mark, and UTF-16 also by its zero bytes."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = raw[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.4 * len(head):
            return encoding
    return "utf-8"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden temporary name, and rename it to `path` once the file or folder is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{socket.gethostname()}.{os.getpid()}.part")
    try:
        yield temporary
        # A full disk or a quota may show only when the data are flushed.
        for written in temporary.iterdir() if temporary.is_dir() else [temporary]:
            with written.open("rb") as file:
                os.fsync(file.fileno())
        if temporary.is_dir():
            remove(path)
        temporary.replace(path)
    finally:
        remove(temporary)


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically, and delete what earlier, killed attempts left behind."""
    remove_leftovers(path)
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def remove_leftovers(path: Path) -> None:
    """Delete what killed writers of `path` left behind. Call it only while nothing else writes that path."""
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.*.part"):
        remove(leftover)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    with suppress(FileNotFoundError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def wait_for_lock(path: Path) -> Iterator[None]:
    """Hold an exclusive lock on this file during the block, after waiting for any other process to release it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
