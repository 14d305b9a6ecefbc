"""Writes config/study.schema.json, for editors, and docs/configuration.md from the models. `make docs` runs it."""

import inspect
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from string import Template
from typing import Any, get_args

from pydantic.fields import FieldInfo

from sgpipe.continuum.cases import KINDS, Case
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.base import integrators
from sgpipe.integrators.settings import Time
from sgpipe.measures import registry
from sgpipe.study.models import FigureSettings, Find, Overrides, Plot, Study
from sgpipe.study.sweeps import Range
from sgpipe.support import limits
from sgpipe.support.formula import CONSTANTS, FUNCTIONS
from sgpipe.support.validation import Model

Schema = dict[str, Any]
_RANGE = {"$ref": "#/$defs/range"}
_ABOUT = ("description", "default")
# A limit is listed under the words of each message that enforces it, and a test sees to it that none is left out.
LIMITS = [
    ("runs in a study; so also rows, and values in a range or a list", "RUNS"),
    ("runs in a study if each search finds one change", "RUNS"),
    ("runs that one search adds, on one line of a sweep", "SEARCH_RUNS"),
    (f"sites (at least {limits.MIN_SITES})", "SITES"),
    ("snapshots", "SNAPSHOTS"),
    ("values of u in one run: sites × snapshots", "STORED_VALUES"),
    ("values of u in memory: the same in `sgpipe.solve`", "HELD_VALUES"),
    ("steps in a run", "STEPS"),
    ("solitons (a breather counts twice) in a case", "SOLITONS"),
    ("kinks in a train", "WINDING"),
    ("points to trace the solitons of a case", "DATA_POINTS"),
    ("bytes in a study file or a plugin", "STUDY_BYTES"),
    ("values in a study file, with aliases expanded", "STUDY_VALUES"),
    ("values in the ranges of `analyses`, all together", "OPTION_VALUES"),
    ("levels of nesting in a formula or a study file", "NESTING"),
    ("values derived one from another, in one chain", "NESTING"),
    ("characters in a formula", "FORMULA_CHARACTERS"),
    ("operations in a force, in the formula of an end, or in an exact solution", "FORCE_OPERATIONS"),
    ("bytes in a text file of data or rows, and bytes of arrays in a MATLAB or numpy file", "DATA_BYTES"),
    ("points, and times, in a netCDF, MATLAB or numpy file of data", "DATA_POINTS"),
    ("fields of a scheme", "FIELDS"),
    ("sites that a scheme's stencil reaches on each side", "STENCIL_REACH"),
    ("time levels that a scheme's `u_t` or invariant reads on each side", "LEVEL_REACH"),
    ("operations in one expression of a scheme", "SCHEME_OPERATIONS"),
]


def _with_expressions(node: Any, definitions: Schema) -> Any:
    """Inline references, drop titles, and let a formula stand wherever a number may, and a number for text."""
    if isinstance(node, list):
        return [_with_expressions(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]] | {k: v for k, v in node.items() if k != "$ref"}
    node = {key: _with_expressions(value, definitions) for key, value in node.items() if key not in ("title", "$defs")}
    return node | {"type": ["number", "string"]} if node.get("type") in ("number", "integer", "string") else node


def _schema(model: type[Model]) -> Schema:
    raw = model.model_json_schema()
    return dict(_with_expressions(raw, raw.get("$defs", {})))


def _either(original: Schema, *choices: Schema) -> Schema:
    """Return a schema that allows any of the choices, and keeps the original's description and default."""
    return {key: original[key] for key in _ABOUT if key in original} | {"anyOf": list(choices)}


def _swept(original: Schema) -> Schema:
    """Allow one value, a list or a range here, and so for each entry of a mapping."""
    one = _swept_inside({key: value for key, value in original.items() if key not in _ABOUT})
    return _either(original, one, {"type": "array"}, _RANGE)


def _swept_inside(schema: Schema, unswept: Collection[str] = ()) -> Schema:
    inside = dict(schema)
    if "anyOf" in schema:
        inside["anyOf"] = [_swept_inside(choice) for choice in schema["anyOf"]]
    if "properties" in schema:
        inside["properties"] = {key: v if key in unswept else _swept(v) for key, v in schema["properties"].items()}
    if isinstance(schema.get("additionalProperties"), dict):
        inside["additionalProperties"] = _swept(schema["additionalProperties"])
    return inside


def _with_single_values(model: type[Model]) -> Schema:
    """Return the model's schema, in which one value may stand for a list, as of schemes or spacings."""
    schema = _schema(model)
    keys = schema["properties"]
    for key in {"schemes", "spacings", "sites", "error_times", "plugins"} & keys.keys():
        listed = keys[key].get("anyOf", [keys[key]])[0]
        items = [listed["items"], *([_RANGE] if key not in ("schemes", "plugins") else [])]
        keys[key] = _either(keys[key], *items, {"type": "array", "items": {"anyOf": items}})
    return schema


