"""The JSON schema of a study file, for editors."""

from collections.abc import Collection
from typing import Any

from sgpipe.continuum.cases import KINDS, Case
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.settings import Time
from sgpipe.measures import registry
from sgpipe.study.models import Overrides, Study
from sgpipe.study.ranges import Range
from sgpipe.support.validation import Model

Schema = dict[str, Any]
_RANGE = {"$ref": "#/$defs/range"}
_ABOUT = ("description", "default")


def _with_expressions(node: Any, definitions: Schema) -> Any:
    """Inlines references, drops titles, and lets a formula stand wherever a number may, and a number for text."""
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
    return {key: original[key] for key in _ABOUT if key in original} | {"anyOf": list(choices)}


def _swept(original: Schema) -> Schema:
    """One value, a list or a range; and so for each entry of a mapping."""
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
    schema = _schema(model)
    keys = schema["properties"]
    for key in {"schemes", "spacings", "plugins"} & keys.keys():
        listed = keys[key].get("anyOf", [keys[key]])[0]
        items = [listed["items"], *([_RANGE] if key == "spacings" else [])]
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
