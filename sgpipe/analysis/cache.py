"""What earlier aggregations found, so that only new runs and new measures cost time. Losing it is harmless."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from sgpipe.study import outputs
from sgpipe.support import files
from sgpipe.support.bundled import table_sources
from sgpipe.support.source import digest


@cache
def source_digest() -> str:
    """A hash of sgpipe's source, as it was when this process first asked."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in table_sources())).hexdigest()


def file_key(path: Path, fingerprint: str) -> str:
    """Changes when the file is replaced or damaged."""
    try:
        status = path.stat()
    except OSError:
        return ""
    return f"{fingerprint} {status.st_size} {status.st_mtime_ns}"


class Cache(dict[str, Any]):
    """Plain data by key, in one file. `version` stands for whatever all the entries depend on."""

    def __init__(self, folder: Path, name: str, version: str = "") -> None:
        self._path = folder / outputs.STATE / "records" / f"{name}.json"
        self._version = digest(source_digest(), version)
        try:
            super().__init__(json.loads(self._path.read_bytes())[self._version])
        except (OSError, ValueError, KeyError, TypeError):
            super().__init__()
        self._stored = set(self)

    def keep(self, keys: list[str]) -> None:
        """Store these entries and no others."""
        kept = {key: self[key] for key in keys if key in self}
        if kept.keys() != self._stored:
            files.write_text(self._path, json.dumps({self._version: kept}, separators=(",", ":")))
