"""Resolving a study: validating its document, and writing it out again with every default filled in."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from sgpipe.continuum.cases import KINDS, kind_of
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.settings import STEP_KEYS, Time
from sgpipe.measures.registry import SelectedMeasure, read_analyses
from sgpipe.runs.request import SHARED_KEYS, merged
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.study.document import Document
from sgpipe.study.models import GRID_KEYS, Find, Overrides, Study, safe_name
from sgpipe.study.points import CaseSweep, GridList
from sgpipe.study.rows import SweepRow, read_rows
from sgpipe.study.sweeps import Variant, combinations, count_values, is_range, range_values, swept_lists, with_values
from sgpipe.support import limits
from sgpipe.support.errors import InputError, KeyPath, located
from sgpipe.support.validation import Model, known_keys


@dataclass(frozen=True)
class ListedScheme:
    """A scheme that a study or a case lists, with each set of parameters that it is to run with."""

    scheme: type[Scheme]
    parameters: list[Variant[dict[str, float]]]
    is_named: bool = True  # rather than one of `all`


@dataclass(frozen=True)
class ResolvedCase:
    """A case of a study, with the schemes that run on it and its sweep."""

    name: str
    given: dict[str, Any]  # its own keys, properly spelt, with paths as seen from the working folder
    schemes: list[ListedScheme]
    rows: list[SweepRow]
    sweep: CaseSweep
    measures: dict[str, SelectedMeasure]
    find: Find | None
    continued: str | None  # the key that `continue` names


def case_key(name: str, given: Mapping[str, Any], inner: KeyPath) -> KeyPath:
    """Return where in the study a value of this case comes from: the case itself, or the keys that all cases share."""
    if not inner or inner[0] not in (*SHARED_KEYS, *GRID_KEYS, "error_times"):
        return ("cases", name, *inner)
    own = given.get(str(inner[0]))
    is_merged = inner[0] in ("time", "force") and len(inner) > 1 and isinstance(own, Mapping)
    is_own = str(inner[1]) in map(str.lower, own or ()) if is_merged else inner[0] in given
    return ("cases", name, *inner) if is_own else inner


def map_paths(value: Any, change: Any) -> Any:
    """Apply `change` to one path, or to each path of a sweep over several."""
    if isinstance(value, list | tuple):
        return [map_paths(item, change) for item in value]
    return change(os.fspath(value)) if isinstance(value, str | os.PathLike) else value


def _map_ranges(value: Any, change: Callable[[Any], Any], depth: int = 0) -> Any:
    """Apply `change` to each range among the options in `analyses`."""
    if isinstance(value, Mapping):
        if depth > 1 and is_range(value):
            return change(value)
        return {key: _map_ranges(item, change, depth + 1) for key, item in value.items()}
    return [_map_ranges(item, change, depth) for item in value] if isinstance(value, list) else value


def _with_ranges_spelt_out(analyses: Any) -> Any:
    """Replace each range in the options of `analyses` with the list of its values."""
    ranges: list[Any] = []
    _map_ranges(analyses, ranges.append)
    limits.enforce(sum(map(count_values, ranges)), limits.OPTION_VALUES, "values in these ranges", "take fewer")
    return _map_ranges(analyses, range_values)


def _check_scheme_columns(rows: list[SweepRow], schemes: list[ListedScheme]) -> None:
    """Raise InputError unless each column `scheme.NAME` of the rows is a parameter that no list sweeps."""
    unswept = {name for one in schemes for name in one.scheme.parameters if name not in one.parameters[0].columns}
    for path in {path for row in rows for path in row.values if path[0] == "scheme"}:
        if len(path) != 2 or path[1] not in unswept:
            column = ".".join(path)
            raise InputError(f"the column {column!r} is no unswept parameter of a scheme of this case", ("rows",))


def _grids_of(keys: Study | Overrides) -> GridList | None:
    return next((GridList(key, getattr(keys, key)) for key in GRID_KEYS if getattr(keys, key)), None)


class ResolvedStudy:
    """A study whose keys, plugins, schemes and measures are validated. Each point of a sweep is validated later."""

    def __init__(self, document: Document) -> None:
        self.file, self._folder = document.path, document.folder
        self.given = known_keys(document.data, [*Study.model_fields, *SHARED_KEYS])
        self.shared = {key: self.given[key] for key in SHARED_KEYS if key in self.given}
        self.settings = study = Study.read({k: v for k, v in self.given.items() if k not in self.shared})
        with located("time"):
            self.shared["time"] = known_keys(self.shared.get("time") or {}, Time.model_fields)
        with located("name"):
            self.name = study.name or safe_name(document.default_name)
        self.plugins = [Path(self._from_here(path)) for path in study.plugins]
        with located("plugins"):
            self._available = registry.available(self.plugins)
        with located("analyses"):
            self.measures = self._read_analyses(study.analyses)
        with located("schemes"):
            self._schemes = self._read_schemes(study.schemes)
        with located("baseline"):
            self.baseline = None if study.baseline is None else self._read_baseline(study.baseline)
        self.cases: list[ResolvedCase] = []
        self._runs = 0
        folded: dict[str, str] = {}
        for name, entry in study.cases.items():
            with located("cases", name):
                if folded.setdefault(safe_name(name).casefold(), name) != name:
                    raise InputError("two cases differ only in letter case, which some disks cannot tell apart")
                given = self._spelt(entry)
            try:
                self.cases.append(self._read_case(safe_name(name), given))
            except InputError as error:
                raise InputError(error.message, case_key(name, given, error.key)) from None

    def _from_here(self, path: str) -> str:
        """Return a path of the study file as seen from the working folder, so that the two can move together."""
        given = self._folder / Path(path.replace("\\", "/")).expanduser()
        plain = Path(os.path.normpath(given))
        return os.path.relpath(plain if plain.exists() or not given.exists() else given.resolve())

    def _read_analyses(self, given: Any) -> dict[str, SelectedMeasure]:
        return read_analyses(_with_ranges_spelt_out(given), self.plugins)

    def _read_schemes(self, entries: list[Any]) -> list[ListedScheme]:
        chosen: dict[type[Scheme], ListedScheme] = {}
        for index, entry in enumerate(entries):
            if str(entry).lower() == "all":
                continue
            with located(index):
                listed = self._read_scheme(entry)
                if listed.scheme in chosen:
                    hint = "; sweep its parameters with a list" if listed.scheme.parameters else ""
                    raise InputError(f"{listed.scheme.name} is listed twice{hint}")
            chosen[listed.scheme] = listed
        if len(chosen) < len(entries):
            chosen = {scheme: self._read_scheme(name, False) for name, scheme in self._available.items()} | chosen
        return list(chosen.values())

    def _read_scheme(self, entry: Any, is_named: bool = True) -> ListedScheme:
        scheme, given = registry.read_scheme(entry, self._available)
        variants = {}
        for values in combinations(swept_lists(given)):
            parameters = registry.read_parameters(scheme, with_values(given, values))
            variants[repr(parameters)] = Variant(parameters, {key: parameters[key] for key, *_ in values})
        return ListedScheme(scheme, list(variants.values()), is_named)

    def _read_baseline(self, entry: Any) -> ListedScheme:
        """Read the baseline. If it is a bare name, it takes the parameters with which that scheme is listed."""
        listed = self._read_scheme(entry)
        if len(listed.parameters) > 1:
            raise InputError("the baseline is one scheme, so it cannot sweep")
        if not isinstance(entry, Mapping):
            for other in self._schemes:
                if other.scheme is listed.scheme and len(other.parameters) == 1:
                    return other
        return listed

    def _spelt(self, entry: Any) -> dict[str, Any]:
        """Return the keys of a case in their proper spelling, with paths as seen from the working folder."""
        kind = kind_of(entry)
        given = known_keys(entry, [*KINDS[kind].model_fields, *Overrides.typed_keys(), *SHARED_KEYS]) | {"kind": kind}
        paths = list(KINDS[kind].path_keys)
        if not isinstance(given.get("rows"), list | tuple):
            paths.append("rows")
        return given | {key: map_paths(given[key], self._from_here) for key in paths if key in given}

    def _read_case(self, name: str, given: dict[str, Any]) -> ResolvedCase:
        overrides = Overrides.read({key: given[key] for key in Overrides.typed_keys() if key in given})
        keys = merged(self.shared, {key: value for key, value in given.items() if key not in Overrides.typed_keys()})
        with located("schemes"):
            schemes = self._read_schemes(overrides.schemes) if overrides.schemes else self._schemes
        grids = _grids_of(overrides) or _grids_of(self.settings)
        if grids is None:
            raise InputError("this key is required, or else `sites`; try `spacings: [0.4, 0.2, 0.1]`", ("spacings",))
        error_times = overrides.error_times if "error_times" in given else self.settings.error_times
        if error_times and self.settings.reference == "none":
            raise InputError("with `reference: none` there are no errors; remove one of the two", ("error_times",))
        rows = self._read_rows(overrides.rows, keys, grids.values)
        _check_scheme_columns(rows, schemes)
        sweep = CaseSweep(keys, grids, rows, error_times)
        self._runs += sweep.size * sum(len(listed.parameters) for listed in schemes)
        limits.enforce(self._runs, limits.RUNS, "runs or more in this study", "split it")
        with located("analyses"):
            measures = self.measures if overrides.analyses is None else self._read_analyses(overrides.analyses)
        return ResolvedCase(name, given, schemes, rows, sweep, measures, overrides.find, overrides.continued)

    def _read_rows(self, given: Any, keys: dict[str, Any], spacings: list[Any]) -> list[SweepRow]:
        """Read a case's rows. A list under `parameters` means the same, and is taken out of `keys`."""
        model, source, prefix = KINDS[keys["kind"]], "rows", ""
        if isinstance(keys.get("parameters"), list | tuple):
            if given is not None:
                raise InputError(
                    "a list of parameters is a list of rows; put these values into `rows`", ("parameters",)
                )
            given, source, prefix = keys.pop("parameters"), "parameters", "parameters."
        if given is None:
            return []
        settable = [key for key in (*model.model_fields, *SHARED_KEYS, "spacing", "scheme") if key != "kind"]
        with located(source):
            rows = read_rows(given, {**keys, "spacings": spacings}, settable, prefix)
        for row in rows:
            for key in model.path_keys:
                if (key,) in row.values:
                    row.values[key,] = map_paths(row.values[key,], self._from_here)
        return rows


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        """Leave out the quotes around text that looks like a number, since a study's scalars are read as text."""
        tag = super().resolve(kind, value, implicit)
        return "tag:yaml.org,2002:str" if tag.endswith((":int", ":float", ":bool")) else tag