def _case(model: type[Case], shared: Schema) -> Schema:
    schema = _swept_inside(_schema(model), ("kind", *model.unswept_keys))
    # Rows may give a required key.
    return schema | {"properties": schema["properties"] | shared, "required": ["kind"]}


def study_schema() -> Schema:
    shared = _swept_inside(_schema(Setting))["properties"] | {"time": _swept_inside(_schema(Time))}
    of_a_case = shared | _with_single_values(Overrides)["properties"]
    links = {key: {"$ref": f"#/$defs/{key}"} for key in of_a_case}
    schema = _with_single_values(Study)
    keys = schema["properties"]
    keys |= {key: links[key] for key in shared}
    keys["cases"]["additionalProperties"] = {"anyOf": [_case(model, links) for model in dict.fromkeys(KINDS.values())]}
    # Any other name may be a measure of the user's.
    options = {name: {"anyOf": [_schema(model), {"type": "null"}]} for name, model in registry.built_in().items()}
    one: list[dict[str, Any]] = [
        {"type": "string", "examples": list(options)},
        {"type": "object", "properties": options},
    ]
    keys["analyses"] = _either(keys["analyses"], *one, {"type": "array", "items": {"anyOf": one}})
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "sgpipe study"}
    return header | schema | {"$defs": of_a_case | {"range": _schema(Range)}}


def _default(field: FieldInfo) -> str:
    if isinstance(field.default, str | int | float):
        return f"`{str(field.default).lower() if isinstance(field.default, bool) else field.default}`"
    return "required" if field.is_required() else ""


def _keys(model: type[Model], without: Collection[str] = ("kind",)) -> str:
    """Return a Markdown table of the model's keys."""
    fields = {field.alias or name: field for name, field in model.model_fields.items() if name not in without}
    rows = [f"| `{key}` | {_default(field)} | {field.description or ''} |" for key, field in fields.items()]
    return "\n".join(["| key | default | meaning |", "|---|---|---|", *rows]) if rows else ""


def _measure_row(name: str, options: type[Model]) -> str:
    """Return a row with the first sentence of the measure's docstring, and its options."""
    said = [
        f"`{key}` ({_default(field)}): {field.description}".replace(" ()", "")
        for key, field in options.model_fields.items()
    ]
    return f"| `{name}` | {inspect.cleandoc(options.__doc__ or '').splitlines()[0]} | {' '.join(said)} |"


def _about(model: type[Model], without: Collection[str] = ("kind",)) -> str:
    return "\n\n".join(filter(None, [inspect.cleandoc(model.__doc__ or ""), _keys(model, without)]))


def _sections(models: Mapping[str, type[Model]], without: Collection[str] = ()) -> str:
    return "\n\n".join(f"### {title}\n\n{_about(model, without)}" for title, model in models.items())


def _documented_models(annotation: Any) -> list[type[Model]]:
    if isinstance(annotation, type) and issubclass(annotation, Model):
        return [annotation] if annotation.__doc__ else []
    return [model for argument in get_args(annotation) for model in _documented_models(argument)]


def reference_page() -> str:
    kinds = {", ".join(f"`{kind}`" for kind in KINDS if KINDS[kind] is model): model for model in KINDS.values()}
    fields = Setting.model_fields.items()
    nested = {f"`{key}`": model for key, field in fields for model in _documented_models(field.annotation)[:1]}
    methods = [
        f"| `{name}` | {', '.join(map(str, method.orders))} | {inspect.getdoc(method)} |"
        for name, method in integrators().items()
    ]
    return Template(Path(__file__).with_suffix(".md").read_text(encoding="utf-8")).substitute(
        study=_keys(Study),
        setting=_keys(Setting),
        nested=_sections(nested),
        time=_about(Time),
        integrators="\n".join(methods),
        overrides=f"{_keys(Overrides)}\n| `parameters` |  | {Case.model_fields['parameters'].description} |",
        find=_about(Find),
        kinds=_sections(kinds, Case.model_fields),
        constants=" and ".join(f"`{name}`" for name in sorted(CONSTANTS)),
        functions=", ".join(f"`{name}`" for name in sorted(FUNCTIONS)),
        range=_about(Range),
        analyses="\n".join(_measure_row(name, options) for name, options in registry.built_in().items()),
        figures=_about(FigureSettings),
        plot=_about(Plot),
        limits="\n".join(f"| {what} | {getattr(limits, name):,} |" for what, name in LIMITS),
    )


def generated_files() -> dict[str, str]:
    """Return the content of each generated file, by its path in the repository."""
    schema = json.dumps(study_schema(), indent=1, ensure_ascii=False) + "\n"
    return {"docs/configuration.md": reference_page(), "config/study.schema.json": schema}


if __name__ == "__main__":
    for name, text in generated_files().items():
        Path(name).write_text(text, encoding="utf-8")
