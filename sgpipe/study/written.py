"""The resolved study: the user's own, with defaults filled in and paths as seen from its results folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from sgpipe.continuum.cases import KINDS
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.settings import STEP_KEYS, Time
from sgpipe.study.resolve import ResolvedCase, ResolvedStudy, map_paths
from sgpipe.support.validation import Model


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        """A study's scalars are read as text, so text that looks like a number needs no quotes."""
        tag = super().resolve(kind, value, implicit)
        return "tag:yaml.org,2002:str" if tag.endswith((":int", ":float", ":bool")) else tag


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    return None if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _defaults(model: type[Model]) -> dict[str, Any]:
    fields = model.model_fields.items()
    return {key: field.default for key, field in fields if isinstance(field.default, str | int | float)}


def _in_text_field(value: Any) -> Any:
    """A number from Python, in the spelling that a formula gives it; that spelling is in the run's name."""
    if isinstance(value, list | tuple):
        return [_in_text_field(item) for item in value]
    return repr(float(value)) if isinstance(value, int | float) else value


def _case(case: ResolvedCase, folder: Path) -> dict[str, Any]:
    model = KINDS[case.given["kind"]]
    entry = {"kind": case.given["kind"], **case.given}
    entry |= {key: value for key, value in _defaults(model).items() if key not in entry}
    for key, value in entry.items():
        if key in model.path_keys or (key == "rows" and isinstance(value, str)):
            entry[key] = map_paths(value, lambda path: os.path.relpath(path, folder))
        elif key in model.model_fields and model.model_fields[key].annotation is str:
            entry[key] = _in_text_field(value)
    if set(model.path_keys) & case.sweep.row_columns:  # the rows name files, so they too must be rewritten
        entry["rows"] = [
            {".".join(path): os.path.relpath(v, folder) if path[0] in model.path_keys else v for path, v in row.items()}
            for row, _ in case.rows
        ]
    return entry


def resolved_text(study: ResolvedStudy, folder: Path) -> str:
    settings, time = study.settings, dict(study.shared["time"])
    if "integrator" not in time:
        time = {"integrator": Time.read({}).integrator, "order": Time.read({}).order} | time
    resolved = {
        "name": study.name,
        "schemes": settings.schemes,
        "baseline": settings.baseline,
        "reference": settings.reference,
        "spacings": study.given["spacings"],
        **_defaults(Setting),
        **study.shared,
        "time": time if time.keys() & STEP_KEYS else time | {"tolerance": "auto"},
        "checkpoint": settings.checkpoint,
        "plugins": [os.path.relpath(path, folder) for path in study.plugins],
        "cases": {case.name: _case(case, folder) for case in study.cases},
        "analyses": {name: chosen.options for name, chosen in study.measures.items()},
        "figures": settings.figures.model_dump(mode="json", exclude_none=True),
    }
    return yaml.dump(_as_text(resolved), Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True)
