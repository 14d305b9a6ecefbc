"""The tables as labelled arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sgpipe.analysis.tables import Layout
from sgpipe.runs.storage import FORMAT_VERSION
from sgpipe.study.columns import BY_RUN, YIELDING
from sgpipe.study.plan import Plan
from sgpipe.support import files
from sgpipe.version import __version__


def by_run(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables that have a row for each run, side by side."""
    runs = tables["errors"]
    for name in BY_RUN[1:]:
        if name in tables:
            own = tables[name].drop_duplicates("run").set_index("run")
            if name == "baseline":  # `note` means its note here, as in version 0.1
                runs = runs.rename(columns={"note": "error_note", "note_code": "error_note_code"})
            runs = runs.drop(columns=[column for column in YIELDING if column in own], errors="ignore")
            runs = runs.join(own[[column for column in own if column not in runs]], on="run")
    return runs.fillna({column: "" for column in runs if not pd.api.types.is_numeric_dtype(runs[column])})


def write_summary(tables: Mapping[str, pd.DataFrame], layouts: Mapping[str, Layout], plan: Plan, path: Path) -> None:
    """Tables of runs share the dimension `run`. Any other has its own, and its name before each column."""
    import netCDF4  # after `storage` has turned off HDF5's locks

    parts = [(by_run(tables), "run", "", [*layouts["errors"].keys, "spacing"])]
    for name, table in tables.items():
        if name not in BY_RUN:
            parts.append((table, "series" if name == "orders" else f"{name}_row", f"{name}_", [*layouts[name].keys]))
    files.remove_leftovers(path)
    # Not through xarray, whose import would take longer than all the rest of a small study's tables.
    with files.atomic(path) as temporary:
        try:
            with netCDF4.Dataset(temporary, "w") as file:
                source = f"sgpipe {__version__}"
                file.setncatts(
                    {"title": plan.name, "source": source, "format_version": FORMAT_VERSION, "study": plan.text}
                )
                for part in parts:
                    _add(file, *part)
        except RuntimeError as error:  # HDF5 does not pass on the reason
            raise OSError(f"cannot write {path} ({error}); is the disk full?") from None


def _add(file: Any, table: pd.DataFrame, dimension: str, prefix: str, labels: list[str]) -> None:
    file.createDimension(dimension, len(table))
    for column, cells in table.items():
        name, is_numeric = f"{prefix}{column}", pd.api.types.is_numeric_dtype(cells)
        if name in file.variables:  # a measure's column may be spelt like another table's with its prefix
            continue
        variable = file.createVariable(name, float if is_numeric else str, dimension)
        if column not in (*labels, dimension):
            variable.coordinates = " ".join(f"{prefix}{label}" for label in labels)
        variable[:] = cells.to_numpy(float, na_value=np.nan) if is_numeric else cells.to_numpy(object)
