"""The workflow, the profiles and the studies that ship with the package."""

import hashlib
from functools import cache
from pathlib import Path


def bundle() -> Path:
    """Return the folder that holds these files: one inside an installed wheel, or else the root of a checkout."""
    package = Path(__file__).parents[1]
    return package / "bundle" if (package / "bundle").is_dir() else package.parent


def snakefile() -> str:
    """Return the path of sgpipe's Snakefile, for the `module` statement of another workflow."""
    return str(bundle() / "Snakefile")


def table_sources() -> list[Path]:
    """Return all of sgpipe's source that can decide a number in the tables. An edit to any of it remakes them."""
    package = Path(__file__).parents[1]
    files = sorted(package.rglob("*.py"))
    return [file for file in files if file.relative_to(package).parts[0] not in ("report", "pipeline", "bundle")]


@cache
def source_digest() -> str:
    """Return a hash of the source that decides the tables, as it was when this process first asked."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in table_sources())).hexdigest()


def shipped_studies() -> dict[str, Path]:
    """Return the file of each study that comes with sgpipe, by the name under which users ask for it."""
    files = sorted((bundle() / "config").glob("*.yaml"))
    return {("default" if file.stem == "config" else file.stem): file for file in files}
