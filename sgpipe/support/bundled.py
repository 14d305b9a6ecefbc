"""The workflow, the profiles and the studies that ship with the package."""

from pathlib import Path


def bundle() -> Path:
    """Inside an installed wheel, or the root of a checkout."""
    package = Path(__file__).parents[1]
    return package / "bundle" if (package / "bundle").is_dir() else package.parent


def snakefile() -> str:
    """The path of sgpipe's Snakefile, for the `module` statement of another workflow."""
    return str(bundle() / "Snakefile")


def table_sources() -> list[Path]:
    """All of sgpipe's source that can decide a number in the tables. An edit to any of it makes them anew."""
    package = Path(__file__).parents[1]
    files = sorted(package.rglob("*.py"))
    return [file for file in files if file.relative_to(package).parts[0] not in ("report", "pipeline", "bundle")]


def shipped_studies() -> dict[str, Path]:
    files = sorted((bundle() / "config").glob("*.yaml"))
    return {("default" if file.stem == "config" else file.stem): file for file in files}