def _as_text(value: Any) -> Any:
    """Return the data with each scalar as the text that a study file would hold."""
    if isinstance(value, Mapping):
        return {str(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    if value is None:
        return None
    return str(value).lower() if isinstance(value, bool) else str(value)


def _defaults(model: type[Model]) -> dict[str, Any]:
    fields = model.model_fields.items()
    return {key: field.default for key, field in fields if isinstance(field.default, str | int | float)}


def _in_text_field(value: Any) -> Any:
    """Spell a number from Python as a formula would, since that spelling is in the run's name."""
    if isinstance(value, list | tuple):
        return [_in_text_field(item) for item in value]
    return repr(float(value)) if isinstance(value, int | float) else value


def _written_case(case: ResolvedCase, folder: Path) -> dict[str, Any]:
    """Return the keys of a case with their defaults, and with paths as seen from `folder`."""
    model = KINDS[case.given["kind"]]
    entry = {"kind": case.given["kind"], **case.given}
    entry |= {key: value for key, value in _defaults(model).items() if key not in entry}
    for key, value in entry.items():
        if key in model.path_keys or (key == "rows" and isinstance(value, str)):
            entry[key] = map_paths(value, lambda path: os.path.relpath(path, folder))
        elif key in model.model_fields and model.model_fields[key].annotation is str:
            entry[key] = _in_text_field(value)
    if set(model.path_keys) & case.sweep.set_by_rows:  # the rows name files, so they too must be rewritten
        entry["rows"] = [
            {".".join(path): os.path.relpath(v, folder) if path[0] in model.path_keys else v for path, v in row.items()}
            for row, _ in case.rows
        ]
    return entry


def resolved_text(study: ResolvedStudy, folder: Path) -> str:
    """Return the study as YAML, with its defaults filled in and its paths as seen from `folder`."""
    settings, time = study.settings, dict(study.shared["time"])
    if "integrator" not in time:
        time = {"integrator": Time.read({}).integrator, "order": Time.read({}).order} | time
    defaults = _defaults(Setting)
    if any(case.sweep.error_times for case in study.cases):  # they choose the snapshots, unless those are given
        del defaults["snapshots"]
    resolved = {
        "name": study.name,
        "schemes": settings.schemes,
        "baseline": settings.baseline,
        "reference": settings.reference,
        "keep": settings.keep,
        **{key: study.given[key] for key in (*GRID_KEYS, "error_times") if key in study.given},
        **defaults,
        **study.shared,
        "time": time if time.keys() & STEP_KEYS else time | {"tolerance": "auto"},
        "checkpoint": settings.checkpoint,
        "plugins": [os.path.relpath(path, folder) for path in study.plugins],
        "cases": {case.name: _written_case(case, folder) for case in study.cases},
        "analyses": {name: chosen.options for name, chosen in study.measures.items()},
        "figures": settings.figures.model_dump(mode="json", exclude_none=True),
    }
    return yaml.dump(_as_text(resolved), Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True)
