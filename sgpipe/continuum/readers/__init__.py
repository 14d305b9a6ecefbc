"""The formats of data files. A file of this folder that defines `READER` adds one."""

from pathlib import Path

from sgpipe.continuum.readers.base import Reader
from sgpipe.support.plugins import modules_of

READERS: list[Reader] = [module.READER for module in modules_of(__name__) if hasattr(module, "READER")]


def reader_for(path: Path) -> Reader:
    """Choose the reader by the file's first bytes, since its name may say anything.

    The longest signature that fits wins. That of text is empty, so it fits every file.
    """
    with path.open("rb") as file:
        head = file.read(64)
    fitting = {len(mark): reader for reader in READERS for mark in reader.signatures if head.startswith(mark)}
    return fitting[max(fitting)]
