"""A bridge."""

from pathlib import Path

from sgpipe.runs.spec import RunSpec
from sgpipe.runs.store import Status, Store


def outdated_fingerprint(spec: RunSpec, path: Path) -> bool:
    depth = 3 if path.parts[-3] == "references" else 4
    return Store(path.parents[depth - 1]).status(spec, "/".join(path.parts[-depth:])) is Status.OUTDATED
