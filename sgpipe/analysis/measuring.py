"""Calling a measure on a dask worker, and turning whatever it returns into plain data."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgpipe.measures.definition import Measure, Measured
from sgpipe.measures.registry import SelectedMeasure, read_analyses
from sgpipe.support.blame import blaming
from sgpipe.support.errors import InputError
from sgpipe.support.notices import Notice

Outcome = dict[str, Any]  # `columns`: name to cell; `tables`: name to column to cells; `notes`: Notices as lists
RAISED = "raised"
_RETURNS = "a number, a truth value, a word, None, a dict of those, a DataArray over t, or rows"


class Wanted(NamedTuple):
    """A SelectedMeasure on its way to another process, which must load the plugin for itself."""

    name: str
    options: str
    plugin: Path | None
    digest: str

    @classmethod
    def of(cls, chosen: SelectedMeasure) -> "Wanted":
        return cls(chosen.measure.name, json.dumps(chosen.options), chosen.plugin, chosen.digest)


@cache
def load(wanted: Wanted) -> SelectedMeasure:
    plugins = [wanted.plugin] if wanted.plugin else []
    chosen = read_analyses({wanted.name: json.loads(wanted.options)}, plugins)[wanted.name]
    if chosen.digest != wanted.digest:
        raise InputError(f"the measure {wanted.name} was edited while the study ran; run it again")
    return chosen


def apply(chosen: SelectedMeasure, arguments: list[Any]) -> Outcome:
    """A measure that refuses or raises leaves a note, and the study goes on."""
    measure = chosen.measure
    try:
        with blaming(measure.function.__code__.co_filename):
            try:
                return _plain(measure(*arguments, **dict(chosen.values)), measure)
            except InputError as refusal:
                return {"notes": [Notice(refusal.code or "refused", refusal.message, True)]}
    except (InputError, MemoryError) as error:
        text = " ".join(str(error).rsplit("\n    ", 1)[0].split())  # without the line of source
        return {"notes": [Notice(RAISED, text[:500] or "it ran out of memory", True)]}


def has_raised(outcome: Outcome) -> bool:
    return any(code == RAISED for code, *_ in outcome.get("notes", ()))


def _plain(value: Any, measure: Measure) -> Outcome:
    if not isinstance(value, Measured):
        value = _sorted_out(value, measure.name)
    return {
        "columns": {_name(key): _cell(cell) for key, cell in value.columns.items()},
        "tables": {name: _columns(rows, name) for name, rows in value.tables.items()},
        "notes": [Notice(note.code, note.text, bool(note.needs_attention)) for note in value.notes],
    }


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or getattr(value, "ndim", None) == 0 or not isinstance(value, Iterable)


def _sorted_out(value: Any, name: str) -> Measured:
    if value is None:
        return Measured()
    if _is_single(value):
        return Measured({name: value})
    if isinstance(value, Mapping) and all(map(_is_single, value.values())):
        return Measured(value)
    return Measured(tables={name: value})


def _refuse(what: str) -> InputError:
    return InputError(f"it returned {what}; a measure returns {_RETURNS}", code="bad-result")


def _name(key: Any) -> str:
    if not re.fullmatch(r"\w([^/\x00-\x1f\x7f]{0,78}[^/\s])?", str(key)):
        raise _refuse(f"the column name {str(key)[:80]!r}, which must start with a letter or digit, and hold no /")
    return str(key)


def _cell(value: Any) -> Any:
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, str):  # less what no .csv or netCDF file can hold
        return re.sub("[\0\r\ud800-\udfff]", " ", value)
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, int):
        return value if abs(value) < 2**63 else float(value)
    if type(value).__name__ == "NAType":  # pandas' empty cell
        return None
    raise _refuse(f"a {type(value).__name__} in place of one cell")


def _columns(rows: Any, name: str) -> dict[str, list[Any]]:
    if hasattr(rows, "coords"):
        if tuple(rows.dims) != ("t",) or "t" not in rows.coords:
            raise _refuse(f"an array over ({', '.join(map(str, rows.dims))}), not over the coordinate t alone")
        rows = {"t": rows["t"], **(rows.data_vars if hasattr(rows, "data_vars") else {name: rows})}
    elif hasattr(rows, "columns"):
        rows = dict((rows.reset_index() if any(rows.index.names) else rows).items())
    elif not isinstance(rows, Mapping):
        listed = list(rows)
        listed = [row._asdict() if hasattr(row, "_asdict") else row for row in listed]
        if not all(isinstance(row, Mapping) for row in listed):
            raise _refuse(f"a {type(rows).__name__} whose items are not rows such as {{'t': 1.0, 'height': 2.0}}")
        rows = {key: [row.get(key) for row in listed] for key in {key: None for row in listed for key in row}}
    if any(map(_is_single, rows.values())) or len({len(cells) for cells in rows.values()}) > 1:
        raise _refuse("columns of different lengths")
    plain = (np.asarray(cells).tolist() if hasattr(cells, "dtype") else cells for cells in rows.values())
    return {_name(key): [_cell(cell) for cell in cells] for key, cells in zip(rows, plain, strict=True)}
