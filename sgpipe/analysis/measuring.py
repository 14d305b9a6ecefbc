"""Calling a measure, and turning whatever it returns into a MeasureOutcome."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgpipe.analysis.record import RAISED, Cell, MeasureOutcome
from sgpipe.measures.definition import Measured
from sgpipe.measures.registry import SelectedMeasure, read_analyses
from sgpipe.support.blame import blaming
from sgpipe.support.errors import InputError, Notice

_RETURNS = "a number, a truth value, a word, None, a dict of those, a DataArray over one dimension, or rows"


class MeasureRequest(NamedTuple):
    """Names a measure and its options to another process, which must load the plugin for itself."""

    name: str
    options: str  # as JSON
    plugin: Path | None
    digest: str  # of the measure as the study was planned

    @classmethod
    def of(cls, chosen: SelectedMeasure) -> "MeasureRequest":
        return cls(chosen.measure.name, json.dumps(chosen.options), chosen.plugin, chosen.digest)


@cache
def load_measure(request: MeasureRequest) -> SelectedMeasure:
    plugins = [request.plugin] if request.plugin else []
    chosen = read_analyses({request.name: json.loads(request.options)}, plugins)[request.name]
    if chosen.digest != request.digest:
        raise InputError(f"the measure {request.name} was edited while the study ran; run it again")
    return chosen


def call_measure(chosen: SelectedMeasure, arguments: list[Any]) -> MeasureOutcome:
    """Call a measure with its options. One that refuses or raises leaves a note, so that the study goes on."""
    measure = chosen.measure
    try:
        with blaming(measure.function.__code__.co_filename):
            try:
                return _as_outcome(measure(*arguments, **dict(chosen.values)), measure.name)
            except InputError as refusal:
                return MeasureOutcome.of(notes=[Notice(refusal.code or "refused", refusal.message, True)])
    except (InputError, MemoryError) as error:  # `blaming` has turned any other exception into an InputError
        text = " ".join(str(error).rsplit("\n    ", 1)[0].split())  # without the line of source
        return MeasureOutcome.of(notes=[Notice(RAISED, text[:500] or "it ran out of memory", True)])


def _as_outcome(value: Any, measure_name: str) -> MeasureOutcome:
    measured = _as_measured(value, measure_name)
    return MeasureOutcome.of(
        {_column_name(key): _cell(cell) for key, cell in measured.columns.items()},
        {name: _columns(rows, name) for name, rows in measured.tables.items()},
        [Notice(note.code, note.text, bool(note.needs_attention)) for note in measured.notes],
    )


def _is_single(value: Any) -> bool:
    """Tell whether this is one value, and not a collection of them."""
    return isinstance(value, str) or getattr(value, "ndim", None) == 0 or not isinstance(value, Iterable)


def _as_measured(value: Any, name: str) -> Measured:
    """Decide whether a measure has returned cells for measures.csv, or a table of its own."""
    if isinstance(value, Measured):
        return value
    if value is None:
        return Measured()
    if _is_single(value):
        return Measured({name: value})
    if isinstance(value, Mapping) and all(map(_is_single, value.values())):
        return Measured(value)
    return Measured(tables={name: value})


def _refuse(what: str) -> InputError:
    return InputError(f"it returned {what}; a measure returns {_RETURNS}", code="bad-result")


def _column_name(key: Any) -> str:
    if not re.fullmatch(r"\w([^/\x00-\x1f\x7f]{0,78}[^/\s])?", str(key)):
        raise _refuse(f"the column name {str(key)[:80]!r}, which must start with a letter or digit, and hold no /")
    return str(key)


def _cell(value: Any) -> Cell:
    """Return the value as one of Python's own types. NaN becomes an empty cell."""
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, str):  # less what no .csv or netCDF file can hold
        return re.sub("[\0\r\ud800-\udfff]", " ", value)
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, int):
        return value if abs(value) < 2**63 else float(value)
    if type(value).__name__ == "NAType":  # pandas' empty cell
        return None
    raise _refuse(f"a {type(value).__name__} in place of one cell")


def _columns(rows: Any, name: str) -> dict[str, list[Cell]]:
    """Return the cells of a table by column, in whichever form the measure has given it."""
    if hasattr(rows, "coords"):  # a DataArray or a Dataset
        if len(rows.dims) != 1:
            raise _refuse(f"an array over ({', '.join(map(str, rows.dims))}), not over one dimension")
        (over,) = rows.dims
        if over not in rows.coords:
            raise _refuse(f"an array without values of {over}; give them as in `coords={{{over!r}: values}}`")
        if over == name and not hasattr(rows, "data_vars"):
            raise _refuse(f"an array whose dimension has the measure's own name, {name}")
        if over != "t" and rows[over].dtype.kind in "fiu":  # the frequencies of an FFT come out of order
            rows = rows.sortby(over)
        rows = {over: rows[over], **(rows.data_vars if hasattr(rows, "data_vars") else {name: rows})}
    elif hasattr(rows, "columns"):  # a DataFrame
        rows = dict((rows.reset_index() if any(rows.index.names) else rows).items())
    elif not isinstance(rows, Mapping):
        listed = [row._asdict() if hasattr(row, "_asdict") else row for row in rows]
        if not all(isinstance(row, Mapping) for row in listed):
            raise _refuse(f"a {type(rows).__name__} whose items are not rows such as {{'t': 1.0, 'height': 2.0}}")
        keys = dict.fromkeys(key for row in listed for key in row)
        rows = {key: [row.get(key) for row in listed] for key in keys}
    if any(map(_is_single, rows.values())) or len({len(cells) for cells in rows.values()}) > 1:
        raise _refuse("columns of different lengths")
    plain = (np.asarray(cells).tolist() if hasattr(cells, "dtype") else cells for cells in rows.values())
    return {_column_name(key): [_cell(cell) for cell in cells] for key, cells in zip(rows, plain, strict=True)}
