"""Which files in figures/ are ours. The folder is the user's too, so nothing else there is ever removed."""

import json
from pathlib import Path

from sgpipe.runs.older_releases import figure_files
from sgpipe.study import outputs
from sgpipe.support import files

PREVIEWS = f"{outputs.STATE}/previews"  # a picture and a caption of each figure, for Snakemake's own report
Manifest = dict[str, list[str]]  # the files of each figure


def read(folder: Path) -> Manifest | None:
    """Return the files of each figure that was drawn last, or None if the list is missing or damaged."""
    try:
        listed = json.loads((folder / outputs.FIGURE_INDEX).read_bytes())
        found = {name: figure_files(name, own) for name, own in listed.items()}
        return {name: [Path(file).name for file in own] for name, own in found.items()}
    except (OSError, ValueError, AttributeError, TypeError):
        return None


def write(folder: Path, manifest: Manifest) -> None:
    files.write_text(folder / outputs.FIGURE_INDEX, json.dumps(manifest))


def promised(folder: Path) -> list[Path]:
    """Return the paths of the files of the figures that were drawn last."""
    return [folder / outputs.FIGURES / file for own in (read(folder) or {}).values() for file in own]
